"""A known material, as case files and truth files spell it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import ufl

from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.library import Library, choose_library
from heteroeuclid_fem.laws.relaxation import branch_name
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import Term, find_term, numbered

_MOST_FIBRES = 9
"""A user's term may read any direction, whatever its kind."""


@dataclass(frozen=True)
class Ogden:
    mu: float
    alpha: float


@dataclass(frozen=True)
class HGO:
    k1: float
    k2: float
    angle: float
    """Of the fibres, in degrees from x."""
    compression: bool = True
    """Whether the fibres carry compression as well as tension."""


@dataclass(frozen=True)
class Gent:
    mu: float
    Jm: float


@dataclass(frozen=True)
class ArrudaBoyce:
    mu: float
    lambda_m: float


@dataclass(frozen=True)
class Branch:
    time: float
    """In s."""
    modulus: float
    """In shear, in MPa."""


_TABLES = {"ogden": Ogden, "hgo": HGO, "gent": Gent, "arruda_boyce": ArrudaBoyce, "relaxation": Branch}


@dataclass(frozen=True)
class Law:
    coefficients: Mapping[str, float] = field(default_factory=dict)
    """Of library terms, by name, in MPa."""
    ogden: tuple[Ogden, ...] = ()
    hgo: tuple[HGO, ...] = ()
    gent: tuple[Gent, ...] = ()
    arruda_boyce: tuple[ArrudaBoyce, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    """Of the named terms and of their directions."""
    relaxation: tuple[Branch, ...] = ()

    @property
    def in_library(self) -> bool:
        """Whether `coefficients` is the whole law at rest."""
        return not any(getattr(self, key) for key in _TABLES if key != "relaxation")

    @property
    def shear_modulus(self) -> float:
        """The small-strain value, without the fibres."""
        coefficients, parameters = self.named()
        return sum(value * _unit_shear(find_term(name), parameters) for name, value in coefficients.items())

    def named(self, directions: int = 0) -> tuple[dict[str, float], dict[str, float]]:
        """All its coefficients and parameters, by name. HGO's families are numbered after `directions`."""
        coefficients = {name: value for name, value in self.coefficients.items() if value}
        parameters = dict(self.parameters)
        for name, tables, first in (
            ("Ogden", self.ogden, 1),
            ("Gent", self.gent, 1),
            ("ArrudaBoyce", self.arruda_boyce, 1),
            ("HGO", self.hgo, directions + 1),
        ):
            for number, table in enumerate(tables, start=first):
                (_, coefficients[numbered(name, number)]), *others = vars(table).items()
                parameters |= {numbered(key, number): float(value) for key, value in others}
        return coefficients, parameters

    def as_dict(self) -> dict[str, Any]:
        others: dict[str, Any] = {key: [asdict(term) for term in getattr(self, key)] for key in _TABLES}
        for family in others["hgo"]:
            if family["compression"]:
                del family["compression"]
        others["parameters"] = dict(self.parameters)
        return {**self.coefficients, **{key: terms for key, terms in others.items() if terms}}

    @classmethod
    def from_dict(cls, entries: Mapping[str, Any]) -> "Law":
        return cls(
            {name: float(value) for name, value in entries.items() if name not in (*_TABLES, "parameters")},
            **{key: tuple(kind(**term) for term in entries.get(key, ())) for key, kind in _TABLES.items()},
            parameters={name: float(value) for name, value in entries.get("parameters", {}).items()},
        )


def _unit_shear(term: Term, parameters: Mapping[str, float]) -> float:
    """The small-strain shear modulus μ of a unit coefficient.

    In simple shear Ĩ1 = Ĩ2 = 3 + γ², and W starts as μγ²/2. The finite difference is exact for a parabola.
    """
    if term.kind != "isochoric" or term.first in ("Ogden", "Gent"):
        return float(term.kind == "isochoric")
    one, step = ufl.variable(1.0), 2.0**-20
    values = [parameters.get(own.name, float(own.at(0))) for own in term.parameters]
    at_rest, near, far = (
        ufl.as_ufl(term.energy(Invariants(both, both, one, (one,) * _MOST_FIBRES), *values))(())
        for both in (ufl.variable(3 + k * step) for k in range(3))
    )
    return round(float(4 * near - far - 3 * at_rest) / step, 8)


def law_table(laws: Sequence[Law], fibre_angles: Sequence[float] = ()) -> LawTable:
    """The laws in one library. It starts with the basic terms, so that most share one compiled form."""
    coefficients, parameters = zip(*(law.named(len(fibre_angles)) for law in laws), strict=True)
    names = sorted({name for law in coefficients for name in law})
    angles = (*map(float, fibre_angles), *[0.0] * max(len(law.hgo) for law in laws))
    times = tuple(sorted({float(f"{branch.time:.12g}") for law in laws for branch in law.relaxation}))
    library = Library(choose_library().names, angles, times).including(names)
    for law, own in zip(laws, parameters, strict=True):
        for branch in law.relaxation:
            name = branch_name(branch.time)
            own[name] = own.get(name, 0.0) + branch.modulus / law.shear_modulus
    return LawTable.by_name(library, coefficients, parameters)
