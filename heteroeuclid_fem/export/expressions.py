"""A term's UFL energy as a formula in FEBio's language."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.terms import Energy, Term

ISOCHORIC = ("I1", "I2", "J", "I4")
"""How Ĩ1, Ĩ2, J and Ĩa are spelt in an uncoupled material."""
COUPLED = ("I1/J^(2/3)", "I2/J^(4/3)", "J", "I4/J^(2/3)")

_FUNCTIONS = {classes.Ln: "ln", classes.Exp: "exp", classes.Sqrt: "sqrt"}
"""FEBio reads tanh too, but cannot differentiate it, and gives wrong stresses."""

_WITHOUT_GUARDS: dict[str, Energy] = {
    "Gent": lambda i, _, Jm: -Jm / 2 * ufl.ln(1 - (i.I1 - 3) / Jm),
    "HGO": lambda _, fibre, k2: (ufl.exp(k2 * (fibre - 1) * (fibre - 1)) - 1) / (2 * k2),
}
"""The library's own are cut off far out, by conditions that FEBio's formulas lack."""


def decimal(value: float) -> str:
    """Without an exponent, at which FEBio's parser may stop."""
    return np.format_float_positional(value, precision=9, fractional=False, trim="-")


def formula(term: Term, spelling: tuple[str, ...], directions: int, parameters: Mapping[str, float]) -> str:
    """As one factor of a product, in a law with that many fibre directions.

    Raises `NotImplementedError` for an operation that FEBio lacks, or a direction other than the term's own.
    """
    I1, I2, J, fibre = symbols = [ufl.variable(1.0) for _ in spelling]
    names = {symbol.label().count(): name for symbol, name in zip(symbols, spelling, strict=True)}
    fibres = tuple(fibre if k == term.fibre else ufl.variable(1.0) for k in range(1, directions + 1))
    values = [parameters[own.name] for own in term.parameters]
    energy = _WITHOUT_GUARDS.get(term.first or "", lambda i, _, *own: term.energy(i, *own))
    return _product(ufl.as_ufl(energy(Invariants(I1, I2, J, fibres), fibre, *values)), names)


def _sum(node: Expr, names: Mapping[int, str]) -> str:
    if isinstance(node, classes.Sum):
        parts = sorted(node.ufl_operands, key=lambda part: isinstance(part, classes.RealValue))
        return "+".join(_sum(part, names) for part in parts).replace("+-", "-")
    if isinstance(node, classes.Variable) and node.label().count() in names:
        return names[node.label().count()]
    if isinstance(node, classes.RealValue):
        return decimal(float(node))
    if isinstance(node, classes.Product):
        return _product(node, names)
    if isinstance(node, classes.Division | classes.Power):
        sign = "/" if isinstance(node, classes.Division) else "^"
        return sign.join(_atom(part, names) for part in node.ufl_operands)
    if type(node) in _FUNCTIONS:
        return f"{_FUNCTIONS[type(node)]}({_sum(node.ufl_operands[0], names)})"
    raise NotImplementedError(type(node).__name__)


def _product(node: Expr, names: Mapping[int, str]) -> str:
    powers = Counter(_atom(factor, names) for factor in _factors(node))
    return "*".join(base if power == 1 else f"{base}^{power}" for base, power in sorted(powers.items()))


def _factors(node: Expr) -> list[Expr]:
    if isinstance(node, classes.Product):
        return [factor for part in node.ufl_operands for factor in _factors(part)]
    return [node]


def _atom(node: Expr, names: Mapping[int, str]) -> str:
    text = _sum(node, names)
    return text if type(node) in _FUNCTIONS or text.replace(".", "").isalnum() else f"({text})"
