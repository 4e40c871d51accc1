"""Fields on a fixed grid over the deformed specimen, where each frame has other points of the material."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from heteroeuclid_fem.experiment.cloud import Cloud, nearest, sample, spacing
from heteroeuclid_fem.io.exports import Export
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError


def on_deformed_grid(first: Export, last: Export, stated: bool) -> bool:
    """The frames share a grid, and the part of it that is filled changes as the specimen does.

    Less evidence is needed where the user has `stated` that the positions are deformed.
    """
    if (
        first.displacement is None
        or last.displacement is None
        or min(map(len, (first.positions, last.positions))) < 16
    ):
        return False
    tree = KDTree(first.positions)
    step, distances = spacing(tree), nearest(tree, sample(last.positions), 1)[0]
    if np.mean(distances < 1e-3 * step) < 0.15 or not (stated or (distances > 0.5 * step).any()):
        return False
    grown = np.ptp(last.positions, axis=0) - np.ptp(first.positions, axis=0)
    before, after = first.positions - first.displacement, last.positions - last.displacement
    unexplained = np.ptp(after, axis=0) - np.ptp(before, axis=0)
    least, share = (0.5, 1.0) if stated else (1.5, 0.5)
    return bool(
        np.abs(grown).max() > least * step and np.abs(unexplained).max() < share * np.abs(grown).max()
    )


def from_deformed_grid(exports: Sequence[Export]) -> Cloud:
    """On a grid over the unloaded specimen, where the least deformed frame lay."""
    fields = []
    for export in exports:
        if export.displacement is None:
            raise InputError(f"{export.path}: has no displacements, although other frames have")
        moved = export.displacement.any(axis=1) | ~export.displacement.any()  # Zeros lie off the specimen.
        fields.append((export.positions[moved], export.displacement[moved]))
    places, moves = min(
        (own for own in fields if len(own[0]) > 15),
        key=lambda own: own[1].std(axis=0).sum(),
        default=fields[0],
    )
    step, origins = spacing(KDTree(places)), places - moves
    axes = np.flatnonzero(np.ptp(origins, axis=0) > 2 * step)
    low, high = origins.min(axis=0), origins.max(axis=0)
    lines = [
        np.linspace(low[k] + 0.05 * step, high[k] - 0.05 * step, round((high[k] - low[k]) / step) + 1)
        if k in axes
        else [origins[:, k].mean()]
        for k in range(3)
    ]
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
    return Cloud(grid, np.array([_at(grid[:, axes], at[:, axes], u, axes, step) for at, u in fields]))


def _at(grid: Floats, places: Floats, moves: Floats, axes: np.ndarray, step: float) -> Floats:
    """Linear in each cell between the points' origins. A cell that spans a gap in the data gives NaN."""
    try:
        cells = Delaunay(places - moves[:, axes])
    except (QhullError, ValueError):
        return np.full((len(grid), 3), np.nan)
    hosts = cells.find_simplex(grid)
    maps, corners = cells.transform[hosts], cells.simplices[hosts]
    weights = np.einsum("pij,pj->pi", maps[:, :-1], grid - maps[:, -1])
    values = np.einsum("pn,pnc->pc", np.column_stack([weights, 1 - weights.sum(axis=1)]), moves[corners])
    inside = (hosts >= 0) & (np.ptp(places[corners], axis=1).max(axis=1) < 3.5 * step)
    return np.where(inside[:, None], values, np.nan)
