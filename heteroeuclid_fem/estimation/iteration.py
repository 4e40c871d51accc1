"""A Gauss-Helmert iteration: correct the data towards equilibrium, and fit the unknowns to what is left."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimation.columns import Common, FrameColumns, FrameSummary
from heteroeuclid_fem.estimation.correction import LAW_STEP, compliance_ratios, corrected
from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.materials import Materials, law_parts
from heteroeuclid_fem.estimation.misfits import Response
from heteroeuclid_fem.estimation.mishaps.model import REFERENCE
from heteroeuclid_fem.estimation.normal_equations import NormalEquations
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.settings import IterationSettings
from heteroeuclid_fem.estimation.shape import LONGEST_MOVE, moved
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.estimation.variance_components import robust_inflation
from heteroeuclid_fem.fem.parallel import Dealt
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_KEPT_BYTES = 5e8
"""Of the frames' factors. A frame beyond that finishes all its solves at once, which takes longer."""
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


def step(problem: InverseProblem, state: State, settings: IterationSettings) -> State:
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
    """Linearises the state's frames. With `keep_factors`, each can solve for further columns.

    The laws' unknowns are the free coefficients; or with a `catalogue`, coordinates in each material's span.
    """

    def __init__(
        self,
        problem: InverseProblem,
        state: State,
        settings: IterationSettings,
        keep_factors: bool = False,
        catalogue: Catalogue | None = None,
    ) -> None:
        self.problem, self.state, self._keep_factors = problem, state, keep_factors
        self._common = common = Common(problem, state, settings, catalogue)
        self.zones, self.spans = common.zones, common.spans
        self.columns = Dealt(self._linearised, len(state.frames))
        """Each frame stays with one rank, or one team of them."""
        self._add_up(self.columns.map(lambda _, own: own.summary))

    @property
    def settings(self) -> IterationSettings:
        return self._common.settings

    def joined(self, state: State) -> "Iteration":
        """With the further frames of this state. Only those are linearised."""
        wider = copy(self)
        wider.state = state
        wider.columns = self.columns.extended(wider._linearised, len(state.frames) - len(self.frames))
        wider._add_up(wider.columns.map(lambda _, own: own.summary))
        return wider

    def free(self) -> None:
        """Give up the frames' factors and columns before the next are made, whoever still refers to it."""
        del self.columns

    def add_forces(self, forces: Callable[[int], Floats]) -> None:
        """Let each frame's imbalance change, as by a change of the cells' laws. Needs `keep_factors`."""
        self._add_up(self.columns.map(lambda k, own: own.add_to_misfit(own.of_stiffness(forces(k)))))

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
            coherence=self.normal.coherence,
            mishaps=mishaps,
        )

        state, shape_change = self._reshaped(state, values)
        softer = compliance_ratios(self.state, materials)

        def advanced(number: int, columns: FrameColumns) -> tuple[FrameState, tuple[float, float]]:
            linear, correction = columns.linear, self.correction(number, columns, values)
            left, errors = linear.noise_in(correction), linear.discrepancy_in(correction)
            beside = errors[:, :, 0] + columns.layer + columns.reference
            beside += np.dot(columns.layer_modes, values[kinds == Unknown.LAYER])
            if problem.mishaps and self.settings.mishaps:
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
        return columns.correction((values - self.equations.chi2.centre)[self.normal.unknowns[number]])

    def _linearised(self, number: int) -> FrameColumns:
        own = FrameColumns(self._common, self.state.frames[number], self._keep_factors)
        if not self._keep_factors and number * own.linear.kept_bytes > _KEPT_BYTES:
            own.linear.drop_factor(own.columns)
        return own

    def _add_up(self, frames: list[FrameSummary]) -> None:
        self.frames, self.normal = frames, NormalEquations(self._common, self.state, frames)
        self.equations = self.normal.under(self.state.account)

    def _reshaped(self, state: State, values: Floats) -> tuple[State, float]:
        """With its curves and its window at these values, which are cut to what may be done in one step."""
        shape, kinds = self._common.shape, self.equations.kinds
        if not shape:
            return state, 0.0
        size, sd = state.body.mesh.spacing, state.view.sd
        weights = values[kinds == Unknown.SHAPE].clip(-LONGEST_MOVE * size, LONGEST_MOVE * size)
        (place,) = np.flatnonzero(kinds == Unknown.WINDOW)
        # An even field does not show the window, which would then wander and keep the fit from settling.
        shown = (values[place] - sd) ** 2 * self.equations.chi2.hessian[place, place] > _SHOWN**2
        window = float(np.clip(values[place], 0.6 * sd, 1.5 * sd + 0.2 * size)) if shown else sd
        window = float(
            np.clip(window, *np.multiply(_WINDOW_RANGE, self.problem.observation.measurements.spacing))
        )
        values[kinds == Unknown.SHAPE], values[kinds == Unknown.WINDOW] = weights, window
        shape_change = float(np.hypot(np.sqrt(np.mean(np.append(weights, 0) ** 2)), window - sd)) / size
        if max(shape_change, np.abs(weights).max(initial=0.0) / size / 4) > _LEAST_MOVE:
            state = moved(self.problem, state, shape.motions @ weights, window)
        return state, shape_change

    def _damped(self, laws: Floats) -> Floats:
        """Keep each material's resistance to shear and to a change of volume near its present one."""
        old, parts = self.state.materials.coefficients, law_parts(self.state.materials.library)
        # The limits follow the scale that the forces give, so that many steps cannot lead away from it.
        old, laws = old * self.frames[0].force_scale, laws.copy()
        for part in np.unique(parts):
            mine = parts == part
            before, after = (
                (values / self.normal.term_scales)[:, mine].sum(axis=1) + 1e-300 for values in (old, laws)
            )
            allowed = np.clip(after, LAW_STEP[0] * before, LAW_STEP[1] * before)
            share = np.divide(allowed - before, after - before, out=np.ones(len(old)), where=allowed != after)
            laws[:, mine] = old[:, mine] + share[:, None] * (laws - old)[:, mine]
        # A change of volume below the model's own error cannot be seen, and so stiff a bulk never returns.
        shear = (
            self.normal.term_scales[:, self.state.materials.library.names.index("C10")]
            * self.frames[0].force_scale
        )
        excess = self.problem.discrepancy.expected * (laws @ parts) / shear
        laws[:, parts == 1] /= excess.clip(min=1)[:, None]
        return laws
