"""A law as a solver is given it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import ufl

from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.law import Law
from heteroeuclid_fem.laws.terms import Term, find_term, numbered
from heteroeuclid_fem.support.arrays import Floats

_SMALL_STRAIN = 1e-4
_LOAD_STEP = 0.01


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
    def shear_with_fibres(self) -> float:
        """A measure of its stiffness at small strain, in which the fibres count."""
        return self.shear_modulus + 2 * sum(sum(self.of_family(first).values()) for first in ("A2", "HGO"))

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

    def tangent_modulus(self, F: Floats) -> float:
        """The curvature of the energy as the log strain of F grows. At rest it is the shear modulus."""
        squares, directions = np.linalg.eigh(F.T @ F)
        strains = (np.log(squares) - np.log(squares).mean()) / 2
        less, now, more = (
            self._isochoric_energy(np.exp(2 * share * strains), directions)
            for share in (1 - _LOAD_STEP, 1, 1 + _LOAD_STEP)
        )
        return float((less - 2 * now + more) / (2 * _LOAD_STEP**2 * strains @ strains))

    def _isochoric_energy(self, squares: Floats, directions: Floats) -> float:
        """At the squares of the principal stretches, which lie along the columns of `directions`."""
        fibres = []
        for number in range(1, self.directions + 1):
            square = float((self.along(number) @ directions[:2]) ** 2 @ squares)
            fibres.append(square if self.value("compression", number) else max(square, 1.0))
        state = Invariants(float(squares.sum()), float((1 / squares).sum()), 1.0, tuple(fibres))
        energy = 0.0
        for name, value in self.coefficients.items():
            if (term := find_term(name)).first == "Ogden":  # its UFL is slow to evaluate uncompiled
                alpha = self.parameters[term.parameters[0].name]
                energy += value * 2 / alpha**2 * float((squares ** (alpha / 2)).sum() - 3)
            else:
                energy += value * self._unit_energy(term, state)
        return energy

    def _unit_bulk(self, term: Term) -> float:
        if term.first:
            return 0.0
        shrunk, rest, swollen = (
            self._unit_energy(term, Invariants(3.0, 3.0, J, (1.0,) * self.directions))
            for J in (1 - _SMALL_STRAIN, 1.0, 1 + _SMALL_STRAIN)
        )
        return round((shrunk - 2 * rest + swollen) / _SMALL_STRAIN**2, 5)

    def _unit_energy(self, term: Term, state: Invariants) -> float:
        """With no compiled form, so that a result can be exported where DOLFINx is not installed."""
        values = [self.parameters[parameter.name] for parameter in term.parameters]
        return float(ufl.as_ufl(term.energy(state, *values)))
