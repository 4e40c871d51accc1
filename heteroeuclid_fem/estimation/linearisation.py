"""One frame's equilibrium and observation, linearised at its present state.

A misfit has two parts: forces a that are out of balance, and values b that the displacement does not give.
The smallest corrections that cancel it, a change δ of the displacement and a discrepancy ε, minimise

    (b − Hδ)ᵀ Q (b − Hδ) + Σ |ε|² / (ρ s)²    such that    a + K δ + Bᵀ𝔸V ε = 0

where Q is the noise's precision. With multipliers λ that is the saddle-point system of `fem.saddle`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimation.discrepancy import INTERFACE
from heteroeuclid_fem.estimation.misfits import Misfits, Reduced, Response
from heteroeuclid_fem.estimation.mishaps.model import Mishaps
from heteroeuclid_fem.estimation.observation.load_cells import on_both_ends
from heteroeuclid_fem.estimation.observation.noise import NoiseField
from heteroeuclid_fem.estimation.observation.observation import INTERIOR
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.experiment.experiment import FREE
from heteroeuclid_fem.fem.fronts import Factor
from heteroeuclid_fem.support.arrays import Floats, Ints

_EDGE_BEND = 0.03
"""The usual change of slope from node to node along a held edge, as a share of the mean gradient.
Its prior is Cauchy's, since corners and interfaces bend the edge far more."""
_JAW_STRAIN = 0.003
"""The gradient along a jaw, as a share of the mean one."""
_LEAST_READING_ERROR = 1e-5
"""As a share of the largest force. Opposite grips repeat one equation, which would be singular without."""


