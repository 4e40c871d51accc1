"""When each frame was taken on the log's clock: as stated, and then held against what the frames show.

This finds only what is plain to see. A small lag is an unknown of the fit.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.experiment.findings import Finding, Remarks, doubt, limit
from heteroeuclid_fem.experiment.late_frames import lost_times
from heteroeuclid_fem.io.force_keys import ForceSource, Unsettled
from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.preparation.course import check_times
from heteroeuclid_fem.preparation.elongation import Elongations, elongations
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_COMPARED = 12
"""How many frames are read in order to compare them with the log."""
_PLAIN_MISFIT, _CLEAR_GAIN = 0.03, 4.0
"""Frames are moved only if they miss the log by that share, and then fit it so many times better."""
_TRAVEL_TOLERANCE = 0.08
_LEAST_LAG = 0.003
"""The least sd of a lag, as a share of the test's time: the travel could hide that much."""
_IN_SECONDS = 1 / 3, 10.0
"""How long a log may last, against the frames, for a time with no unit to be in s and not in min or ms."""


@dataclass(frozen=True, eq=False)
class Timing:
    times: Floats
    """Of each file, in s after the start; NaN where it is not known."""
    how: str
    lag: float = 0.0
    """Already in `times`."""
    rate_known: bool = False
    lag_sd: float | None = None


@dataclass(frozen=True, eq=False)
class LogComparison:
    """A log's travel, or else its force, from its first value on; and the strains of a few frames."""

    clock: Floats
    values: Floats
    is_travel: bool
    frames: Ints
    seen: Elongations

    def misfit(self, times: Floats) -> float:
        """How far the log at these times is from any smooth function of the strain that starts at zero."""
        times, strains = times[self.frames], self.seen.strains
        slack = 0.02 * np.ptp(self.clock)
        known = np.isfinite(strains) & (times <= self.clock[-1] + slack)
        logged = np.interp(times[known], self.clock, self.values)
        if known.sum() < max(3, 0.6 * len(times)) or np.abs(logged).max() <= 0.05 * np.abs(self.values).max():
            return np.inf
        degree = 1 if self.is_travel else min(3, max(known.sum() - 3, 1))
        powers = strains[known, None] ** np.arange(1, degree + 1)
        left = logged - powers @ np.linalg.lstsq(powers, logged)[0]
        return float(np.sqrt(np.mean(left**2)) / np.abs(logged).max())

    def lag_sd(self, times: Floats) -> float | None:
        """The frames may trail the travel by a lag, or by play in the grips. So this only bounds the lag."""
        times, strains = times[self.frames], self.seen.strains
        step = 0.01 * np.ptp(self.clock)
        known = np.isfinite(strains) & (times > self.clock[0] + step) & (times <= self.clock[-1])
        if not self.is_travel or known.sum() < 4:
            return None
        before, now = (np.interp(times[known] - back, self.clock, self.values) for back in (step, 0))
        gain, lead = np.linalg.lstsq(np.column_stack([now, (now - before) / step]), strains[known])[0]
        return float(np.hypot(lead / gain, _LEAST_LAG * np.ptp(times[known]))) if gain else None

    def has_late_frames(self, times: Floats) -> bool:
        """The fit allows for those, and no one frame rate would."""
        known = np.isfinite(self.seen.strains + times[self.frames]) & (times[self.frames] > 0)
        seen = times[self.frames][known], self.seen.strains[known]
        return bool(self.is_travel and known.sum() > 3 and lost_times(*seen, self.clock, self.values).any())

    def best_rate(self, times: Floats) -> float | None:
        """The factor on the times that clearly fits best, as only a log with a hold or a turn can show."""
        factors = np.geomspace(0.1, 10, 1381)
        misfits = np.array([self.misfit(factor * times) for factor in factors])
        best = int(misfits.argmin())
        others = misfits[np.abs(np.log(factors / factors[best])) > 0.1]
        clear = misfits[best] < _PLAIN_MISFIT and others.min() > max(2 * misfits[best], 0.01)
        return float(factors[best]) if clear else None


