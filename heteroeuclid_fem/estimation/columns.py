"""One frame's misfit and its derivative by each unknown, as columns of the linearised equations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.forms.span import Span
from heteroeuclid_fem.estimation.layer import layer_gradients, smoothed_within
from heteroeuclid_fem.estimation.linearisation import Linearisation
from heteroeuclid_fem.estimation.materials import law_parts
from heteroeuclid_fem.estimation.misfits import Misfits, Reduced, Response
from heteroeuclid_fem.estimation.mishaps.model import REFERENCE, SIZE
from heteroeuclid_fem.estimation.mishaps.reference import Unseen
from heteroeuclid_fem.estimation.observation.load_cells import grip_modes
from heteroeuclid_fem.estimation.observation.window import GaussianWindow
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.relaxation.other_form import matched_strains, may_depart
from heteroeuclid_fem.estimation.relaxation.response import MaterialResponse
from heteroeuclid_fem.estimation.settings import IterationSettings
from heteroeuclid_fem.estimation.shape import ShapeModes, forces_by_motion
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.estimation.variance_components import TraceEstimator
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import ComputationError

_CALMING_PASSES = 20


@dataclass(frozen=True, eq=False)
class FrameSummary:
    """The little that all ranks need of a frame's columns."""

    test: int
    gram: Floats
    term_power: Floats
    """Materials × terms: the integral of each term's squared stress."""
    stress_power: Floats
    """The same for each material's whole law."""
    shear_power: Floats
    """The same for its isochoric part."""
    force_scale: float
    """The factor on all laws that would give the forces their measured size."""
    readings: Floats
    grip_modes: Floats
    axes: frozenset[int]
    """Along which the grips' forces act."""
    seen: int
    """The number of measured values."""
    counts: dict[Unknown, int]
    """Of the unknowns that the frame decides."""


class Common:
    """What the frames of one iteration share."""

    def __init__(
        self, problem: InverseProblem, state: State, settings: IterationSettings, catalogue: Catalogue | None
    ) -> None:
        self.problem, self.state, self.settings = problem, state, settings
        count = len(state.frames[0].variances.discrepancy)
        self.zones = problem.discrepancy.zones(state.body.mesh, state.materials, count)
        self.shape = (
            ShapeModes(problem, state) if settings.shape and problem.loose_edges is not None else None
        )
        self.smooth = bool(len(state.materials.grading)) or settings.coherence
        self.spans = _spans(problem, state, catalogue) if catalogue else []
        self.response = MaterialResponse(problem, state, self.spans)

    def reference(self, frame: FrameState, test: int) -> tuple[Floats, Floats]:
        """What a loaded or slack reference image adds to the gradient, and its slopes by `REFERENCE`."""
        if not (self.problem.mishaps and self.settings.mishaps):
            return _nothing(frame.grad_u, len(REFERENCE))
        parts = self._unseen[test](frame.grad_u)
        return parts[0], np.ascontiguousarray(np.moveaxis(parts[1:], 0, 2))

    @cached_property
    def _unseen(self) -> list[Unseen]:
        return [Unseen(self.problem, self.state, test) for test in range(len(self.problem.mishaps))]


