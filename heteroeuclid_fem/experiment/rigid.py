"""Take a rigid turn out of measured frames, so that the grips pull along their axes again."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from heteroeuclid_fem.experiment.experiment import Experiment, Frame
from heteroeuclid_fem.support.arrays import Bools, Floats


def remove_drift(experiment: Experiment) -> Experiment:
    """Turn each frame so that every grip moves as one along its own axis.

    A translation needs no removal, since only strains matter. On a mesh, grips that no turn makes straight
    were moved that way on purpose, and the frame stays as it is.
    """
    return replace(experiment, frames=tuple(_turned(frame, experiment) for frame in experiment.frames))


def _turned(frame: Frame, experiment: Experiment) -> Frame:
    points = experiment.mesh.points
    dimension = points.shape[1]
    reference = np.pad(points, ((0, 0), (0, 3 - dimension)))
    current = reference + np.pad(frame.displacement[:, :dimension], ((0, 0), (0, 3 - dimension)))
    seen = np.isfinite(current).all(axis=1)
    grips = _normal_grips(frame, points, seen, experiment.imaged)
    if not grips:
        return frame
    centre = current[seen].mean(axis=0)
    turn = Rotation.align_vectors(reference[seen] - reference[seen].mean(axis=0), current[seen] - centre)[0]
    if turn.magnitude() < 0.2 or (dimension == 2 and turn.as_matrix()[2, 2] < 0):
        turn = Rotation.identity()
    gripped = np.any([nodes for _, nodes in grips], axis=0)
    now, first = current[gripped] - centre, reference[gripped]
    grips = [(axis, nodes[gripped]) for axis, nodes in grips]
    for _ in range(8):
        slopes, bends = _straightness(turn.apply(now), first, grips)
        free_axes = np.arange(3) >= (2 if dimension == 2 else 0)
        turn = Rotation.from_rotvec(np.linalg.lstsq(slopes * free_axes, -bends, rcond=1e-2)[0]) * turn
    before = _straightness(now, first, grips)[1]
    if not experiment.imaged and bends.std() > 0.5 * before.std():
        return frame
    displacement = frame.displacement.copy()
    displacement[:, :dimension] = (turn.apply(current - centre) + centre - reference)[:, :dimension]
    return replace(frame, displacement=displacement)


def _normal_grips(frame: Frame, points: Floats, seen: Bools, sheared: bool) -> list[tuple[int, Bools]]:
    """The normal and the nodes of each grip that pulls along it; or, with `sheared`, in any direction."""
    grips = []
    for code in np.unique(frame.codes[frame.codes > 0]):
        for axis in range(points.shape[1]):
            nodes = (frame.codes[:, slice(None) if sheared else [axis]] == code).any(axis=1) & seen
            if nodes.sum() > 3 and points[nodes, axis].std() < 0.2 * points[nodes].std(axis=0).max():
                grips.append((axis, nodes))
    return grips


def _straightness(
    current: Floats, reference: Floats, grips: list[tuple[int, Bools]]
) -> tuple[Floats, Floats]:
    """The derivative by a turn of how far each grip node is from moving with its grip; and that distance."""
    slopes = [np.cross(current[nodes], np.eye(3)[axis]) for axis, nodes in grips]
    moves = [(current - reference)[nodes, axis] for axis, nodes in grips]
    return (
        np.vstack([slope - slope.mean(axis=0) for slope in slopes]),
        np.concatenate([move - move.mean() for move in moves]),
    )
