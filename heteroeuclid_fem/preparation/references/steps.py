"""Each frame's mean deformation as its file gives it, beside what the machine did."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.io.exports import Export
from heteroeuclid_fem.io.limits import MAX_FRAMES, MAX_MEASUREMENTS
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.preparation.choice import AT_REST, LEAST_SHARE
from heteroeuclid_fem.preparation.points.trend import robust_gradient, spanned_axes
from heteroeuclid_fem.preparation.references.adding import UNLOADED
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_PROBES = 40
"""Frames that are looked at first, of a test too long to read whole."""
_POWERS = 0.6, 1, 2, 4
"""A force is taken to be a sum of these powers of the strain, with no negative factor."""
_LOCKING = (*_POWERS, 8, 16, 32)
"""The strains as read get these, since a tissue's force may double while it hardly strains."""


@dataclass(frozen=True, eq=False)
class Drive:
    """What the machine did at each frame; NaN where that is not known."""

    force: Floats
    """The sum of the loads."""
    travel: Floats | None
    time: Floats
    log: ForceLog | None = None

    @staticmethod
    def of_log(log: ForceLog, time: Floats) -> "Drive":
        """A frame that the log ends well before has no force."""
        covered = np.where(time <= log.time[-1] + 0.02 * np.ptp(log.time), time, np.nan)
        travel = None if log.travel is None else np.interp(covered, log.time, log.travel)
        return Drive(np.interp(covered, log.time, log.force), travel, time, log)

    @property
    def steps(self) -> Floats:
        """Of the travel, which the strains follow more closely than the force."""
        return np.diff(self.force if self.travel is None else self.travel, prepend=0.0)


@dataclass(frozen=True, eq=False)
class Steps:
    """The frames from the first that moves, each with its mean deformation as its file gives it."""

    frames: Ints
    gradients: Floats
    axes: Ints
    """Of the input, which the gradients are along."""
    loads: Sequence[Load]
    drive: Drive

    def strains(self, gradients: Floats | None = None) -> Floats:
        """The sum over the loads of the strain, or the shear, that each does work on."""
        gradients, place = self.gradients if gradients is None else gradients, self.axes.tolist().index
        total = np.zeros(len(gradients))
        for load in self.loads:
            along, direction = (gradients[:, :, place("xyz".index(n))] for n in (load.axis, _pulled(load)))
            straight = _pulled(load) == load.axis
            total += np.linalg.norm(along, axis=1) - 1 if straight else np.sum(along * direction, axis=1)
        return total

    def added(self, starts: Ints, material: bool) -> Floats:
        """The gradients from the unloaded image. A start that does not move stands for its own start."""
        identity = np.eye(len(self.axes))
        by_frame, totals = dict(zip(self.frames.tolist(), self.gradients, strict=True)), {UNLOADED: identity}
        for frame, start in enumerate(starts.tolist()):
            step = by_frame.get(frame, identity)
            totals[frame] = totals[start] + step - identity if material else step @ totals[start]
        return np.array([totals[frame] for frame in self.frames.tolist()])

    def misses(self, strains: Floats, powers: Sequence[float] = _POWERS) -> Floats:
        """Of each step of the travel, or else of the force, as a share of their root sum of squares."""
        if self.drive.travel is not None:
            return step_misses(self.drive.travel, strains[:, None])
        return step_misses(self.drive.force, np.sign(strains)[:, None] * np.abs(strains)[:, None] ** powers)

    def misfit(self, strains: Floats) -> float:
        return float(np.linalg.norm(self.misses(strains)))

    @property
    def misfit_as_read(self) -> float:
        """With every benefit of the doubt: the material may lock, and the camera may have started late."""
        strains, travel = self.strains(), self.drive.travel
        misfits = [float(np.linalg.norm(self.misses(strains, _LOCKING)))]
        if travel is not None and len(travel) > 2 and strains[np.abs(travel).argmax()] / strains[0] > 1.3:
            misfits.append(line_misfit(travel, strains))
        return min(misfits)


def _pulled(load: Load) -> str:
    return load.direction or load.axis


def line_misfit(values: Floats, strains: Floats) -> float:
    """Of the steps from the first frame on, against a straight line."""
    return float(np.linalg.norm(step_misses(values - values[0], (strains - strains[0])[:, None])))


def step_misses(values: Floats, shapes: Floats) -> Floats:
    """Of the steps of `values`, against the best sum of the columns of `shapes` with factors of one sign."""
    from scipy.optimize import nnls

    steps, design = np.diff(values, prepend=0.0), np.diff(shapes, axis=0, prepend=0.0)
    design, steps = design / (np.abs(design).max(axis=0) + 1e-300), steps / (np.linalg.norm(steps) + 1e-300)
    fits = (steps - sign * design @ nnls(sign * design, steps)[0] for sign in (1, -1))
    return min(fits, key=lambda misses: float(np.linalg.norm(misses)))


def read_steps(series: Series, drive: Drive, frames: Ints, read: Callable[[int], Export]) -> Steps | None:
    """None where they cannot be compared. A frame that cannot be read matters only if it is fitted."""
    stated, axes, found = series.settings.positions, None, []
    for frame in frames.tolist():
        with suppress(InputError):
            export = read(frame)
            if export.displacement is not None and len(export.positions) > 3:
                axes = spanned_axes(export.positions) if axes is None else axes
                deformed = stated == "deformed" if stated else export.format.deformed
                starts = export.positions - export.displacement * deformed
                gradient = robust_gradient(starts[:, axes], export.displacement[:, axes])
                found += [(frame, len(export.positions), gradient)] * bool(np.isfinite(gradient).all())
    loads = series.settings.load
    if axes is None or not found or {*"".join(o.axis + _pulled(o) for o in loads)} - {"xyz"[k] for k in axes}:
        return None
    frames, counts, gradients = map(np.array, zip(*found, strict=True))
    steps = Steps(frames, gradients, axes, loads, drive)
    strains = np.abs(steps.strains())
    kept = (counts > LEAST_SHARE * counts.max()) & np.logical_or.accumulate(strains > AT_REST * strains.max())
    second = int(frames[1]) if len(frames) > 1 else 0
    if drive.log and second and frames[0] == drive.time[0] == 0 and strains[0] * second > 0.15 * strains[1]:
        # The first file moves, so it is not the unloaded image that its number made it.
        drive = Drive.of_log(drive.log, drive.time + drive.time[1])
    if not len(known := np.flatnonzero(np.isfinite(drive.force))):
        return None
    kept &= (frames >= known[0]) & (frames <= known[-1])
    if not kept.any():
        return None
    frames = frames[kept]
    force = np.interp(frames, known, drive.force[known])
    travel = None if drive.travel is None or np.isnan(drive.travel[frames]).any() else drive.travel[frames]
    time = drive.time[frames] if np.isfinite(drive.time[frames]).all() else frames + 1.0 - frames[0]
    return replace(steps, frames=frames, gradients=gradients[kept], drive=Drive(force, travel, time))


def probe(series: Series, drive: Drive, points: int) -> Steps | None:
    """Of every frame, or of some at even steps, where a test is long."""
    count = len(series.files)
    whole = count <= min(MAX_FRAMES, MAX_MEASUREMENTS / 5 / max(points, 1))
    frames = np.unique(np.linspace(0, count - 1, count if whole else _PROBES).round().astype(int))
    return read_steps(series, drive, frames, series.export)
