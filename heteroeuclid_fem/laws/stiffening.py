"""The energies of chains and fibres that stiffen towards their full length."""

import ufl
from ufl.core.expr import Expr

from heteroeuclid_fem.laws.invariants import Invariants

LANGEVIN_SERIES = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)
_NEAR_LOCKING = 0.99
_LARGEST_EXPONENT = 300.0


def gent(i: Invariants, Jm: Expr) -> Expr:
    """−Jm/2 ln(1 − (Ĩ1−3)/Jm), whose coefficient is μ.

    It goes on as a parabola just short of its limit, so that an iteration that overshoots can come back.
    """
    share = gent_share(i, Jm)
    within = ufl.min_value(share, _NEAR_LOCKING)
    beyond = (share - within) / (1 - _NEAR_LOCKING)
    return Jm / 2 * (beyond + beyond * beyond / 2 - ufl.ln(1 - within))


def gent_share(i: Invariants, Jm: Expr) -> Expr:
    """How near the chains are to locking, which they do at 1."""
    return (i.I1 - 3) / Jm


def arruda_boyce(i: Invariants, lambda_m: Expr) -> Expr:
    """The series of five terms that solvers use. Its coefficient is their μ."""
    total, power, links = 0, 1, 1
    for order, factor in enumerate(LANGEVIN_SERIES, start=1):
        power = power * i.I1
        total, links = total + factor * (power - 3**order) / links, links * lambda_m * lambda_m
    return total


def hgo(fibre: Expr, k2: Expr) -> Expr:
    """(exp(k2 (Ĩa−1)²) − 1) / (2 k2), whose coefficient is k1."""
    # Cells of other materials evaluate this too, times zero, and must not overflow.
    return (ufl.exp(ufl.min_value(k2 * (fibre - 1) * (fibre - 1), _LARGEST_EXPONENT)) - 1) / (2 * k2)


def hgo_share(fibre: Expr, k2: Expr) -> Expr:
    """How near the exponent is to where `hgo` cuts it off, which is at 1."""
    return k2 * (fibre - 1) * (fibre - 1) / _LARGEST_EXPONENT
