"""Where a load cell or its amplifier has reached its limit, from when on its readings are no forces.

A flat top alone may be a hold. It is a limit if the noise stops there, or if the specimen goes on stretching.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.preparation.elongation import elongations
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError

type Motion = Callable[[float, float], tuple[Floats, Floats]]
"""Times and elongations in any unit, from shortly before the first of these two times up to the second."""

_HIDDEN = 0.005
"""The least force that a flat top must hide, as a share of the range."""
_PLAINLY_HIDDEN = 0.05
_KEEPS_PACE = 0.7
"""The specimen's speed under the flat top, as a share of that before it. Creep is slower."""
_NEAR_PEAK = 0.8


def up_to_saturation(log: Log, clock: Floats) -> Log:
    """As far as the log itself shows it. `clock` is NaN in the rows that do not matter."""
    travel = log.motion
    motion = None
    if travel is not None:
        motion = _sampled(
            np.where(np.isfinite(travel), clock, np.nan), travel.take, max(len(clock) // 50, 1), 7
        )
    force = np.where(np.isfinite(clock), log.force, np.nan)
    rows = _first_overload(force, log.overloaded), _first_clipped(clock, force, motion, from_travel=True)
    return replace(log, end=min(row for row in rows if row is not None)) if any(rows) else log


def up_to_saturation_in_frames(log: Log, clock: Floats, series: Series, load: Load, times: Floats) -> Log:
    """With no travel in the log, the frames tell whether the specimen went on stretching."""
    if log.end is not None or log.motion is not None:
        return log
    row = clipped_in_frames(clock, log.force, series, load, times)
    return log if row is None else replace(log, end=row)


def clipped_in_frames(clock: Floats, force: Floats, series: Series, load: Load, times: Floats) -> int | None:
    motion = _sampled(times, lambda frames: elongations(series, frames, load).strains, 1, 4)
    try:
        return _first_clipped(clock, force, motion, from_travel=False)
    except InputError:  # A frame that cannot be read matters only if it is to be fitted.
        return None


def runs_of(marked: Bools) -> Ints:
    """For each run of marked rows: its first row, and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _first_overload(force: Floats, overloaded: Bools) -> int | None:
    """The first row of the markers that take over near the peak. One or two among many rows are a glitch."""
    known = np.flatnonzero(np.isfinite(force))
    if not len(known):
        return None
    sizes = np.abs(force[known] - force[known[0]])
    for first, after in runs_of(overloaded).tolist():
        before = int(np.searchsorted(known, first)) - 1
        if (
            after - first > min(2, len(force) // 40)
            and before > 0
            and sizes[before] > _NEAR_PEAK * sizes.max()
        ):
            return first
    return None


def _first_clipped(clock: Floats, force: Floats, motion: Motion | None, from_travel: bool) -> int | None:
    """The first row at the limit, or None. `motion` is the log's own travel, or comes from the frames."""
    rows = np.flatnonzero(np.isfinite(clock + force))
    if len(rows) < 4 or not (size := np.ptp(force[rows])):
        return None
    found = []
    for sign in (1, -1):
        curve = sign * (force[rows] - force[rows[0]]) / size
        # In compression, a noisy flat top is what buckling looks like.
        noisy_too = from_travel and sign > 0
        if curve.max() > 0.3 and (corner := _corner(clock[rows], curve, motion, noisy_too)) is not None:
            found.append(int(rows[corner]))
    return min(found, default=None)


def _corner(clock: Floats, curve: Floats, motion: Motion | None, noisy_too: bool) -> int | None:
    top = curve.max()
    noise, resolution = _noise(curve[: int(curve.argmax())][-200:])
    for band in (0.0, 6 * noise) if noise and noisy_too else (0.0,):
        runs = runs_of(curve >= top - band)
        first, after = runs[np.diff(runs).argmax()].tolist()
        below = np.flatnonzero(curve[: max(first - 1, 0)] < top - max(0.02, 4 * band, 3 * resolution))
        if after - first < 2 or not len(below) or clock[first - 1] <= clock[below[-1]]:
            continue
        rate = (curve[first - 1] - curve[below[-1]]) / (clock[first - 1] - clock[below[-1]])
        if rate * (clock[after - 1] - clock[first - 1]) < max(_HIDDEN, 8 * band, 3 * resolution):
            continue
        repeats = np.diff(runs_of(np.diff(curve[:first]) == 0)).max(initial=0) + 1
        silent = not band and noise > 1.5 * resolution and after - first > max(5, 3 * repeats)
        # The grips may stop while the reading is still at its limit.
        ends = [clock[after - 1], *([] if band else [clock[first] + _PLAINLY_HIDDEN / rate])]
        if silent or (motion and any(_keeps_pace(motion, clock[first], min(end, ends[0])) for end in ends)):
            return int(runs[0, 0])
    return None


def _noise(curve: Floats) -> tuple[float, float]:
    """The sd of one row, which is 0 for a smooth curve, and the size of the last digit."""
    bends = np.diff(curve, 2)
    digits = np.abs(bends[np.abs(bends) > 1e-12])
    if len(digits) < 10:
        return 0.0, 0.0
    rough = np.mean(bends[1:] * bends[:-1] < 0) > 0.3
    return float(rough * 1.4826 * np.median(np.abs(np.diff(bends))) / 20**0.5), float(digits.min())


def _keeps_pace(motion: Motion, corner: float, end: float) -> bool:
    times, elongation = motion(corner, end)
    times, elongation = times[known := np.isfinite(elongation)], elongation[known]
    before = int(np.searchsorted(times, corner)) - 1
    if not 0 < before < len(times) - 1 or times[before] <= times[0]:
        return False
    speed = abs(elongation[before] - elongation[0]) / (times[before] - times[0])
    # A few samples follow a turn of the grips, and do not add up the noise.
    samples = np.unique(np.linspace(before, len(times) - 1, 7).round().astype(int))
    beyond = np.abs(np.diff(elongation[samples])).sum() - speed * (corner - times[before])
    return bool(times[-1] > corner and beyond > _KEEPS_PACE * speed * (times[-1] - corner) > 0)


def _sampled(clock: Floats, values_at: Callable[[Ints], Floats], lead: int, most: int) -> Motion:
    """The motion at up to `most` of these moments, and at two from `lead` moments before the first time."""

    def motion(first: float, last: float) -> tuple[Floats, Floats]:
        before, within = np.flatnonzero(clock < first), np.flatnonzero((clock >= first) & (clock <= last))
        if len(before) < 2 or not len(within):
            return np.empty(0), np.empty(0)
        within = within[np.unique(np.linspace(0, len(within) - 1, most).round().astype(int))]
        picks = np.concatenate([before[-lead - 1 :][[0, -1]], within])
        return clock[picks], values_at(picks)

    return motion
