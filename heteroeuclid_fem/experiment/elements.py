"""Lagrange elements of degree 1 and 2, with their nodes in the order of Basix."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from heteroeuclid_fem.support.arrays import Floats, Ints

type Corners = tuple[tuple[int, ...], ...]

USUAL_DEGREE, MAX_DEGREE = 4, 12
"""Of a quadrature rule: the one that most DOLFINx programs choose for finite strain, and the limit."""


def is_degree(quadrature: object) -> bool:
    return type(quadrature) is int and 1 <= quadrature <= MAX_DEGREE


def _corners(text: str) -> Corners:
    return tuple(tuple(map(int, group)) for group in text.split())


@dataclass(frozen=True)
class Shape:
    name: str
    """As Basix has it."""
    plural: str
    places: Corners
    """Of its corners, on the reference cell."""
    edges: Corners
    facets: Corners
    """With their corners in turn. A wedge's triangles repeat one, so that all of its facets have four."""
    simplices: Corners
    """That fill it, each with a positive size."""

    @property
    def dimension(self) -> int:
        return len(self.places[0])

    @property
    def is_simplex(self) -> bool:
        return len(self.simplices) == 1


TRIANGLE = Shape("triangle", "triangles", *map(_corners, ("00 10 01", "12 02 01", "01 12 20", "012")))
QUADRILATERAL = Shape(
    "quadrilateral",
    "quadrilaterals",
    *map(_corners, ("00 10 01 11", "01 02 13 23", "01 13 32 20", "013 032")),
)
TETRAHEDRON = Shape(
    "tetrahedron",
    "tetrahedra",
    *map(_corners, ("000 100 010 001", "23 13 12 03 02 01", "012 013 023 123", "0123")),
)
WEDGE = Shape(
    "prism",
    "wedges",
    places=_corners("000 100 010 001 101 011"),
    edges=_corners("01 02 03 12 14 25 34 35 45"),
    facets=_corners("0143 1254 2035 0122 3455"),
    simplices=_corners("0123 1234 2345"),
)
HEXAHEDRON = Shape(
    "hexahedron",
    "hexahedra",
    places=_corners("000 100 010 110 001 101 011 111"),
    edges=_corners("01 02 04 13 15 23 26 37 45 46 57 67"),
    facets=_corners("0132 0154 0264 1375 2376 4576"),
    simplices=_corners("0137 0327 0267 0647 0457 0517"),
)
SHAPES = {shape.name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, WEDGE, HEXAHEDRON)}

# A quadratic simplex as linear ones, by the corners that each node lies between.
_QUARTERS = "0,01,02 01,1,12 02,12,2 01,12,02"
_EIGHTHS = "0,01,02,03 01,1,12,13 02,12,2,23 03,13,23,3 01,02,03,13 01,02,13,12 02,03,13,23 02,12,23,13"


@dataclass(frozen=True)
class Element:
    shape: Shape
    degree: int

    @property
    def name(self) -> str:
        return "quadratic " * (self.degree == 2) + self.shape.plural

    @cached_property
    def nodes(self) -> Corners:
        """The corners in whose middle each node lies."""
        shape, corners = self.shape, tuple(range(len(self.shape.places)))
        if self.degree == 1:
            return tuple((corner,) for corner in corners)
        squares = sorted(tuple(sorted(facet)) for facet in shape.facets if len(set(facet)) == 4)
        middle = [corners] * (shape in (QUADRILATERAL, HEXAHEDRON))
        return (*((corner,) for corner in corners), *shape.edges, *squares, *middle)

    @cached_property
    def places(self) -> Floats:
        """Of the nodes, on the reference cell."""
        return self.at_nodes(np.array(self.shape.places, dtype=float))

    @cached_property
    def mirrored(self) -> Ints:
        """The order of the nodes that turns its winding."""
        return self._nodes_at(self.places[:, [1, 0, 2][: self.shape.dimension]])

    @cached_property
    def linear_cells(self) -> Ints:
        """Cells of its shape and of degree 1 that fill it, on its nodes."""
        if self.degree == 1:
            return np.arange(len(self.nodes))[None]
        if self.shape in (QUADRILATERAL, HEXAHEDRON):
            starts = np.array(list(product((0, 1), repeat=self.shape.dimension)))
            return self._nodes_at((starts[:, None] + self.shape.places) / 2)
        text = _EIGHTHS if self.shape is TETRAHEDRON else _QUARTERS
        cells = np.array([[self.nodes.index(n) for n in _corners(c.replace(",", " "))] for c in text.split()])
        if self.shape is not WEDGE:
            return cells
        layers = [self._nodes_at(self.places[cells] + [0, 0, height]) for height in (0, 0.5, 1)]
        return np.vstack([np.hstack(layers[:2]), np.hstack(layers[1:])])

    def at_nodes(self, corners: Floats) -> Floats:
        """… × nodes × coordinates, for a cell with straight edges and … × corners × coordinates."""
        return np.stack([corners[..., list(group), :].mean(axis=-2) for group in self.nodes], axis=-2)

    def _nodes_at(self, places: Floats) -> Ints:
        return np.linalg.norm(places[..., None, :] - self.places, axis=-1).argmin(axis=-1)


ELEMENTS = {
    (element.shape.dimension, len(element.nodes)): element
    for element in (Element(shape, degree) for shape in SHAPES.values() for degree in (1, 2))
}
"""By the number of coordinates, and of nodes in a cell."""
