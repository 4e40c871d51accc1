"""Energy terms whose parameters are fixed. A law is a weighted sum of such atoms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.laws.library import PLAIN, Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import Term, find_term, numbered
from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True)
class Atom:
    term: Term
    parameters: tuple[tuple[str, float], ...] = ()
    """In the order of `Library.defaults`."""
    sign: float = 1.0
    """−1 for a term that softens."""
    transient: bool = False
    """It has died away at the end of a hold. While regions are sought, it stands for all relaxation."""

    @staticmethod
    def of(name: str, values: Mapping[str, float] | None = None, angles: Sequence[float] = ()) -> "Atom":
        """The named term, with the `values` that it reads. A user's term may read any of the `angles`."""
        term, values = term_of(name), values or {}
        if term.first:
            # All members of a family, such as HGO and HGO_2, are its first one with other values.
            term, angles = (
                find_term(term.first),
                angles[term.fibre - 1 : term.fibre] or (0.0,) * bool(term.fibre),
            )
        defaults = _defaults(term, () if term.name in PLAIN else tuple(angles))
        parameters = ((key, float(values.get(key_in(name, key), usual))) for key, usual in defaults.items())
        return Atom(term, tuple(parameters), -1.0 if name.startswith("-") else 1.0)

    @property
    def values(self) -> dict[str, float]:
        return dict(self.parameters)

    @property
    def is_bulk(self) -> bool:
        return self.term.kind == "volumetric"

    @property
    def direction(self) -> float | None:
        """Of its fibres, in degrees."""
        return self.values["angle"] if self.term.fibre else None

    def with_values(self, **changes: float) -> "Atom":
        return replace(self, parameters=tuple((self.values | changes).items()))

    def kernels(self, model: Model, turns: Floats | None = None) -> tuple[Constitutive, Floats]:
        """What evaluates it, and the row of parameters for that; or a row for each of its fibres' `turns`."""
        directions = (len(self.parameters) - len(self.term.parameters)) // 2
        rows = np.array([value for _, value in self.parameters])
        if turns is not None and self.term.fibre:
            rows = rows + np.outer(turns, [key == "angle" for key, _ in self.parameters])
        return kernels_of((self.term,), directions, model), rows


@dataclass(frozen=True, eq=False)
class Law:
    """At rest."""

    atoms: tuple[Atom, ...]
    coefficients: Floats

    @staticmethod
    def of(table: LawTable) -> "Law":
        """From a table of one law."""
        library, weights = table.library, table.coefficients
        values = dict(zip(library.defaults, table.parameters.tolist(), strict=True))
        names = ("-" * bool(weight < 0) + name for name, weight in zip(library.names, weights, strict=True))
        return Law(tuple(Atom.of(name, values, library.fibre_angles) for name in names), np.abs(weights))

    def isochoric(self) -> "Law":
        return Law(self.atoms, self.coefficients * [not atom.is_bulk for atom in self.atoms])

    def used(self) -> list[Atom]:
        return [atom for atom, weight in zip(self.atoms, self.coefficients, strict=True) if weight]

    def stress(self, model: Model, grad_u: Floats) -> Floats:
        """Rows × components."""
        return self.coefficients[self.coefficients != 0] @ unit_stresses(self.used(), model, grad_u)


def term_of(name: str) -> Term:
    """A name with a minus sign stands for a term with a negative coefficient."""
    return find_term(name.removeprefix("-"))


def key_in(name: str, key: str) -> str:
    """What the named term calls a parameter of its atom, as `k2_2` for `k2` in `HGO_2`."""
    return numbered(key, int(name.partition("_")[2] or 1)) if term_of(name).first else key


def unit_stresses(
    atoms: Sequence[Atom],
    model: Model,
    grad_u: Floats,
    wanted: Floats | None = None,
    turns: Floats | None = None,
) -> Floats:
    """Rows × atoms × components. Where `wanted` (rows × atoms) is zero, the stress may be too.

    `turns` are those of the fibres in each row, in degrees.
    """
    found = np.zeros((len(grad_u), len(atoms), grad_u.shape[1]))
    if plain := [k for k, atom in enumerate(atoms) if atom.term.name in PLAIN]:
        together = kernels_of(tuple(map(find_term, PLAIN)), 0, model).stresses(grad_u)
        found[:, plain] = together[:, [PLAIN.index(atoms[k].term.name) for k in plain]]
    for k, atom in enumerate(atoms):
        if k not in plain:
            rows = slice(None) if wanted is None or wanted[:, k].all() else np.flatnonzero(wanted[:, k])
            kernels, parameters = atom.kernels(model, None if turns is None else turns[rows])
            found[rows, k] = kernels.stresses(grad_u[rows], parameters)[:, 0]
        if atom.sign < 0:
            found[:, k] *= -1
    return found


def tangent(
    atoms: Sequence[Atom], model: Model, grad_u: Floats, coefficients: Floats, turns: Floats | None = None
) -> Floats:
    """Rows × components × components, for rows × atoms of coefficients."""
    signed = coefficients * [atom.sign for atom in atoms]
    plain = np.equal.outer([atom.term.name for atom in atoms], PLAIN)
    total = kernels_of(tuple(map(find_term, PLAIN)), 0, model).tangent(grad_u, signed @ plain)
    for k in np.flatnonzero(~plain.any(axis=1) & signed.any(axis=0)).tolist():
        kernels, parameters = atoms[k].kernels(model, turns)
        total += kernels.tangent(grad_u, signed[:, [k]], parameters)
    return total


@cache
def kernels_of(terms: tuple[Term, ...], directions: int, model: Model) -> Constitutive:
    return Constitutive(Library(tuple(term.name for term in terms), (0.0,) * directions), model)


@lru_cache(1000)
def _defaults(term: Term, angles: tuple[float, ...]) -> dict[str, float]:
    return Library((term.name,), angles).defaults
