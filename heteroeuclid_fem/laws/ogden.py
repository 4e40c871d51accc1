"""Ogden's energy from the invariants alone: eigenvalues have no derivative where two stretches are equal."""

import math
from functools import cache

import numpy as np
from ufl.core.expr import Expr

from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.terms import Term

_POLES = 24
"""Enough for a relative error under 1e-7 at stretches between 1/5 and 5, where |α| is 0.1 or more."""


@cache
def ogden_term(alpha: float) -> Term:
    """2/α² (λ̄1^α + λ̄2^α + λ̄3^α − 3), whose coefficient is the shear modulus μ."""

    def energy(i: Invariants) -> Expr:
        # The inverse of C̄ has the same invariants, swapped.
        first, second = (i.I1, i.I2) if alpha > 0 else (i.I2, i.I1)
        return 2 / alpha**2 * (_trace_of_power(first, second, abs(alpha) / 2) - 3)

    return Term(f"Ogden({alpha})", f"2/α² (λ̄1^α+λ̄2^α+λ̄3^α−3), α = {alpha:g}", "isochoric", energy)


def _trace_of_power(first: Expr, second: Expr, power: float) -> Expr:
    """Σ xᵢ^power over the roots of x³ − first·x² + second·x − 1."""
    whole = math.ceil(power - 1e-9)
    sums = [3, first, first * first - 2 * second]  # Newton's power sums
    while len(sums) < whole + 2:
        sums.append(first * sums[-1] - second * sums[-2] + sums[-3])
    if whole - power < 1e-9:
        return sums[whole]
    below, at, above = sums[whole - 1 : whole + 2]
    # Each fraction is Σ xᵢ^whole / (xᵢ + t), over a common denominator.
    return sum(
        weight * (t * t * at + t * (first * at - above) + below) / (t**3 + t * t * first + t * second + 1)
        for weight, t in _partial_fractions(whole - power)
    )


def _partial_fractions(q: float) -> list[tuple[float, float]]:
    """Pairs (w, t) with x^−q ≈ Σ w / (x + t), by Gauss-Jacobi quadrature of its Stieltjes integral."""
    from scipy.special import roots_jacobi  # slow to import, and most runs never get here

    with np.errstate(invalid="ignore", divide="ignore"):  # in a branch that SciPy then discards
        nodes, weights = roots_jacobi(_POLES, -q, q - 1)
    scale = 2 * math.sin(math.pi * q) / math.pi
    return [
        (float(scale * w / (1 + s)), float((1 - s) / (1 + s))) for s, w in zip(nodes, weights, strict=True)
    ]
