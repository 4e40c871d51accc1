"""One frame's misfit and its derivative by each unknown, as columns of the linearised equations."""

import numpy as np

from heteroeuclid_fem.estimation.layer import layer_gradients, smoothed_within
from heteroeuclid_fem.estimation.linearisation import Linearisation
from heteroeuclid_fem.estimation.materials import law_parts
from heteroeuclid_fem.estimation.mishaps.model import REFERENCE, SIZE
from heteroeuclid_fem.estimation.observation.load_cells import grip_modes
from heteroeuclid_fem.estimation.observation.window import GaussianWindow
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.relaxation.other_form import excess_strains, may_depart
from heteroeuclid_fem.estimation.relaxation.response import MaterialResponse
from heteroeuclid_fem.estimation.settings import Settings
from heteroeuclid_fem.estimation.shape import ShapeModes, forces_by_motion
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.estimation.variance_components import TraceEstimator
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_CALMING_PASSES = 20


class FrameColumns:
    """The columns are the misfit, then the unknowns of `Iteration._layout`. `response` answers them all."""

    def __init__(
        self,
        problem: InverseProblem,
        state: State,
        linear: Linearisation,
        settings: Settings,
        shape: ShapeModes | None,
        smooth: bool,
        response: MaterialResponse,
        spanned: bool,
    ) -> None:
        self.linear = linear
        frame, body, view, materials = linear.frame, state.body, state.view, state.materials
        self.test = problem.experiment.frames[frame.index].test
        at_rest = response.at_rest(frame.grad_u)
        stresses = response.stresses(frame, at_rest)
        self.stress = stress = (materials.cell_coefficients[body.point_cells, None] @ stresses)[:, 0]
        weights = materials.fractions[body.point_cells] * body.volumes[:, None]
        self.term_power = weights.T @ np.einsum("ptc,ptc->pt", at_rest, at_rest)
        """Materials × terms: the integral of each term's squared stress."""
        self.stress_power = weights.T @ np.einsum("pc,pc->p", stress, stress)
        shear = materials.cell_coefficients * (law_parts(materials.library) == 0)
        self.shear_power = weights.T @ np.sum((shear[body.point_cells, None] @ stresses)[:, 0] ** 2, axis=1)
        if not np.isfinite(self.stress_power).all():
            name = problem.experiment.frames[frame.index].name
            raise ComputationError(f"the stresses of frame {name} are not finite")
        self._imbalance = linear.imbalance(stress)
        fitted = self._imbalance[body.size :, 0] + linear.readings
        self.force_scale = float(np.linalg.norm(linear.readings) / (np.linalg.norm(fitted) + 1e-300))
        """The factor on all laws that would give the forces their measured size."""
        self._work = float(body.forces(stress[:, :, None])[:, 0] @ frame.displacement)

        nodal: list[Floats] = [np.zeros((body.size, 0))]
        if spanned:
            nodal += response.spanned(frame, at_rest)
            if may_depart(state):
                over = stress - (materials.cell_coefficients[body.point_cells, None] @ at_rest)[:, 0]
                excess = frame.scale + excess_strains(state, np.zeros(1))[0, materials.labels]
                nodal.append(
                    body.columns((over * excess[body.point_cells, None])[:, None], materials.mixture)
                )
        elif materials.free.any():
            nodal.append(body.columns(stresses[:, materials.free], materials.mixture))
        if smooth:
            nodal.append(
                body.forces(stress[:, :, None] * problem.equilibrium.smooth_modes[body.point_cells, None])
            )
        self.layer, self.layer_modes = self._layer(problem, state, shape is not None)
        self.reference, self.reference_modes = self._reference(problem, state, settings)
        gap = body.grad_u(frame.displacement) + self.layer + self.reference - frame.grad_u
        forces = [
            self._imbalance + linear.rows(linear.forces_of(gap[:, :, None])),
            self.scale_free(np.hstack(nodal)),
        ]

        camera = view.camera_modes(frame.displacement, frame.mean_strain / problem.largest_strain(self.test))
        misfit = linear.measured - view.values(frame.displacement) - camera @ state.camera[self.test]
        values = [misfit[:, None], np.zeros((len(misfit), forces[1].shape[1]))]
        if shape and isinstance(view.window, GaussianWindow):
            slopes = view.slopes(frame.displacement)
            by_motion = forces_by_motion(body, frame.displacement, stress, linear.tangent, shape.motions)
            forces += [linear.rows(linear.forces_of(self.layer_modes)), linear.rows(by_motion)]
            values += [
                np.zeros((len(misfit), self.layer_modes.shape[2])),
                -view.window.by_motion(slopes, shape.motions),
                -view.window.by_sd(_calm(state, frame))[:, None],
            ]
        all_values = np.hstack(
            [
                *values,
                -camera,
                -view.drift_modes(frame.displacement),
                np.zeros((len(misfit), SIZE * bool(problem.mishaps))),
            ]
        )
        all_forces = np.hstack(forces)
        all_forces = np.pad(all_forces, ((0, 0), (0, all_values.shape[1] - all_forces.shape[1])))
        if problem.mishaps:
            all_forces[body.size :, -SIZE:] = -linear.mishap_modes
            all_forces[:, REFERENCE - SIZE] = linear.rows(linear.forces_of(self.reference_modes))
        codes = problem.experiment.frames[frame.index].codes
        self.grip_modes = (
            np.hstack(grip_modes(codes, linear.readings, fitted)) * problem.observation.one_load_cell
        )
        excess = linear.respond_to_readings(
            np.hstack([linear.reading_modes, linear.log_noise, self.grip_modes])
        )
        self.response = linear.respond(all_forces, all_values, own=True).beside(excess)
        self.gram = linear.gram(self.response, own=True)
        # The same draws in every iteration, so that the variance components converge; and for any seed.
        rng = np.random.default_rng([0x5EED, frame.index])
        self.traces = (
            TraceEstimator(linear, rng, settings, problem.discrepancy.largest) if settings.probes else None
        )

    def _layer(self, problem: InverseProblem, state: State, fitted: bool) -> tuple[Floats, Floats]:
        """What the layers at the interfaces add to the gradient, and modes of its error with unit priors."""
        layer, grad_u, materials = problem.discrepancy.layer, self.linear.frame.grad_u, state.materials
        if layer is None:
            return 0 * grad_u, np.zeros((*grad_u.shape, 0))
        moduli = np.sqrt(self.stress_power / self.term_power[:, materials.library.names.index("C10")])
        by_thickness, by_shift = layer_gradients(state.body, materials.labels, grad_u, moduli)
        whole = by_thickness.sum(axis=2, keepdims=True)
        modes = np.concatenate([layer.sd * whole, layer.shift_sd(state.view.sd) * by_shift], axis=2)
        return layer.thickness * whole[:, :, 0], modes[:, :, : None if fitted else 0]

    def _reference(self, problem: InverseProblem, state: State, settings: Settings) -> tuple[Floats, Floats]:
        """What a loaded or slack reference image adds to the gradient, and its slopes by `REFERENCE`."""
        grad_u, kinematics = self.linear.frame.grad_u, state.body.kinematics
        if not (problem.mishaps and settings.mishaps):
            return 0 * grad_u, np.zeros((*grad_u.shape, len(REFERENCE)))
        model, (rows, columns) = problem.mishaps[self.test], np.array(kinematics.entries).T
        gentle = next(own for own in state.frames if own.index == model.gentle)
        gradients = kinematics.gradients(grad_u), kinematics.gradients(gentle.grad_u)
        parts = model.unseen_gradients(*gradients, state.mishaps[self.test])[:, :, rows, columns]
        return parts[0], np.moveaxis(parts[1:], 0, 2)

    def scale_free(self, nodal_forces: Floats) -> Floats:
        """Changes of stiffness as equations, such that only the grips' forces see a factor on all laws.

        Inner equilibrium holds for any such factor. While forces are still out of balance, though, a smaller
        one would seem to lessen them, and the laws could run to zero. So each column gives up as much of that
        imbalance as it changes the work of the stress.
        """
        work = self.linear.frame.displacement @ nodal_forces / self._work
        return self.linear.rows(nodal_forces) - self._imbalance * work

    def scale_free_transposed(self, multipliers: Floats) -> Floats:
        """The transpose of `scale_free`, times `multipliers`."""
        linear, size = self.linear, self.linear.body.size
        virtual = multipliers[:size] * ~linear.dirichlet + linear.grips @ multipliers[size:]
        return virtual - linear.frame.displacement * (self._imbalance[:, 0] @ multipliers) / self._work

    def add_forces(self, forces: Floats) -> None:
        """Let the misfit's forces change by one column."""
        extra, old = self.linear.respond(forces), self.response
        cross = old.multipliers.T @ forces[:, 0]
        self.gram[0] += cross
        self.gram[:, 0] += cross
        self.gram[0, 0] += extra.multipliers[:, 0] @ forces[:, 0]
        old.forces[:, :1] += forces
        old.multipliers[:, :1] += extra.multipliers
        old.displacement[:, :1] += extra.displacement


def _calm(state: State, frame: FrameState) -> Floats:
    """Cells × components × directions: the gradient, smoothed within each material.

    A narrower window explains any roughness with less discrepancy, so roughness must have no say in it.
    """
    slopes = state.view.slopes(frame.displacement)
    slopes[:, :2] = state.body.cell_means(frame.grad_u)[:, :4].reshape(-1, 2, 2)
    return smoothed_within(state.body.mesh, state.materials.labels, slopes, _CALMING_PASSES)
