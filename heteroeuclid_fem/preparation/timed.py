"""The course of a test, from its files or from an experiment that holds every frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Frame
from heteroeuclid_fem.io.limits import MAX_FRAMES, MAX_MEASUREMENTS
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.preparation.course import Course, check_times, corners, shapes_of
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

RISING, LATER = 6, 4
"""How many frames of the first loading are fitted by default, and how many others."""
_FEWEST = 3


def course_of_files(
    series: Series, times: Floats, forces: Floats, needed: Sequence[int]
) -> tuple[Course, Ints] | None:
    """The course, and the indices of its files: the `needed` ones, and as many others as the limits allow.

    None where a frame cannot be read, which matters only if that frame is to be fitted.
    """
    frames = np.flatnonzero((times > 0) & np.isfinite(forces).all(axis=1))
    if len(frames) < _FEWEST or not np.isin(needed, frames).all():
        return None
    most = int(np.clip(MAX_MEASUREMENTS / 5 / len(series.export(needed[-1]).positions), 20, MAX_FRAMES))
    if len(frames) > most:
        even = np.linspace(0, len(frames) - 1, most // 2).round().astype(int)
        known = np.union1d(even, np.searchsorted(frames, needed))
        frames = frames[corners(times[frames], forces[frames], known, most - len(known), 0.0)]
    try:
        frames = frames[[len(series.export(frame).positions) > 0 for frame in frames.tolist()]]
        cloud = series.cloud(frames.tolist(), [])
    except InputError:
        return None
    shapes = shapes_of(cloud.points, cloud.displacement)
    followed = np.isfinite(shapes).any(axis=1)
    frames, shapes = frames[followed], shapes[followed]
    if len(frames) < _FEWEST or not np.isin(needed, frames).all():
        return None
    return Course([series.names[frame] for frame in frames], times[frames], shapes, forces[frames]), frames


def with_histories(experiment: Experiment) -> Experiment:
    """A timed test that has no history gets one, and keeps only the frames that are to be fitted."""
    histories, frames = {own.test: own for own in experiment.histories}, []
    for test in sorted({frame.test for frame in experiment.frames}):
        own = experiment.frames_of(test)
        logged = any(log.test == test for log in experiment.logs)
        if test not in histories and not logged and (course := _course_of_frames(experiment, own)):
            kept = course.to_fit(RISING, LATER) if len(own) > RISING + LATER else list(range(len(own)))
            histories[test], own = replace(course.history(kept), test=test), [own[k] for k in kept]
        frames += own
    return replace(experiment, frames=tuple(frames), histories=tuple(histories.values()))


def on_first_loading(experiment: Experiment) -> Experiment:
    """Without the frames of a hold or an unloading, which a method with no relaxation cannot use."""
    frames = []
    for test in sorted({frame.test for frame in experiment.frames}):
        own = experiment.frames_of(test)
        timed = any(history.test == test for history in experiment.histories)
        frames += own[: 1 + int(np.argmax([np.abs(f.forces).sum() for f in own]))] if timed else own
    return replace(experiment, frames=tuple(frames), histories=())


def _course_of_frames(experiment: Experiment, frames: Sequence[Frame]) -> Course | None:
    times, names = np.array([frame.time for frame in frames], dtype=float), [frame.name for frame in frames]
    check_times(experiment.source, names, times)
    alike = all(np.array_equal(frame.codes, frames[0].codes) for frame in frames)
    if len(frames) < _FEWEST or not (alike and (times > 0).all()):
        return None
    shapes = shapes_of(experiment.mesh.points, np.array([frame.displacement for frame in frames]))
    return Course(names, times, shapes, np.array([frame.forces for frame in frames]))
