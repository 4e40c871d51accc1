"""Mesh the points of a flat specimen, with its outline, holes and notches."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError

from heteroeuclid_fem.experiment.cloud import Cloud, largest_frame, nearest, values_at
from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.preparation.points.gaps import Gaps, circumradii, find_gaps
from heteroeuclid_fem.preparation.points.lattice import Lattice, dents, find_lattice
from heteroeuclid_fem.preparation.points.rim import smoothed
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_WIDEST_ANGLE = np.radians(140)
# The four corners of a grid's square lie on one circle. A slight shear makes Delaunay cut all squares alike.
_SHEAR = np.array([[1.0, 0.0], [-1e-3, 1.0]])


@dataclass(frozen=True, eq=False)
class Meshed:
    mesh: Mesh
    displacement: Floats
    """Frames × nodes × 3."""
    unsure: Bools
    """Boundary nodes that may not be on a free edge."""


def triangulate(cloud: Cloud, gaps: str, source: str, notes: Remarks) -> Meshed:
    lattice = find_lattice(cloud.points)
    cloud = _without_twins(cloud) if lattice is None else cloud
    # Exact sites, since rounding in the file would leave slivers along the straight edges.
    sites = cloud.points if lattice is None else lattice.place(lattice.indices)
    delaunay, hull = _delaunay(sites, source)
    field = values_at(Cloud(cloud.points, largest_frame(cloud.displacement)[None]), cloud.points, 8)[0]
    found = find_gaps(hull, field, gaps)
    notes += found.notes
    if lattice is None:
        added = _sites_in_bridges(delaunay, hull, found.bridges)
    else:
        added = _lost_sites(delaunay, lattice, found)
    cells, points = hull.cells[found.material], np.vstack([cloud.points, added])
    if len(added):
        filled = _delaunay(np.vstack([sites, added]), source)[1]
        inside = _within(delaunay, found.material, filled.centroids)
        if lattice is not None:
            # Dents in the outermost rows lie outside of the first triangles.
            radii = circumradii(filled)
            dented = (radii < 1.05 * np.median(radii)) & (filled.cells >= len(sites)).any(axis=1)
            inside |= dented & ~_within(delaunay, found.openings, filled.centroids)
        cells = filled.cells[inside]
    mesh, used = largest_piece(points, _without_slivers(points, cells))
    measured = int((used < len(cloud.points)).sum())
    if measured < 0.5 * len(cloud.points) or len(mesh.cells) < 8:
        raise InputError(
            f"{source}: the {len(cloud.points):,} measured points do not form one connected surface"
        )
    if measured < len(cloud.points):
        notes.append(
            f"Points apart from the specimen's main piece are left out: {len(cloud.points) - measured:,}."
        )
    if measured < len(used):
        notes.append(f"Nodes that stand in for lost points, with no measurement: {len(used) - measured:,}.")
    padding = ((0, 0), (0, len(points) - len(cloud.points)), (0, 0))
    displacement = np.pad(cloud.displacement, padding, constant_values=np.nan)[:, used]
    loops = boundary_pieces(mesh)
    unsure = np.isin(loops, loops[np.isin(used, hull.cells[found.unsure])]) & (loops >= 0)
    # A gap that has merged with the outline must not take all of it along.
    unsure &= (loops != loops[mesh.points[:, 0].argmin()]) | np.isin(used, hull.cells[found.unsure])
    return Meshed(*smoothed(mesh, displacement), unsure)


def _within(delaunay: Delaunay, chosen: Bools, places: Floats) -> Bools:
    return np.append(chosen, False)[delaunay.find_simplex(places @ _SHEAR)]


def _lost_sites(delaunay: Delaunay, lattice: Lattice, gaps: Gaps) -> Floats:
    """The sites of a grid that lie on the specimen and have no point."""
    empty = ~lattice.occupied
    places = lattice.place(np.argwhere(empty))
    # A site on the edge of a triangle counts as in it.
    nudges = 1e-3 * np.array([[1, 0.3], [-1, -0.3], [-0.3, 1], [0.3, -1]]) @ lattice.basis
    lost, in_the_open = (
        np.any([_within(delaunay, chosen, places + nudge) for nudge in nudges], axis=0)
        for chosen in (gaps.material, gaps.openings)
    )
    return places[lost | (dents(~empty)[empty] & ~in_the_open)]


def _sites_in_bridges(delaunay: Delaunay, hull: Mesh, bridges: Bools) -> Floats:
    """Among scattered points, a grid of their own density across the wide patches that were lost."""
    step = np.sqrt(2 * np.median(hull.sizes))
    step = max(step, np.sqrt(np.ptp(hull.points, axis=0).prod() / (20 * len(hull.points))))
    axes = [np.arange(column.min(), column.max(), step) for column in hull.points.T]
    places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) if bridges.any() else np.empty((0, 2))
    places = places[_within(delaunay, bridges, places)]
    return places[nearest(KDTree(hull.points), places, 1)[0][:, 0] > 0.7 * step]


def triangulate_within(points: Floats, area: shapely.Geometry, source: str) -> Mesh:
    """Mesh those of the points that lie in a known area."""
    hull = _delaunay(points, source)[1]
    inside = shapely.contains_xy(area, *hull.centroids.T)
    return largest_piece(points, _without_slivers(points, hull.cells[inside]))[0]


def delaunay_mesh(points: Floats) -> Mesh:
    return _delaunay(points, "the specimen")[1]


def _delaunay(points: Floats, source: str) -> tuple[Delaunay, Mesh]:
    try:
        delaunay = Delaunay(points @ _SHEAR)
    except QhullError:
        raise InputError(f"{source}: the measured points lie on one line") from None
    return delaunay, Mesh(points, delaunay.simplices.astype(np.int64))


def _without_twins(cloud: Cloud) -> Cloud:
    """Of two points that almost coincide, keep the first: the cells between them would be needles."""
    distances, near = nearest(KDTree(cloud.points), cloud.points, 9)
    twins = (distances < 0.12 * distances[:, -1:]) & (near < np.arange(len(near))[:, None])
    return cloud.keep(~twins.any(axis=1))


def _without_slivers(points: Floats, cells: Ints) -> Ints:
    """Peel off flat triangles whose long side is on the boundary, and those that hang by one node."""
    for _ in range(50):
        corners = points[cells]
        ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
        cosines = (
            (ahead * behind).sum(axis=2) / np.linalg.norm(ahead, axis=2) / np.linalg.norm(behind, axis=2)
        )
        opposite = np.sort([np.roll(cells, -1, axis=1), np.roll(cells, 1, axis=1)], axis=0)
        _, edge, uses = np.unique(
            opposite[0] * len(points) + opposite[1], return_inverse=True, return_counts=True
        )
        outer = uses[edge.reshape(cells.shape)] == 1
        peeled = (outer & (cosines < np.cos(_WIDEST_ANGLE))).any(axis=1)
        if not peeled.any():
            pinched = np.bincount(opposite[:, outer].ravel(), minlength=len(points)) > 2
            peeled = _lesser_fans(Mesh(points, cells), np.flatnonzero(pinched))
        if not peeled.any():
            break
        cells = cells[~peeled]
    return cells


def _lesser_fans(mesh: Mesh, pinched: Ints) -> Bools:
    """Where fans of triangles meet only at a node, the cells of all but the largest."""
    lesser = np.zeros(len(mesh.cells), dtype=bool)
    for node in pinched:
        around = np.flatnonzero((mesh.cells == node).any(axis=1))
        fans = Mesh(mesh.points, mesh.cells[around]).regions(np.zeros(len(around), dtype=int))
        lesser[around[fans != np.bincount(fans).argmax()]] = True
    return lesser


def largest_piece(points: Floats, cells: Ints) -> tuple[Mesh, Ints]:
    """The largest part that holds together by whole facets, and the row in `points` of each of its nodes."""
    pieces = Mesh(points, cells).regions(np.zeros(len(cells), dtype=int))
    cells = cells[pieces == np.bincount(pieces, minlength=1).argmax()]
    used, renumbered = np.unique(cells, return_inverse=True)
    return Mesh(points[used], renumbered.reshape(cells.shape)), used


def boundary_pieces(mesh: Mesh, without: Bools | None = None) -> Ints:
    """Number the connected parts of the boundary, at each node; -1 inside and at the nodes left out."""
    facets, count = mesh.boundary_facets, len(mesh.points)
    kept = np.bincount(facets.ravel(), minlength=count) > 0
    kept &= True if without is None else ~without
    edges = np.column_stack([facets.ravel(), np.roll(facets, 1, axis=1).ravel()])
    edges = edges[kept[edges].all(axis=1)]
    graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(count, count))
    return np.where(kept, connected_components(graph, directed=False)[1], -1)