def frames_since_start(series: Series, keys: ForceSource) -> tuple[Ints, int]:
    """Each frame's count since the unloaded image, and that image's number."""
    if series.numbers is None:
        raise InputError(
            f"{series.source}: the frames' names hold no frame numbers. Give 'times' in the force table"
        )
    first = int(not series.counts_from_zero) if keys.first_frame is None else keys.first_frame
    return np.array(series.numbers) - first, first


def comparison_of(series: Series, log: Log, load: Load, start: float) -> LogComparison | None:
    """None where a frame cannot be read, which matters only if that frame is to be fitted."""
    clock, values = log.force_against(log.time, "time")
    is_travel = False
    with suppress(InputError):
        travel = log.travel
        known = np.isfinite(log.time + travel)
        if known.sum() > 1 and np.ptp(travel[known]) > 0:
            clock, values, is_travel = log.time[known], travel[known], True
    count = len(series.files)
    frames = np.unique([0, min(1, count - 1), *np.linspace(0, count - 1, _COMPARED - 1).round().astype(int)])
    try:
        return LogComparison(
            clock - start, values - values[0], is_travel, frames, elongations(series, frames, load)
        )
    except InputError:
        return None


def frame_times(series: Series, log: Log, load: Load, start: float, opened: Ints, notes: Remarks) -> Timing:
    keys = log.keys
    if keys.times is not None:
        if len(keys.times) != len(series.files):
            raise InputError(
                f"{series.source}: 'times' has {len(keys.times)} values for {len(series.files)} frames"
            )
        check_times(series.source, series.names, np.array(keys.times))
        timing = Timing(np.array(keys.times), "by the given times", rate_known=True)
    elif keys.frame_rate is not None:
        timing = _at_rate(series, keys, frames_since_start(series, keys)[1])
    else:
        timing = Timing(np.full(len(series.files), np.nan), "by the exports' own times", rate_known=True)
        opened = np.arange(len(series.files)) if len(series.files) <= MAX_FRAMES else opened
        timing.times[opened] = [series.time(int(frame)) for frame in opened]
    if log.time_assumed:
        _check_seconds(log, start, timing.times)
    if len(series.files) < 3 or (comparison := comparison_of(series, log, load, start)) is None:
        return timing
    if keys.times is None and keys.frame_rate is None:
        timing.times[comparison.frames] = [series.time(int(frame)) for frame in comparison.frames]
    if keys.frame_rate is not None and keys.times is None and keys.first_frame is None and keys.start is None:
        timing = _from_true_start(series, keys, timing, comparison)
    if not comparison.has_late_frames(timing.times):
        timing = _shifted(timing, comparison)
    timing = replace(timing, lag_sd=comparison.lag_sd(timing.times))
    cut_short = log.end is not None and not comparison.is_travel
    if not cut_short and (finding := _after_the_log(timing, comparison)):
        notes.append(finding)
        return timing
    if timing.rate_known or comparison.has_late_frames(timing.times):
        return timing
    return _rate_checked(timing, comparison, keys, notes)


def _check_seconds(log: Log, start: float, times: Floats) -> None:
    # A counter that starts anywhere must not make the frames seem to last longer.
    logged, known = float(np.nanmax(log.time)) - start, times[np.isfinite(times)]
    durations = float(known.max()), float(np.ptp(known))
    if not any(_IN_SECONDS[0] * filmed < logged < _IN_SECONDS[1] * filmed for filmed in durations):
        likely = "ms" if logged > 200 * durations[0] else "min" if logged < 0.05 * durations[0] else "s"
        raise Unsettled(
            f"{log.table.path}: column {log.table.label(log.time_column)} has no unit. It spans "
            f"{logged:.4g}, and the frames {durations[0]:.4g} s, which does not bear out seconds. "
            f"Give 'time_unit' in the force table, as in time_unit = \"{likely}\"",
            "time_unit",
            likely,
        )


def _at_rate(series: Series, keys: ForceSource, first: int) -> Timing:
    assert keys.frame_rate is not None
    times = (np.array(series.numbers) - first) / keys.frame_rate
    return Timing(times, f"at {keys.frame_rate:g} frames a second from frame {first}")


