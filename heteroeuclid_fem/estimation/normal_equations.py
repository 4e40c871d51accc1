"""What the linearised frames add up to, with the priors of all unknowns but the laws."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from heteroeuclid_fem.estimation.columns import Common, FrameSummary
from heteroeuclid_fem.estimation.equations import Equations, Unknown, with_mimicked
from heteroeuclid_fem.estimation.layout import lay_out
from heteroeuclid_fem.estimation.materials import law_parts
from heteroeuclid_fem.estimation.mishaps.accounts import Account
from heteroeuclid_fem.estimation.mishaps.model import SIZE
from heteroeuclid_fem.estimation.observation.camera import JUMP, MAGNIFICATION
from heteroeuclid_fem.estimation.quadratic import Quadratic, solve_scaled
from heteroeuclid_fem.estimation.relaxation.history_forces import history_forces
from heteroeuclid_fem.estimation.relaxation.other_form import OTHER_DIRECTION, OTHER_SIZE, may_depart
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.support.arrays import Floats

_MOST_COHERENCE = 0.1
_LARGEST_READING_ERROR = 0.3
_GROSS_SCATTER = 6.0
"""In log evidence for each reading. A lesser scatter may stand in for a term that was not chosen, so it is
left to the weighing of accounts, which has the wider terms."""
LONE_ERROR = 0.01
"""The discrepancy above which the forces of a single frame are taken as uncertain."""


class NormalEquations:
    def __init__(self, common: Common, state: State, frames: list[FrameSummary]) -> None:
        self.problem, self.state, self.frames = (problem := common.problem), state, frames
        self.zones, self.spans, self._shape, self._settings = (
            common.zones,
            common.spans,
            common.shape,
            common.settings,
        )
        timelines = state.past.timelines if state.past and self.spans else []
        self.histories = [history_forces(problem, state, own, self.spans) for own in timelines]
        shared = {
            Unknown.LAW: len(self._laws[0]),
            Unknown.OVERSTRESS: state.materials.count * bool(self.spans and may_depart(state)),
            Unknown.GRADING: common.smooth and problem.equilibrium.smooth_modes.shape[1],
            Unknown.LAYER: frames[0].counts[Unknown.LAYER],
            Unknown.SHAPE: self._shape.count if self._shape else 0,
            Unknown.WINDOW: bool(self._shape),
        }
        self._kinds, self.unknowns = lay_out(state, shared, frames)
        self.coherence = state.coherence
        if self._settings.coherence:
            self.coherence = self._measured_coherence()

    @cached_property
    def redundancy(self) -> Floats:
        """The share of χ² that the discrepancy takes in each cell."""
        return np.sum([frame.variances.redundancy for frame in self.state.frames], axis=0)[self.zones]

    @property
    def _coherent(self) -> float:
        """The part of χ² that may be alike from cell to cell and from frame to frame."""
        discrepancy, values = float(self.redundancy.sum()), sum(frame.seen for frame in self.frames)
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

    def under(self, account: Account | None, smooth: bool = False, swelling: bool = False) -> Equations:
        """With no account, the mishaps have no prior; with `swelling`, the image's growth has hardly any.

        A grading is learnt where the materials have one, or with `smooth`. Otherwise it stays zero.
        """
        problem, state, kinds = self.problem, self.state, self._kinds
        materials, size = state.materials, len(kinds)
        temperature = 1 + self.coherence * self._coherent
        measured = self._with_histories(self._measured(temperature))
        hessian, gradient, value = measured.hessian, measured.gradient, measured.value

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
        largest, error = self.reading_sizes, self._reading_error(account)
        if error is None:
            scales[kinds == Unknown.READING] = _LARGEST_READING_ERROR * largest
        else:
            sd[kinds == Unknown.READING] = error * largest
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

    def _reading_error(self, account: Account | None) -> float | None:
        """The sd of each force, as a share of its frame's largest; None where it is to be learnt."""
        if self._settings.reading_error is not None:
            return self._settings.reading_error
        if len(self.frames) == 1 and (rho := self.state.frames[0].discrepancy) > LONE_ERROR:
            # One frame cannot show how far its forces scatter, so they are trusted no more than the model.
            return 1.5 * rho
        return account.scatter if account and account.scatter else None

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

    def _with_histories(self, chi2: Quadratic) -> Quadratic:
        problem, state, kinds, size = self.problem, self.state, self._kinds, len(self._kinds)
        hessian, gradient, value = chi2.hessian, chi2.gradient, chi2.value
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
        return Quadratic(chi2.centre, hessian, gradient, value)

    def _measured_coherence(self) -> float:
        """From how much smooth modes of the stiffness gain by chance. A few large gains are a grading."""
        equations = self.under(self.state.account, smooth=True)
        gains = equations.smooth_gains()
        excess = np.minimum(gains, 12 * np.median(gains)).mean() * equations.temperature - 1
        return float(
            np.clip(excess / (self._coherent + 1e-300), self.problem.discrepancy.coherence, _MOST_COHERENCE)
        )
