"""One test's record: its force, time and travel, in N, s and mm."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heteroeuclid_fem.io.force_keys import ForceSource, Unsettled
from heteroeuclid_fem.io.logs import columns
from heteroeuclid_fem.io.logs.preamble import unit_above
from heteroeuclid_fem.io.logs.rig import Rig
from heteroeuclid_fem.io.logs.stress import kind_of, loaded_area, nominal_first, unloaded_area
from heteroeuclid_fem.io.logs.timestamps import calendar_unit, from_stamps, spread_evenly
from heteroeuclid_fem.io.table import Table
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
)
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError

_OVERLOAD = re.compile(
    r"[-+]?(over.*|ov.?l.*|o\.?l\.?|ovf|ovr|sat.*|clip.*|out of range|inf.*)|[+*>]+.*", re.I
)
_MULTIPLIED = re.compile(r"((?<![a-z])x|[×*/]) ?10+(?![.\d])", re.I)


@dataclass(frozen=True, eq=False)
class Log:
    table: Table
    keys: ForceSource
    axis: str = ""
    """Of the force, in the exports."""
    rig: Rig = Rig()  # noqa: RUF009
    specimen: str = ""
    """Its title in a batch."""
    offsets: Floats | None = None
    """For each row, in s: when its block began, where each has a clock of its own."""
    blocks: str = ""
    """What was done with several blocks, for a note."""
    end: int | None = None
    """The row from which the load cell is saturated, so that no force is known."""

    @cached_property
    def force_column(self) -> int:
        table, rig = self.table, self.rig
        if self.keys.column is not None:
            return table.index(self.keys.column)
        candidates = columns.force_columns(table)
        if candidates and candidates == columns.stress_columns(table):
            candidates = nominal_first(table)
        if (
            rig.loads > 1
            and len(along := [k for k in candidates if columns.axis_of(table, k) == self.axis]) == 1
        ):
            return along[0]
        return columns.one_force(table, candidates, self.keys.tare is True, rig.loads == 1 and not rig.shear)

    @property
    def chosen_by_axis(self) -> bool:
        """The force's column is that of the load's axis by name alone, which the frames have to bear out."""
        return self.keys.column is None and self.rig.loads > 1 and bool(self.machine_axis)

    @property
    def machine_axis(self) -> str:
        return columns.axis_of(self.table, self.force_column)

    @cached_property
    def force(self) -> Floats:
        """Of each row, before the tare; NaN where the cell is empty or overloaded."""
        table, column = self.table, self.force_column
        if np.isnan(table.values[:, column]).all():
            raise InputError(f"{table.path}: the force column {table.label(column)} holds no numbers")
        force = columns.readings(table, column) * self._to_newtons[0] * self.keys.scale
        force[len(force) if self.end is None else self.end :] = np.nan
        return force

    @property
    def force_unit(self) -> str:
        """And where it comes from, for a note."""
        return self._to_newtons[1]

    @cached_property
    def overloaded(self) -> Bools:
        """The rows that have a marker, such as OVER or 9.9e37, in place of a force."""
        table, column = self.table, self.force_column
        missing = np.isnan(columns.readings(table, column))
        marked = missing & np.isfinite(table.values[:, column])
        for row in np.flatnonzero(missing & ~marked).tolist():
            marked[row] = _OVERLOAD.fullmatch(table.cell(row, column)) is not None
        return marked

    @cached_property
    def time_column(self) -> int:
        chosen = self.keys.time_column
        return columns.time_column(self.table) if chosen is None else self.table.index(chosen)

    @cached_property
    def time(self) -> Floats:
        """NaN where a row has none. See `time_assumed`."""
        return spread_evenly(self._clock[0] + (0.0 if self.offsets is None else self.offsets))

    @property
    def time_assumed(self) -> bool:
        """The time has no unit and is taken as seconds, which the frames have to bear out."""
        return self._clock[1]

    @cached_property
    def travel_column(self) -> int:
        chosen = self.keys.travel_column
        return (
            columns.travel_column(self.table, self.machine_axis)
            if chosen is None
            else self.table.index(chosen)
        )

    @property
    def travel(self) -> Floats:
        table, column = self.table, self.travel_column
        if not (unit := self._unit(column, self.keys.travel_unit, TRAVEL_WORDS, LENGTH)):
            raise self._no_unit(column, "travel_unit", "mm")
        return table.values[:, column] * table.factor(column, LENGTH, unit)

    @property
    def motion(self) -> Floats | None:
        """The travel in any unit, where there is one."""
        with suppress(InputError):
            travel = self.table.values[:, self.travel_column]
            if (known := np.isfinite(travel)).sum() > 1 and np.ptp(travel[known]):
                return travel
        return None

    def force_against(self, other: Floats, what: str) -> tuple[Floats, Floats]:
        """Another quantity and the force, in the rows that have both."""
        both = np.isfinite(other + self.force)
        if both.sum() < 2:
            raise InputError(f"{self.table.path}: fewer than two rows have both a {what} and a force")
        return other[both], self.force[both]

    @cached_property
    def _clock(self) -> tuple[Floats, bool]:
        table, column = self.table, self.time_column
        values = table.values[:, column]
        if not np.isfinite(values).any():
            times, assumed = from_stamps([table.cell(row, column) for row in range(len(values))])
            if np.isnan(times).all():
                raise InputError(
                    f"{table.place(0)}: '{table.cell(0, column)[:40]}' in column {table.label(column)} is no "
                    "time that is read. Save it as seconds, or as in 14:00:03.5"
                )
            stated = self.keys.time_unit if assumed else None
            return times * (table.factor(column, TIME, stated) if stated else 1), assumed and not stated
        if unit := self._unit(column, self.keys.time_unit, TIME_WORDS, TIME):
            return values * table.factor(column, TIME, unit), False
        factor = calendar_unit(values)
        return values * (factor or 1.0), factor is None

    @cached_property
    def _to_newtons(self) -> tuple[float | Floats, str]:
        table, column, keys = self.table, self.force_column, self.keys
        is_stress = column in columns.stress_columns(table)
        words, units = (STRESS_WORDS, STRESS) if is_stress else (FORCE_WORDS, FORCE)
        unit = self._unit(column, keys.unit, words, units)
        if keys.unit is None and _MULTIPLIED.search(table.label(column)):
            raise Unsettled(
                f"{table.path}: column {table.label(column)} has a factor, which may multiply its unit or "
                "its numbers. Give 'unit' in the force table, and any further factor as scale",
                "unit",
                "N",
            )
        if unit in STRESS:
            area, how = loaded_area(table, column, keys, self.rig, self.specimen)
            return STRESS[unit] * area, f"in {unit}, {how}"
        if not unit and not is_stress and (found := self._unit_by_stress() or self._unit_by_set_point()):
            return FORCE[found[0]], f"in {found[0]}, as column {table.label(found[1])} bears out"
        if not unit:
            raise self._no_unit(column, "unit", "MPa" if is_stress else "N")
        if unit not in FORCE and keys.unit is None:
            raise Unsettled(
                f"{table.path}: column {table.label(column)} is in '{unit}', which is none of "
                f"{', '.join(units)}. Give 'unit' in the force table. For a signal that is not yet a force, "
                'give unit = "N" and its calibration as scale',
                "unit",
                "N",
            )
        return table.factor(column, FORCE, unit), f"in {unit}"

    def _unit(self, column: int, given: str | None, words: str, units: dict[str, float]) -> str:
        """As the user, the header or a line above it says. A bracket such as (5 kN) is a capacity."""
        header = self.table.layout.units[column]
        header = "" if re.match(r"[\d.,]+ ?[a-zµ]*$", header, re.I) else header
        return spelt(given or header) or unit_above(self.table.preamble, words, units)

    def _no_unit(self, column: int, key: str, example: str) -> Unsettled:
        label = self.table.label(column)
        sized = key == "unit" and re.search(r"\d[ _-]?([kmµu]?N|kgf?|lbf?|gf?)\b", label)
        capacity = ": a number with a unit is the cell's capacity" if sized else ""
        return Unsettled(
            f"{self.table.path}: column {label} has no unit{capacity}. Give '{key}' in the force table, "
            f'as in {key} = "{example}"',
            key,
            example,
        )

    def _unit_by_stress(self) -> tuple[str, int] | None:
        table = self.table
        for column in nominal_first(table):
            if (unit := columns.unit_of(table, column)) in STRESS and kind_of(table, column) != "true":
                with suppress(InputError):
                    area = unloaded_area(table, self.keys, self.rig, self.specimen)[0]
                    # Two units may be as close as daN and kgf, which the first tolerance tells apart.
                    for tolerance in (1.005, 1.1):
                        if found := self._unit_matching(column, STRESS[unit] * area, tolerance):
                            return found, column
        return None

    def _unit_by_set_point(self) -> tuple[str, int] | None:
        for column in columns.set_points(self.table):
            unit = columns.unit_of(self.table, column)
            if unit in FORCE and self._unit_matching(column, FORCE[unit], 1.8, [unit]):
                return unit, column
        return None

    def _unit_matching(
        self, other: int, factor: float, tolerance: float, units: list[str] | None = None
    ) -> str:
        """The one unit in which the force is what another column gives in N with this factor."""
        pair = np.column_stack([columns.readings(self.table, k) for k in (self.force_column, other)])
        pair = pair[np.isfinite(pair).all(axis=1)]
        if len(pair) < 3 or not np.ptp(pair, axis=0).all() or abs(np.min(np.corrcoef(pair.T))) < 0.9:
            return ""
        newtons = factor * pair[:, 1].std() / pair[:, 0].std()
        found = [unit for unit in units or FORCE if 1 / tolerance < newtons / FORCE[unit] < tolerance]
        return found[0] if len(found) == 1 else ""
