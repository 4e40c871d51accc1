"""What an energy term may depend on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Invariants:
    """The isochoric invariants Ĩ1 and Ĩ2, the volume ratio J, and Ĩa for each fibre direction."""

    I1: Expr
    I2: Expr
    J: Expr
    fibres: tuple[Expr, ...]


def invariants(F: Expr, angles: Sequence[Expr] = ()) -> Invariants:
    """The invariants of a 3 × 3 deformation gradient. Fibres lie in the x-y plane, in degrees from x."""
    J = ufl.det(F)
    C = F.T * F
    isochoric = J ** (-2 / 3)
    trace = ufl.tr(C)
    directions = [
        ufl.as_vector([ufl.cos(angle * math.pi / 180), ufl.sin(angle * math.pi / 180), 0.0])
        for angle in angles
    ]
    return Invariants(
        I1=isochoric * trace,
        I2=isochoric * isochoric * (trace * trace - ufl.inner(C, C)) / 2,
        J=J,
        fibres=tuple(isochoric * ufl.dot(a, C * a) for a in directions),
    )


def as_carried(fibre: Expr, compression: Expr) -> Expr:
    """Ĩa as the terms see it. A fibre whose `compression` is 0 buckles, and stays at its own length."""
    if isinstance(compression, float) and compression == 1:
        return fibre
    return 1 + (fibre - 1) * ufl.conditional(ufl.gt(fibre, 1), 1.0, compression)
