"""One frame's equilibrium and observation, linearised at its present state.

A misfit has two parts: forces a that are out of balance, and values b that the displacement does not give.
The smallest corrections that cancel it, a change δ of the displacement and a discrepancy ε, minimise

    (b − Hδ)ᵀ Q (b − Hδ) + Σ |ε|² / (ρ s)²    such that    a + K δ + Bᵀ𝔸V ε = 0

where Q is the noise's precision. With multipliers λ that is the saddle-point system of `fem.saddle`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimation.discrepancy import INTERFACE
from heteroeuclid_fem.estimation.mishaps.model import Mishaps
from heteroeuclid_fem.estimation.observation.load_cells import on_both_ends
from heteroeuclid_fem.estimation.observation.noise import NoiseField
from heteroeuclid_fem.estimation.observation.observation import INTERIOR
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.experiment.experiment import FREE
from heteroeuclid_fem.fem.saddle import SaddleSolver
from heteroeuclid_fem.support.arrays import Floats, Ints

_EDGE_BEND = 0.03
"""The usual change of slope from node to node along a held edge, as a share of the mean gradient.
Its prior is Cauchy's, since corners and interfaces bend the edge far more."""
_JAW_STRAIN = 0.003
"""The gradient along a jaw, as a share of the mean one."""
_LEAST_READING_ERROR = 1e-5
"""As a share of the largest force. Opposite grips repeat one equation, which would be singular without."""


@dataclass(frozen=True, eq=False)
class Response:
    """Columns of misfits, and the smallest corrections that cancel each."""

    forces: Floats
    """a: on each component, or 0 where it is held, and then on each grip."""
    values: Floats
    """b."""
    multipliers: Floats
    displacement: Floats
    """δ."""

    def combined(self, weights: Floats) -> "Response":
        return Response(*(part @ weights[:, None] for part in self._parts))

    def beside(self, other: "Response") -> "Response":
        return Response(*(np.hstack(pair) for pair in zip(self._parts, other._parts, strict=True)))

    @property
    def _parts(self) -> tuple[Floats, ...]:
        return self.forces, self.values, self.multipliers, self.displacement


