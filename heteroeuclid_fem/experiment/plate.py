"""One layer of wedges and the symmetric plate are the same model; the plate has half of the unknowns."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.experiment.elements import WEDGE, Element
from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Experiment, Frame, Model, Placement
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Floats, Ints


def extrude(mesh: Mesh, thickness: float) -> Mesh:
    """Triangles as wedges from z = 0 up: all lower nodes, then all upper nodes."""
    count = len(mesh.points)
    points = np.column_stack([np.tile(mesh.points, (2, 1)), np.repeat([0.0, thickness], count)])
    return Mesh(points, np.hstack([mesh.cells, mesh.cells + count]))


def thicken(plate: Experiment) -> Experiment:
    """A plate as wedges, in the same cell order, with its mid-plane at rest."""
    frames = tuple(
        replace(
            frame,
            displacement=np.vstack([frame.displacement * [1, 1, -1], frame.displacement]),
            codes=np.tile(frame.codes, (2, 1)),
        )
        for frame in plate.frames
    )
    mesh = extrude(plate.mesh, plate.thickness)
    return replace(plate, mesh=mesh, model=Model.WEDGE, frames=frames, faces=1)


def flatten(wedges: Experiment) -> Experiment:
    """The plate that equals one flat, unbent layer of wedges, in the same cell order.

    Anything else comes back unchanged.
    """
    faces = _paired_faces(wedges.mesh) if wedges.mesh.element == Element(WEDGE, 1) else None
    if faces is None:
        return wedges
    lower, upper, triangles = faces
    points = wedges.mesh.points
    mesh = Mesh(points[lower, :2], triangles)
    frames = [_flat_frame(frame, mesh, points, lower, upper) for frame in wedges.frames]
    if any(frame is None for frame in frames):
        return wedges
    bottom, top = points[lower, 2].mean(), points[upper, 2].mean()
    old = wedges.placement
    return replace(
        wedges,
        mesh=mesh,
        model=Model.PLATE,
        frames=tuple(frame for frame in frames if frame is not None),
        thickness=float(top - bottom),
        faces=2,
        placement=Placement(old.rotation, old.origin + old.rotation[:, 2] * (bottom + top) / 2, old.y_down),
    )


def _paired_faces(mesh: Mesh) -> tuple[Ints, Ints, Ints] | None:
    """The lower nodes, the node above each, and the triangles on them; None unless this is one flat layer."""
    height = mesh.points[:, 2]
    upside_down = height[mesh.cells[:, 0]] > height[mesh.cells[:, 3]]
    cells = np.where(upside_down[:, None], mesh.cells[:, [3, 5, 4, 0, 2, 1]], mesh.cells)
    lower, first, triangles = np.unique(cells[:, :3], return_index=True, return_inverse=True)
    upper = cells[:, 3:].ravel()[first]
    triangles = triangles.reshape(-1, 3)
    if 2 * len(lower) != len(height) or (upper[triangles] != cells[:, 3:]).any():
        return None
    offset = np.abs(mesh.points[upper, :2] - mesh.points[lower, :2]).max()
    if max(offset, np.ptp(height[lower]), np.ptp(height[upper])) > 1e-5 * np.ptp(height):
        return None
    return lower, upper, triangles


def _flat_frame(frame: Frame, mesh: Mesh, points: Floats, lower: Ints, upper: Ints) -> Frame | None:
    codes = frame.codes[lower].copy()
    if (codes[:, :2] != frame.codes[upper, :2]).any() or not np.isfinite(frame.displacement).all():
        return None
    current = points + frame.displacement
    middle = (current[lower] + current[upper]) / 2
    half_director = (current[upper] - current[lower]) / 2
    level = _levelling_rotation(middle, half_director.mean(axis=0))
    middle, half_director = middle @ level.T, half_director @ level.T
    bending = np.column_stack([half_director[:, :2], middle[:, 2] - middle[:, 2].mean()])
    half_thickness = (points[upper, 2] - points[lower, 2]) / 2
    if not _is_noise(mesh, bending, floor=1e-3 * half_thickness.mean()):
        return None
    # The faces' forces in z cancel in a grip's sum, so that sum says nothing about either.
    codes[:, 2] = np.where((codes[:, 2] != FREE) | (frame.codes[upper, 2] != FREE), UNMEASURED, FREE)
    displacement = np.column_stack([middle[:, :2] - mesh.points, half_director[:, 2] - half_thickness])
    return replace(frame, displacement=displacement, codes=codes)


def _levelling_rotation(surface: Floats, up: Floats) -> Floats:
    """The smallest rotation that makes the best plane through a surface horizontal."""
    normal = np.linalg.svd(surface - surface.mean(axis=0), full_matrices=False)[2][2]
    normal *= np.sign(normal @ up)
    if normal[2] < -0.999:
        return np.diag([1.0, -1.0, -1.0])
    turn = np.cross(np.eye(3), np.cross(normal, [0.0, 0.0, 1.0]))
    return np.eye(3) + turn + turn @ turn / (1 + normal[2])


def _is_noise(mesh: Mesh, field: Floats, floor: float) -> bool:
    """Bending is smooth, and noise is not."""
    neighbour_mean = (mesh.node_graph @ field) / mesh.node_graph.sum(axis=1)[:, None]
    return bool(field.std() <= 6 * (field - neighbour_mean).std() + floor)
