"""The force of each frame: typed in, from the exports' own column, or paired with a machine's log."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from heteroeuclid_fem.experiment.findings import Remarks, doubt
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.io.logs import Log, Rig, read_log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.preparation.choice import listing
from heteroeuclid_fem.preparation.clocks import Timing, frame_times
from heteroeuclid_fem.preparation.course import check_times
from heteroeuclid_fem.preparation.elongation import elongations
from heteroeuclid_fem.preparation.log_rows import at_rows, named_rows, rows_of_exports, rows_of_frames
from heteroeuclid_fem.preparation.machine_axes import check_axes
from heteroeuclid_fem.preparation.saturation import (
    clipped_in_frames,
    runs_of,
    up_to_saturation,
    up_to_saturation_in_frames,
)
from heteroeuclid_fem.preparation.solver_output import written_by_solver
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_MOST_OPENED = 30
"""Frames that are read in order to choose among them, where their force depends on their content."""
_TIMING_KEYS = {"frame_rate", "times", "first_frame"}


@dataclass(frozen=True, eq=False)
class _Paired:
    log: Log
    forces: Floats
    """Of each file, before the tare."""
    offset: float
    """The force at the start."""
    how: str
    saturated: Bools | None = None
    """The files from the moment on at which the load cell was."""
    travels: Floats | None = None


@dataclass(eq=False)
class Pairing:
    """Finds the forces of one test. Its loads share one camera, and so one timing."""

    series: Series
    wanted: Ints
    """The frames that matter."""
    limit: int | None
    """How many of them will be fitted; None for all."""
    notes: Remarks
    logs: list[ForceLog] = field(default_factory=list)
    timing: Timing | None = None
    _row_times: Floats | None = None
    _timed_by: dict[str, object] = field(default_factory=dict)

    def forces(self) -> Floats:
        """Files × loads; NaN where a force is not known."""
        columns, paired = [], []
        for number, load in enumerate(self.series.settings.load):
            if isinstance(load.force, ForceSource):
                paired.append(self._paired(number, load, load.force))
                columns.append(self._tared(load, paired[-1]))
            else:
                columns.append(_typed(self.series, load.axis, load.force))
        forces = np.column_stack(columns)
        if by_name := [pair.log for pair in paired if pair.log.chosen_by_axis]:
            travels = [pair.travels for pair in paired if pair.travels is not None]
            complete = len(travels) == len(columns)
            check_axes(self.series, by_name, forces, np.column_stack(travels) if complete else None)
        return forces

    def times(self) -> Floats:
        """Of each file, in s after the reference; NaN where that is not known. Ask for the forces first."""
        series, times = self.series, np.full(len(self.series.files), np.nan)
        if self.timing is not None:
            times = self.timing.times
        elif self._row_times is not None:
            times = self._row_times
        elif len(times) <= MAX_FRAMES and series.time(int(self.wanted[-1])) is not None:
            with suppress(InputError):
                times = np.array([series.time(frame) for frame in range(len(times))], dtype=float)
        check_times(series.source, series.names, times)
        return times

    def _paired(self, number: int, load: Load, keys: ForceSource) -> _Paired:
        series, wanted = self.series, self.wanted
        most = max(_MOST_OPENED, (self.limit or MAX_FRAMES) + 1)
        opened = wanted[np.unique(np.linspace(0, len(wanted) - 1, most).round().astype(int))]
        settings, axis = series.settings, load.direction or load.axis
        rig = Rig(len(settings.load), axis != load.axis, settings.thickness, load.width)
        if keys.log is None:
            return _from_exports(series, keys, rig, load, opened)
        log = read_log(series.locate(keys.log), keys, axis, rig)
        if written_by_solver(series, log, load, int(opened[-1])):
            log = replace(log, keys=keys.model_copy(update={"unit": "N"}))
            self.notes.append(
                f"{log.table.path.name} and the frames are one solver's output. Its units are taken as mm "
                "and N, as in a data set; in any other system, the moduli are in its own unit of stress."
            )
        if log.blocks and log.blocks not in self.notes:
            self.notes.append(log.blocks)
        if keys.pair == "travel":
            paired = _by_travel(series, log, load, opened, self.notes)
        elif keys.pair == "row" or (keys.pair is None and _untimed(keys) and named_rows(series, log)):
            paired = self._by_row(log, load)
        else:
            paired = self._by_time(number, load, log, opened)
        return replace(paired, how=f"{log.table.path.name}, paired {paired.how}")

    def _tared(self, load: Load, paired: _Paired) -> Floats:
        log, forces, how = paired.log, paired.forces, paired.how
        path, label = log.table.path, log.table.label(log.force_column)
        tare = _tare(log.keys, paired.offset)
        if paired.saturated is not None and len(lost := self.wanted[paired.saturated[self.wanted]]):
            if np.isnan(forces[self.wanted]).all():
                raise InputError(f"{path}: the load cell is saturated or overloaded before the first frame")
            text = (
                f"The load cell or its amplifier saturates: column {label} of {path.name} is clipped or "
                f"overloaded above {np.nanmax(np.abs(log.force)):.4g} N. The frames from then on have no "
                f"known force, and are left out: {listing(self.series, lost)}. The laws hold up to that "
                "force; for more, repeat the test with a larger range."
            )
            self.notes.append(doubt("clipped", text))
        elif count := int(log.overloaded.sum()):
            self.notes.append(f"Overload markers in column {label} are left out: {count:,} in all.")
        if np.isnan(forces[self.wanted]).all():
            raise InputError(f"{path}: no frame falls within the log, {how.partition(', ')[2] or how}")
        if not np.nan_to_num(forces - tare).any():
            raise InputError(f"{path}: the force column {label} is all zero, or never changes")
        self.notes.append(
            f"The force along {load.direction or load.axis} is column {label} ({log.force_unit}) of {how}, "
            f"less a tare of {tare:z.4g} N."
        )
        return forces - tare

    def _by_row(self, log: Log, load: Load) -> _Paired:
        series = self.series
        rows, how = rows_of_frames(series, log)
        counter = np.arange(len(log.force), dtype=float)
        places = at_rows(series, counter, rows)[0]
        log = up_to_saturation(log, counter)
        log = up_to_saturation_in_frames(log, counter, series, load, places)
        with suppress(InputError):
            times, start = at_rows(series, log.time, rows)
            if not log.time_assumed:
                self._row_times = times - start
            elif series.time(int(self.wanted[-1])) is None:
                self.notes.append("The log's time has no unit, and is not used. time_unit would give it one.")
        travels = None if log.motion is None else np.subtract(*at_rows(series, log.motion, rows))
        saturated = None if log.end is None else places >= log.end
        return _Paired(log, *at_rows(series, log.force, rows), how, saturated, travels)

    def _by_time(self, number: int, load: Load, log: Log, opened: Ints) -> _Paired:
        keys = log.keys
        if _untimed(keys) and self.series.time(int(opened[0])) is None:
            raise InputError(
                f"{self.series.source}: nothing pairs the frames with {log.table.path.name}. In the force "
                'table, give frame_rate, times, pair = "travel" or pair = "row"'
            )
        clock, force = log.force_against(log.time, "time")
        if (np.diff(clock) < 0).any():
            raise InputError(
                f"{log.table.path}: its time runs backwards after {clock[np.diff(clock).argmin()]:g} s"
            )
        if keys.start is None:
            _check_first_row(log)
        start = clock[0] if keys.start is None else keys.start
        # Whatever happened before the start, the cell may have been in range since.
        since = np.where(log.time >= start, log.time - start, np.nan)
        log = up_to_saturation(log, since)
        timed_by = keys.model_dump(include=_TIMING_KEYS)
        if self.timing is None or timed_by != self._timed_by:
            timing = frame_times(self.series, log, load, start, opened, self.notes)
        else:
            timing = self.timing
        if self.timing is None:
            self.timing, self._timed_by = timing, timed_by
        log = up_to_saturation_in_frames(log, since, self.series, load, timing.times)
        clock, force = log.force_against(log.time, "time")
        times, slack = timing.times + start, np.diff(clock).max().clip(max=0.02 * np.ptp(clock))
        covered = (times >= clock[0] - slack) & (times <= clock[-1] + slack * (log.end is None))
        offset, travel = float(np.interp(start, clock, force)), _travel_at(log, clock, start)
        if timing is self.timing:
            tare = _tare(keys, offset)
            record = ForceLog(
                clock - start, force - tare, tare, timing.lag, timing.lag_sd, timing.rate_known, number
            )
            self.logs.append(replace(record, travel=travel))
        return _Paired(
            log,
            np.where(covered & ~_in_gaps(log, times), np.interp(times, clock, force), np.nan),
            offset,
            f"{timing.how}, starting at {start:.10g} s in the log",
            None if log.end is None else times > clock[-1],
            None if travel is None else np.interp(times, clock, travel),
        )


def _in_gaps(log: Log, times: Floats) -> Bools:
    """The times for which so many rows lack a force that a straight line may not stand in for them."""
    timed = np.isfinite(log.time)
    clock, runs = log.time[timed], runs_of(np.isnan(log.force[timed]))
    inside = np.zeros(len(times), dtype=bool)
    # The force may be logged in every tenth row, say.
    usual = np.median(np.diff(np.flatnonzero(np.isfinite(log.force[timed]))))
    for first, after in runs[np.diff(runs).ravel() > max(3 * usual, 0.02 * len(clock))].tolist():
        if first > 0 and after < len(clock):
            inside |= (times > clock[first - 1]) & (times < clock[after])
    return inside


def _tare(keys: ForceSource, at_start: float) -> float:
    return at_start * keys.tare if isinstance(keys.tare, bool) else keys.tare


def _typed(series: Series, axis: str, values: list[float]) -> Floats:
    count = len(series.files)
    if len(values) == count - 1 and values and values[0] and _at_rest(series, 0):
        values = [0.0, *values]  # A glob takes in the unloaded frame, for which nobody types a force.
    if len(values) != count:
        raise InputError(
            f"{series.source}: 'force' along {axis} has {len(values)} values for {count} frames: "
            + listing(series, range(count))
        )
    if not any(values):
        raise InputError(f"{series.source}: 'force' along {axis} is all zero")
    return np.array(values)


def _check_first_row(log: Log) -> None:
    """It sets the start and the tare, so it may not be skipped without a word."""
    table, time, force = log.table, log.time[0], log.force[0]
    unreadable = np.isnan(force) and table.cell(0, log.force_column)
    begun = np.isfinite(force) or table.cell(0, log.time_column).strip("-")
    if (np.isnan(time) and begun) or (np.isfinite(time) and unreadable):
        what, column = ("time", log.time_column) if np.isnan(time) else ("force", log.force_column)
        raise InputError(
            f"{table.place(0)}: the first row's {what} is '{table.cell(0, column)[:40]}', which cannot be "
            "read, and that row sets the start and the tare. Mend it, or give 'start' in the force table"
        )


def _from_exports(series: Series, keys: ForceSource, rig: Rig, load: Load, opened: Ints) -> _Paired:
    """One row of each export makes a log, whose columns are then chosen as any log's are."""
    frames = np.union1d(opened, [0] if _at_rest(series, 0) else []).astype(int)
    log = Log(rows_of_exports(series, frames), keys, load.direction or load.axis, rig)
    counter, forces = np.full((2, len(series.files)), np.nan)
    counter[frames] = np.arange(len(frames))
    if (end := clipped_in_frames(counter[frames], log.force, series, load, counter)) is not None:
        log = replace(log, end=end)
    forces[frames] = log.force
    offset = forces[0] if _at_rest(series, 0) else 0.0
    return _Paired(log, forces, offset, "the exports", None if end is None else counter >= end)


