"""Carry values from a mesh to points that are not its nodes."""

import numpy as np

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.support.arrays import Floats, Ints


def regular_grid(mesh: Mesh, count: int) -> Mesh:
    """Triangles on count × count points over the mesh's bounding rectangle."""
    x, y = np.meshgrid(*np.linspace(mesh.points.min(axis=0), mesh.points.max(axis=0), count).T)
    lower_left = np.arange(count * count).reshape(count, count)[:-1, :-1].reshape(-1, 1)
    cells = lower_left + np.array([0, 1, count + 1, 0, count + 1, count])
    return Mesh(np.column_stack([x.ravel(), y.ravel()]), cells.reshape(-1, 3))


def locate(mesh: Mesh, points: Floats) -> tuple[Ints, Floats]:
    """The cell that holds each point, or that it is least far outside, and its barycentric weights there.

    Those are in its `linear_pieces`.
    """
    from scipy.spatial import KDTree  # slow to import

    mesh, parents = linear_pieces(mesh)
    points = np.pad(points, ((0, 0), (0, 1)))[:, : mesh.points.shape[1]]
    near = KDTree(mesh.centroids).query(points, k=range(1, min(24, len(mesh.cells)) + 1))[1]
    # A wedge counts as its first triangle, and of those in a stack the nearest comes first.
    corners = mesh.points[mesh.cells[:, : 3 if mesh.cells.shape[1] == 6 else None]]
    edges = corners[:, 1:] - corners[:, :1]
    inverses = np.linalg.inv(edges) if edges.shape[1] == edges.shape[2] else np.linalg.pinv(edges)

    def weights(cells: Ints) -> Floats:
        along_edges = np.einsum("pi,pij->pj", points - corners[cells, 0], inverses[cells])
        return np.column_stack([1 - along_edges.sum(axis=1), along_edges])

    depth = np.array([weights(cells).min(axis=1).clip(max=-1e-9) for cells in near.T])
    hosts = near[np.arange(len(near)), depth.argmax(axis=0)]
    return parents[hosts], weights(hosts)


def walk(mesh: Mesh, points: Floats, cells: Ints) -> tuple[Ints, Floats]:
    """As `locate`, by walking from nearby `cells`. A walk ends at an edge, so it never crosses a gap."""
    cells, weights = cells.copy(), np.empty((len(points), mesh.cells.shape[1]))
    walking, open_sides = np.arange(len(points)), mesh.across >= 0
    for steps_left in range(40, -1, -1):
        own = cells[walking]
        offsets = points.take(walking, axis=0) - mesh.centroids.take(own, axis=0)
        found = np.einsum("pni,pi->pn", mesh.slopes.take(own, axis=0), offsets) + 1 / weights.shape[1]
        weights[walking] = found
        found *= open_sides.take(own, axis=0)
        onwards = np.flatnonzero(np.minimum.reduce(found.T.copy()) < -1e-9)
        if not (steps_left and len(onwards)):
            break
        walking = walking[onwards]
        cells[walking] = mesh.across[own[onwards], found.take(onwards, axis=0).argmin(axis=1)]
    return cells, weights