class Linearisation:
    """`respond` works until the solver is factorised again; everything else lasts."""

    def __init__(
        self,
        problem: InverseProblem,
        state: State,
        frame: FrameState,
        zones: Ints,
        solver: SaddleSolver,
        firm: bool,
        tangent: Floats,
    ) -> None:
        self.frame, self.body, self.view, self.zones = frame, state.body, state.view, zones
        self._solver, body = solver, state.body
        measured = problem.experiment.frames[frame.index]
        codes = measured.codes.ravel()
        self.dirichlet, self.grip_codes = codes != FREE, np.unique(codes[codes > 0])
        self.grips: Floats = (codes[:, None] == self.grip_codes).astype(float)
        self.readings: Floats = measured.forces[self.grip_codes - 1]
        self.measured = problem.observation.measurements.values[frame.index].ravel()
        self.reading_modes: Floats = np.eye(len(self.readings))
        self.mishap_modes: Floats = self.reading_modes[:, :0]
        self.log_noise: Floats = self.mishap_modes
        if problem.mishaps:
            self._allow_for(problem.mishaps[measured.test], state.mishaps[measured.test])
        self.seen = np.isfinite(self.measured)

        variances = frame.variances
        self.noise_zones = self.view.noise_zones(zones == INTERFACE)
        typical = variances.noise[INTERIOR]
        # A value that was lost stays about where it is, and a node that no value sees follows its neighbours.
        vague = float(np.clip(0.2 * body.mesh.spacing, 30 * typical, 3e3 * typical))
        learnt = variances.noise[self.noise_zones] * frame.inflation
        sd = np.where(self.seen, np.hypot(learnt, self.view.filter_errors(frame.mean_strain)), 3 * vague)
        self.noise = NoiseField(problem.observation.differences, sd, variances.whiteness)
        self.variance = ((variances.discrepancy[zones] * frame.scale) ** 2)[
            body.point_cells
        ] * body.points_per_cell
        """Of each component of the discrepancy, at each point."""
        self.tangent = tangent
        anchor = float(firm and problem.observation.height) * sparse.eye_array(len(body.mesh.points))
        H, stay = self.view.window.matrix, (self.view.roughness + anchor) / vague**2
        # Equilibrium says nothing of a held edge, and beyond the sites the data say little.
        bends = self.view.bends @ frame.displacement.reshape(len(body.mesh.points), -1)
        weights = self.dirichlet.reshape(bends.shape) / ((_EDGE_BEND * frame.mean_strain) ** 2 + bends**2)
        smooth = [self.view.bends.T @ sparse.diags_array(own) @ self.view.bends for own in weights.T]
        self._unbending = -(self.view.bends.T @ (weights * bends)).ravel()
        if problem.clamps is not None:
            jaws = self.view.along_edges(problem.clamps) / (_JAW_STRAIN * frame.mean_strain) ** 2
            smooth[:2] = [own + jaws for own in smooth[:2]]
            moves = frame.displacement.reshape(bends.shape) * (np.arange(bends.shape[1]) < 2)
            self._unbending -= (jaws @ moves).ravel()
        pairs = zip(self.noise.precisions, smooth, strict=True)
        precisions = [sparse.csr_array(H.T @ (own @ H) + stay + more) for own, more in pairs]
        solver.factorise(precisions, self.tangent, self.variance, self.dirichlet)
        self._prepare_grips()

    def rows(self, nodal_forces: Floats) -> Floats:
        """Columns of nodal forces as equations: each component, or 0 where held, then the grips' sums."""
        rows = np.vstack([nodal_forces, self.grips.T @ nodal_forces])
        rows[np.flatnonzero(self.dirichlet)] = 0
        return rows

    def imbalance(self, stress: Floats) -> Floats:
        """Of a stress at every point, beside the readings; as one column."""
        rows = self.rows(self.body.forces(stress[:, :, None]))
        rows[self.body.size :, 0] -= self.readings
        return rows

    def respond(self, forces: Floats, values: Floats | None = None, own: bool = False) -> Response:
        """With `own`, the first column is the frame's own misfit, with the bends of its held edges."""
        size, upper = self.body.size, None
        if values is not None:
            values = np.where(self.seen[:, None], values, 0.0)
            upper = self.view.transposed(self.noise.precision_times(values))
            upper[:, 0] += own * self._unbending
        displacement, multiplier = self._solver.solve(upper, -forces[:size])
        side = -(self._border[0].T @ displacement + self._border[1].T @ multiplier) - forces[size:]
        return self._bordered(forces, values, displacement, multiplier, side)

    def respond_to_readings(self, excess: Floats) -> Response:
        """To columns of an excess in each grip's force, which needs no solve."""
        still = np.zeros((self.body.size, excess.shape[1]))
        return self._bordered(np.vstack([still, -excess]), None, still, still, excess)

    def gram(self, response: Response, own: bool = False) -> Floats:
        """χ² of the columns, and their products. `own` is as in `respond`."""
        used = np.union1d(0, np.flatnonzero(response.values.any(axis=0)))
        pull = self.noise.precision_times(response.values[:, used])
        gram = response.forces.T @ response.multipliers
        gram[used] -= self.view.transposed(pull).T @ response.displacement
        gram[np.ix_(used, used)] += pull.T @ response.values[:, used]
        if own:
            gram[0] -= self._unbending @ response.displacement
            gram[0, 0] -= self._unbending @ self.frame.displacement
        return (gram + gram.T) / 2

    def noise_in(self, response: Response) -> Floats:
        """What is left of each value's misfit."""
        return response.values - self.view.values(response.displacement)

    def discrepancy_in(self, response: Response) -> Floats:
        """ε, as points × components × columns."""
        size = self.body.size
        return self._discrepancy_of(response.multipliers[:size] + self.grips @ response.multipliers[size:])

    def forces_of(self, changes: Floats) -> Floats:
        """The nodal forces that small changes of the displacement gradient cause."""
        return self.body.forces(self.tangent @ changes)

    def _allow_for(self, mishaps: Mishaps, values: Floats) -> None:
        """Correct the readings, and keep their derivatives as modes."""
        readings = mishaps.readings(self.frame.index, values)
        self.readings = self.readings + on_both_ends(readings.change)
        self.reading_modes = on_both_ends(np.eye(len(readings.sd))) / np.sqrt(2)
        self.mishap_modes = on_both_ends(readings.slopes)
        self.log_noise = on_both_ends(np.diag(readings.sd))

    def _discrepancy_of(self, virtual: Floats) -> Floats:
        weights = (self.variance * self.body.volumes)[:, None, None]
        return -weights * (self.tangent @ self.body.grad_u_columns(virtual))

    def _bordered(
        self, forces: Floats, values: Floats | None, displacement: Floats, multiplier: Floats, side: Floats
    ) -> Response:
        on_grips = self._border_inverse @ side
        return Response(
            forces,
            np.zeros((len(self.seen), forces.shape[1])) if values is None else values,
            np.vstack([multiplier - self._border_solution[1] @ on_grips, on_grips]),
            displacement - self._border_solution[0] @ on_grips,
        )

    def _prepare_grips(self) -> None:
        """A grip's equation touches many nodes, so it stays out of the sparse factor."""
        by_discrepancy = self.forces_of(self._discrepancy_of(self.grips))
        upper = self.forces_of(self.body.grad_u_columns(self.grips))
        self._border = (upper, by_discrepancy * ~self.dirichlet[:, None])
        self._border_solution = self._solver.solve(*self._border)
        schur = self.grips.T @ by_discrepancy
        schur -= sum(side.T @ part for side, part in zip(self._border, self._border_solution, strict=True))
        variances = np.linalg.eigvalsh(-schur)
        least = (_LEAST_READING_ERROR * np.abs(self.readings).max()) ** 2
        least += 1e-7 * abs(variances).max() + 3 * max(-variances[0], 0)
        self._border_inverse = np.linalg.inv((schur + schur.T) / 2 - least * np.eye(len(schur)))
