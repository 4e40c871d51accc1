"""What the readers of a solver's files hand on."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.elements import ELEMENTS, Shape
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.pieces import IN_TURN
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

SERVED = (
    "Cells must be of one kind: triangles, quadrilaterals, tetrahedra, wedges or hexahedra, of degree 1 or 2"
)


@dataclass(frozen=True, eq=False)
class Solution:
    """One file's."""

    mesh: Mesh
    """Its cells may have either winding, and some nodes may be in none."""
    fields: Mapping[str, list[Floats]]
    """By name: nodes × components, for each step."""
    tags: Mapping[int, Ints]
    """The nodes of the facets with each tag."""


def solver_mesh(points: Floats, cells: Ints, shape: Shape, path: Path) -> Mesh:
    """From cells whose corners are in VTK's order. Programs differ on the rest, so their places tell."""
    if (element := ELEMENTS.get((shape.dimension, cells.shape[1]))) is None or element.shape is not shape:
        raise InputError(
            f"{path}: has {shape.plural} of {cells.shape[1]} nodes. {SERVED}. Quadratic ones need a node in "
            "the middle of each four-sided face"
        )
    if not cells.size or cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points).all():
        raise InputError(f"{path}: its cells do not fit its points")
    if (np.ptp(points[:, shape.dimension :], axis=0) > 1e-6 * np.ptp(points, axis=0).max()).any():
        raise InputError(f"{path}: has only {shape.plural}, and they do not lie in a plane of constant z")
    points, count = points[:, : shape.dimension].astype(float), len(shape.places)
    corners = IN_TURN[:count] if count == 2**shape.dimension else list(range(count))
    some = points[cells[:: len(cells) // 100 + 1]]
    gaps = np.linalg.norm(element.at_nodes(some[:, corners])[:, :, None] - some[:, None], axis=3)
    order = np.median(gaps, axis=0).argmin(axis=1)
    if points.shape[1] < shape.dimension or len(set(order.tolist())) < len(order):
        raise InputError(f"{path}: the nodes of its {element.name} are not where such cells have them")
    return Mesh(points, cells[:, order].astype(np.int64))


def nodes_by_tag(facets: Ints, values: Floats) -> dict[int, Ints]:
    return {int(tag): np.unique(facets[values == tag]) for tag in np.unique(values)}
