"""Tell from the strains, the forces and the grips' travel whether a reference image was renewed.

A real unloading lowers the force with the strain, and a real hold raises neither. So a strain that falls
back or stays while the force goes on is suspect. It counts as a renewal only if the strains, added up, then
follow the travel or the force step by step, and far better than they do in any other reading.
"""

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
from heteroeuclid_fem.preparation.references.adding import UNLOADED, starts_after
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_PROBES = 40
"""Frames that are looked at first, of a test too long to read whole."""
_FOLLOWS, _MAY_FOLLOW, _EXACTLY = 0.25, 0.5, 0.04
"""Misfits, as shares of the steps of the force or the travel."""
_CLEAR = 3.0
"""How many times larger the misfit of any other reading must be."""
_POWERS = 0.6, 1, 2, 4
"""A force is taken to be a sum of these powers of the strain, with no negative factor."""
_LOCKING = (*_POWERS, 8, 16, 32)
"""The strains as read get these, since a tissue's force may double while it hardly strains."""
_STILL = 1.03
"""A strain that grows by a smaller factor has stayed."""
_FEWEST = 4
"""Frames from which a reading can be beyond doubt."""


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
            return _misses(self.drive.travel, strains[:, None])
        return _misses(self.drive.force, np.sign(strains)[:, None] * np.abs(strains)[:, None] ** powers)

    def misfit(self, strains: Floats) -> float:
        return float(np.linalg.norm(self.misses(strains)))

    @property
    def misfit_as_read(self) -> float:
        """With every benefit of the doubt: the material may lock, and the camera may have started late."""
        strains, travel = self.strains(), self.drive.travel
        misfits = [np.linalg.norm(self.misses(strains, _LOCKING))]
        if travel is not None and len(travel) > 2 and strains[np.abs(travel).argmax()] / strains[0] > 1.3:
            misfits.append(np.linalg.norm(_misses(travel - travel[0], (strains - strains[0])[:, None])))
        return float(min(misfits))


def _pulled(load: Load) -> str:
    return load.direction or load.axis


def _misses(values: Floats, shapes: Floats) -> Floats:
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


def is_suspect(steps: Steps, piv: bool) -> bool:
    """Whether the strains may not all be measured from the unloaded image."""
    if len(steps.frames) < 2:
        return False
    if _lags_behind(steps):
        return True
    if steps.drive.travel is not None:
        return steps.misfit_as_read > _FOLLOWS / 2
    return _grows_like_increments(steps, piv)


def _lags_behind(steps: Steps) -> bool:
    """Whether the strain falls back or stays, while the force goes on."""
    return _falls_back(steps) or _stays(steps)


def is_unexplained(steps: Steps) -> bool:
    """Whether the strain plainly falls back under load, which no one law can fit."""
    return len(steps.frames) > 2 and _falls_back(steps) and steps.misfit_as_read > _MAY_FOLLOW


def _falls_back(steps: Steps) -> bool:
    strains, force = steps.strains(), steps.drive.force
    loaded = (np.abs(strains) > 0.02 * np.abs(strains).max()) & (np.abs(force) > 0.03 * np.abs(force).max())
    before = np.flatnonzero(loaded[:-1])
    of_strain, of_force = strains[before + 1] / strains[before], force[before + 1] / force[before]
    goes_on = (of_force > 0.85) & (of_strain < np.minimum(of_force / 1.4, _STILL))
    return bool((goes_on | ((of_force > 0.3) & (of_strain < 0))).any())


def _stays(steps: Steps) -> bool:
    """Over the first loading."""
    strains, force = np.abs(steps.strains()), np.abs(steps.drive.force)
    early = int((force > 0.1 * force.max()).argmax())
    later = np.flatnonzero(force[early:] > max(0.5 * force.max(), 1.7 * force[early])) + early
    return bool(len(later) and strains[later[0]] < _STILL * strains[early])


def _grows_like_increments(steps: Steps, piv: bool) -> bool:
    """Growing increments look like a material that stiffens, and only their sum gives them away."""
    strains, force = steps.strains(), steps.drive.force
    peak = int(np.abs(force).argmax())
    if abs(force[peak] * strains[0]) < 1.5 * abs(force[0] * strains[peak]) or not force[0]:
        return False
    previous = starts_after(steps.frames[:-1], steps.frames[-1] + 1)
    sums = [steps.strains(steps.added(previous, material)) for material in (False, True)]
    if piv:
        return steps.misfit(sums[0]) < _FOLLOWS
    neo_hookean = [stretch - stretch**-2 for stretch in np.clip(1 + np.array(sums), 0.01, None)]
    misfit = min(np.linalg.norm(_misses(force, stress[:, None])) for stress in neo_hookean)
    return bool(len(force) >= _FEWEST and misfit < _EXACTLY / 2)


