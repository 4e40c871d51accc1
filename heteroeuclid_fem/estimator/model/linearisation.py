"""One frame's equilibrium and observation, linearised at its present state.

A misfit has two parts: forces a that are out of balance, and values b that the displacement does not give.
The smallest corrections that cancel it, a change δ of the displacement and a discrepancy ε, minimise

    (b − Hδ)ᵀ Q (b − Hδ) + Σ |ε|² / (ρ s)²    such that    a + K δ + Bᵀ𝔸V ε = 0

where Q is the noise's precision. With multipliers λ that is the saddle-point system of `fem.saddle`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimator.model.context import Context
from heteroeuclid_fem.estimator.model.misfits import Correction, Misfits, Reduced
from heteroeuclid_fem.estimator.model.observation.noise import NoiseField
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import INTERFACE, SWELLING, FrameState
from heteroeuclid_fem.experiment.experiment import FREE, Model
from heteroeuclid_fem.fem.fronts import Factor
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.threads import side_by_side

_EDGE_BEND = 0.03
"""The usual change of slope from node to node along a held edge, as a share of the mean gradient.
Its prior is Cauchy's, since corners and interfaces bend the edge far more."""
_JAW_STRAIN = 0.003
"""The gradient along a jaw, as a share of the mean one."""


class Linearisation:
    def __init__(self, context: Context, frame: FrameState, tangent: Floats) -> None:
        problem, body, variances = context.problem, context.state.body, frame.variances
        self.frame, self.body, self.view, self.zones = frame, body, context.state.view, context.zones
        measured = problem.experiment.frames[frame.index]
        held = measured.codes != FREE
        # A body that nothing holds along an axis could slide, and its equations would be singular.
        axes = 2 if problem.experiment.model is Model.PLATE else body.components
        held[0, :axes] |= ~held[:, :axes].any(axis=0)
        self.dirichlet, self.grip_codes = held.ravel(), np.unique(measured.codes[measured.codes > 0])
        self._held = np.flatnonzero(self.dirichlet)
        self.grips: Floats = (measured.codes.reshape(-1, 1) == self.grip_codes).astype(float)
        self.readings: Floats = measured.forces[self.grip_codes - 1]
        self.measured = problem.observation.measurements.values[frame.index].ravel()
        self.seen = np.isfinite(self.measured)

        self.near_edge = problem.near_edge
        self.noise_zones = self.view.noise_zones(self.zones == INTERFACE)
        # A value that was lost stays about where it is, and a node that no value sees follows its neighbours.
        vague = float(np.clip(0.2 * frame.cell_size, 30 * frame.rough_noise, 3e3 * frame.rough_noise))
        learnt = variances.noise[self.noise_zones] * variances.inflation
        learnt *= problem.observation.noise_shape(frame.index)
        sd = np.where(self.seen, np.hypot(learnt, self.view.filter_errors(frame.mean_strain)), 3 * vague)
        self.noise = NoiseField(problem.observation.sites, sd, variances.whiteness)
        # Other cells outnumber their nodes' equations, so free volumes would leave nothing to fit. And from
        # images, the thickness is too unsure to hold the bulk modulus beside them.
        is_plate = problem.experiment.model is Model.PLATE and body.points_per_cell == 1
        self._prepare_discrepancy(tangent, is_plate and not problem.experiment.imaged)
        self.tangent, self._pattern, self._unbending = tangent, self.view.pattern, np.zeros(body.size)
        self.volume = self.noise.log_determinant()
        """What −2 log likelihood has beside χ², up to a constant of the frame's."""
        precisions = self._precisions(problem, vague)
        spread = (self.error_tangent * self.variance[:, None]) @ self.error_tangent.mT
        stiffness = body.stiffness(tangent)
        factor, jacobian = side_by_side(
            lambda: self._pattern.factor(body, precisions, stiffness, spread, self.dirichlet),
            lambda: problem.stiffness_pattern.log_determinant(stiffness, self.dirichlet),
        )
        self._factor: Factor | None = factor
        # Equilibrium gives the free displacements, so its Jacobian turns forces into lengths.
        self.volume += factor.log_determinant() - 2 * jacobian
        self._prepare_grips(problem.observation.reading_error)

    @property
    def kept_bytes(self) -> int:
        """Of the factor."""
        return 8 * int(self._pattern.analysis.entries.sum()) * (self._factor is not None)

    def reduce(self, blocks: Sequence[Misfits], present: bool = False) -> Reduced:
        """With `present`, the first column is the frame's present misfit, with the bends of its held
        edges."""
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
        upper[:, :present] += self._unbending[:, None]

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
        gram[0, 0] -= present * self._unbending @ self.frame.displacement
        return Reduced(inner, inner_mix, values, values_mix, border, (gram + gram.T) / 2)

    def gram(self, columns: Reduced) -> Floats:
        """χ² of the columns, and their products."""
        return columns.inner_gram - columns.border.T @ self._border_inverse @ columns.border

    def products(self, columns: Reduced, forces: Reduced) -> Floats:
        """What the Gram matrix has between these and those, which have no values."""
        assert self._factor is not None
        signed = self._factor.signs[:, None] * np.dot(forces.inner, forces.inner_mix)
        inner = columns.inner_mix.T @ (signed.T @ columns.inner).T
        return -inner - columns.border.T @ self._border_inverse @ forces.border

    def respond(self, *parts: Reduced) -> Correction:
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
        return Correction(displacement, virtual, on_grips, values)

    def drop_factor(self, *parts: Reduced) -> None:
        """Finish the solves of these columns. From then on, only they can be responded to."""
        assert self._factor is not None
        for part in parts:
            self._factor.backward(part.inner)
        self._factor.backward(self._border)
        self._factor = None
        del self._signed_border

    def on_grips(self, forces: Floats) -> Floats:
        """The sums of columns of nodal forces."""
        return self.grips[self._held].T @ forces.take(self._held, axis=0)

    def noise_in(self, correction: Correction) -> Floats:
        """What is left of each value's misfit."""
        return correction.values - self.view.values(correction.displacement)

    def discrepancy_in(self, correction: Correction) -> Floats:
        """Points × errors × columns."""
        weights = (self.variance * self.body.volumes[:, None])[:, :, None]
        return -weights * (self.error_tangent.mT @ self.body.grad_u_columns(correction.virtual))

    def gradient_of(self, errors: Floats) -> Floats:
        """ε, for points × errors."""
        return errors if self._swelling is None else errors[:, :-1] + self._swelling * errors[:, -1:]

    def forces_of(self, changes: Floats) -> Floats:
        """The nodal forces that small changes of the displacement gradient cause."""
        return self.body.forces(self.tangent @ changes)

    def _precisions(self, problem: Problem, vague: float) -> Iterator[tuple[int, sparse.csr_array]]:
        """The parts of W. It also sums the pull of the priors on the edges."""
        view, frame, count = self.view, self.frame, len(self.body.mesh.points)
        stay, clamps = view.roughness / vague**2, problem.specimen.clamps
        moves, held, pulls = (
            nodal.reshape(count, -1).T for nodal in (frame.displacement, self.dirichlet, self._unbending)
        )
        yield from view.window.on_nodes(self.noise.precisions)
        for component in range(self.body.components):
            yield component, stay
            priors = []
            if view.bends.nnz:
                # Equilibrium says nothing of a held edge, and beyond the sites the data say little.
                bends = view.bends @ moves[component]
                weights = held[component] / ((_EDGE_BEND * frame.mean_strain) ** 2 + bends**2)
                squares = held[component] * (bends / (_EDGE_BEND * frame.mean_strain)) ** 2
                self.volume += float(np.sum(np.log1p(squares) - squares / (1 + squares)))
                priors.append(view.bends @ sparse.diags_array(weights, format="csr") @ view.bends)
            if clamps is not None and component < 2:
                priors.append(view.along_edges(clamps) / (_JAW_STRAIN * frame.mean_strain) ** 2)
            for prior in priors:
                pulls[component] -= prior @ moves[component]
                yield component, prior

    def _prepare_discrepancy(self, tangent: Floats, swells: bool) -> None:
        """Each point has an error in each component of its gradient, and may have one in its volume."""
        body, frame = self.body, self.frame
        self._swelling: Floats | None = None
        self.error_tangent = tangent
        """Points × components × errors."""
        if swells:
            F = frame.grad_u + [i == j for i, j in body.kinematics.entries]
            self._swelling = F / np.linalg.norm(F, axis=1, keepdims=True)
            self.error_tangent = np.concatenate([tangent, tangent @ self._swelling[:, :, None]], axis=2)
        self.error_zones = np.repeat(self.zones[body.point_cells, None], body.width + swells, axis=1)
        self.error_zones[:, body.width :] = SWELLING
        scale = (frame.variances.edge_inflation * frame.scale)[body.point_cells, None]
        self.variance = (frame.variances.discrepancy[self.error_zones] * scale) ** 2 * body.points_per_cell
        """Points × errors."""

    def _prepare_grips(self, reading_error: float) -> None:
        """A grip's equation touches many nodes, so it stays out of the sparse factor."""
        assert self._factor is not None
        body = self.body
        moved = body.grad_u_columns(self.grips)
        near = np.flatnonzero(moved.reshape(len(moved), -1).any(axis=1))
        stress = self.tangent[near] @ moved[near]
        by_error, weights = self.error_tangent[near], self.variance[near] * body.volumes[near, None]
        by_discrepancy = body.forces(-by_error @ (weights[:, :, None] * (by_error.mT @ moved[near])), near)
        self._border = np.empty((2 * body.size, len(self.readings)))
        self._border[self._pattern.upper] = body.forces(stress, near)
        self._border[self._pattern.lower] = by_discrepancy
        schur = self.on_grips(by_discrepancy) - self._factor.forward(self._border, gram=True)
        self._signed_border = self._factor.signs[:, None] * self._border
        variances = np.linalg.eigvalsh(-schur)
        least = (reading_error * np.abs(self.readings).max()) ** 2
        least += 1e-7 * abs(variances).max() + 3 * max(-variances[0], 0)
        self.force_covariance = least * np.eye(len(schur)) - (schur + schur.T) / 2
        """Of the grips' forces, as the displacements alone give them."""
        self._border_inverse = -np.linalg.inv(self.force_covariance)
        self.volume += float(np.log(variances + least).sum())