def _from_true_start(series: Series, keys: ForceSource, timing: Timing, comparison: LogComparison) -> Timing:
    """A counter may start anywhere, and some programs give their first number to the first loaded image."""
    assert series.numbers is not None
    first, second = np.abs(comparison.seen.strains[:2])
    at_rest = first < max(0.15 * second, 2e-3 * np.nanmax(np.abs(comparison.seen.strains), initial=0))
    if not at_rest and timing.times[0] != 0:
        return timing
    other = _at_rate(series, keys, series.numbers[0] - (not at_rest))
    return other if comparison.misfit(other.times) < comparison.misfit(timing.times) else timing


def _shifted(timing: Timing, comparison: LogComparison) -> Timing:
    """With the smallest lag that makes the frames follow the log, where they plainly do not as stated."""
    times = timing.times
    if len(comparison.frames) < 5 or (stated := comparison.misfit(times)) < _PLAIN_MISFIT:
        return timing
    lags = np.linspace(comparison.clock[0] - np.nanmax(times), comparison.clock[-1] - np.nanmin(times), 1200)
    misfits = np.array([comparison.misfit(times + lag) for lag in lags])
    if not misfits.min() < min(stated / _CLEAR_GAIN, _PLAIN_MISFIT):
        return timing
    # Cycles fit again a period later.
    lower_neighbour = np.minimum(np.roll(misfits, 1), np.roll(misfits, -1))
    dips = (misfits <= lower_neighbour) & (misfits < 2 * misfits.min() + 2e-3)
    lag = float(min(lags[dips], key=abs))
    return replace(timing, times=times + lag, how=f"{timing.how}, with a lag of about {lag:+.2g} s", lag=lag)


def _after_the_log(timing: Timing, comparison: LogComparison) -> Finding | None:
    """What to say where the specimen goes on stretching after the log has ended."""
    known, end = np.isfinite(comparison.seen.strains), float(comparison.clock[-1])
    times, strains = timing.times[comparison.frames][known], np.abs(comparison.seen.strains[known])
    if not (beyond := times > end).any():
        return None
    within = max(np.interp(end, times, strains), strains[~beyond].max(initial=0))
    if strains[beyond].max() < (1 + _TRAVEL_TOLERANCE / 2) * within:
        return None
    text = f"The log ends early, after {end:.3g} s, while the frames go on to {times[-1]:.3g} s"
    # Under a frame rate that is too low, the film would still end about when the stretching does.
    if timing.rate_known or times[np.argmax(strains > 0.9 * strains.max())] < times[-1] / 3:
        return limit("log-ends", f"{text}. Those after it have no force, and are left out.")
    text += (
        " and the specimen goes on stretching. The frame rate seems too low, unless the log was cut short."
    )
    return doubt("frame-rate", text)


def _rate_checked(timing: Timing, comparison: LogComparison, keys: ForceSource, notes: Remarks) -> Timing:
    """The grips may move further than the points do, but not less far."""
    times, strains = timing.times[comparison.frames], comparison.seen.strains
    known = np.isfinite(strains) & (times <= comparison.clock[-1]) & (times >= comparison.clock[0])
    travel = np.interp(times[known], comparison.clock, comparison.values)
    if not comparison.is_travel or known.sum() < 3 or not np.ptp(travel):
        return timing
    assert keys.frame_rate is not None
    ratio = abs(np.polyfit(travel, strains[known], 1)[0]) * comparison.seen.span
    cause = (
        f"the points move {ratio:.2f} times as far as the grips do" if ratio > 1 + _TRAVEL_TOLERANCE else ""
    )
    if comparison.misfit(timing.times) > _PLAIN_MISFIT and (factor := comparison.best_rate(timing.times)):
        ratio, cause = factor, "the frames hold or turn at other times than the grips do"
    if cause:
        rate = keys.frame_rate / ratio
        text = f"The log's travel contradicts the frame rate: {cause}. frame_rate = {rate:.3g} would agree."
        notes.append(doubt("frame-rate", text))
        return timing
    whole = ratio * (keys.gauge_length or comparison.seen.span) / comparison.seen.span
    return replace(timing, rate_known=bool(abs(whole - 1) < _TRAVEL_TOLERANCE / 2))
