"""Turn a list of cells, as other programs number and wind them, into a sound mesh."""

import numpy as np

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import signed_sizes
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError


def build_mesh(
    points: Floats, cells: Floats | Ints, source: str, ids: Ints | None = None
) -> tuple[Mesh, Ints]:
    """The mesh, and the row in `points` of each of its nodes, since unused nodes are left out.

    Cells name nodes by `ids` (in rising order), or count them from 0 or from 1.
    """
    fractional = cells != np.round(cells)
    if fractional.any():
        raise InputError(f"{source}: cell {_first(fractional)} has the node index {cells[fractional][0]}")
    ids = np.arange(len(points)) if ids is None else ids
    numbers = np.clip(cells, -(2**62), 2**62).astype(np.int64)
    consecutive = ids[-1] - ids[0] == len(ids) - 1
    offsets = dict.fromkeys([0, ids[0], ids[0] - 1] if consecutive else [0])
    unknown = {offset: ~np.isin(numbers + offset, ids) for offset in offsets}
    failure = None
    for offset in (offset for offset in offsets if not unknown[offset].any()):
        rows = numbers + offset - ids[0] if consecutive else np.searchsorted(ids, numbers)
        used = np.bincount(rows.ravel(), minlength=len(ids)) > 0
        try:
            return _oriented(points[used], (np.cumsum(used) - 1)[rows], source), np.flatnonzero(used)
        except InputError as error:
            failure = failure or error
    bad = min(unknown.values(), key=np.count_nonzero)
    raise failure or InputError(
        f"{source}: cell {_first(bad)} has the node index {numbers[bad][0]}, "
        f"which is not among the {len(ids):,} nodes"
    )


def _oriented(points: Floats, cells: Ints, source: str) -> Mesh:
    sizes = signed_sizes(points, cells)
    flat = np.abs(sizes) <= 1e-12 * np.median(np.abs(sizes))
    if flat.any():
        raise InputError(f"{source}: cell {_first(flat)} is degenerate: it is flat, or repeats a node")
    twisted = np.sign(sizes) != np.sign(sizes[:, :1])
    if twisted.any():
        raise InputError(f"{source}: cell {_first(twisted)} is inverted: its corners are out of order")
    mesh = Mesh(points, np.where(sizes[:, :1] < 0, cells[:, Mesh(points, cells).element.mirrored], cells))
    folded = mesh.neighbours[_on_one_side(mesh)]
    if len(folded):
        worst = np.bincount(folded.ravel()).argmax()
        pair = folded[(folded == worst).any(axis=1)][0]
        raise InputError(
            f"{source}: cell {worst + 1} is inverted or listed twice: "
            f"it overlaps cell {pair.sum() - worst + 1}"
        )
    return mesh


def _on_one_side(mesh: Mesh) -> Bools:
    """Winding says nothing where it may be mixed, but two sound cells lie on either side of their facet."""
    corners = [mesh.points[column] for column in mesh.interior_facets.T]
    if len(corners) == 2:
        normals = (corners[1] - corners[0])[:, ::-1] * [1, -1]
    else:
        normals = np.cross(corners[2] - corners[0], corners[-1] - corners[1])
    centres = np.mean(corners, axis=0)
    first, second = (
        np.einsum("ij,ij->i", mesh.centroids[side] - centres, normals) for side in mesh.neighbours.T
    )
    return first * second > 0


def _first(faults: Bools) -> int:
    """The first cell with a fault, counted from 1 as the rows of its file are."""
    return int(faults.any(axis=1).argmax()) + 1
