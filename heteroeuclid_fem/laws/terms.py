"""The energy terms that a law is a non-negative sum of."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal, get_args

import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.ogden import ogden
from heteroeuclid_fem.laws.stiffening import arruda_boyce, gent, gent_share, hgo, hgo_share
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

Energy = Callable[..., Expr]
"""Of the invariants, and then of the term's own parameters."""
Kind = Literal["isochoric", "volumetric", "fibre"]
REACH = 3.0
"""The ends of a parameter's range, in sds of its prior."""


@dataclass(frozen=True)
class Parameter:
    """Its prior is normal, about the middle of its range; in its log, for a wide positive range."""

    name: str
    low: float
    high: float

    def at(self, score: ArrayLike) -> Floats:
        """The value that lies so many sds from the middle."""
        share = 0.5 + np.asarray(score, dtype=float) / (2 * REACH)
        if self._logarithmic:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    def score(self, value: float) -> float:
        low, own, high = (math.log(x) if self._logarithmic else x for x in (self.low, value, self.high))
        return REACH * (2 * (own - low) / (high - low) - 1)

    @property
    def _logarithmic(self) -> bool:
        return 0 < 10 * self.low < self.high


@dataclass(frozen=True)
class Term:
    name: str
    formula: str
    kind: Kind
    energy: Energy
    fibre: int = 0
    """How many fibre directions it needs."""
    parameters: tuple[Parameter, ...] = ()
    limit: Energy | None = None
    """Reaches 1 at the end of its domain."""
    first: str | None = None
    """The name without its number, as `HGO` for `HGO_2`. Such a term reads no direction but its own."""


_REGISTERED: dict[str, Term] = {}
_TAKEN = r"(angle|compression|alpha|Jm|lambda_m|k2)(_\d+)?"


def energy_term(
    name: str,
    formula: str,
    kind: Kind = "isochoric",
    parameters: Mapping[str, tuple[float, float]] | None = None,
) -> Callable[[Energy], Energy]:
    """Add a term, which `features` and case files may then name. It must be free of stress at F = I.

    Args:
        name: As `features` will spell it.
        formula: As results will show it.
        kind: `isochoric`, `volumetric`, or `fibre` for a term of the first fibre direction.
        parameters: The least and the most value of each parameter of its own, by name. The function takes
            them after the invariants, in this order.

    >>> @energy_term("Fung", "(exp(b (Ĩ1−3)) − 1)/(2b)", parameters={"b": (0.01, 30)})
    ... def fung(i, b):
    ...     return (ufl.exp(b * (i.I1 - 3)) - 1) / (2 * b)
    """
    own = tuple(Parameter(key, float(low), float(high)) for key, (low, high) in (parameters or {}).items())

    def register(energy: Energy) -> Energy:
        # Programs may have used the names of the laws with parameters before the library had them.
        if (taken := _family_member(name)) and not taken.parameters:
            raise InputError(f"the term name {name!r} is taken by the library")
        if kind not in get_args(Kind):
            raise InputError(f"unknown kind {kind!r} for {name}; choose isochoric, volumetric or fibre")
        for parameter in own:
            if re.fullmatch(_TAKEN, parameter.name):
                raise InputError(f"the parameter name {parameter.name!r} is taken by the library")
            if not -math.inf < parameter.low < parameter.high < math.inf:
                raise InputError(
                    f"the parameter {parameter.name} of {name} needs a finite range, from low to high"
                )
        _REGISTERED[name] = Term(name, formula, kind, energy, int(kind == "fibre"), own)
        return energy

    return register


def numbered(name: str, number: int) -> str:
    """The second of a kind is `name_2`."""
    return name if number == 1 else f"{name}_{number}"


def find_term(name: str) -> Term:
    term = _REGISTERED.get(name) or _family_member(name)
    if term is None:
        known = ["C10", "C01", "C20", "C11", "C02", "C30", "A2", "A3", "A4", "V2", "V4", "Vlog"]
        known += ["Ogden", "Gent", "ArrudaBoyce", "HGO", *_REGISTERED]
        by_capitals = {known_name.upper(): known_name for known_name in known}
        close = difflib.get_close_matches(name.upper(), by_capitals, n=1)
        hint = f"did you mean {by_capitals[close[0]]!r}?" if close else f"terms are named like {known}"
        raise InputError(f"unknown energy term {name!r}; {hint}")
    return term


@cache
def _family_member(name: str) -> Term | None:
    if (match := re.fullmatch(r"([CP])(\d)(\d)", name)) and name[1:] != "00":
        return _polynomial(name, int(match[2]), int(match[3]), polyconvex=match[1] == "P")
    if match := re.fullmatch(r"V([2468])", name):
        power = int(match[1])
        return Term(name, _shown("(J−1)", power), "volumetric", lambda i: _power(i.J - 1, power))
    if name == "Vlog":
        return Term(name, "((J²−1)/2 − ln J)", "volumetric", lambda i: (i.J * i.J - 1) / 2 - ufl.ln(i.J))
    if not (match := re.fullmatch(r"(A[2-9]|Ogden|Gent|ArrudaBoyce|HGO)(?:_([2-9]|[1-9]\d))?", name)):
        return None
    first, number, mark = match[1], int(match[2] or 1), match[2] or ""

    def own(name: str, low: float, high: float) -> tuple[Parameter]:
        return (Parameter(numbered(name, number), low, high),)

    if first == "Ogden":
        formula = "2/α² (λ̄1^α+λ̄2^α+λ̄3^α−3)".replace("α", f"α{mark}")
        return Term(name, formula, "isochoric", ogden, 0, own("alpha", -14, 18), first=first)
    if first == "Gent":
        formula = "(−Jm/2) ln(1−(Ĩ1−3)/Jm)"
        return Term(name, formula, "isochoric", gent, 0, own("Jm", 0.1, 3000), gent_share, first)
    if first == "ArrudaBoyce":
        formula = "Σ Cᵢ (Ĩ1ⁱ−3ⁱ)/λm^(2i−2)"
        return Term(name, formula, "isochoric", arruda_boyce, 0, own("lambda_m", 0.9, 20), first=first)

    def along(function: Energy) -> Energy:
        return lambda i, *values: function(i.fibres[number - 1], *values)

    if first == "HGO":
        formula = f"(exp(k2 (Ĩa{mark}−1)²)−1)/(2 k2)".replace("k2", numbered("k2", number))
        return Term(name, formula, "fibre", along(hgo), number, own("k2", 0.01, 300), along(hgo_share), first)
    power = int(first[1])
    energy = along(lambda fibre: _power(fibre - 1, power))
    return Term(name, _shown(f"(Ĩa{mark}−1)", power), "fibre", energy, number, first=first)


def _polynomial(name: str, first: int, second: int, polyconvex: bool) -> Term:
    def energy(i: Invariants) -> Expr:
        b = i.I2 * ufl.sqrt(i.I2) - 3**1.5 if polyconvex else i.I2 - 3
        return _power(i.I1 - 3, first) * _power(b, second)

    formula = _shown("(Ĩ1−3)", first) + _shown("(Ĩ2^1.5−3^1.5)" if polyconvex else "(Ĩ2−3)", second)
    return Term(name, formula, "isochoric", energy)


def _power(base: Expr, exponent: int) -> Expr:
    # Products compile to faster code than pow(), and their derivatives are defined at zero.
    return math.prod([base] * exponent)


def _shown(base: str, exponent: int) -> str:
    return ["", base][exponent] if exponent < 2 else base + "²³⁴⁵⁶⁷⁸⁹"[exponent - 2]
