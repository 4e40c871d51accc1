"""One frame's equilibrium, linearised at its corrected strain, with the covariance Σ of its residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from heteroeuclid_fem.arrays import Floats, Ints
from heteroeuclid_fem.auto.observation import Observation
from heteroeuclid_fem.fem.saddle import SaddleSolver


@dataclass(frozen=True, eq=False)
class Response:
    """The smallest corrections that cancel columns of residuals r."""

    weighted: Floats
    """Σ⁻¹ r, by equation."""
    displacement: Floats
    """The correction to the measured displacement."""
    drift: Floats
    """The part of that correction which is a drift of the face, and not noise, by mode."""

    def combined(self, weights: Floats) -> "Response":
        column = weights[:, None]
        return Response(self.weighted @ column, self.displacement @ column, self.drift @ column)

    def beside(self, other: "Response") -> "Response":
        return Response(
            np.hstack([self.weighted, other.weighted]),
            np.hstack([self.displacement, other.displacement]),
            np.hstack([self.drift, other.drift]),
        )


class Linearisation:
    """`respond` works until the solver is factorised again; everything else lasts.

    Its arrays over points are for this rank's share of them.
    """

    def __init__(
        self,
        observation: Observation,
        solver: SaddleSolver,
        tangent: Floats,
        slack_zones: Ints,
        force_error: float,
    ) -> None:
        """`force_error` is a share of the largest force."""
        self.observation, self.body, self._solver = observation, observation.body, solver
        self.share, self.slack_zones, self.tangent = self.body.share, slack_zones, tangent
        self.noise = observation.noise_field()
        self.slack = observation.slack_variance(slack_zones)
        self.force_sd = force_error * np.abs(observation.forces).max()
        solver.factorise(self.noise.precision, self.tangent, self.slack, observation.held)
        self._prepare_border()

    def residual(self, stress: Floats) -> Floats:
        """Of the measured displacement, where `stress` is that at the corrected strain."""
        observation = self.observation
        gap = self.share.strains(observation.measured[:, None]) - observation.local_strain[:, :, None]
        residual = observation.rows(self.share.forces(stress[:, :, None] + self.tangent @ gap))
        residual[self.body.size :, 0] -= observation.forces
        return residual

    def respond(self, residuals: Floats) -> Response:
        size = self.body.size
        nodal, grips = residuals[:size], residuals[size:]
        displacement, multiplier = self._solver.solve(None, -nodal)
        side = -(self._border[0].T @ displacement + self._border[1].T @ multiplier)
        side[: len(grips)] -= grips
        return self._bordered(displacement, multiplier, side)

    def respond_to_readings(self) -> Response:
        """To a unit excess in each grip's force, which needs no solve."""
        count = len(self.observation.forces)
        still = np.zeros((self.body.size, count))
        return self._bordered(still, still, np.eye(len(self._border_inverse), count))

    def noise_in(self, response: Response) -> Floats:
        """The part of the displacement's correction that is noise."""
        return response.displacement + self.observation.drift @ response.drift

    def slack_in(self, response: Response) -> Floats:
        """Points × components × columns: the correction to the strain for the model's error."""
        return self._slack_of(self.virtual_field(response.weighted))

    def virtual_field(self, weighted: Floats) -> Floats:
        """Weights on the equations, as nodal vectors."""
        return weighted[: self.body.size] + self.observation.grips @ weighted[self.body.size :]

    def forces_of(self, strains: Floats) -> Floats:
        """The nodal forces that small extra strains cause."""
        return self.share.forces(self.tangent @ strains)

    def stiffness_times(self, displacements: Floats) -> Floats:
        return self.forces_of(self.share.strains(displacements))

    def _bordered(self, displacement: Floats, multiplier: Floats, side: Floats) -> Response:
        extra, count = self._border_inverse @ side, len(self.observation.forces)
        return Response(
            np.vstack([multiplier - self._border_solution[1] @ extra, extra[:count]]),
            displacement - self._border_solution[0] @ extra,
            extra[count:],
        )

    def _slack_of(self, virtual: Floats) -> Floats:
        return -(self.slack * self.share.volumes)[:, None, None] * (
            self.tangent @ self.share.strains(virtual)
        )

    def _prepare_border(self) -> None:
        """A grip's equation and a drift mode each touch many nodes, so they stay out of the sparse factor."""
        grips, drift = self.observation.grips, self.observation.drift
        by_slack = self.forces_of(self._slack_of(grips))
        by_drift = self.noise.precision @ drift
        upper = np.hstack([self.stiffness_times(grips), by_drift])
        lower = np.hstack([by_slack * ~self.observation.held[:, None], np.zeros_like(drift)])
        self._border = (upper, lower)
        self._border_solution = self._solver.solve(upper, lower)
        corner = linalg.block_diag(grips.T @ by_slack, drift.T @ by_drift)
        schur = corner - upper.T @ self._border_solution[0] - lower.T @ self._border_solution[1]
        # Opposite grips repeat one equation, so their covariance is singular but for the load cell's error.
        count = grips.shape[1]
        variances = np.linalg.eigvalsh(-schur[:count, :count])
        least = self.force_sd**2 + 1e-7 * abs(variances).max() + 3 * max(-variances[0], 0)
        schur[np.arange(count), np.arange(count)] -= least
        self._border_inverse = np.linalg.inv((schur + schur.T) / 2)
