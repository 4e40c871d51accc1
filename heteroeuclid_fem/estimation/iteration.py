"""A Gauss-Helmert iteration: correct the data towards equilibrium, and fit the unknowns to what is left."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from heteroeuclid_fem.estimation.columns import Common, FrameColumns
from heteroeuclid_fem.estimation.correction import LAW_STEP, compliance_ratios, corrected
from heteroeuclid_fem.estimation.equations import Equations, Unknown, with_mimicked
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.layout import lay_out
from heteroeuclid_fem.estimation.materials import Materials, law_parts
from heteroeuclid_fem.estimation.misfits import Response
from heteroeuclid_fem.estimation.mishaps.accounts import Account
from heteroeuclid_fem.estimation.mishaps.model import REFERENCE, SIZE
from heteroeuclid_fem.estimation.observation.camera import JUMP, MAGNIFICATION
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.quadratic import Quadratic, solve_scaled
from heteroeuclid_fem.estimation.relaxation.history_forces import history_forces
from heteroeuclid_fem.estimation.relaxation.other_form import OTHER_DIRECTION, OTHER_SIZE, may_depart
from heteroeuclid_fem.estimation.settings import Settings
from heteroeuclid_fem.estimation.shape import LONGEST_MOVE, moved
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.estimation.variance_components import robust_inflation
from heteroeuclid_fem.fem.parallel import Dealt
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_KEPT_BYTES = 5e8
"""Of the frames' factors. A frame beyond that finishes all its solves at once, which takes longer."""
_MOST_COHERENCE = 0.1
_LARGEST_READING_ERROR = 0.3
_GROSS_SCATTER = 6.0
"""In log evidence for each reading. A lesser scatter may stand in for a term that was not chosen, so it is
left to the weighing of accounts, which has the wider terms."""
LONE_ERROR = 0.01
"""The discrepancy above which the forces of a single frame are taken as uncertain."""
_GRADING_STEP = 1.0
"""The most change of a grading's log in one iteration."""
_RUNAWAY = 10.0
"""A step of the gradient, as a multiple of it, from which no fit has come back."""
_LEAST_MOVE = 0.04
"""In cells. A smaller one stays an unknown, whose linearisation is good enough and spares a new mesh."""
_SHOWN = 2.0
"""In sds: the least step of the window that is taken."""
_WINDOW_RANGE = 0.15, 4.0
"""Of the window's sd, in distances between sites."""


def step(problem: InverseProblem, state: State, settings: Settings) -> State:
    return Iteration(problem, state, settings).advance().state


@dataclass(frozen=True, eq=False)
class Advance:
    state: State
    strain_change: float
    """The rms step of the displacement gradient, as a share of it."""
    variance_change: float
    shape_change: float
    """The rms move of the curves, and the change of the window, in cells."""


