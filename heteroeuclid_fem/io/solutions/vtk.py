"""VTK's unstructured grids, through PyVista."""

from pathlib import Path
from typing import Any

import numpy as np

from heteroeuclid_fem.experiment.elements import HEXAHEDRON, QUADRILATERAL, TETRAHEDRON, TRIANGLE, WEDGE
from heteroeuclid_fem.io.limits import MAX_POINTS
from heteroeuclid_fem.io.solutions.solution import SERVED, Solution, nodes_by_tag, solver_mesh
from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.errors import InputError

_TYPES = {
    TRIANGLE: (5, 22, 69),
    QUADRILATERAL: (9, 23, 28, 70),
    TETRAHEDRON: (10, 24, 71),
    WEDGE: (13, 26, 32, 73),
    HEXAHEDRON: (12, 25, 29, 72),
}
"""VTK's numbers for the linear, the quadratic and the Lagrange cells."""
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_POINTS_AND_LINES = 1, 3, 21, 68
_GHOST = "vtkGhostType"


def read_vtk(path: Path) -> Solution:
    """One step. Pieces are joined where their points meet, and lower cells with whole numbers are tags."""
    grid = _grid(path)
    types = np.asarray(grid.celltypes)
    if unknown := set(types.tolist()) - {*_SHAPES, *_POINTS_AND_LINES}:
        raise InputError(f"{path}: has cells of VTK's type {min(unknown)}. {SERVED}")
    dimensions = {number: _SHAPES[number].dimension for number in set(types.tolist()) & _SHAPES.keys()}
    main = [number for number, dimension in dimensions.items() if dimension == max(dimensions.values())]
    chosen = np.isin(types, main) & (np.asarray(grid.cell_data.get(_GHOST, 0)) == 0)
    ends = np.asarray(grid.GetCells().GetOffsetsArray(), dtype=np.int64)
    starts, widths = ends[:-1], np.diff(ends)
    if len(main) != 1 or len(set(widths[chosen].tolist())) != 1:
        raise InputError(f"{path}: has {len(main) or 'no'} kinds of cell. {SERVED}")

    points = np.asarray(grid.points, dtype=float)
    places = np.round((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() + 1e-300), 9)
    firsts, twins = np.unique(places, axis=0, return_index=True, return_inverse=True)[1:]
    kept = np.sort(firsts)
    nodes = np.searchsorted(kept, firsts[twins.ravel()])[grid.cell_connectivity]

    def cells_of(members: np.ndarray) -> Ints:
        return nodes[
            starts[members, None] + np.minimum(np.arange(widths[members].max()), widths[members, None] - 1)
        ]

    facets, tags = ~np.isin(types, main), {}
    marks = [
        v for name, v in grid.cell_data.items() if v.dtype.kind in "iu" and v.ndim == 1 and name[:3] != "vtk"
    ]
    if facets.any() and marks:
        tags = nodes_by_tag(cells_of(facets), np.asarray(marks[0])[facets])
    fields = {
        name: [np.asarray(values, dtype=float).reshape(len(points), -1)[kept]]
        for name, values in grid.point_data.items()
        if values.dtype.kind in "fiub" and not name.startswith("vtk")
    }
    return Solution(solver_mesh(points[kept], cells_of(chosen), _SHAPES[main[0]], path), fields, tags)


def _grid(path: Path) -> Any:
    import pyvista

    # VTK tells of a damaged file only in its log.
    catcher = pyvista.VtkErrorCatcher(send_to_logging=False)
    with refusing(path, "a VTK file"), catcher as log, pyvista.vtk_verbosity("off"):
        grid = pyvista.read(path).cast_to_unstructured_grid()
    if log.error_events or not grid.n_cells:
        raise InputError(f"{path}: cannot be read as a VTK file with cells; it may be damaged or cut short")
    if grid.n_points > MAX_POINTS:
        raise InputError(f"{path}: has {grid.n_points:,} points, and the limit is {MAX_POINTS:,}")
    return grid
