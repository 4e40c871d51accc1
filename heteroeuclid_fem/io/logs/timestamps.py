"""Clocks as logs write them, in seconds."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

DAY = 86400.0
STAMP = re.compile(
    r"(?P<date>.*?)(?<![\d:])(?P<fields>\d{1,4}(?::\d{1,6}){1,3})(?P<fraction>[.,]\d+)?"
    r"\s*(?P<half>[ap]\.?\s?m\.?)?\s*(?:Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?(?:\s*(?-i:[A-Z]{3,4})|\s+\d{4})?",
    re.I,
)
_ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_HALF_BEFORE = re.compile(r"(午前|上午)|午後|下午")
_SINCE_1970 = 9e8, 5e9
"""In s, from 1998 on. LabVIEW counts from 1904, and is within this too."""
_SERIAL_DAYS = (36_000, 73_000), (730_000, 767_000)
"""This century, as Excel and MATLAB count it."""


def is_stamp(cell: str) -> bool:
    return ":" in cell and STAMP.fullmatch(cell.strip()[:80]) is not None


def from_stamps(cells: Sequence[str]) -> tuple[Floats, bool]:
    """Seconds since the first day's midnight, and whether they may as well be minutes, as 13:53 may.

    NaN where a cell is no time, and everywhere if the fields have no one meaning.
    """
    matches = [STAMP.fullmatch(cell.strip()[:80]) if ":" in cell else None for cell in cells]
    times, stamps = np.full(len(cells), np.nan), [match for match in matches if match]
    fields = [stamp["fields"].split(":") for stamp in stamps]
    count = max(map(len, fields), default=0)
    if not count:
        return times, False
    digits = max(len(parts[-1]) for parts in fields)
    dated = any(stamp["date"].strip() or stamp["half"] for stamp in stamps)
    if count > 2 and digits in (3, 6):
        weights = [3600.0, 60.0, 1.0, 10.0**-digits][-count:]
    elif count == 4 and max(int(parts[-1]) for parts in fields) >= 60:
        weights = [3600.0, 60.0, 1.0, 0.01]
    elif count == 4 or digits > 2:
        return times, False  # A video's time code, at a rate that it does not tell.
    else:
        weights = [3600.0, 60.0] if count == 2 and dated else [3600.0, 60.0, 1.0][-count:]
    seconds = np.array(
        [_of_day(stamp, parts, weights, dated) for stamp, parts in zip(stamps, fields, strict=True)]
    )
    zones = np.array([_zone(stamp) for stamp in stamps])
    seconds += DAY * _days([stamp["date"] for stamp in stamps]) - (zones - zones[0])
    # Without a date a clock starts again at midnight, after 12 o'clock, or after 59 minutes.
    for period in (DAY, DAY / 2) if weights[0] == 3600 else (3600.0, DAY / 60):
        falls = -np.diff(seconds, prepend=seconds[0])
        seconds += period * np.cumsum((falls > 0.9 * period) & (falls <= period))
    times[[match is not None for match in matches]] = seconds
    return times, count == 2 and not dated and not any(stamp["fraction"] for stamp in stamps)


def _of_day(stamp: re.Match[str], parts: list[str], weights: list[float], dated: bool) -> float:
    """A time of day may leave out its seconds, and a stopwatch its hours."""
    numbers = list(map(int, parts))
    before = _HALF_BEFORE.search(stamp["date"])
    if half := stamp["half"] or (before and ("a" if before[1] else "p")):
        numbers[0] = numbers[0] % 12 + 12 * (half[0] in "pP")
    weights = weights[: len(parts)] if dated else weights[-len(parts) :]
    fraction = float("0." + (stamp["fraction"] or ".0")[1:]) * weights[-1]
    return sum(weight * number for weight, number in zip(weights, numbers, strict=True)) + fraction


def _zone(stamp: re.Match[str]) -> float:
    if not stamp["sign"]:
        return 0.0
    return float(stamp["sign"] + "60") * (60 * int(stamp["zone_hours"]) + int(stamp["zone_minutes"] or 0))


def _days(dates: list[str]) -> Floats:
    """Since the first. 03/04 may be in either order, so any other date is the day after the one before."""
    days: dict[str, int] = {}
    numbers: dict[str, int] = {}
    for text in dict.fromkeys(dates):
        day = _HALF_BEFORE.sub("", text).strip()
        try:
            iso = _ISO_DATE.match(day)
            days.setdefault(day, date(*map(int, iso.groups())).toordinal() if iso else len(days))
        except ValueError:
            days.setdefault(day, len(days))
        numbers[text] = days[day]
    return np.array([numbers[text] - numbers[dates[0]] for text in dates], dtype=float)


def calendar_unit(values: Floats) -> float | None:
    """The unit, in s, of numbers that can only be dates: a count since 1970, or a spreadsheet's days."""
    low, high = np.nanmin(values), np.nanmax(values)
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if _SINCE_1970[0] < low * unit <= high * unit < _SINCE_1970[1]:
            return unit
    # As seconds, the whole test would be over within one.
    return DAY if high - low < 1 and any(first < low < last for first, last in _SERIAL_DAYS) else None


def spread_evenly(times: Floats) -> Floats:
    """A clock that ticks more slowly than the rows come gives several of them one time."""
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    ticks = rows[1:][steps > 0]
    if len(ticks) < 3 or (steps < 0).any() or np.mean(steps == 0) < 0.3:
        return times
    step = np.median(np.diff(times[ticks]) / np.diff(ticks))
    spread = np.full(len(times), np.nan)
    # The first and the last tick are cut short, so they go by the others' pace.
    spread[rows] = np.interp(rows, ticks, times[ticks]) + step * (rows - rows.clip(ticks[0], ticks[-1]))
    return spread
