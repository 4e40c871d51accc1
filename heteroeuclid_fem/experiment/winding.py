"""Which way round a cell's nodes go."""

import numpy as np

from heteroeuclid_fem.experiment.elements import ELEMENTS
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Floats, Ints


def upright(mesh: Mesh) -> Mesh:
    """With every cell wound so that its size is positive."""
    return Mesh(
        mesh.points, np.where(mesh.sizes[:, None] < 0, mesh.cells[:, mesh.element.mirrored], mesh.cells)
    )


def signed_sizes(points: Floats, cells: Ints) -> Floats:
    """Cells × corners: the area or volume that each corner's edges span. A simplex needs only one corner."""
    shape = ELEMENTS[points.shape[1], cells.shape[1]].shape
    places, sizes = np.array(shape.places), []
    at = [points[column] for column in cells.T[: len(places)]]
    for corner in range(1 if shape.is_simplex else len(places)):
        others = sorted(sum(edge) - corner for edge in shape.edges if corner in edge)
        a, b, *c = (at[other] - at[corner] for other in others)
        span = np.einsum("ij,ij->i", np.cross(a, b), *c) if c else a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        sizes.append(span * round(np.linalg.det(places[others] - places[corner])))
    return np.column_stack(sizes) * len(shape.simplices) / (2 if shape.dimension == 2 else 6)