class Iteration:
    """Linearises the state's frames. With `keep_factors`, each can solve again until the next iteration.

    The laws' unknowns are the free coefficients; or with a `catalogue`, coordinates in each material's span.
    """

    def __init__(
        self,
        problem: InverseProblem,
        state: State,
        settings: Settings,
        keep_factors: bool = False,
        catalogue: Catalogue | None = None,
    ) -> None:
        self.problem, self.state, self._settings = problem, state, settings
        common, materials = Common(problem, state, settings, catalogue), state.materials
        self.zones, self.spans, self._shape = common.zones, common.spans, common.shape

        def linearised(number: int) -> FrameColumns:
            own = FrameColumns(common, state.frames[number], keep_factors)
            if not keep_factors and number * own.linear.kept_bytes > _KEPT_BYTES:
                own.linear.drop_factor(own.columns)
            return own

        self.columns = Dealt(linearised, len(state.frames))
        """Each frame stays with one rank."""
        self.frames = self.columns.map(lambda _, columns: columns.summary)
        timelines = state.past.timelines if state.past and catalogue else []
        self.histories = [history_forces(problem, state, own, self.spans) for own in timelines]
        shared = {
            Unknown.LAW: len(self._laws[0]),
            Unknown.OVERSTRESS: materials.count * bool(self.spans and may_depart(state)),
            Unknown.GRADING: common.smooth and problem.equilibrium.smooth_modes.shape[1],
            Unknown.LAYER: self.frames[0].counts[Unknown.LAYER],
            Unknown.SHAPE: self._shape.count if self._shape else 0,
            Unknown.WINDOW: bool(self._shape),
        }
        self._kinds, self.unknowns = lay_out(state, shared, self.frames)
        self.coherence = state.coherence
        if settings.coherence:
            self.coherence = self._measured_coherence()
        self.equations = self.equations_under(self.state.account)

    def add_forces(self, forces: Callable[[int], Floats]) -> None:
        """Let each frame's imbalance change, as by a change of the cells' laws. Needs `keep_factors`."""
        self.frames = self.columns.map(lambda k, own: own.add_to_misfit(own.of_stiffness(forces(k))))
        self.equations = self.equations_under(self.state.account)

    def advance(self, coefficients: Floats | None = None) -> Advance:
        """Move towards the best fit, or to the given free coefficients, and correct each frame for that."""
        materials, equations = self.state.materials, self.equations
        laws = materials.coefficients.copy()
        if materials.free.any():
            target = equations.best[equations.kinds == Unknown.LAW] if coefficients is None else coefficients
            laws[:, materials.free] = target.reshape(materials.count, -1)
            laws = self._damped(laws)
        return self.advance_to(replace(materials, coefficients=laws), laws[:, materials.free].ravel())

    def advance_to(self, materials: Materials, unknowns: Floats) -> Advance:
        """To these laws, which have these values of their unknowns."""
        problem, state, kinds = self.problem, self.state, self.equations.kinds
        values = self.equations.completed(unknowns)
        if len(materials.grading):
            change = values[kinds == Unknown.GRADING] - materials.grading
            size = np.abs(problem.equilibrium.smooth_modes @ change).max()
            values[kinds == Unknown.GRADING] -= change * max(1 - _GRADING_STEP / (size + 1e-300), 0)
        grading = values[kinds == Unknown.GRADING][: len(materials.grading)]
        camera = values[kinds == Unknown.CAMERA].reshape(state.camera.shape)
        mishaps = values[kinds == Unknown.MISHAP].reshape(state.mishaps.shape)
        state = replace(
            state,
            materials=replace(materials, grading=grading),
            camera=camera,
            coherence=self.coherence,
            mishaps=mishaps,
        )

        shape_change = 0.0
        if self._shape:
            size, sd = state.body.mesh.spacing, state.view.sd
            weights = values[kinds == Unknown.SHAPE].clip(-LONGEST_MOVE * size, LONGEST_MOVE * size)
            (place,) = np.flatnonzero(kinds == Unknown.WINDOW)
            # An even field does not show the window, which would then wander and keep the fit from settling.
            shown = (values[place] - sd) ** 2 * self.equations.chi2.hessian[place, place] > _SHOWN**2
            window = float(np.clip(values[place], 0.6 * sd, 1.5 * sd + 0.2 * size)) if shown else sd
            window = float(
                np.clip(window, *np.multiply(_WINDOW_RANGE, problem.observation.measurements.spacing))
            )
            values[kinds == Unknown.SHAPE], values[kinds == Unknown.WINDOW] = weights, window
            shape_change = float(np.hypot(np.sqrt(np.mean(np.append(weights, 0) ** 2)), window - sd)) / size
            if max(shape_change, np.abs(weights).max(initial=0.0) / size / 4) > _LEAST_MOVE:
                state = moved(problem, state, self._shape.motions @ weights, window)

        softer = compliance_ratios(self.state, materials)

        def advanced(number: int, columns: FrameColumns) -> tuple[FrameState, tuple[float, float]]:
            linear, correction = columns.linear, self.correction(number, columns, values)
            left, errors = linear.noise_in(correction), linear.discrepancy_in(correction)
            beside = errors[:, :, 0] + columns.layer + columns.reference
            beside += np.dot(columns.layer_modes, values[kinds == Unknown.LAYER])
            if problem.mishaps and self._settings.mishaps:
                beside += columns.reference_modes @ (mishaps - self.state.mishaps)[columns.test, REFERENCE]
            frame, strain_change = corrected(
                linear.frame, correction.displacement[:, 0], state.body, beside, softer
            )
            variances, variance_change = (
                columns.traces.updated(left, errors) if columns.traces else (frame.variances, 0.0)
            )
            inflation = robust_inflation(linear, left, problem.observation.outlier_limit)
            return replace(frame, variances=variances, inflation=inflation), (strain_change, variance_change)

        frames, changes = zip(*self.columns.map(advanced), strict=True)
        strain_change, variance_change = np.max(changes, axis=0).tolist()
        if not strain_change < _RUNAWAY:
            raise ComputationError(
                f"{problem.experiment.source}: no laws bring these displacements into equilibrium. Check the "
                "grips and the free edges in the picture that `heteroeuclid check` draws"
            )
        return Advance(state.with_frames(list(frames)), strain_change, variance_change, shape_change)

    def correction(self, number: int, columns: FrameColumns, values: Floats) -> Response:
        """Of that frame, for these values of the unknowns."""
        return columns.correction((values - self.equations.chi2.centre)[self.unknowns[number]])

    @cached_property
    def redundancy(self) -> Floats:
        """The share of χ² that the discrepancy takes in each cell."""
        return np.sum([frame.variances.redundancy for frame in self.state.frames], axis=0)[self.zones]

    @property
    def _coherent(self) -> float:
        """The part of χ² that may be alike from cell to cell and from frame to frame."""
        discrepancy, values = (
            float(self.redundancy.sum()),
            sum(frame.seen for frame in self.frames),
        )
        return discrepancy + self.problem.observation.repeating * max(values - discrepancy, 0)

    @property
    def stiffness(self) -> Floats:
        """Of each law in shear, over all the strains that the specimen saw."""
        materials = self.state.materials
        term_size = np.sqrt(np.sum([frame.term_power for frame in self.frames], axis=(0, 1)))
        return materials.coefficients @ (term_size * (law_parts(materials.library) == 0))

    @property
    def moduli(self) -> Floats:
        """The same over the strains that each material saw itself, since a law may lock beyond them."""
        plain = self.state.materials.library.names.index("C10")
        shear, unit = np.sum(
            [(frame.shear_power, frame.term_power[:, plain]) for frame in self.frames], axis=0
        )
        return np.sqrt(shear / unit)

    def least_contrast(self) -> tuple[int, int, float]:
        """The two materials that differ least, and their step in log stiffness, which is infinite for one.

        Laws that relax may differ at one time and not at another, so each strong frame counts for itself.
        """
        materials, levels = self.state.materials, np.log(self.moduli)[None]
        if materials.laws.shares.any():
            plain, peak = materials.library.names.index("C10"), self.frames[0].stress_power.sum()
            strong = [frame for frame in self.frames if frame.stress_power.sum() > 0.1 * peak]
            levels = np.log([frame.shear_power / frame.term_power[:, plain] for frame in strong]) / 2
        steps = np.abs(levels[:, None] - levels[:, :, None]).max(axis=0) + np.diag([np.inf] * materials.count)
        return *divmod(int(steps.argmin()), materials.count), float(steps.min())

    @cached_property
    def term_scales(self) -> Floats:
        """Materials × terms: the coefficient at which the term alone would carry the material's stress."""
        stress = sum(frame.stress_power for frame in self.frames)
        term = sum(frame.term_power for frame in self.frames)
        scales = np.sqrt(np.asarray(stress)[:, None] / (term + 1e-300))
        # A stiffer bulk only makes J nearer 1, so its coefficient can be far above its present value.
        return scales * np.where(law_parts(self.state.materials.library), 3.0, 1.0)

    @cached_property
    def _laws(self) -> tuple[Floats, Floats, Floats | None]:
        """Their unknowns' present values and scales, and `Equations.usual`."""
        materials, spans = self.state.materials, self.spans
        if not spans:
            return (
                materials.coefficients[:, materials.free].ravel(),
                self.term_scales[:, materials.free].ravel(),
                None,
            )
        scales = np.concatenate([np.full(len(span.centre), span.scale) for span in spans])
        usual = block_diag(*(span.usual(self.forces_show_fibres) for span in spans))
        return np.concatenate([span.centre for span in spans]), scales, usual

    @property
    def forces_show_fibres(self) -> bool:
        """They do along two axes, where several frames show that it is no scatter."""
        return len({axis for frame in self.frames for axis in frame.axes}) > 1 and len(self.frames) > 1

    @property
    def reading_sizes(self) -> Floats:
        """For the error of each reading: the largest force in its frame."""
        return np.concatenate(
            [np.full(own.counts[Unknown.READING], np.abs(own.readings).max()) for own in self.frames]
        )

    def equations_under(
        self, account: Account | None, smooth: bool = False, swelling: bool = False
    ) -> Equations:
        """With no account, the mishaps have no prior; with `swelling`, the image's growth has hardly any.

        A grading is learnt where the materials have one, or with `smooth`. Otherwise it stays zero.
        """
        problem, state, kinds = self.problem, self.state, self._kinds
        materials, size = state.materials, len(kinds)
        temperature = 1 + self.coherence * self._coherent
        measured = self._measured(temperature)
        hessian, gradient, value = measured.hessian, measured.gradient, measured.value

        for test, own in enumerate(self.histories):
            rows = np.zeros((len(own.whitening), size))
            rows[:, kinds == Unknown.LAW] = own.whitening @ own.by_laws
            rows[:, kinds == Unknown.OVERSTRESS] = own.whitening @ own.by_overstress
            if problem.mishaps:
                rows[:, np.flatnonzero(kinds == Unknown.MISHAP).reshape(state.mishaps.shape)[test]] = (
                    own.whitening @ own.by_mishaps
                )
            misfit = own.whitening @ (own.by_laws @ self._laws[0] - own.measured)
            hessian, gradient, value = (
                hessian + rows.T @ rows,
                gradient + misfit @ rows,
                value + float(misfit @ misfit),
            )

        centre, (scales, sd) = np.zeros(size), np.full((2, size), np.inf)
        centre[kinds == Unknown.LAW], scales[kinds == Unknown.LAW], usual = self._laws
        if len(materials.grading):
            centre[kinds == Unknown.GRADING] = materials.grading
        scales[kinds == Unknown.GRADING] = float(smooth or len(materials.grading) > 0)
        centre[kinds == Unknown.CAMERA] = state.camera.ravel()
        tests = range(len(state.camera))
        camera = np.array([state.view.camera_priors(problem.largest_strain(k)) for k in tests])
        if swelling:
            camera[:, [MAGNIFICATION, JUMP]] *= 100
        sd[kinds == Unknown.CAMERA] = camera.ravel()
        sd[np.isin(kinds, [Unknown.LAYER, Unknown.GRIP, Unknown.LOG_NOISE])] = 1
        sd[kinds == Unknown.OVERSTRESS] = OTHER_SIZE
        sd[kinds == Unknown.DRIFT] = 10 * problem.experiment.thickness
        largest = self.reading_sizes
        if (
            self._settings.reading_error is None
            and len(self.frames) == 1
            and state.frames[0].discrepancy > LONE_ERROR
        ):
            # One frame cannot show how far its forces scatter, so they are trusted no more than the model.
            sd[kinds == Unknown.READING] = 1.5 * state.frames[0].discrepancy * largest
        elif self._settings.reading_error is None and account and account.scatter:
            sd[kinds == Unknown.READING] = account.scatter * largest
        elif self._settings.reading_error is None:
            scales[kinds == Unknown.READING] = _LARGEST_READING_ERROR * largest
        else:
            sd[kinds == Unknown.READING] = self._settings.reading_error * largest
        mine = kinds == Unknown.MISHAP
        centre[mine] = state.mishaps.ravel()
        for model, values, slots in zip(
            problem.mishaps, state.mishaps, np.flatnonzero(mine).reshape(-1, SIZE), strict=False
        ):
            misfits, slopes = model.at_reference(values)
            hessian[np.ix_(slots, slots)] += slopes.T @ slopes
            gradient[slots] += misfits @ slopes
            value += float(misfits @ misfits)
        if account and mine.any():
            mean, modes = account.prior(problem.mishaps)
            precision = solve_scaled(modes @ modes.T, np.eye(len(mean)))
            hessian[np.ix_(mine, mine)] += precision
            gradient[mine] += precision @ (centre[mine] - mean)
            value += (centre[mine] - mean) @ precision @ (centre[mine] - mean)
        if self._shape:
            prior, shape, window = self._shape.prior(), kinds == Unknown.SHAPE, kinds == Unknown.WINDOW
            hessian[np.ix_(shape, shape)] += prior.hessian
            gradient[shape] += prior.gradient
            data, centre[window] = problem.observation.measurements, state.view.sd
            hessian[window, window] += data.spacing**-2 * (1 if self._settings.window else 1e8)
            gradient[window] += (state.view.sd - np.hypot(data.window, 0.5 * data.spacing)) / data.spacing**2
        price = _GROSS_SCATTER * len(largest) * bool(problem.mishaps)
        return Equations(
            Quadratic(centre, hessian, gradient, value).with_prior(sd),
            kinds,
            scales,
            temperature,
            price,
            usual,
        )

    def _measured(self, temperature: float) -> Quadratic:
        """χ² of the frames alone, in the steps of the unknowns."""
        size, expected = len(self._kinds), self.problem.discrepancy.expected
        hessian, gradient, value = np.zeros((size, size)), np.zeros(size), 0.0
        for frame, unknowns in zip(self.frames, self.unknowns, strict=True):
            hessian[np.ix_(unknowns, unknowns)] += frame.gram[1:, 1:] / temperature
            gradient[unknowns] += frame.gram[0, 1:] / temperature
            value += frame.gram[0, 0] / temperature
        chi2 = Quadratic(np.zeros(size), hessian, gradient, value)
        # An error in the measured contraction follows the strain, as Ĩ2 does, and does not average out.
        # The fields of real tests call for an Ĩ2 that their forces, over a whole history, rule out.
        excess = max(self.state.frames[0].discrepancy - expected, 0) * bool(expected)
        shares = self.state.materials.laws.shares.sum(axis=1)
        sizes = np.hypot(excess, OTHER_DIRECTION * shares / (1 + shares))
        if not (self.spans and sizes.any()):
            return chi2
        towards = block_diag(*(k * span.towards_i2 for k, span in zip(sizes, self.spans, strict=True)))
        return with_mimicked(chi2, self._kinds, np.eye(size)[:, self._kinds == Unknown.LAW] @ towards)

    def _measured_coherence(self) -> float:
        """From how much smooth modes of the stiffness gain by chance. A few large gains are a grading."""
        equations = self.equations_under(self.state.account, smooth=True)
        gains = equations.smooth_gains()
        excess = np.minimum(gains, 12 * np.median(gains)).mean() * equations.temperature - 1
        return float(
            np.clip(excess / (self._coherent + 1e-300), self.problem.discrepancy.coherence, _MOST_COHERENCE)
        )

    def _damped(self, laws: Floats) -> Floats:
        """Keep each material's resistance to shear and to a change of volume near its present one."""
        old, parts = self.state.materials.coefficients, law_parts(self.state.materials.library)
        # The limits follow the scale that the forces give, so that many steps cannot lead away from it.
        old, laws = old * self.frames[0].force_scale, laws.copy()
        for part in np.unique(parts):
            mine = parts == part
            before, after = (
                (values / self.term_scales)[:, mine].sum(axis=1) + 1e-300 for values in (old, laws)
            )
            allowed = np.clip(after, LAW_STEP[0] * before, LAW_STEP[1] * before)
            share = np.divide(allowed - before, after - before, out=np.ones(len(old)), where=allowed != after)
            laws[:, mine] = old[:, mine] + share[:, None] * (laws - old)[:, mine]
        # A change of volume below the model's own error cannot be seen, and a modulus that stiff never
        # returns.
        shear = (
            self.term_scales[:, self.state.materials.library.names.index("C10")] * self.frames[0].force_scale
        )
        excess = self.problem.discrepancy.expected * (laws @ parts) / shear
        laws[:, parts == 1] /= excess.clip(min=1)[:, None]
        return laws
