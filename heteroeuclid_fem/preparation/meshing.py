"""Even triangles in an outline. gmsh would need graphics libraries, which `identify` does without."""

from itertools import pairwise

import numpy as np
import shapely

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import upright
from heteroeuclid_fem.preparation.points.triangles import delaunay_mesh, largest_piece
from heteroeuclid_fem.support.arrays import Floats

_CORNER = np.radians(50)


def even_mesh(outline: shapely.Polygon, size: float) -> Mesh:
    """With edges about `size` long."""
    rings = [_resampled(ring, size) for ring in (outline.exterior, *outline.interiors)]
    area = shapely.make_valid(shapely.Polygon(rings[0], rings[1:]), method="structure")
    low, high = np.reshape(outline.bounds, (2, 2))
    counts = np.maximum(np.round((high - low) / size / [1, 0.866]), 2).astype(int)
    column, row = np.indices(counts + 1).reshape(2, -1)
    inner = low + np.column_stack([column + row % 2 / 2, row]) * (high - low) / counts
    inner = inner[shapely.contains_xy(area.buffer(-0.55 * size), *inner.T)]

    for _ in range(5):
        mesh = _triangles(np.vstack([*rings, inner]), area)
        starts = np.cumsum([0, *map(len, rings)])
        missing = [
            mesh.node_graph[np.arange(first, last), np.roll(np.arange(first, last), -1)] == 0
            for first, last in pairwise(starts)
        ]
        if not np.concatenate(missing).any():
            break
        # Across a narrow gap, Delaunay follows an edge only once its pieces are short enough.
        rings = [
            np.insert(ring, np.flatnonzero(gaps) + 1, (ring + np.roll(ring, -1, axis=0))[gaps] / 2, axis=0)
            for ring, gaps in zip(rings, missing, strict=True)
        ]
    points, fixed = mesh.points, len(mesh.points) - len(inner)
    for _ in range(3):
        means = mesh.node_graph @ points / mesh.node_graph.sum(axis=1).clip(1)[:, None]
        points = np.vstack([points[:fixed], means[fixed:]])
    return largest_piece(points, _triangles(points, area).cells)[0]


def _resampled(ring: shapely.LinearRing, size: float) -> Floats:
    """At even steps between its corners."""
    coarse = shapely.get_coordinates(shapely.Polygon(ring).simplify(0.15 * size).exterior)[:-1]
    at = coarse @ np.array([1, 1j])
    turns = np.abs(np.angle((np.roll(at, -1) - at) / (at - np.roll(at, 1))))
    stations = np.sort(shapely.line_locate_point(ring, shapely.points(coarse[turns > _CORNER])))
    stations = stations[np.diff(stations, prepend=stations[-1:] - ring.length) > 0.3 * size]
    stations = stations if len(stations) else np.zeros(1)
    size = min(size, ring.length / 8)
    places = [
        np.linspace(start, end, max(round((end - start) / size), 1), endpoint=False)
        for start, end in pairwise([*stations, stations[0] + ring.length])
    ]
    return shapely.get_coordinates(ring.interpolate(np.concatenate(places) % ring.length))


def _triangles(points: Floats, area: shapely.Geometry) -> Mesh:
    cells = np.sort(delaunay_mesh(points).cells, axis=1)
    hull = upright(Mesh(points, cells[np.lexsort(cells.T)]))
    inside = shapely.contains_xy(area, *hull.centroids.T) & (hull.sizes > 1e-4 * np.median(hull.sizes))
    return Mesh(points, hull.cells[inside])
