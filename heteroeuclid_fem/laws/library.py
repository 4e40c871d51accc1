"""A choice of energy terms."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ufl.core.expr import Expr

from heteroeuclid_fem.laws.invariants import Invariants, as_carried, invariants
from heteroeuclid_fem.laws.relaxation import branch_name
from heteroeuclid_fem.laws.terms import Term, find_term, numbered
from heteroeuclid_fem.support.errors import InputError

PLAIN = ("C10", "C01", "C20", "C11", "C02", "C30", "V2", "Vlog")
"""The terms with no parameter that most laws are made of. They are compiled together."""


@dataclass(frozen=True)
class Library:
    """Named terms, and the fibre directions that they refer to, in degrees from x."""

    names: tuple[str, ...]
    fibre_angles: tuple[float, ...] = ()
    times: tuple[float, ...] = ()
    """Of the branches of its relaxation, in s."""

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError("the list of features is empty")
        if not all(map(math.isfinite, self.fibre_angles)):
            raise InputError(f"fibre angles must be finite, not {list(self.fibre_angles)}")
        for term in self.terms:
            if self.names.count(term.name) > 1:
                raise InputError(f"the feature {term.name} is named twice")
            if term.fibre > len(self.fibre_angles):
                raise InputError(f"the feature {term.name} needs {term.fibre} fibre angle(s) (--fibre-angle)")
        declared = 2 * len(self.fibre_angles) + sum(len(term.parameters) for term in self.terms)
        if len(self.defaults) - len(self.times) < declared:
            raise InputError(f"two of the features {', '.join(self.names)} have a parameter of the same name")

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(find_term(name) for name in self.names)

    @cached_property
    def defaults(self) -> dict[str, float]:
        """The default of each parameter that a law has beside its coefficients.

        Their order is: each direction's angle and compression, each term's own, and each branch's share.
        """
        values: dict[str, float] = {}
        for number, angle in enumerate(self.fibre_angles, start=1):
            values |= {numbered("angle", number): angle, numbered("compression", number): 1.0}
        values |= {own.name: float(own.at(0)) for term in self.terms for own in term.parameters}
        return values | dict.fromkeys(map(branch_name, self.times), 0.0)

    def angles(self, values: Sequence[Expr] | None = None) -> list[Expr]:
        return [
            self.fibre_angles[k] if values is None else values[2 * k] for k in range(len(self.fibre_angles))
        ]

    def energies(self, F: Expr, values: Sequence[Expr] | None = None) -> list[Expr]:
        """Each term's energy density at a 3 × 3 deformation gradient, for a unit coefficient."""
        return self.at_invariants(invariants(F, self.angles(values)), values)

    def at_invariants(
        self, state: Invariants, values: Sequence[Expr] | None = None, limits: bool = False
    ) -> list[Expr]:
        """The energies; or with `limits`, how near each term is to the end of its domain."""
        given = {
            name: own if values is None else values[k] for k, (name, own) in enumerate(self.defaults.items())
        }
        fibres = (
            as_carried(own, given[numbered("compression", k)]) for k, own in enumerate(state.fibres, start=1)
        )
        state = replace(state, fibres=tuple(fibres))
        functions = [term.limit if limits else term.energy for term in self.terms]
        return [
            function(state, *(given[own.name] for own in term.parameters)) if function else 0.0
            for term, function in zip(self.terms, functions, strict=True)
        ]

    def including(self, names: Iterable[str]) -> "Library":
        return replace(self, names=tuple(dict.fromkeys([*self.names, *names])))

    def isochoric(self) -> "Library":
        """Without the terms that an incompressible model cannot feel."""
        return replace(self, names=tuple(t.name for t in self.terms if t.kind != "volumetric"))


def general_features(
    n_poly: int, n_vol: int, n_aniso: int = 0, *, fibres: int = 1, polyconvex: bool = False
) -> tuple[str, ...]:
    """The names of the terms in the paper's general library, for `features`.

    Args:
        n_poly: The highest degree in Ĩ1 − 3 and Ĩ2 − 3.
        n_vol: How many even powers of J − 1.
        n_aniso: The highest power of Ĩa − 1, from 2 up; 0 for none.
        fibres: How many fibre directions.
        polyconvex: Put Ĩ2^1.5 − 3^1.5 in place of Ĩ2 − 3.
    """
    polynomial = [
        f"{'P' if polyconvex and j else 'C'}{degree - j}{j}"
        for degree in range(1, n_poly + 1)
        for j in range(degree + 1)
    ]
    suffixes = ["", *(f"_{k}" for k in range(2, fibres + 1))][:fibres]
    anisotropic = [f"A{power}{suffix}" for suffix in suffixes for power in range(2, n_aniso + 1)]
    return (*polynomial, *anisotropic, *(f"V{2 * k}" for k in range(1, n_vol + 1)))


def choose_library(
    name: str = "basic", features: Sequence[str] | None = None, fibre_angles: Sequence[float] = ()
) -> Library:
    """The named features, or else the paper's `basic` or `full` set. Each fibre angle adds A2, A3 and A4."""
    angles = tuple(float(angle) for angle in fibre_angles)
    if features is not None:
        return Library(tuple(features), angles)
    if name == "basic":
        return Library(general_features(2, 1, 4, fibres=len(angles)), angles)
    if name == "full":
        return Library((*general_features(4, 0, 4, fibres=len(angles)), "Vlog", "V2"), angles)
    raise InputError(f"unknown library {name!r}; choose basic or full")
