"""The keys of a draft's force table: those that the log settles, and those that it leaves open."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from heteroeuclid_fem.io.force_keys import ForceSource, Unsettled
from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.preparation.clocks import comparison_of, frames_since_start
from heteroeuclid_fem.preparation.drafting.key import Key
from heteroeuclid_fem.preparation.drafting.loads import SeenLoad
from heteroeuclid_fem.preparation.log_rows import named_rows
from heteroeuclid_fem.support.errors import InputError

_QUESTIONS = {
    "sheet": "of the workbook, which has data on several",
    "specimen": "the log holds several: give the one that was filmed, by its name or its number from 1",
    "column": "the measured force",
    "unit": "of the force's column, which the log does not settle",
    "stress": 'or "true": the log does not say which it holds',
    "area": "in mm², if the machine did not divide by thickness and width",
}


def settled(read: Callable[[ForceSource], Log]) -> tuple[Log, list[Key]]:
    """The log as far as it can be read with a stand-in for each key that it asks for, and those keys."""
    log, asked = None, dict[str, Key]()
    while True:
        try:
            log = read(ForceSource.model_validate({name: key.value for name, key in asked.items()}))
            _ = log.force
            break
        except InputError as error:
            if not isinstance(error, Unsettled) or error.key in asked:
                if log is None:
                    raise
                break
            question = _QUESTIONS[error.key]
            if error.key == "column" and log is not None:
                question += f", among {log.table.listing}"
            asked[error.key] = Key(
                error.key, error.example, question, "optional" if error.key == "area" else "open"
            )
    return log, list(asked.values())


def column_keys(log: Log, asked: list[Key], load: SeenLoad) -> Iterator[Key]:
    names, questions = log.table.layout.names, {key.name for key in asked}
    yield from (key for key in asked if key.name in ("sheet", "specimen", "column"))
    if "column" in questions:
        if not any(log.table.layout.units):
            yield Key("unit", "N", _QUESTIONS["unit"], "open")
        return
    column = log.force_column
    name = names[column] if names.count(names[column]) == 1 else column + 1
    if log.rig.loads > 1:
        yield Key(
            "column", name, f"the force along the image's {load.direction}, which the log cannot tell", "open"
        )
    else:
        yield Key("column", name)
    yield from (key for key in asked if key.name in ("unit", "stress", "area"))
    signal = log.table.layout.units[column] if "unit" in questions else ""
    if signal and not signal[0].isdigit():
        yield Key("scale", 1.0, f"that unit for each {signal}", "open")
        return
    with suppress(InputError):
        if len(force := log.force[np.isfinite(log.force)]) > 1:
            change = force - force[0]
            if change[np.abs(change).argmax()] * load.strain < 0:
                yield Key("scale", -1, "the log counts against the measured strain")


def pairing_keys(series: Series, log: Log, load: SeenLoad, scaled: bool) -> Iterator[Key]:
    """`scaled` tells that the exports' lengths are in mm."""
    if named_rows(series, log):
        yield Key("pair", "row", "the log names the images")
        return
    last = None if series.numbers is None else int(frames_since_start(series, log.keys)[0].max())
    row_each = last is not None and len(log.table.rows) in (last, last + 1)
    try:
        clock = log.time[np.isfinite(log.time)]
    except InputError:
        yield from _without_time(log, row_each)
        return
    has_times = series.time(len(series.files) - 1) is not None
    if row_each and len(series.files) > 2 and not has_times:
        yield Key("pair", "row", "the log has one row for each frame")
        return
    if log.time_assumed:
        yield Key("time_unit", "s", "the log's time has no unit", "open")
    if has_times:
        yield Key("pair", "time", "the exports hold their own times")
    elif last is None:
        yield Key("times", [1.0], "of each frame, in s after the log's start", "open")
    elif log.time_assumed or not np.ptp(clock) or log.keys.specimen or log.keys.sheet:
        yield Key("frame_rate", 5, "frames a second, which no file tells", "open")
    else:
        yield _frame_rate(series, log, load, float(clock[0]), last / float(np.ptp(clock)), scaled)


def _without_time(log: Log, row_each: bool) -> Iterator[Key]:
    if row_each:
        yield Key("pair", "row", "the log has no times, and one row for each frame")
        return
    yield Key("time_column", "Time", f"among {log.table.listing}", "open")
    yield Key("frame_rate", 5, "frames a second, which no file tells", "open")
    if log.motion is not None:
        yield Key("pair", "travel", "in place of those two, if the log has no time", "optional")


def _frame_rate(series: Series, log: Log, load: SeenLoad, start: float, rate: float, scaled: bool) -> Key:
    """At `rate`, the frames would last as long as the log."""
    counts, hint = frames_since_start(series, log.keys)[0], ""
    grips = Load.model_validate({"axis": load.axis, "direction": load.direction, "force": 1.0})
    with suppress(InputError):
        if len(counts) > 4 and rate > 0 and (comparison := comparison_of(series, log, grips, start)):
            if factor := comparison.best_rate(counts / rate):
                return Key("frame_rate", _rounded(rate / factor), "a second: the frames then follow the log")
            far = np.nanmax(np.abs(comparison.seen.strains), initial=0) * comparison.seen.span
            time = np.interp(far, np.maximum.accumulate(np.abs(comparison.values)), comparison.clock)
            if comparison.is_travel and scaled and time > 0:
                hint = f"; about {counts.max() / time:.2g} if the points reach both grips"
    return Key("frame_rate", 5, f"frames a second, which no file tells{hint}", "open")


def _rounded(rate: float) -> float:
    """Cameras are set to round rates, or to round intervals."""
    near = (float(f"{rate:.1g}"), 1 / float(f"{1 / rate:.1g}"), float(f"{rate:.2g}"))
    return float(f"{next((value for value in near if abs(value / rate - 1) < 0.015), rate):.5g}")