class FrameColumns:
    """The columns are the misfit, and then the unknowns in the order of `layout.lay_out`."""

    def __init__(self, common: Common, frame: FrameState, keep_stresses: bool) -> None:
        problem, state, settings, response = common.problem, common.state, common.settings, common.response
        body, view, materials, shape = state.body, state.view, state.materials, common.shape
        self.linear = linear = Linearisation(
            problem, state, frame, common.zones, settings.firm, response.tangent(frame)
        )
        self.test = problem.experiment.frames[frame.index].test
        at_rest = response.at_rest(frame.grad_u)
        stresses = response.stresses(frame, at_rest)
        self.stresses = stresses if keep_stresses else None
        """Points × terms × components, for unit coefficients."""
        laws = materials.cell_coefficients[body.point_cells]
        stress = np.einsum("pt,ptc->pc", laws, stresses)
        bulk = np.flatnonzero(law_parts(materials.library))
        shear = stress - np.einsum("pt,ptc->pc", laws[:, bulk], stresses[:, bulk]) if len(bulk) else stress
        weights = materials.fractions[body.point_cells] * body.volumes[:, None]
        term_power, stress_power, shear_power = (
            weights.T @ np.einsum("...c,...c->...", own, own) for own in (at_rest, stress, shear)
        )
        if not np.isfinite(stress_power).all():
            name = problem.experiment.frames[frame.index].name
            raise ComputationError(f"the stresses of frame {name} are not finite")
        self._imbalance = body.forces(stress[:, :, None])
        self._work = float(self._imbalance[:, 0] @ frame.displacement)
        fitted = linear.on_grips(self._imbalance)[:, 0]

        nodal: list[Floats] = []
        if common.spans:
            nodal += response.spanned(frame, at_rest)
            if may_depart(state):
                over = stress - np.einsum("pt,ptc->pc", laws, at_rest)
                excess = frame.scale - matched_strains(state)[materials.labels]
                nodal.append(
                    body.columns((over * excess[body.point_cells, None])[:, None], materials.mixture)
                )
        elif materials.free.any():
            nodal.append(body.columns(stresses[:, materials.free], materials.mixture))
        if common.smooth:
            by_cell = body.cell_forces(stress, np.arange(len(body.mesh.cells)))
            nodal.append(by_cell @ problem.equilibrium.smooth_modes)
        moduli = np.sqrt(stress_power / term_power[:, materials.library.names.index("C10")])
        self.layer, self.layer_modes = self._layer(problem, state, moduli, shape is not None)
        self.reference, self.reference_modes = common.reference(frame, self.test)
        gap = body.grad_u(frame.displacement) + self.layer + self.reference - frame.grad_u

        camera = view.camera_modes(frame.displacement, frame.mean_strain / problem.largest_strain(self.test))
        misfit = linear.measured - view.values(frame.displacement) - camera @ state.camera[self.test]
        readings = linear.readings[:, None]
        blocks = [Misfits(self._imbalance + linear.forces_of(gap[:, :, None]), readings, misfit[:, None])]
        blocks += map(Misfits, nodal)
        if shape and isinstance(view.window, GaussianWindow):
            by_motion = forces_by_motion(body, frame.displacement, stress, linear.tangent, shape.motions)
            blocks += [
                Misfits(linear.forces_of(self.layer_modes)),
                Misfits(
                    by_motion, None, -view.window.by_motion(view.slopes(frame.displacement), shape.motions)
                ),
                Misfits(values=-view.window.by_sd(_calm(state, frame))[:, None]),
            ]
        blocks += [Misfits(values=-camera), Misfits(values=-view.drift_modes(frame.displacement))]
        if problem.mishaps:
            forces = np.zeros((body.size, SIZE)) if settings.mishaps else None
            if forces is not None:
                forces[:, REFERENCE] = linear.forces_of(self.reference_modes)
            blocks.append(Misfits(forces, linear.mishap_modes))
        codes = problem.experiment.frames[frame.index].codes
        on_ends = np.hstack(grip_modes(codes, linear.readings, fitted)) * problem.observation.one_load_cell
        blocks.append(Misfits(readings=np.hstack([linear.reading_modes, linear.log_noise, on_ends])))
        self.columns = self._scale_free(blocks, nodal)
        self._added: list[Reduced] = []

        self.summary = FrameSummary(
            self.test,
            self.columns.gram,
            term_power,
            stress_power,
            shear_power,
            float(np.linalg.norm(linear.readings) / (np.linalg.norm(fitted) + 1e-300)),
            linear.readings,
            on_ends,
            frozenset((np.flatnonzero(codes > 0) % body.components).tolist()),
            int(linear.seen.sum()),
            {
                Unknown.LAYER: self.layer_modes.shape[2],
                Unknown.READING: linear.reading_modes.shape[1],
                Unknown.LOG_NOISE: linear.log_noise.shape[1],
                Unknown.GRIP: on_ends.shape[1] // 2,
            },
        )
        # The same draws in every iteration, so that the variance components converge; and for any seed.
        rng = np.random.default_rng([0x5EED, frame.index])
        self.traces = (
            TraceEstimator(linear, rng, settings, problem.discrepancy.largest) if settings.probes else None
        )

    def _layer(
        self, problem: InverseProblem, state: State, moduli: Floats, fitted: bool
    ) -> tuple[Floats, Floats]:
        """What the layers at the interfaces add to the gradient, and modes of its error with unit priors."""
        layer, grad_u, materials = problem.discrepancy.layer, self.linear.frame.grad_u, state.materials
        if layer is None:
            return _nothing(grad_u, 0)
        by_thickness, by_shift = layer_gradients(state.body, materials.labels, grad_u, moduli)
        whole = by_thickness.sum(axis=2, keepdims=True)
        modes = np.concatenate([layer.sd * whole, layer.shift_sd(state.view.sd) * by_shift], axis=2)
        return layer.thickness * whole[:, :, 0], modes[:, :, : None if fitted else 0]

    def correction(self, steps: Floats) -> Response:
        """For these steps of the frame's unknowns."""
        return self.linear.respond(self.columns.column(np.append(1.0, steps)), *self._added)

    def of_stiffness(self, forces: Floats) -> Reduced:
        """One more column, for the nodal forces of a change of stiffness."""
        work = self.linear.frame.displacement @ forces / self._work
        scale_free = Misfits(forces[:, None] - work * self._imbalance, -work * self.linear.readings[:, None])
        return self.linear.reduce([scale_free])

    def by_stiffness(self, response: Response) -> Floats:
        """The derivative of χ²/2 by such forces."""
        work = self._imbalance[:, 0] @ response.virtual[:, 0] - self.linear.readings @ response.on_grips[:, 0]
        return response.virtual[:, 0] - self.linear.frame.displacement * (work / self._work)

    def add_to_misfit(self, column: Reduced) -> FrameSummary:
        cross, gram = self.linear.products(self.columns, column)[:, 0], self.summary.gram.copy()
        gram[0] += cross
        gram[:, 0] += cross
        gram[0, 0] += column.gram[0, 0]
        self._added = [column]
        return replace(self.summary, gram=gram)

    def _scale_free(self, blocks: list[Misfits], nodal: list[Floats]) -> Reduced:
        """Only the grips' forces should see a factor on all laws. `nodal` are the changes of stiffness.

        Inner equilibrium holds for any such factor. While forces are still out of balance, though, a smaller
        one would seem to lessen them, and the laws could run to zero. So each column gives up as much of that
        imbalance as it changes the work of the stress.
        """
        linear = self.linear
        reduced = linear.reduce([*blocks, Misfits(self._imbalance, linear.readings[:, None])], own=True)
        works = np.concatenate([[0.0], *(linear.frame.displacement @ own for own in nodal)])
        mix = np.eye(len(reduced.gram))[:, :-1]
        mix[-1, : len(works)] = -works / self._work
        return reduced.mixed(mix)


