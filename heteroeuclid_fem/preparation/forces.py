"""The force of each frame: typed in, from the exports' own column, or paired with a machine's log."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from heteroeuclid_fem.experiment.findings import Remarks, doubt
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.io.table import read_table
from heteroeuclid_fem.io.units import spelt
from heteroeuclid_fem.preparation.choice import listing
from heteroeuclid_fem.preparation.clocks import Timing, frame_times, frames_since_start
from heteroeuclid_fem.preparation.course import check_times
from heteroeuclid_fem.preparation.elongation import elongations
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_MOST_OPENED = 30
"""Frames that are read in order to choose among them, where their force depends on their content."""
_TIMING_KEYS = {"frame_rate", "times", "first_frame"}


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
        loads = self.series.settings.load
        return np.column_stack(
            [
                self._logged(number, load, load.force)
                if isinstance(load.force, ForceSource)
                else _typed(self.series, load.axis, load.force)
                for number, load in enumerate(loads)
            ]
        )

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

    def _logged(self, number: int, load: Load, keys: ForceSource) -> Floats:
        series, wanted = self.series, self.wanted
        most = max(_MOST_OPENED, (self.limit or MAX_FRAMES) + 1)
        opened = wanted[np.unique(np.linspace(0, len(wanted) - 1, most).round().astype(int))]
        forces, axis = np.full(len(series.files), np.nan), load.direction or load.axis
        if keys.log is None:
            log, how = _own_log(series, keys, axis, opened[0]), "the exports"
            forces[opened] = [_own_log(series, keys, axis, frame).force[0] for frame in opened]
            offset = _own_log(series, keys, axis, 0).force[0] if _at_rest(series, 0) else 0.0
        else:
            log = Log(read_table(series.locate(keys.log), sheet=keys.sheet), keys, axis)
            if keys.pair == "travel":
                forces[opened], offset, how = _by_travel(series, log, load, opened, self.notes)
            elif keys.pair == "row" or (keys.pair is None and _untimed(keys) and named_rows(series, log)):
                rows, how = _rows_of_frames(series, log)
                forces, offset = _at_rows(series, log.force, rows)
                with suppress(InputError):
                    times, start = _at_rows(series, log.time, rows)
                    self._row_times = times - start
            else:
                forces, offset, how = self._by_time(number, load, log, opened)
            how = f"{log.table.path.name}, paired {how}"
        label, tare = log.table.label(log.force_column), _tare(keys, offset)
        if np.isnan(forces[wanted]).all():
            raise InputError(
                f"{log.table.path}: no frame falls within the log, {how.partition(', ')[2] or how}"
            )
        if not np.nan_to_num(forces - tare).any():
            raise InputError(f"{log.table.path}: the force column {label} is all zero, or never changes")
        unit = spelt(keys.unit or log.table.layout.units[log.force_column])
        unit = f" (in {unit})" if unit else " (taken as N)"
        self.notes.append(
            f"The force along {axis} is column {label}{unit} of {how}, less a tare of {tare:z.4g} N."
        )
        return forces - tare

    def _by_time(self, number: int, load: Load, log: Log, opened: Ints) -> tuple[Floats, float, str]:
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
        timed_by = keys.model_dump(include=_TIMING_KEYS)
        if self.timing is None or timed_by != self._timed_by:
            timing = frame_times(self.series, log, load, start, opened, self.notes)
        else:
            timing = self.timing
        if self.timing is None:
            self.timing, self._timed_by = timing, timed_by
        times, slack = timing.times + start, np.diff(clock).max().clip(max=0.02 * np.ptp(clock))
        covered = (times >= clock[0] - slack) & (times <= clock[-1] + slack)
        offset = float(np.interp(start, clock, force))
        if timing is self.timing:
            tare = _tare(keys, offset)
            own = ForceLog(
                clock - start, force - tare, tare, timing.lag, timing.lag_sd, timing.rate_known, number
            )
            self.logs.append(replace(own, travel=_travel_at(log, clock, start)))
        forces = np.where(covered, np.interp(times, clock, force), np.nan)
        return forces, offset, f"{timing.how}, starting at {start:g} s in the log"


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
    if (np.isnan(time) and np.isfinite(force)) or (np.isfinite(time) and unreadable):
        what, column = ("time", log.time_column) if np.isnan(time) else ("force", log.force_column)
        raise InputError(
            f"{table.place(0)}: the first row's {what} is '{table.cell(0, column)[:40]}', which cannot be "
            "read, and that row sets the start and the tare. Mend it, or give 'start' in the force table"
        )


def _own_log(series: Series, keys: ForceSource, axis: str, frame: int) -> Log:
    table = series.export(int(frame)).first_row
    if table is None:
        raise InputError(f"{series.files[frame]}: has no force column. Give 'log' in the force table")
    return Log(table, keys, axis)


def _at_rest(series: Series, frame: int) -> bool:
    export = series.export(frame)
    if export.displacement is None:
        return series.reference(frame) is export
    return bool(
        len(export.positions) and np.nanmax(np.abs(export.displacement)) < 1e-6 * np.ptp(export.positions)
    )


def _untimed(keys: ForceSource) -> bool:
    return keys.frame_rate is None and keys.times is None


def _by_travel(
    series: Series, log: Log, load: Load, opened: Ints, notes: Remarks
) -> tuple[Floats, float, str]:
    """Each frame's elongation is looked up on the log's first loading."""
    travel, force = log.force_against(log.travel, "travel")
    travel = np.abs(travel - travel[0])
    rising = np.append(True, np.diff(np.maximum.accumulate(travel)) > 0)
    length, seen = log.keys.gauge_length, elongations(series, opened, load)
    moved = np.abs(seen.strains) * (length or seen.span)
    forces = np.where(moved <= 1.02 * travel.max(), np.interp(moved, travel[rising], force[rising]), np.nan)
    how = f"over a gauge length of {length:g} mm" if length else "with the points taken to reach both grips"
    text = (
        "Pairing by travel cannot see slip in the grips, which makes every modulus too low by about its "
        "share of the travel. Pair by time if you can."
    )
    notes.append(doubt("grip-slip", text))
    return forces, float(force[0]), f"by grip travel, {how}"


def named_rows(series: Series, log: Log) -> dict[int, int]:
    """Frame to row, where the log names each image and the exports are named after them."""
    stems = [_image_stem(file.name) for file in series.files]
    if len(set(stems)) < len(stems):
        return {}
    for column in np.flatnonzero(np.isnan(log.table.values).all(axis=0)):
        cells = (log.table.cell(row, int(column)).replace("\\", "/") for row in range(len(log.table.rows)))
        images = [cell.rpartition("/")[2].lower() for cell in cells]
        rows = {_image_stem(image): row for row, image in enumerate(images)}
        found = {frame: rows[stem] for frame, stem in enumerate(stems) if stem in rows}
        if found and len(rows) == len(set(images)):
            return found
    return {}


def _image_stem(name: str) -> str:
    """Without its endings, of which an export may have two. Digits after a dot are no ending."""
    return re.split(r"\.(?!\d)", name.lower())[0]


def _rows_of_frames(series: Series, log: Log) -> tuple[dict[int, int], str]:
    force, rows, how = log.force, named_rows(series, log), "by the images' names"
    if not rows:
        counts, first = frames_since_start(series, log.keys)
        rows = {frame: row for frame, row in enumerate(counts) if 0 <= row < len(force)}
        how = f"one row to a frame from frame {first}"
    return rows, how


def _at_rows(series: Series, column: Floats, rows: dict[int, int]) -> tuple[Floats, float]:
    """The column's value for each file, and its first value."""
    values = np.full(len(series.files), np.nan)
    values[list(rows)] = column[list(rows.values())]
    return values, float(np.append(column[np.isfinite(column)], np.nan)[0])


def _travel_at(log: Log, clock: Floats, start: float) -> Floats | None:
    with suppress(InputError):
        known = np.isfinite(log.time + log.travel)
        if known.sum() > 1 and np.ptp(log.travel[known]):
            travel = np.interp(np.append(start, clock), log.time[known], log.travel[known])
            return travel[1:] - travel[0]
    return None
