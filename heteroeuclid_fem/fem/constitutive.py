"""Energies, stresses and tangents of a library at any strains and parameters."""

from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.kernels import Quantity, kernel
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.laws.library import PLAIN, Library
from heteroeuclid_fem.laws.terms import Term, find_term
from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True)
class _Group:
    """Terms that one kernel serves. The members of a family share that of its first."""

    compiled: tuple[Term, ...]
    directions: int
    columns: list[int]
    """Of its terms in the library."""
    places: list[int]
    """The same among those compiled."""
    parameters: list[int]


class Constitutive:
    """Evaluates at rows of displacement gradients. `parameters` are one row, or one for each gradient."""

    def __init__(self, library: Library, model: Model) -> None:
        self.library = library
        self._model = Model.SOLID if model is Model.WEDGE else model
        self.kinematics = Kinematics(self._model)
        self.width = len(self.kinematics.entries)
        self._groups = _groups(library)

    def energies(self, grad_u: Floats, parameters: Floats | None = None) -> Floats:
        """Rows × terms, for unit coefficients."""
        return self._by_term("energies", grad_u, parameters, ())

    def stresses(self, grad_u: Floats, parameters: Floats | None = None) -> Floats:
        """Rows × terms × components, for unit coefficients."""
        return self._by_term("stresses", grad_u, parameters, (self.width,))

    def limits(self, grad_u: Floats, parameters: Floats | None = None) -> Floats:
        """Rows × terms: 1 or more where a term has left its domain."""
        return self._by_term("limits", grad_u, parameters, ())

    def tangent(self, grad_u: Floats, coefficients: Floats, parameters: Floats | None = None) -> Floats:
        """Rows × components × components, for a row of coefficients at each gradient."""
        total, values = np.zeros((len(grad_u), self.width, self.width)), self._rows(grad_u, parameters)
        for group in self._groups:
            weights = np.zeros((len(grad_u), len(group.compiled)))
            weights[:, group.places] = coefficients[:, group.columns]
            if (used := weights.any(axis=1)).any():
                rows = slice(None) if used.all() else used
                evaluate = kernel(group.compiled, group.directions, self._model, "tangent")
                total[rows] += evaluate(grad_u[rows], values[rows][:, group.parameters], weights[rows])
        return total

    def _by_term(
        self, quantity: Quantity, grad_u: Floats, parameters: Floats | None, shape: tuple[int, ...]
    ) -> Floats:
        values, count = self._rows(grad_u, parameters), len(self.library.names)
        found = np.zeros((len(grad_u), count, *shape))
        for group in self._groups:
            if quantity != "limits" or any(term.limit for term in group.compiled):
                evaluate = kernel(group.compiled, group.directions, self._model, quantity)
                own = evaluate(grad_u, values[:, group.parameters])
                if group.places == group.columns == list(range(count)):
                    return own[:, :count]
                found[:, _as_slice(group.columns)] = own[:, _as_slice(group.places)]
        return found

    def _rows(self, grad_u: Floats, parameters: Floats | None) -> Floats:
        given = list(self.library.defaults.values()) if parameters is None else parameters
        return np.broadcast_to(given, (len(grad_u), len(self.library.defaults)))


def _as_slice(places: list[int]) -> slice | list[int]:
    """Where they are a range, which is much quicker to copy."""
    return slice(places[0], places[-1] + 1) if places == list(range(places[0], places[-1] + 1)) else places


def _groups(library: Library) -> list[_Group]:
    names, groups = list(library.defaults), []

    def own_parameters(terms: list[Term]) -> list[int]:
        return [names.index(own.name) for term in terms for own in term.parameters]

    plain: list[int] = []
    others: list[int] = []
    for column, term in enumerate(library.terms):
        if term.first:
            direction = [2 * term.fibre - 2, 2 * term.fibre - 1] * bool(term.fibre)
            values = direction + own_parameters([term])
            groups.append(_Group((find_term(term.first),), len(direction) // 2, [column], [0], values))
        else:
            (plain if term.name in PLAIN else others).append(column)
    if plain:
        places = [PLAIN.index(library.names[column]) for column in plain]
        groups.append(_Group(tuple(map(find_term, PLAIN)), 0, plain, places, []))
    if others:
        terms, directions = [library.terms[column] for column in others], len(library.fibre_angles)
        values = [*range(2 * directions), *own_parameters(terms)]
        groups.append(_Group(tuple(terms), directions, others, list(range(len(terms))), values))
    return groups