def likeliest_starts(steps: Steps, count: int, piv: bool) -> tuple[Ints, bool] | None:
    """`starts` of `References` for suspect steps, and whether they are beyond doubt. None if none fit."""
    if steps.drive.travel is None and not _lags_behind(steps):
        return starts_after(range(count - 1), count), False

    def summed(renewals: set[int]) -> Floats:
        starts, layouts = starts_after(sorted(renewals), count), (False,) if piv else (False, True)
        return min((steps.strains(steps.added(starts, material)) for material in layouts), key=steps.misfit)

    def misfit_of(renewals: set[int]) -> float:
        return steps.misfit(summed(renewals))

    every, renewals = set(range(count - 1)), set(_renewals(steps))
    for frame in _debatable(steps, summed(renewals)):
        renewals = min(renewals, renewals ^ {frame}, key=misfit_of)
    if misfit_of(every) <= 1.2 * misfit_of(renewals) + 0.02:
        renewals = every
    starts, misfit = starts_after(sorted(renewals), count), misfit_of(renewals)
    # Strains that keep up with the force are too ordinary to be doubted for a rough fit.
    roughest = _MAY_FOLLOW if _lags_behind(steps) else 2 * _EXACTLY
    if not renewals or misfit > min(roughest, steps.misfit_as_read / 2):
        return None
    if len(steps.frames) < _FEWEST:
        return (starts, False) if piv or len(steps.frames) > 2 else None
    as_read = steps.strains()
    in_order = as_read[np.abs(as_read).argsort()][np.abs(steps.drive.force).argsort().argsort()]
    sure = misfit < _FOLLOWS and min(steps.misfit_as_read, steps.misfit(in_order)) > _CLEAR * misfit
    if sure and renewals != every:
        others = (renewals ^ {frame} for frame in _debatable(steps, summed(renewals)))
        sure = all(misfit_of(other) > 1.5 * misfit + 0.01 for other in others)
        # A force's curve is unknown, and with enough renewals a few frames fit some curve.
        sure &= steps.drive.travel is not None or len(steps.frames) >= _FEWEST + 2 * len(renewals)
    return starts, sure and _links_hold(steps, starts, summed(renewals))


def _debatable(steps: Steps, totals: Floats) -> list[int]:
    """The frames at which a renewal matters, but would not stand out from the steps."""
    strains, largest_step = np.abs(steps.strains()), np.abs(np.diff(totals, prepend=0.0)).max()
    debatable = (strains > 0.01 * np.abs(totals).max()) & (strains < 3 * largest_step)
    return steps.frames[:-1][debatable[:-1]].tolist()[:MAX_FRAMES]


def _renewals(steps: Steps) -> list[int]:
    """The frames after which a step from their own image is nearer to the one that the last steps lead to."""
    strains = steps.strains()
    drive = steps.drive.steps
    taken, renewals, slope = [strains[0]], [], 0.0
    for k in range(1, len(strains)):
        recent = drive[max(k - 5, 0) : k]
        if recent @ recent > 0.01 * np.mean(drive**2):
            slope = recent @ taken[-5:] / (recent @ recent)
        going_on, anew = strains[k] - strains[k - 1], strains[k]
        expected = slope * drive[k]
        renewed = abs(anew - expected) < abs(going_on - expected)
        if renewed and abs(strains[k - 1]) > 0.02 * np.abs(strains).max():
            renewals.append(int(steps.frames[k - 1]))
            going_on = anew
        taken.append(going_on)
    return renewals


def _links_hold(steps: Steps, starts: Ints, strains: Floats) -> bool:
    """A file may be missing, or a new reference may be an image whose own motion was never exported."""
    misses, links = np.abs(steps.misses(strains)), np.flatnonzero(np.diff(starts[steps.frames])) + 1
    drive = np.abs(steps.drive.steps)
    allowed = 0.3 * drive / np.linalg.norm(drive) + 6 * np.median(misses)
    return bool((misses <= allowed)[links].all())


def shown_material(steps: Steps, starts: Ints) -> bool | None:
    """Whether the same positions in every file are material points, and not a fixed grid. None if unsure.

    The right reading follows the travel, or else goes at an even rate; or it narrows just as rubber does.
    """
    readings = [steps.added(starts, material) for material in (False, True)]
    strains = [steps.strains(gradients) for gradients in readings]
    if np.abs(strains[0] - strains[1]).max() < 0.005 * np.abs(strains[1]).max():
        return True
    clock = steps.drive.time if steps.drive.travel is None else steps.drive.travel
    clues = [[np.linalg.norm(_misses(clock - clock[0], (e - e[0])[:, None])) for e in strains]]
    if len(steps.loads) == 1 and _pulled(steps.loads[0]) == steps.loads[0].axis:
        along = steps.axes.tolist().index("xyz".index(steps.loads[0].axis))
        logs = [np.diff(np.log(np.linalg.norm(g, axis=1)), axis=0, prepend=0.0) for g in readings]
        clues.append(
            [
                np.linalg.norm(2 * np.delete(log, along, axis=1).mean(axis=1) + log[:, along])
                / np.linalg.norm(log[:, along])
                for log in logs
            ]
        )
    clear = [clue for clue in clues if min(clue) < _EXACTLY and max(clue) > _CLEAR * min(clue) + 0.01]
    votes = {bool(clue[1] < clue[0]) for clue in clear}
    return votes.pop() if len(votes) == 1 and len(steps.frames) >= _FEWEST else None
