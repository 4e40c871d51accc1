"""Smooth the staircase that points leave along a curved or slanted edge.

A step is not free of force, as the real edge is, so the fit would take each one for a flaw in the material.
"""

import numpy as np
import shapely
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import cell_slopes, nearest
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_REACHES = (10, 6, 4)
"""Nodes to either side to which an arc is fitted. The longest that fits is taken."""
_ROUGHEST = 0.4
"""The scatter about an arc that still fits, as a share of the distance between nodes."""
_STEP_ANGLE = 15.0
_ENVELOPE = 1.5
"""Points lie inside the specimen, so its edge is this many times their scatter outside of their mean."""


def smoothed(mesh: Mesh, displacement: Floats) -> tuple[Mesh, Floats]:
    """Move the nodes of rough edges on to a smooth line around them, and their displacements with them."""
    moves = np.zeros_like(mesh.points)
    for loop in _loops(mesh):
        if len(loop) >= 8:
            moves[loop] = _loop_moves(mesh.points[loop] / mesh.spacing) * mesh.spacing
    if not moves.any():
        return mesh, displacement
    moves = _harmless(mesh, moves)
    moved = np.flatnonzero(moves.any(axis=1))
    displacement = displacement.copy()
    for values in displacement:
        values[moved] += np.einsum("ni,nic->nc", moves[moved], _slopes(mesh, values, moved))
    return Mesh(mesh.points + moves, mesh.cells), displacement


def _loops(mesh: Mesh) -> list[Ints]:
    """The nodes of each boundary in order, with the material to the left."""
    following = dict(mesh.boundary_facets.tolist())
    loops = []
    while following:
        loop = [next(iter(following))]
        while loop[-1] in following:
            loop.append(following.pop(loop[-1]))
        loops.append(np.array(loop[:-1]))
    return loops


def _loop_moves(line: Floats) -> Floats:
    corners = _corners(line)
    turns = np.where(corners, 0.0, _turns(line, 1))
    moves = np.zeros_like(line)
    pending = ~corners
    for reach in _REACHES:
        nodes, weights = _windows(corners, min(reach, len(line) // 2))
        onto, scatter, outwards = _arcs(line[nodes] - line[:, None], weights)
        fits = pending & (scatter < _ROUGHEST)
        # A line that turns only one way, or not at all, is the real edge as far as anyone can tell.
        within = turns[nodes] * (weights > 0)
        zigzags = (within.max(axis=1) > _STEP_ANGLE) & (within.min(axis=1) < -_STEP_ANGLE)
        moves[fits & zigzags] = ((onto + _ENVELOPE * scatter)[:, None] * outwards)[fits & zigzags]
        pending &= ~fits
    return np.where(np.linalg.norm(moves, axis=1, keepdims=True) > 1e-6, moves, 0.0)


def _turns(line: Floats, reach: int) -> Floats:
    """In degrees to the left, between the chords to the nodes `reach` behind and ahead."""
    at = line @ np.array([1, 1j])
    return np.angle((np.roll(at, -reach) - at) * (at - np.roll(at, reach)).conj(), deg=True)


def _corners(line: Floats) -> Bools:
    """A corner turns by the same angle however far one looks, and an arc turns more from further away."""
    near, middle, far = (np.abs(_turns(line, reach)) for reach in (1, 3, 6))
    exact = (near > _STEP_ANGLE) & (np.abs(near - middle) < 0.5)
    sharpest = middle >= maximum_filter1d(middle, 5, mode="wrap")
    rounded = sharpest & (middle > 50) & ((far < 1.5 * middle) | (middle > 100))
    return (exact | rounded) & (far > 0.7 * middle)


def _windows(corners: Bools, reach: int) -> tuple[Ints, Floats]:
    """The nodes to either side of each node, and weights that taper off and end at a corner."""
    steps = np.arange(-reach, reach + 1)
    nodes = (np.arange(len(corners))[:, None] + steps) % len(corners)
    weights = np.tile(np.cos(steps * np.pi / (2 * reach + 2)), (len(corners), 1))
    for side in (slice(reach, None), slice(reach, None, -1)):
        stops = corners[nodes[:, side]]
        weights[:, side] *= np.cumsum(stops, axis=1) == stops
    return nodes, weights


def _arcs(offsets: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the circle that fits each window: its distance from the node, the scatter about it, its normal."""
    along = np.einsum("k,nk,nki->ni", np.linspace(-1, 1, weights.shape[1]), weights**3, offsets)
    along /= np.linalg.norm(along, axis=1, keepdims=True).clip(1e-100)
    outwards = along[:, ::-1] * [1, -1]
    x, y = (np.einsum("nki,ni->nk", offsets, direction) for direction in (along, outwards))
    # y = a + b x + c (x² + y²) is any circle or line, and is linear in a, b and c.
    design = np.stack([np.ones_like(x), x, x**2 + y**2], axis=2) * weights[:, :, None]
    fit = np.linalg.pinv(design) @ (weights * y)[:, :, None]
    misfits = (design @ fit)[:, :, 0] - weights * y
    return fit[:, 0, 0], np.sqrt((misfits**2).sum(axis=1) / (weights**2).sum(axis=1)), outwards


def _harmless(mesh: Mesh, moves: Floats) -> Floats:
    """Shorten the moves that would close a narrow gap or flatten a cell."""
    moved, facets = np.flatnonzero(moves.any(axis=1)), mesh.boundary_facets
    rim = mesh.points[np.unique(facets)]
    distances, near = nearest(KDTree(rim), mesh.points[moved], 12)
    lengths = np.linalg.norm(moves[moved], axis=1)
    ahead = np.einsum("nki,ni->nk", rim[near] - mesh.points[moved, None], moves[moved] / lengths[:, None])
    room = np.where(ahead > 0.75 * distances, ahead, np.inf).min(axis=1, initial=np.inf)
    moves[moved] *= np.minimum(1, np.minimum(0.4 * room, 1.2 * mesh.spacing) / lengths)[:, None]
    for factor in (0.7, 0.7, 0.5, *[0.0] * 20):
        flat = Mesh(mesh.points + moves, mesh.cells).sizes < 0.25 * mesh.sizes
        edges = shapely.linestrings((mesh.points + moves)[facets])
        crossing = shapely.STRtree(edges).query(edges, "crosses")[0]
        if not flat.any() and not len(crossing):
            return moves
        moves[np.append(mesh.cells[flat], facets[crossing])] *= factor
    return np.zeros_like(moves)


def _slopes(mesh: Mesh, values: Floats, nodes: Ints) -> Floats:
    """Nodes × directions × components: the mean over the measured cells at each node, or NaN."""
    around = mesh.incidence.T.tocsr()[nodes]
    cells = np.unique(around.indices)
    slopes = cell_slopes(mesh.points, mesh.cells[cells], values).reshape(len(cells), 2 * values.shape[1])
    weights = np.isfinite(slopes) * mesh.sizes[cells, None]
    with np.errstate(invalid="ignore"):
        means = around[:, cells] @ (np.nan_to_num(slopes) * weights)
        means /= around[:, cells] @ weights
    return means.reshape(len(nodes), 2, values.shape[1])
