"""The mesh of a case, with the material of each cell."""

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import upright
from heteroeuclid_fem.simulation.case import SOLID_MODELS, Part
from heteroeuclid_fem.simulation.faces import cut_faces
from heteroeuclid_fem.simulation.gmsh_models import read_mesh, triangulate
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.errors import InputError

_MOST_CELLS_FROM_GMSH = 60_000


def mesh_case(case: Part) -> tuple[Mesh, Ints, Model]:
    """The mesh, each cell's material, and the model, which a mesh file of wedges or tetrahedra decides."""
    geometry, materials = case.geometry, list(case.material)
    # A large mesh is made coarse and then split: gmsh would take a fifth of the run, on one rank only.
    halved = not geometry.mesh and case.cells > _MOST_CELLS_FROM_GMSH
    if geometry.mesh:
        mesh, labels = read_mesh(geometry.mesh, materials)
        case.check_size(len(mesh.cells) * (case.cells_per_triangle if mesh.cells.shape[1] == 3 else 1))
    else:
        mesh, labels = triangulate(*cut_faces(geometry, materials, case.cells, coarsening=1 + halved))
        # Fine details can make far more cells than were asked for.
        if len(mesh.cells) * 4**halved > 2 * case.cells:
            case.check_size(len(mesh.cells) * 4**halved * case.cells_per_triangle)
    _check(mesh)
    if halved:
        mesh, labels = _quartered(mesh), np.repeat(labels, 4)
    if model := SOLID_MODELS.get(mesh.cells.shape[1]):
        if "model" in case.model_fields_set and case.model is not model:
            raise InputError(f'the cells of {geometry.mesh} need model = "{model}"')
        return mesh, labels, model
    if case.model in SOLID_MODELS.values():
        mesh = _stack(mesh, geometry.thickness, case.layers, tetrahedra=case.model is Model.SOLID)
        labels = np.tile(labels, len(mesh.cells) // len(labels))
    return mesh, labels, case.model


def _check(mesh: Mesh) -> None:
    if not mesh.sizes.min() > 1e-12 * mesh.sizes.max():
        place = ", ".join(f"{x:g}" for x in mesh.centroids[mesh.sizes.argmin()])
        raise InputError(f"the mesh has a flat cell at ({place})")
    if pieces := mesh.regions(np.zeros(len(mesh.cells), dtype=int)).max():
        raise InputError(f"the specimen is in {pieces + 1} pieces that share no edge")


def _quartered(triangles: Mesh) -> Mesh:
    """Each triangle as four, which follow each other."""
    count, corners = len(triangles.points), triangles.cells.astype(np.int64)
    ends = np.sort(np.stack([corners, np.roll(corners, -1, axis=1)]), axis=0)
    edges, middles = np.unique(ends[0] * count + ends[1], return_inverse=True)
    points = np.vstack([triangles.points, triangles.points[np.array(divmod(edges, count))].mean(axis=0)])
    nodes = np.hstack([corners, count + middles.reshape(-1, 3)])
    return Mesh(points, nodes[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3))


def _stack(triangles: Mesh, thickness: float, layers: int, tetrahedra: bool) -> Mesh:
    count = len(triangles.points)
    heights = np.repeat(np.linspace(0, thickness, layers + 1), count)
    points = np.column_stack([np.tile(triangles.points, (layers + 1, 1)), heights])
    # Sorted corners make neighbouring wedges split their shared face along the same diagonal.
    base = np.sort(triangles.cells, axis=1) if tetrahedra else triangles.cells
    cells = np.vstack([np.hstack([base, base + count]) + layer * count for layer in range(layers)])
    if tetrahedra:
        cells = np.vstack([cells[:, first : first + 4] for first in range(3)])
    return upright(Mesh(points, cells))
