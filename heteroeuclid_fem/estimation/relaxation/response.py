"""The stress of the present laws in each fitted frame, with what they remember of its past."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimation.forms.span import Span
from heteroeuclid_fem.estimation.materials import law_parts
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.relaxation.past import FLEETING
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.fem.overstress import pull_back, push_forward, remembered_tangent
from heteroeuclid_fem.fem.responses import stresses
from heteroeuclid_fem.support.arrays import Bools, Floats


class MaterialResponse:
    def __init__(self, problem: InverseProblem, state: State, spans: Sequence[Span] = ()) -> None:
        self._problem, self._state, self._spans = problem, state, spans
        self._body, self._materials = state.body, state.materials
        self._shear = law_parts(state.materials.library) == 0
        self._shares = state.materials.laws.shares[state.materials.labels[state.body.point_cells]]
        """Points × branches."""

    def at_rest(self, grad_u: Floats) -> Floats:
        """Points × terms × components, for unit coefficients."""
        return self._problem.equilibrium.stresses(self._body, self._materials, grad_u)

    def stresses(self, frame: FrameState, at_rest: Floats | None = None) -> Floats:
        """The same with the branches. `at_rest` spares working that out again."""
        found = self.at_rest(frame.grad_u) if at_rest is None else at_rest
        if frame.relaxed or self._shares.any():
            found = found * self._weights(frame)[:, :, None]
        if self._shares.any():
            found += self._remembered(frame, self._past_terms) @ self._push(frame)
        return found

    def tangent(self, frame: FrameState) -> Floats:
        tangent = self._problem.equilibrium.tangent(
            self._body, self._materials, frame.grad_u, self._weights(frame)
        )
        if self._shares.any():
            remembered = self._remembered(frame, self._past_laws)[:, 0]
            tangent += remembered_tangent(self._body.kinematics, frame.grad_u, remembered)
        return tangent

    def spanned(self, frame: FrameState, at_rest: Floats) -> list[Floats]:
        """For each material, the nodal forces of its span's coordinates.

        A field has the present relaxation only where it changes the law's shape. The branches have the rest.
        """
        body, grad_u, past = self._body, frame.grad_u, self._state.past
        grading = np.exp(self._problem.equilibrium.log_grading(self._materials))
        push, columns = self._push(frame) if past else grad_u, []
        if past:
            shear = (self._coefficients * self._shear)[:, None] @ at_rest
            branches = past.own[:, frame.index, None] * shear
            branches += (
                np.einsum("bj,jps->pbs", past.weights[:, frame.index], self._past_laws[:, :, 0]) @ push
            )
            branches /= grading[body.point_cells, None, None]
        margin = self._problem.discrepancy.margin[body.point_cells]
        weights = self._materials.mixture.T * grading
        for index, (span, own) in enumerate(zip(self._spans, weights, strict=True)):
            points = np.flatnonzero(own[body.point_cells])
            # A guess would speak against any steeper law, so there all count as multiples of this one.
            guessed = span.is_guess(grad_u[points], margin[points])
            seen = grad_u[points] * ~guessed[:, None]
            fields = span.stresses(seen)
            if past and (shares := span.shares(span.centre)).any():
                shear = span.stresses(seen, isochoric=True) if span.catalogue.volumetric else fields
                remembered = np.tensordot(shares @ past.weights[:, frame.index], self._past_fields[index], 1)
                fields += shares @ past.own[:, frame.index] * shear + remembered @ push[points]
                fields -= (
                    span.sizes[span.branches :, None] * (shares @ branches[points] / span.shear)[:, None]
                )
            if guessed.any():
                present = stresses(
                    self._materials.laws[index], grad_u[points[guessed]], body.kinematics.model
                )
                along = span.centre[span.branches :]
                fields[guessed] = along[:, None] / (along @ along) * present[:, None]
            if past:
                fields = np.concatenate([branches[points] / span.shear, fields], axis=1)
            weighted = np.multiply(fields.mT, own[body.point_cells[points], None, None], order="C")
            columns.append(body.forces(weighted, points))
        return columns

    def _weights(self, frame: FrameState) -> Floats:
        """Points × terms: the factor on the stress at rest."""
        weights = np.ones((1, len(self._shear))) - frame.relaxed * np.isin(
            self._materials.library.names, FLEETING
        )
        if self._state.past and self._shares.any():
            return weights + (self._shares @ self._state.past.own[:, frame.index])[:, None] * self._shear
        return weights

    def _remembered(self, frame: FrameState, past: Floats) -> Floats:
        assert self._state.past is not None
        return np.einsum("pj,jpts->pts", self._shares @ self._state.past.weights[:, frame.index], past)

    def _push(self, frame: FrameState) -> Floats:
        return push_forward(self._body.kinematics, frame.grad_u)

    @property
    def _coefficients(self) -> Floats:
        return self._materials.cell_coefficients[self._body.point_cells]

    @cached_property
    def _pulls(self) -> list[tuple[Floats, Floats]]:
        assert self._state.past is not None
        return [(own, pull_back(self._body.kinematics, own)) for own in self._state.past.fields]

    @cached_property
    def _past_terms(self) -> Floats:
        """Frames × points × terms × 6: S̄."""
        return np.array([self.at_rest(own) * self._shear[:, None] @ pull for own, pull in self._pulls])

    @cached_property
    def _past_laws(self) -> Floats:
        return self._coefficients[:, None] @ self._past_terms

    @cached_property
    def _past_fields(self) -> list[Floats]:
        """For each material: frames × its points × fields × 6."""

        def pulled(span: Span, points: Bools) -> Floats:
            return np.array(
                [span.stresses(own[points], isochoric=True) @ pull[points] for own, pull in self._pulls]
            )

        members = self._materials.mixture[self._body.point_cells].T > 0
        return [pulled(span, points) for span, points in zip(self._spans, members, strict=True)]
