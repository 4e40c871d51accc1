"""Take the camera's errors out of a test that is the fitted recording again, perhaps with further frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.observation.camera import Camera
from heteroeuclid_fem.experiment.cloud import mean_gradient
from heteroeuclid_fem.experiment.elements import TRIANGLE, Element
from heteroeuclid_fem.experiment.experiment import Experiment, Frame
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.arrays import Floats

_SAME = 0.01
"""How closely the corrected test repeats a fitted frame, as a share of its strain."""


def without_camera_errors(result: Record, test: Experiment) -> Experiment:
    """Another recording stays as it is, since its camera may have stood otherwise."""
    fitted, cameras = result.experiment, result.evidence.camera
    if (
        cameras is None
        or test.mesh.element != Element(TRIANGLE, 1)
        or not np.isfinite(_planar(test.frames)).all()
    ):
        return test
    for number, weights in enumerate(cameras):
        strongest = max(fitted.frames_of(number), key=lambda own: _size(fitted.mesh, own.displacement))
        full = _size(fitted.mesh, strongest.displacement)
        frames = tuple(_corrected(test.mesh, frame, weights, full) for frame in test.frames)
        again = _named(corrected := replace(test, frames=frames), strongest.name)
        if again is not None and abs(_size(test.mesh, again) / full - 1) < _SAME:
            return corrected
    return test


def _corrected(mesh: Mesh, frame: Frame, weights: Floats, full: float) -> Frame:
    displacement = frame.displacement.copy()
    for _ in range(3):  # the errors follow from the true displacement
        moved = displacement[:, :2]
        slopes = mesh.node_mean((moved[mesh.cells].mT @ mesh.slopes).reshape(-1, 4)).reshape(-1, 2, 2)
        modes = Camera.modes(mesh.points, moved, slopes, _size(mesh, moved) / full)
        displacement[:, :2] = frame.displacement[:, :2] - modes @ weights[: modes.shape[2]]
    return replace(frame, displacement=displacement)


def _named(test: Experiment, name: str) -> Floats | None:
    for history in test.histories:
        if name in history.names:
            mix = history.mixes[history.names.index(name)]
            return np.tensordot(mix, _planar(test.frames_of(history.test)), 1)
    return next((frame.displacement for frame in test.frames if frame.name == name), None)


def _planar(frames: Sequence[Frame]) -> Floats:
    return np.array([frame.displacement[:, :2] for frame in frames])


def _size(mesh: Mesh, displacement: Floats) -> float:
    """Of the mean strain, whatever the rigid motion."""
    stretches = np.linalg.svdvals(mean_gradient(mesh.points, displacement[:, :2]))
    return float(np.linalg.norm(stretches - 1))