def _nothing(grad_u: Floats, modes: int) -> tuple[Floats, Floats]:
    """An addition to the gradient and its modes, as zeros that take no memory."""
    return np.broadcast_to(0.0, grad_u.shape), np.broadcast_to(0.0, (*grad_u.shape, modes))


def _calm(state: State, frame: FrameState) -> Floats:
    """Cells × components × directions: the gradient, smoothed within each material.

    A narrower window explains any roughness with less discrepancy, so roughness must have no say in it.
    """
    slopes = state.view.slopes(frame.displacement)
    slopes[:, :2] = state.body.cell_means(frame.grad_u)[:, :4].reshape(-1, 2, 2)
    return smoothed_within(state.body.mesh, state.materials.labels, slopes, _CALMING_PASSES)


def _spans(problem: InverseProblem, state: State, catalogue: Catalogue) -> list[Span]:
    return [
        Span(
            catalogue,
            problem.experiment.model,
            *strains_of(problem, state, index),
            state.materials.laws[index],
        )
        for index in range(state.materials.count)
    ]


def strains_of(problem: InverseProblem, state: State, material: int) -> tuple[Floats, Bools]:
    """Its rows of `grad_u` in all frames, and which of them lie beyond the data."""
    mine = state.materials.labels[state.body.point_cells] == material
    unmeasured = problem.discrepancy.margin[state.body.point_cells][mine]
    return np.vstack([frame.grad_u[mine] for frame in state.frames]), np.tile(unmeasured, len(state.frames))
