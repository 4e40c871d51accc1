"""Changes to a test that should not change its result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy.changes import renumbered
from heteroeuclid_fem.experiment.experiment import Frame
from heteroeuclid_fem.experiment.mesh import Mesh


def rounded(experiment: he.Experiment) -> he.Experiment:
    """To seven digits."""

    def seven(values: np.ndarray) -> np.ndarray:
        return np.char.mod("%.7g", values).astype(float)

    frames = tuple(
        replace(f, displacement=seven(f.displacement), forces=seven(f.forces)) for f in experiment.frames
    )
    return replace(experiment, mesh=Mesh(seven(experiment.mesh.points), experiment.mesh.cells), frames=frames)


def mirrored(experiment: he.Experiment) -> he.Experiment:
    """In x. The placement takes the result back, so that it can be compared as it is."""
    mesh, placement, drawing = experiment.mesh, experiment.placement, experiment.drawing
    flip, corners = np.array([-1.0, 1, 1]), {3: [1, 0, 2], 4: [1, 0, 2, 3], 6: [1, 0, 2, 4, 3, 5]}
    along_x = [code for code in np.unique(experiment.frames[0].codes[:, 0]) if code > 0]
    # A filmed load's first grip is its low one, and stays so.
    swapped = np.arange(len(experiment.frames[0].forces) + 1)
    signs = np.where(np.isin(swapped, along_x), -1.0, 1.0)[1:]
    if experiment.imaged:
        swapped[along_x], signs = along_x[::-1], np.abs(signs)

    def of_frame(frame: Frame) -> Frame:
        codes = np.where(frame.codes > 0, swapped[frame.codes], frame.codes)
        return replace(
            frame,
            displacement=frame.displacement * flip[: codes.shape[1]],
            codes=codes,
            forces=frame.forces * signs,
        )

    if drawing:
        grips = tuple(drawing.grips[code - 1] * flip[:2] for code in swapped[1:])
        drawing = replace(drawing, rings=tuple(ring * flip[:2] for ring in drawing.rings), grips=grips)
    return replace(
        experiment,
        mesh=Mesh(mesh.points * flip[: mesh.points.shape[1]], mesh.cells[:, corners[mesh.cells.shape[1]]]),
        frames=tuple(map(of_frame, experiment.frames)),
        histories=tuple(replace(history, forces=history.forces * signs) for history in experiment.histories),
        placement=replace(placement, rotation=placement.rotation * flip),
        drawing=drawing,
    )


def noisy(experiment: he.Experiment) -> he.Experiment:
    return he.add_noise(experiment, 1e-6, seed=7)


def thinned(experiment: he.Experiment) -> he.Experiment:
    """Without every second frame. A history keeps its forces, and mixes its moments from the frames that
    stay."""
    kept = (
        np.arange(len(experiment.frames))[::-2][::-1]
        if len(experiment.frames) > 2
        else np.arange(len(experiment.frames))
    )
    histories = []
    for history in experiment.histories:
        fields = np.array([frame.displacement.ravel() for frame in experiment.frames])
        fields = fields[:, np.isfinite(fields).all(axis=0)]
        mixes = history.mixes @ np.linalg.lstsq(fields[kept].T, fields.T, rcond=1e-2)[0].T
        mixes[history.kept[kept]] = np.eye(len(kept))
        histories.append(replace(history, mixes=mixes, kept=history.kept[kept]))
    return replace(experiment, frames=tuple(experiment.frames[k] for k in kept), histories=tuple(histories))


UPSETS: dict[str, Callable[[he.Experiment], he.Experiment]] = {
    "rounded": rounded,
    "shuffled": renumbered,
    "mirrored": mirrored,
    "noisy": noisy,
    "thinned": thinned,
}
