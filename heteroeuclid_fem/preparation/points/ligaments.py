"""Bays in the outline that may be holes. DIC misses a ligament that is narrower than its subsets."""

import numpy as np
import shapely

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.preparation.outline import covered_area
from heteroeuclid_fem.support.arrays import Bools

_DEEP = {1: 0.35, 2: 0.55}
"""A bay's depth over the width of its mouth, by the number of loads. A cruciform's corners have up to 0.5."""
_LEAST_DEPTH, _LIP = 2.5, 2.1
"""In distances between points."""


def deep_bays(mesh: Mesh, loads: int) -> list[tuple[Bools, Bools]]:
    """The nodes around each, and those of its two lips, where a ligament would pull.

    The lips of a true notch carry next to no load, so little is lost by not taking them as free.
    """
    area = covered_area(mesh)
    step, edge = mesh.spacing, np.unique(mesh.boundary_facets)
    hull, nodes, bays = area.convex_hull.buffer(-step), shapely.points(mesh.points[edge]), []
    for bay in shapely.get_parts(hull.difference(area)):
        if (mouth := bay.buffer(1e-3 * step) & hull.boundary).is_empty:
            continue
        around = shapely.distance(bay, nodes) < 1.1 * step
        depths = shapely.distance(mouth, nodes)
        if depths[around].max(initial=0) > max(
            _DEEP[min(loads, 2)] * mouth.length, (_LEAST_DEPTH - 1) * step
        ):
            tips = shapely.multipoints(mesh.points[edge[around & (depths < 1.1 * step)]])
            at_tips = shapely.distance(tips, nodes) < _LIP * step
            whole, lips = (
                np.isin(np.arange(len(mesh.points)), edge[on]) for on in (around | at_tips, at_tips)
            )
            bays.append((whole, lips))
    return bays
