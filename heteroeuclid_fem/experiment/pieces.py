"""Any mesh as linear triangles, tetrahedra or wedges, on the same nodes."""

import numpy as np

from heteroeuclid_fem.experiment.elements import HEXAHEDRON, QUADRILATERAL
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import upright
from heteroeuclid_fem.support.arrays import Floats, Ints

IN_TURN = [0, 1, 3, 2, 4, 5, 7, 6]
"""Takes the corners of a quadrilateral or a hexahedron to those of a brick, which go round each face; and
back."""
_FACES = np.array([[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
_HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def linear_pieces(mesh: Mesh) -> tuple[Mesh, Ints]:
    """And the cell that each piece is of. A mesh of such cells is its own pieces."""
    element = mesh.element
    cells = mesh.cells[:, element.linear_cells].reshape(-1, len(element.shape.places))
    if element.shape is QUADRILATERAL:
        cells = cells[:, np.array(QUADRILATERAL.simplices)].reshape(-1, 3)
    elif element.shape is HEXAHEDRON:
        cells = as_tetrahedra(cells[:, IN_TURN])
    pieces = mesh if len(cells) == len(mesh.cells) else upright(Mesh(mesh.points, cells))
    return pieces, np.arange(len(cells)) // (len(cells) // len(mesh.cells))


def as_tetrahedra[T: (Floats, Ints)](bricks: T) -> T:
    """Six for each brick, in its order. Each face is cut from its lowest node, so that neighbours agree."""
    faces = bricks[:, _FACES]
    faces = np.take_along_axis(faces, (faces.argmin(axis=2)[:, :, None] + np.arange(4)) % 4, axis=2)
    apexes = bricks.min(axis=1)
    far = np.argsort(faces[:, :, 0] == apexes[:, None], axis=1, kind="stable")[:, :3]
    bases = np.take_along_axis(faces, far[:, :, None], axis=1)[:, :, _HALVES].reshape(-1, 3)
    return np.column_stack([bases, np.repeat(apexes, 6)])


def as_wedges(bricks: Floats) -> Floats:
    """Two for each brick of one layer, whose nodes 1 to 4 lie on one face."""
    return bricks[:, np.hstack([_HALVES, _HALVES + 4])].reshape(-1, 6)
