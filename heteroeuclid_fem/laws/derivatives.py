"""Stress and tangent by the chain rule through the invariants.

Each term is then differentiated by a few scalars, not by every pair of strain components, which keeps the
compiled code small however many terms there are.
"""

from collections.abc import Sequence

import ufl
from ufl.core.expr import Expr

from heteroeuclid_fem.laws.invariants import Invariants, invariants
from heteroeuclid_fem.laws.library import Library


class ChainRule:
    """Differentiates by `grad_u`, the `ufl.variable` that F is built from."""

    def __init__(self, library: Library, values: Sequence[Expr] | None, F: Expr, grad_u: Expr) -> None:
        state = invariants(F, library.angles(values))
        inner = [state.I1, state.I2, state.J, *state.fibres]
        I1, I2, J, *fibres = self._scalars = [ufl.variable(value) for value in inner]
        self.energies = library.at_invariants(Invariants(I1, I2, J, tuple(fibres)), values)
        self.J, self._grad_u = J, grad_u
        self._gradients = [ufl.diff(value, grad_u) for value in inner]

    def stress(self, energy: Expr) -> Expr:
        """The derivative by `grad_u` of any scalar that is built from `energies` and `J`."""
        return sum(ufl.diff(energy, own) * gradient for own, gradient in self._pairs)

    def tangent(self, energy: Expr) -> Expr:
        slopes = [ufl.diff(energy, scalar) for scalar in self._scalars]
        tangent: Expr = sum(
            slope * ufl.diff(gradient, self._grad_u) + ufl.outer(gradient, self.stress(slope))
            for slope, gradient in zip(slopes, self._gradients, strict=True)
        )
        size = range(self._grad_u.ufl_shape[0])
        return ufl.as_matrix([[tangent[min(i, j), max(i, j)] for j in size] for i in size])

    @property
    def _pairs(self) -> list[tuple[Expr, Expr]]:
        return list(zip(self._scalars, self._gradients, strict=True))
