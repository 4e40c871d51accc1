"""The regions of a specimen, from a user who knows them."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import nearest, sample
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.io.table import Table, read_table
from heteroeuclid_fem.io.units import LENGTH, PIXEL, spelt
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

MAX_REGIONS = 64
_COVERED = 0.97
"""The least share of the cells that have a row nearby."""
_LARGEST = 2.0
"""How many times the specimen's size a table with no unit may span."""
_SAME_EDGE = 0.01
"""As a share of that size."""


def given_regions(regions: ArrayLike | PathLike[str], experiment: Experiment, as_read: Experiment) -> Ints:
    """A label for each cell of `experiment`, counted from 0, from an array or from a table.

    The labels may be those of the cells between the measured points, which are the mesh `as_read`.
    """
    if isinstance(regions, str | PathLike):
        source, values = str(regions), _from_table(Path(regions), experiment, as_read)
    else:
        source, values = "regions", np.asarray(regions)
    cells = len(experiment.mesh.cells)
    if values.shape == (len(as_read.mesh.cells),) != (cells,):
        values = values[KDTree(as_read.mesh.centroids).query(experiment.mesh.centroids)[1]]
    if values.shape != (cells,):
        raise InputError(
            f"{source}: has the shape {values.shape}, and the mesh has {len(as_read.mesh.cells)} cells. "
            "Give one label for each cell, or a table with x, y and material"
        )
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all() or (values % 1).any():
        raise InputError(f"{source}: every label must be a whole number")
    distinct, labels = np.unique(values, return_inverse=True)
    if len(distinct) > MAX_REGIONS:
        raise InputError(f"{source}: has {len(distinct)} different labels, and the limit is {MAX_REGIONS}")
    return labels


def _from_table(path: Path, experiment: Experiment, as_read: Experiment) -> Floats:
    """With positions, each cell takes the label of the nearest row. Without, the rows are the cells."""
    table = read_table(path)
    if table.layout.width == 1:
        return table.values[:, 0]
    column = table.find("material", "region", "label")
    if column is None:
        raise InputError(f"{path}: needs a column named material, region or label")
    axes = [axis for axis in "xyz" if table.find(axis) is not None]
    if axes[:2] != ["x", "y"]:
        return table.values[:, column]
    labels, points = table.complete(table.layout.names[column])[:, 0], table.complete(*axes)
    # A sheet's regions go through its thickness, and one layer of rows goes through a volume.
    if len(axes) == 3 and not np.ptp(points[:, 2]):
        axes, points = axes[:2], points[:, :2]
    shown = np.arange(len(axes))
    if experiment.model is not Model.SOLID and len(axes) == 3:
        shown = np.delete(shown, np.abs(experiment.placement.rotation[:, 2]).argmax())
    points = places_in_mm(table, [table.index(axes[k]) for k in shown], as_read, shown)
    centroids = experiment.placement.apply(experiment.mesh.centroids)[:, shown]
    rows = KDTree(points).query(centroids)[1]
    if len(np.unique(labels[rows])) < len(np.unique(labels)):
        raise InputError(f"{path}: some labels reach no cell; the specimen spans {_span(centroids)} mm")
    return labels[rows]


def places_in_mm(table: Table, columns: list[int], as_read: Experiment, axes: Ints) -> Floats:
    """The rows' positions. They must cover the measured part, which shows their unit if they have none."""
    path, points, scale = table.path, table.values[:, columns], as_read.mm_per_pixel
    cells, nodes = (
        as_read.placement.apply(x)[:, axes] for x in (as_read.mesh.centroids, as_read.mesh.points)
    )
    step, stated = as_read.mesh.spacing, [spelt(table.layout.units[column]) for column in columns]
    if all(table.find(name) is not None for name in ("volume", "stiffness")):
        stated.append("mm")  # An earlier result's cells.csv.
    if not any(stated):
        for factor in (1.0, scale) if scale else (1.0,):
            fits = np.ptp(points * factor, axis=0).max() < _LARGEST * np.ptp(nodes, axis=0).max()
            if fits and _covers(points * factor, cells, step):
                return points * factor
        raise InputError(
            f"{path}: states no unit, and its rows span {_span(points)}, while the specimen spans "
            f"{_span(nodes)} mm. They must cover it. Put their unit in the header, as in x [cm] or x [px]"
        )
    units = [unit or next(filter(None, stated)) for unit in stated[: len(columns)]]
    if unknown := set(units) - {*LENGTH, PIXEL}:
        raise InputError(
            f"{path}: '{unknown.pop()}' is no unit of length. It may be {', '.join(LENGTH)} or px"
        )
    if PIXEL in units and scale is None:
        points = _stretched_over(points, nodes, path)
    else:
        points = points * [LENGTH.get(unit, scale) for unit in units]
    if not _covers(points, cells, step):
        raise InputError(
            f"{path}: does not cover the specimen. Its rows span {_span(points)} mm, and the specimen "
            f"{_span(nodes)} mm. Give rows for all of it, in the axes of the exports"
        )
    return points


def _stretched_over(pixels: Floats, nodes: Floats, path: Path) -> Floats:
    """With no scale, a picture must be cut to the specimen: of its shape, and from the same origin."""
    sizes, extents = np.ptp(nodes, axis=0), np.ptp(pixels, axis=0)
    scale = sizes.max() / (extents.max() + 1e-100)
    misses = np.array([pixels.min(axis=0), pixels.max(axis=0)]) * scale - [
        nodes.min(axis=0),
        nodes.max(axis=0),
    ]
    # Any square picture has the shape of a square specimen.
    if np.abs(misses).max() > _SAME_EDGE * sizes.max() or sizes.max() < 1.2 * sizes.min():
        raise InputError(f"{path}: is in pixels, so the experiment needs the key mm_per_pixel")
    return pixels * scale - misses.mean(axis=0)


def _covers(points: Floats, cells: Floats, step: float) -> bool:
    """No cell may be much further from its row than that row is from its neighbours."""
    tree = KDTree(np.unique(points, axis=0))
    distances, near = nearest(tree, sample(cells), 1)
    gaps = nearest(tree, tree.data[near[:, 0]], 5)[0][:, -1]
    return tree.n == 1 or bool(np.mean(distances[:, 0] <= 1.5 * np.maximum(gaps, step)) >= _COVERED)


def _span(points: Floats) -> str:
    low, high = (", ".join(f"{value:z.4g}" for value in corner) for corner in (points.min(0), points.max(0)))
    return f"({low}) to ({high})"
