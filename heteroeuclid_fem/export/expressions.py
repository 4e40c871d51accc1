"""A term's UFL energy as a formula in FEBio's language.

FEBio differentiates and expands a formula with a computer algebra of its own, which has three faults to
avoid. It recurses without end on `exp` of a sum with a constant. It cannot differentiate `tanh`. And it takes
x·y·z for a multiple of x·y, which gives a wrong stress with no message.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import product

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.terms import Energy, Term

ISOCHORIC = ("I1", "I2", "J", "I4")
"""How Ĩ1, Ĩ2, J and Ĩa are spelt in an uncoupled material."""
COUPLED = ("I1/J^0.666666666667", "I2/J^1.333333333333", "J", "I4/J^0.666666666667")
"""And in a coupled one. FEBio's algebra errs with exponents that are fractions."""

_STRAINED = (3.05, 3.05, 1.01, 1.1)
"""The same four at a small strain, which shows whether an exponent rises or falls."""
_MOST_FACTORS = 2

_WITHOUT_GUARDS: dict[str, Energy] = {
    "Gent": lambda i, _, Jm: -Jm / 2 * ufl.ln(1 - (i.I1 - 3) / Jm),
    "HGO": lambda _, fibre, k2: (ufl.exp(k2 * (fibre - 1) * (fibre - 1)) - 1) / (2 * k2),
}
"""The library's own are cut off far out, by conditions that FEBio's formulas lack."""

type _Names = Mapping[int, str]
"""The spelling of each variable, by its label."""


def decimal(value: float) -> str:
    """Without an exponent, at which FEBio's parser may stop."""
    return np.format_float_positional(value, precision=9, fractional=False, trim="-")


def formula(term: Term, spelling: tuple[str, ...], directions: int, parameters: Mapping[str, float]) -> str:
    """As one factor of a product, in a law with that many fibre directions.

    Raises `NotImplementedError` for what FEBio lacks or gets wrong, or a direction other than the term's own.
    """
    I1, I2, J, fibre = symbols = [ufl.variable(value) for value in _STRAINED]
    names = {symbol.label().count(): name for symbol, name in zip(symbols, spelling, strict=True)}
    fibres = tuple(fibre if k == term.fibre else ufl.variable(1.0) for k in range(1, directions + 1))
    values = [parameters[parameter.name] for parameter in term.parameters]
    unguarded = _WITHOUT_GUARDS.get(term.first or "", lambda i, _, *values: term.energy(i, *values))
    energy = ufl.as_ufl(unguarded(Invariants(I1, I2, J, fibres), fibre, *values))
    text = _product(energy, names)
    if max(map(len, _expanded(energy, names))) > _MOST_FACTORS:
        raise NotImplementedError("FEBio would get its stress wrong")
    return text


def _sum(node: Expr, names: _Names) -> str:
    if isinstance(node, classes.Sum):
        parts = sorted(node.ufl_operands, key=lambda part: isinstance(part, classes.RealValue))
        return "+".join(_sum(part, names) for part in parts).replace("+-", "-")
    if isinstance(node, classes.Variable) and node.label().count() in names:
        return names[node.label().count()]
    if isinstance(node, classes.RealValue):
        return decimal(float(node))
    if isinstance(node, classes.Product):
        return _product(node, names)
    if isinstance(node, classes.Division):
        return "/".join(_atom(part, names) for part in node.ufl_operands)
    if isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.RealValue):
        return "^".join(_atom(part, names) for part in node.ufl_operands)
    if isinstance(node, classes.Sqrt):
        # As a power, it joins the other powers of its base in one factor.
        return f"{_atom(node.ufl_operands[0], names)}^0.5"
    if isinstance(node, classes.Ln):
        return f"ln({_sum(node.ufl_operands[0], names)})"
    if isinstance(node, classes.Exp):
        return _exponential(node.ufl_operands[0], names)
    raise NotImplementedError(type(node).__name__)


def _exponential(exponent: Expr, names: _Names) -> str:
    """As cosh + sinh, which would cancel each other for an exponent that falls."""
    if exponent(()) < 0:
        return f"1/({_exponential(-exponent, names)})"
    text = _sum(exponent, names)
    return f"cosh({text})+sinh({text})"


def _product(node: Expr, names: _Names) -> str:
    powers = Counter(_atom(factor, names) for factor in _factors(node))
    return "*".join(base if power == 1 else f"{base}^{power}" for base, power in sorted(powers.items()))


def _factors(node: Expr) -> list[Expr]:
    if isinstance(node, classes.Product):
        return [factor for part in node.ufl_operands for factor in _factors(part)]
    return [node]


def _atom(node: Expr, names: _Names) -> str:
    text = _sum(node, names)
    return text if isinstance(node, classes.Ln) or text.replace(".", "").isalnum() else f"({text})"


def _expanded(node: Expr, names: _Names) -> set[frozenset[str]]:
    """The unlike factors of each product that FEBio may meet as it expands the node or its derivative."""
    if isinstance(node, classes.RealValue):
        return {frozenset()}
    text = _sum(node, names)
    if isinstance(node, classes.Variable):
        return {frozenset(name for name in ISOCHORIC if name in text)}
    first, *others = (_expanded(part, names) for part in node.ufl_operands)
    if isinstance(node, classes.Sum):
        return first.union(*others)
    if isinstance(node, classes.Product):
        return _times(first, *others)
    if isinstance(node, classes.Exp):
        return _times(first, {frozenset([f"{half} {text}"]) for half in ("cosh", "sinh")})
    base, last = node.ufl_operands[0], node.ufl_operands[-1]
    if isinstance(node, classes.Division):
        return _times(first, *others, _unexpanded(last, names))
    if isinstance(node, classes.Power | classes.Sqrt) and isinstance(base, classes.Variable):
        return first
    if isinstance(node, classes.Power) and float(last).is_integer() and float(last) > 0:
        return _times(*[first] * min(int(float(last)), _MOST_FACTORS + 1))
    return _times(first, _unexpanded(base, names, text))


def _unexpanded(node: Expr, names: _Names, within: str = "divisor") -> set[frozenset[str]]:
    """The factors of a divisor or an argument, which stay factors of their own."""
    if isinstance(node, classes.Product | classes.Power):
        return _times(*(_unexpanded(part, names, within) for part in node.ufl_operands))
    return {frozenset(() if isinstance(node, classes.RealValue) else [f"{_sum(node, names)} in {within}"])}


def _times(*sums: set[frozenset[str]]) -> set[frozenset[str]]:
    return {frozenset().union(*factors) for factors in product(*sums)}
