"""A law as a solver is given it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import ufl

from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.law import Law
from heteroeuclid_fem.laws.terms import Term, find_term, numbered

_SMALL_STRAIN = 1e-4


@dataclass(frozen=True, eq=False)
class ExportedLaw:
    coefficients: Mapping[str, float]
    """Of the terms that are present, in MPa. An incompressible law has no volumetric one."""
    error: float = 0.0
    """If it only stands in for the identified law: the relative rms error of its stress."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    """With those of every fibre direction, in the mesh's axes."""
    branches: Mapping[float, float] = field(default_factory=dict)
    """By relaxation time: each branch's modulus, as a share of that at rest."""
    remarks: tuple[str, ...] = ()
    """The comments on its card."""

    @property
    def warning(self) -> list[str]:
        """A line beside the numbers of a stand-in, which may be copied without the other comments."""
        text = f"APPROXIMATION, NOT THE IDENTIFIED LAW: its stress is {self.error:.2%} off."
        return [text] if self.error else []

    @property
    def shear_modulus(self) -> float:
        """At rest and small strain, without the fibres."""
        return Law(self.coefficients, parameters=self.parameters).shear_modulus

    @property
    def bulk_modulus(self) -> float:
        return sum(value * self._unit_bulk(find_term(name)) for name, value in self.coefficients.items())

    @property
    def directions(self) -> int:
        return sum(name.startswith("angle") for name in self.parameters)

    @property
    def families(self) -> list[int]:
        """The numbers of the fibre directions that it uses."""
        return sorted({find_term(name).fibre for name in self.coefficients} - {0})

    def of_family(self, first: str) -> dict[int, float]:
        """The coefficients of the library's `first`, `first_2` and so on, by their number."""
        return {
            int(name.partition("_")[2] or 1): value
            for name, value in self.coefficients.items()
            if find_term(name).first == first
        }

    def value(self, parameter: str, number: int) -> float:
        return self.parameters[numbered(parameter, number)]

    def along(self, number: int) -> tuple[float, float]:
        angle = math.radians(self.value("angle", number))
        return math.cos(angle), math.sin(angle)

    def _unit_bulk(self, term: Term) -> float:
        """Of a unit coefficient, by a second difference, which needs no compiled form."""
        if term.first:
            return 0.0
        values = [self.parameters[parameter.name] for parameter in term.parameters]
        shrunk, rest, swollen = (
            float(ufl.as_ufl(term.energy(Invariants(3.0, 3.0, J, (1.0,) * self.directions), *values)))
            for J in (1 - _SMALL_STRAIN, 1.0, 1 + _SMALL_STRAIN)
        )
        return round((shrunk - 2 * rest + swollen) / _SMALL_STRAIN**2, 5)