def _at_rest(series: Series, frame: int) -> bool:
    export = series.export(frame)
    if export.displacement is None:
        return series.reference(frame) is export
    return bool(
        len(export.positions) and np.nanmax(np.abs(export.displacement)) < 1e-6 * np.ptp(export.positions)
    )


def _untimed(keys: ForceSource) -> bool:
    return keys.frame_rate is None and keys.times is None


def _by_travel(series: Series, log: Log, load: Load, opened: Ints, notes: Remarks) -> _Paired:
    """Each frame's elongation is looked up on the log's first loading."""
    log = up_to_saturation(log, np.arange(len(log.travel), dtype=float))
    travel, force = log.force_against(log.travel, "travel")
    travel = np.abs(travel - travel[0])
    rising = np.append(True, np.diff(np.maximum.accumulate(travel)) > 0)
    length, seen = log.keys.gauge_length, elongations(series, opened, load)
    moved = np.abs(seen.strains) * (length or seen.span)
    reached = moved <= (1.02 if log.end is None else 1) * travel.max()
    forces, beyond = np.full(len(series.files), np.nan), np.zeros(len(series.files), dtype=bool)
    forces[opened] = np.where(reached, np.interp(moved, travel[rising], force[rising]), np.nan)
    beyond[opened] = (moved > travel.max()) & (log.end is not None)
    how = f"over a gauge length of {length:g} mm" if length else "with the points taken to reach both grips"
    text = (
        "Pairing by travel cannot see slip in the grips, which makes every modulus too low by about its "
        "share of the travel. Pair by time if you can."
    )
    notes.append(doubt("grip-slip", text))
    return _Paired(log, forces, float(force[0]), f"by grip travel, {how}", beyond)


def _travel_at(log: Log, clock: Floats, start: float) -> Floats | None:
    if log.motion is None or (known := np.isfinite(log.time + log.motion)).sum() < 2:
        return None
    travel = np.interp(np.append(start, clock), log.time[known], log.motion[known])
    return travel[1:] - travel[0]
