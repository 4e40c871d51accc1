"""The skin of a solid specimen, and the smooth surfaces between its materials, as PyVista objects."""

from typing import TYPE_CHECKING

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.support.arrays import Floats, Ints

if TYPE_CHECKING:
    import pyvista

_PASSES, _PASS_BAND = 20, 0.08
"""Of Taubin's filter, which takes out the steps of the cells and hardly shrinks the surface."""
_JAGGED = 35.0, 0.25
"""A surface is jagged if it folds by over so many degrees, at over so many edges for each triangle."""


def is_solid(experiment: Experiment) -> bool:
    return not experiment.mesh.is_flat


def interface_surfaces(experiment: Experiment, labels: Ints) -> "pyvista.PolyData":
    """Triangles in the input's axes, each with the two materials that it lies between."""
    import pyvista

    mesh = experiment.mesh
    points, sides = experiment.placement.apply(mesh.points), np.sort(labels[mesh.neighbours], axis=1)
    whole = pyvista.PolyData()
    for first, second in np.unique(sides[sides[:, 0] != sides[:, 1]], axis=0).tolist():
        surface = _triangles(points, mesh.interior_facets[(sides == (first, second)).all(axis=1)])
        if _is_jagged(surface):
            surface = surface.smooth_taubin(n_iter=_PASSES, pass_band=_PASS_BAND, normalize_coordinates=True)
        surface.points = surface.points.clip(points.min(axis=0), points.max(axis=0))
        surface.cell_data["material_a"] = np.full(surface.n_cells, first)
        surface.cell_data["material_b"] = np.full(surface.n_cells, second)
        whole = whole.append_polydata(surface) if whole.n_cells else surface
    return whole


def skin(experiment: Experiment) -> "pyvista.PolyData":
    return _triangles(experiment.placement.apply(experiment.mesh.points), experiment.mesh.boundary_facets)


def folds(surface: "pyvista.PolyData", degrees: float) -> "pyvista.PolyData":
    alike = surface.compute_normals(point_normals=False)
    return alike.extract_feature_edges(
        feature_angle=degrees, boundary_edges=False, non_manifold_edges=False, manifold_edges=False
    )


def _is_jagged(surface: "pyvista.PolyData") -> bool:
    """A mesh that follows the interface draws it exactly, and its corners are real."""
    return bool(folds(surface, _JAGGED[0]).n_lines > _JAGGED[1] * surface.n_cells)


def _triangles(points: Floats, facets: Ints) -> "pyvista.PolyData":
    """A wedge's facets have four nodes, of which two may be the same."""
    import pyvista

    corners = np.vstack([facets[:, [0, k, k + 1]] for k in range(1, facets.shape[1] - 1)])
    corners = corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]
    used, numbers = np.unique(corners, return_inverse=True)
    return pyvista.PolyData.from_regular_faces(points[used], numbers.reshape(-1, 3))