class Linearisation:
    def __init__(
        self,
        problem: InverseProblem,
        state: State,
        frame: FrameState,
        zones: Ints,
        firm: bool,
        tangent: Floats,
    ) -> None:
        self.frame, self.body, self.view, self.zones = frame, state.body, state.view, zones
        body = state.body
        measured = problem.experiment.frames[frame.index]
        codes = measured.codes.ravel()
        self.dirichlet, self.grip_codes = codes != FREE, np.unique(codes[codes > 0])
        self._held = np.flatnonzero(self.dirichlet)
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
        self.noise = NoiseField(problem.observation.sites, sd, variances.whiteness)
        self.variance = ((variances.discrepancy[zones] * frame.scale) ** 2)[
            body.point_cells
        ] * body.points_per_cell
        """Of each component of the discrepancy, at each point."""
        self.tangent = tangent
        self._pattern = self.view.pattern
        self._unbending = np.zeros(body.size)
        precisions = self._precisions(problem, firm, vague)
        self._factor: Factor | None = self._pattern.factor(
            body, precisions, tangent, self.variance, self.dirichlet
        )
        self._prepare_grips()

    @property
    def kept_bytes(self) -> int:
        """Of the factor."""
        return 8 * int(self._pattern.analysis.entries.sum()) * (self._factor is not None)

    def imbalance(self, stress: Floats) -> Misfits:
        """Of a stress at every point, beside the readings."""
        return Misfits(self.body.forces(stress[:, :, None]), self.readings[:, None])

    def reduce(self, blocks: Sequence[Misfits], own: bool = False) -> Reduced:
        """With `own`, the first column is the frame's own misfit, with the bends of its held edges."""
        assert self._factor is not None
        pattern, counts = self._pattern, [block.count for block in blocks]
        inner_mix, values_mix = (
            np.eye(sum(counts))[np.repeat(chosen, counts)]
            for chosen in (
                [block.forces is not None or block.values is not None for block in blocks],
                [block.values is not None for block in blocks],
            )
        )
        values = np.hstack(
            [np.zeros((len(self.seen), 0)), *(b.values for b in blocks if b.values is not None)]
        )
        values[~self.seen] = 0
        pull = self.noise.precision_times(values)
        upper = self.view.transposed(pull)
        upper[:, :own] += self._unbending[:, None]

        inner = np.zeros((2 * self.body.size, len(inner_mix)))
        border = np.zeros((len(self.readings), sum(counts)))
        for block, first, last in zip(blocks, np.cumsum(counts) - counts, np.cumsum(counts), strict=True):
            at, among = (int(mix[:, :first].sum()) for mix in (inner_mix, values_mix))
            if block.values is not None:
                inner[pattern.upper, at : at + last - first] = upper[:, among : among + last - first]
            if block.forces is not None:
                inner[pattern.lower, at : at + last - first] = -block.forces
                border[:, first:last] -= self.on_grips(block.forces)
            if block.readings is not None:
                border[:, first:last] += block.readings
        products = self._factor.forward(inner, gram=True)
        border -= self._signed_border.T @ inner @ inner_mix
        gram = values_mix.T @ (pull.T @ values) @ values_mix - inner_mix.T @ products @ inner_mix
        gram -= border.T @ self._border_inverse @ border
        gram[0, 0] -= own * self._unbending @ self.frame.displacement
        return Reduced(inner, inner_mix, values, values_mix, border, (gram + gram.T) / 2)

    def products(self, columns: Reduced, forces: Reduced) -> Floats:
        """What the Gram matrix has between these and those, which have no values."""
        assert self._factor is not None
        signed = self._factor.signs[:, None] * np.dot(forces.inner, forces.inner_mix)
        inner = columns.inner_mix.T @ (signed.T @ columns.inner).T
        return -inner - columns.border.T @ self._border_inverse @ forces.border

    def respond(self, *parts: Reduced) -> Response:
        """To the sum of these."""
        on_grips = self._border_inverse @ sum(part.border for part in parts)
        solved = -np.dot(self._border, on_grips)
        for part in parts:
            solved += np.dot(part.inner, part.inner_mix)
        if self._factor:
            self._factor.backward(solved)
        displacement, virtual = (solved.take(rows, 0) for rows in (self._pattern.upper, self._pattern.lower))
        virtual[self._held] = self.grips[self._held] @ on_grips
        values = np.sum([np.dot(part.values, part.values_mix) for part in parts], axis=0)
        return Response(displacement, virtual, on_grips, values)

    def drop_factor(self, columns: Reduced) -> None:
        """Finish the solves of these columns. From then on, only they can be responded to."""
        assert self._factor is not None
        self._factor.backward(columns.inner)
        self._factor.backward(self._border)
        self._factor = None
        del self._signed_border

    def on_grips(self, forces: Floats) -> Floats:
        """The sums of columns of nodal forces."""
        return self.grips[self._held].T @ forces.take(self._held, axis=0)

    def noise_in(self, response: Response) -> Floats:
        """What is left of each value's misfit."""
        return response.values - self.view.values(response.displacement)

    def discrepancy_in(self, response: Response) -> Floats:
        """ε, as points × components × columns."""
        return self._discrepancy_of(response.virtual)

    def forces_of(self, changes: Floats) -> Floats:
        """The nodal forces that small changes of the displacement gradient cause."""
        return self.body.forces(self.tangent @ changes)

    def _precisions(
        self, problem: InverseProblem, firm: bool, vague: float
    ) -> Iterator[tuple[int, sparse.csr_array]]:
        """The parts of W. It also sums the pull of the priors on the edges."""
        view, frame, count = self.view, self.frame, len(self.body.mesh.points)
        anchor = float(firm and problem.observation.height) * sparse.eye_array(count, format="csr")
        stay = (view.roughness + anchor) / vague**2
        moves, held, pulls = (
            own.reshape(count, -1).T for own in (frame.displacement, self.dirichlet, self._unbending)
        )
        yield from view.window.on_nodes(self.noise.precisions)
        for component in range(self.body.components):
            yield component, stay
            priors = []
            if view.bends.nnz:
                # Equilibrium says nothing of a held edge, and beyond the sites the data say little.
                bends = view.bends @ moves[component]
                weights = held[component] / ((_EDGE_BEND * frame.mean_strain) ** 2 + bends**2)
                priors.append(view.bends @ sparse.diags_array(weights, format="csr") @ view.bends)
            if problem.clamps is not None and component < 2:
                priors.append(view.along_edges(problem.clamps) / (_JAW_STRAIN * frame.mean_strain) ** 2)
            for prior in priors:
                pulls[component] -= prior @ moves[component]
                yield component, prior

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

    def _prepare_grips(self) -> None:
        """A grip's equation touches many nodes, so it stays out of the sparse factor."""
        assert self._factor is not None
        body = self.body
        moved = body.grad_u_columns(self.grips)
        near = np.flatnonzero(moved.reshape(len(moved), -1).any(axis=1))
        stress = self.tangent[near] @ moved[near]
        errors = -(self.variance * body.volumes)[near, None, None] * stress
        by_discrepancy = body.forces(self.tangent[near] @ errors, near)
        self._border = np.empty((2 * body.size, len(self.readings)))
        self._border[self._pattern.upper] = body.forces(stress, near)
        self._border[self._pattern.lower] = by_discrepancy
        schur = self.on_grips(by_discrepancy) - self._factor.forward(self._border, gram=True)
        self._signed_border = self._factor.signs[:, None] * self._border
        variances = np.linalg.eigvalsh(-schur)
        least = (_LEAST_READING_ERROR * np.abs(self.readings).max()) ** 2
        least += 1e-7 * abs(variances).max() + 3 * max(-variances[0], 0)
        self._border_inverse = np.linalg.inv((schur + schur.T) / 2 - least * np.eye(len(schur)))
