"""Which columns of a log hold the force, the time and the travel.

Names and units give the candidates. One of several is taken only where their values leave no doubt.
"""

import re
from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.io.force_keys import Unsettled
from heteroeuclid_fem.io.table import Table, plain
from heteroeuclid_fem.io.units import (
    FORCE,
    FORCE_WORDS,
    LENGTH,
    STRESS,
    STRESS_WORDS,
    TIME,
    TIME_WORDS,
    TRAVEL_WORDS,
    spelt,
    split_unit,
)
from heteroeuclid_fem.support.arrays import Floats

_SET_POINT = re.compile(
    r"command|cmd|set.?(point|value)|soll|demand|target|desired|consigne|(?<![a-z])(set|sp)(?![a-z])"
    rf"|nominal(?!.*(?:{STRESS_WORDS}))",
    re.I,
)
_DERIVED = re.compile(
    r"(?<![a-z])(peak|max|maximum|min|minimum|limit|error|offset|tare|preload|rate)(?![a-z])"
)
_COMPONENT = re.compile(
    rf"([xyz])({FORCE_WORDS}|{TRAVEL_WORDS}).*|(?:.*(?:{FORCE_WORDS}|{TRAVEL_WORDS})[a-w]*|f)([xyz])\d?"
)
_FORCE_NAME = re.compile(rf"{FORCE_WORDS}|^f[xyz]?\d?$")
_TIME_NAME = re.compile(f"{TIME_WORDS}|elapsed|clock|^(t|date|datum)$")
_CROSS_TALK, _AGREEMENT = 0.1, 0.02
"""As shares of a column's range."""
_FEWEST = 4
"""A longer table's column with fewer numbers is a note beside it."""


def readings(table: Table, column: int) -> Floats:
    """The column without the numbers that instruments write for an overload, such as 9.9e37 and 9999."""
    values = np.where(np.abs(table.values[:, column]) < 1e30, table.values[:, column], np.nan)
    sizes = np.unique(np.abs(values[np.isfinite(values)]))
    if len(sizes) > 10:
        nines = re.fullmatch(r"9{3,}(\.9+)?|3276[78]|65535", f"{sizes[-1]:.15g}")
        if sizes[-1] > (1.2 if nines else 20) * sizes[-2]:
            values[np.abs(values) == sizes[-1]] = np.nan
    return values


def unit_of(table: Table, column: int) -> str:
    return spelt(table.layout.units[column])


def axis_of(table: Table, column: int) -> str:
    """The machine's axis in a name such as `Fz` or `XForce`, or nothing."""
    match = _COMPONENT.fullmatch(plain(table.layout.names[column])) if table.layout.names else None
    return (match[1] or match[3]) if match else ""


def set_points(table: Table) -> list[int]:
    """The columns of force that were asked for, and not measured."""
    return [k for k in _force_like(table) if _SET_POINT.search(table.layout.names[k])]


def force_columns(table: Table) -> list[int]:
    """The measured forces, or else the stresses, or else a signal such as a load cell's mV."""
    names, usable = table.layout.names, _measured(table)
    forces = [k for k in _force_like(table) if k in usable]
    named = [k for k in forces if _FORCE_NAME.search(plain(names[k]))]
    if any(unit_of(table, k) in FORCE for k in named):
        return [k for k in forces if unit_of(table, k) in FORCE]
    unitless = [k for k in forces if unit_of(table, k) in FORCE or not _foreign(table, k)]
    return unitless or stress_columns(table) or forces


def stress_columns(table: Table) -> list[int]:
    """With no unit, a sigma is more often DIC's measure of a match."""
    names = [plain(name) for name in table.layout.names]
    return [
        k
        for k in _measured(table)
        if re.search(STRESS_WORDS, names[k])
        or (re.match("sigma|σ", names[k]) and unit_of(table, k) in STRESS)
    ]


def one_force(table: Table, columns: list[int], tared: bool, only_load: bool) -> int:
    """`only_load` tells that the specimen is pulled or pressed along one axis, and not sheared."""
    if not columns:
        asked = set_points(table)
        cause = (
            f"{table.label(asked[0])} is a set-point, and no column is named as a measured force"
            if asked
            else ""
        )
        raise _unsettled(table, "force", "column", [], cause)
    columns = _changing(table, columns)
    units = [unit_of(table, k) for k in columns]
    if len(columns) > 1 and (len(set(units)) == 1 or {*units} <= FORCE.keys()):
        curves = [readings(table, k) * FORCE.get(unit, 1.0) for k, unit in zip(columns, units, strict=True)]
        if _agree([_change(curve) for curve in curves] if tared else curves):
            return columns[0]
        # The components of one force: the largest is the load, whatever the machine calls its axis.
        axes, sizes = [axis_of(table, k) for k in columns], np.array([_range(curve) for curve in curves])
        if only_load and all(axes) and len(set(axes)) == len(axes):
            columns = [k for k, size in zip(columns, sizes, strict=True) if size > _CROSS_TALK * sizes.max()]
    if len(columns) != 1:
        raise _unsettled(table, "force", "column", columns)
    return columns[0]


