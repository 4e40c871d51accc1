"""One frame's residual and columns of A, weighted by Σ⁻¹, and the correction of its data."""

import numpy as np

from heteroeuclid_fem.arrays import Floats, Ints
from heteroeuclid_fem.auto.care import Care
from heteroeuclid_fem.auto.error_levels import ErrorProbe, distrust_outliers
from heteroeuclid_fem.auto.linearisation import Linearisation, Response
from heteroeuclid_fem.auto.materials import Materials
from heteroeuclid_fem.auto.observation import Observation
from heteroeuclid_fem.auto.workspace import Specimen
from heteroeuclid_fem.errors import ComputationError
from heteroeuclid_fem.fem.saddle import SaddleSolver


class FrameFit:
    """One frame's part in a round: its residual and its columns, and the response to each."""

    def __init__(
        self,
        specimen: Specimen,
        observation: Observation,
        solver: SaddleSolver,
        materials: Materials,
        zones: Ints,
        care: Care,
    ) -> None:
        self.observation, self._care = observation, care
        share, tangent = specimen.body.share, specimen.tangent(observation, materials)
        self.linear = linear = Linearisation(observation, solver, tangent, zones, care.force_error)
        stresses = specimen.stresses(observation, materials)
        stress = (specimen.point_coefficients(materials)[:, None] @ stresses)[:, 0]
        weights = materials.shares[share.cells] * share.volumes[:, None]
        self.term_power = share.total(weights.T @ np.einsum("ptc,ptc->pt", stresses, stresses))
        """Materials × terms: the integral of each term's squared stress."""
        self.stress_power = share.total(weights.T @ np.einsum("pc,pc->p", stress, stress))
        if not np.isfinite(self.stress_power).all():
            raise ComputationError(f"the stresses of frame {observation.frame.name} are not finite")

        forces = []
        if materials.free.any():
            by_term = np.ascontiguousarray(stresses[:, materials.free].transpose(0, 2, 1))
            forces += [
                share.forces(by_term * weight[share.cells, None, None]) for weight in materials.mixture.T
            ]
        if len(materials.grading):
            forces.append(share.forces(stress[:, :, None] * specimen.modes[share.cells, None, :]))
        self._bias_modes = specimen.bias_modes * observation.mean_strain
        if self._bias_modes.size:
            # More strain along the load would only dilute every misfit, and soften every law.
            load = share.total(share.volumes @ stress)
            mean = (
                share.total(np.tensordot(share.volumes, self._bias_modes, 1))
                / specimen.body.point_volumes.sum()
            )
            self._bias_modes = self._bias_modes - np.outer(load, load @ mean / (load @ load))
            forces.append(linear.forces_of(self._bias_modes))
        matrix = np.hstack([linear.residual(stress), *map(observation.rows, forces)])
        self.response = linear.respond(matrix).beside(linear.respond_to_readings())
        # A reading's column is −1 in its grip's row.
        weighted = self.response.weighted
        gram = np.vstack([matrix.T @ weighted, -weighted[specimen.body.size :]])
        self.gram = (gram + gram.T) / 2
        # The same draws in every round, so that the error levels converge.
        rng = np.random.default_rng([specimen.seed, 0x5EED, specimen.observations.index(observation)])
        self._probe = ErrorProbe(linear, rng, care.probes, care.correlated) if care.probes else None
        self.correction = self.response.combined(np.eye(len(gram))[0])

    def correct(self, correction: Response, bias: Floats, imaged: bool) -> tuple[float, float]:
        """Move the strain and the error levels. Gives the size of both moves."""
        observation, linear = self.observation, self.linear
        self.correction = correction
        displacement = observation.measured + correction.displacement[:, 0]
        share, smooth = linear.share, self._bias_modes @ bias
        strain = (share.strains(displacement[:, None]) + linear.slack_in(correction))[:, :, 0] + smooth
        moved = observation.move_towards(share.whole(strain))
        observation.bias = float(np.sqrt(np.mean(share.whole(np.sum(smooth**2, axis=1)))))
        observation.bias /= observation.mean_strain
        observation.measured = np.where(observation.seen, observation.measured, displacement)
        if imaged:
            distrust_outliers(linear, correction)
        if self._probe is None:
            return moved, 0.0
        return moved, self._probe.update(correction, self._care)
