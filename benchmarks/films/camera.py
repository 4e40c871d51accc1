"""A design's solved face, as the package's camera films it."""

from dataclasses import fields

import numpy as np
from matplotlib.tri import Triangulation

from benchmarks.films.designs import Camera
from benchmarks.films.solid import Face
from heteroeuclid_fem.simulation import optics
from heteroeuclid_fem.simulation.rendering import Surface

_BORDER = 3.0
"""Around all that the specimen sweeps, in mm."""
_SPLITS = 4


def view_of(face: Face, camera: Camera) -> optics.View:
    keys = {
        key.name: getattr(camera, key.name)
        for key in fields(camera)
        if key.name in optics.Camera.model_fields
    }
    swept = np.vstack([face.points, face.points + face.displacements[-1, :, :2]])
    low, high = swept.min(axis=0), swept.max(axis=0)
    columns, rows = np.ceil((high - low + 2 * _BORDER) / camera.mm_per_pixel).astype(int).tolist()
    lens = optics.Camera(**keys, noise=camera.sensor_noise)
    return optics.View(lens, camera.mm_per_pixel, (low + high) / 2, (rows, columns))


def surface_of(face: Face, view: optics.View) -> Surface:
    """In flat triangles that are small enough to follow its curved ones."""
    blend, small = _subdivision()
    reference = (blend @ face.points[face.triangles]).reshape(-1, 2)
    cells = (small + len(blend) * np.arange(len(face.triangles))[:, None, None]).reshape(-1, 3)
    # Off the round numbers, at which two copies of a node could round differently.
    _, kept, merged = np.unique((reference + np.pi).round(4), axis=0, return_index=True, return_inverse=True)
    moves = (blend @ face.displacements[:, face.triangles]).reshape(len(face.displacements), -1, 3)
    return Surface(reference[kept], merged.ravel()[cells], moves[:, kept], view.camera.paint)


def _subdivision() -> tuple[np.ndarray, np.ndarray]:
    """The six shape functions at the nodes of small triangles within one, and those triangles."""
    a, b = np.array([(i, j) for i in range(_SPLITS + 1) for j in range(_SPLITS + 1 - i)]).T / _SPLITS
    c = 1 - a - b
    blend = np.column_stack(
        [c * (2 * c - 1), a * (2 * a - 1), b * (2 * b - 1), 4 * c * a, 4 * a * b, 4 * b * c]
    )
    return blend, Triangulation(a + b / 2, b).get_masked_triangles()