def time_column(table: Table) -> int:
    columns = _best(table, _TIME_NAME, TIME, re.compile(f"{FORCE_WORDS}|{TRAVEL_WORDS}"))
    if len(columns) > 1:
        # A date or a step's own time may stand beside the test's.
        columns = [k for k in columns if plain(table.layout.names[k]) not in ("date", "datum")] or columns
        rising = [
            k for k in columns if _range(table.values[:, k]) and not (np.diff(table.values[:, k]) < 0).any()
        ]
        curves = [_change(table.values[:, k]) * TIME.get(unit_of(table, k), 1.0) for k in rising]
        columns = rising[:1] if rising and _agree(curves) else columns
    if len(columns) != 1:
        raise _unsettled(table, "time", "time_column", columns)
    return columns[0]


def travel_column(table: Table, axis: str) -> int:
    """`axis` is the machine's own, where the force's name has one."""
    columns = _changing(table, _best(table, re.compile(TRAVEL_WORDS), LENGTH, re.compile("torque|moment")))
    columns = [k for k in columns if axis and axis_of(table, k) == axis] or columns
    curves = [np.abs(_change(table.values[:, k])) * LENGTH.get(unit_of(table, k), 1.0) for k in columns]
    if not columns or (len(columns) > 1 and not _agree(curves)):
        raise _unsettled(table, "travel", "travel_column", columns)
    return columns[0]


def _force_like(table: Table) -> list[int]:
    """Unless the name says force, a g may be an acceleration and an n a count."""
    return [
        k
        for k, (name, unit) in enumerate(zip(table.layout.names, table.layout.units, strict=False))
        if (_FORCE_NAME.search(plain(name)) and spelt(unit) not in LENGTH | TIME | STRESS)
        or (spelt(unit) in FORCE and unit not in ("g", "G", "n"))
    ]


def _foreign(table: Table, column: int) -> bool:
    """In a unit that is no force. A bracket with a capacity in it is no unit."""
    return bool(unit := table.layout.units[column]) and not unit[0].isdigit()


def _measured(table: Table) -> list[int]:
    """Without set-points, what a machine works out from its readings, and notes."""
    counts, fewest = np.isfinite(table.values).sum(axis=0), _FEWEST if len(table.rows) > 5 * _FEWEST else 0
    words = (re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(name)[0]).lower() for name in table.layout.names)
    return [
        k
        for k, name in enumerate(words)
        if not (_SET_POINT.search(table.layout.names[k]) or _DERIVED.search(name) or 0 < counts[k] < fewest)
    ]


def _best(
    table: Table, words: re.Pattern[str], units: dict[str, float], others: re.Pattern[str]
) -> list[int]:
    """Those with both the name and a unit, or else with a unit, or else with the name."""
    scores = {}
    for k in _measured(table):
        name = plain(table.layout.names[k])
        named = bool(words.search(name))
        scores[k] = 2 * (unit_of(table, k) in units and (named or not others.search(name))) + named
    return [k for k, score in scores.items() if score == max(scores.values()) > 0]


def _changing(table: Table, columns: list[int]) -> list[int]:
    """A channel that is not in use is empty, or never changes."""
    if len(columns) < 2:
        return columns
    return [k for k in columns if _range(readings(table, k))] or columns


def _range(values: Floats) -> float:
    return float(np.ptp(known)) if len(known := values[np.isfinite(values)]) else 0.0


def _change(values: Floats) -> Floats:
    return values - values[np.isfinite(values).argmax()]


def _agree(curves: Sequence[Floats]) -> bool:
    """As one reading does in two units, or before and after a filter."""
    gaps = [np.abs(gap[np.isfinite(gap)]) for gap in (curve - curves[0] for curve in curves[1:])]
    return all(len(gap) > 1 and np.percentile(gap, 90) < _AGREEMENT * _range(curves[0]) for gap in gaps)


def _unsettled(table: Table, what: str, key: str, columns: list[int], cause: str = "") -> Unsettled:
    if columns:
        cause = f"several columns may hold the {what}: " + ", ".join(map(table.label, columns[:6]))
        if what == "force" and any(axis_of(table, k) for k in columns):
            cause += ". A machine's axes need not be the image's"
    cause = cause or f"has no column of {what}" + (f" among {table.listing}" if table.layout.names else "")
    example = table.layout.names[columns[0]] if columns else what.capitalize()
    return Unsettled(
        f"{table.path}: {cause}. Give '{key}' in the force table, by name or by number", key, example
    )
