"""The points at which a cell is integrated. A fit is exact only with those that made its data."""

import math
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from heteroeuclid_fem.experiment.elements import TRIANGLE, WEDGE, Element
from heteroeuclid_fem.experiment.experiment import Model, Quadrature
from heteroeuclid_fem.support.arrays import Floats

GAUSS = 1 / math.sqrt(3)
_IN_TRIANGLE = {"c3d6": [[1 / 3, 1 / 3]], "full": [[1 / 6, 1 / 6], [2 / 3, 1 / 6], [1 / 6, 2 / 3]]}


@dataclass(frozen=True, eq=False)
class Rule:
    points: Floats
    """On the reference cell."""
    weights: Floats

    @property
    def metadata(self) -> dict[str, Any]:
        """Of a measure in UFL."""
        return {
            "quadrature_rule": "custom",
            "quadrature_points": self.points,
            "quadrature_weights": self.weights,
        }


def rule_for(element: Element, model: Model, quadrature: Quadrature) -> Rule:
    """A number is the degree of DOLFINx's rule. Otherwise it is that of Abaqus and CalculiX."""
    shape, is_linear = element.shape, element.degree == 1
    if is_linear and shape.is_simplex and model is not Model.PLATE:
        size = math.factorial(shape.dimension)
        return Rule(np.full((1, shape.dimension), 1 / (shape.dimension + 1)), np.array([1 / size]))
    if is_linear and shape in (TRIANGLE, WEDGE) and isinstance(quadrature, str):
        points = _IN_TRIANGLE[quadrature]
        if shape is WEDGE:
            points = [[*point, (1 + z) / 2] for z in (-GAUSS, GAUSS) for point in points]
        return Rule(np.array(points), np.full(len(points), 1 / 2 / len(points)))
    degree = quadrature if isinstance(quadrature, int) else 2 if shape.is_simplex else 2 * element.degree
    return Rule(*map(np.asarray, basix.make_quadrature(basix.CellType[shape.name], degree)))
