"""A testing machine's log: its force, time and travel, in N, s and mm."""

import re
from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.keys import Column
from heteroeuclid_fem.io.table import Table, plain
from heteroeuclid_fem.io.units import FORCE, FORCE_WORDS, LENGTH, TIME, TIME_WORDS, TRAVEL_WORDS, spelt
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)$")
_SET_POINT = re.compile(
    r"command|cmd|set.?(point|value)|soll|demand|target|desired|nominal|consigne|(?<![a-z])(set|sp)(?![a-z])",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Log:
    table: Table
    keys: ForceSource
    axis: str = ""
    """Of the load. It decides between columns such as XForce and YForce."""

    @property
    def force_column(self) -> int:
        return self._column(self.keys.column, "column", "force", FORCE_WORDS, FORCE)

    @property
    def force(self) -> Floats:
        """Of each row, before the tare; NaN where the cell is empty."""
        table, column = self.table, self.force_column
        if np.isnan(table.values[:, column]).all():
            raise InputError(f"{table.path}: the force column {table.label(column)} holds no numbers")
        try:
            return table.values[:, column] * table.factor(column, FORCE, self.keys.unit) * self.keys.scale
        except InputError as error:
            advice = '. For a signal that is not yet a force, give unit = "N" and its calibration as scale'
            raise InputError(f"{error}{advice * (self.keys.unit is None)}") from None

    @property
    def time_column(self) -> int:
        return self._column(self.keys.time_column, "time_column", "time", TIME_WORDS, TIME)

    @property
    def time(self) -> Floats:
        column = self.time_column
        values = self.table.values[:, column]
        if np.isfinite(values).any():
            return values * self.table.factor(column, TIME, self.keys.time_unit)
        clocks = (_CLOCK.search(self.table.cell(row, column)) for row in range(len(values)))
        return np.array(
            [
                3600 * int(m[1]) + 60 * int(m[2]) + float(m[3].replace(",", ".")) if m else np.nan
                for m in clocks
            ]
        )

    @property
    def travel_column(self) -> int:
        return self._column(self.keys.travel_column, "travel_column", "travel", TRAVEL_WORDS, LENGTH)

    @property
    def travel(self) -> Floats:
        column = self.travel_column
        return self.table.values[:, column] * self.table.factor(column, LENGTH, self.keys.travel_unit)

    def force_against(self, other: Floats, what: str) -> tuple[Floats, Floats]:
        """Another quantity and the force, in the rows that have both."""
        force = self.force
        both = np.isfinite(other + force)
        if both.sum() < 2:
            raise InputError(f"{self.table.path}: fewer than two rows have both a {what} and a force")
        return other[both], force[both]

    def _column(self, chosen: Column | None, key: str, what: str, words: str, units: dict[str, float]) -> int:
        """The user's choice, or the one measured column whose unit and name fit best."""
        if chosen is not None:
            return self.table.index(chosen)
        layout = self.table.layout
        scores = [self._score(*pair, words, units) for pair in zip(layout.names, layout.units, strict=False)]
        wishes = [k for k, score in enumerate(scores) if score and _SET_POINT.search(layout.names[k])]
        scores = [0 if column in wishes else score for column, score in enumerate(scores)]
        best = [column for column, score in enumerate(scores) if score == max(scores) > 0]
        if len(best) == 1:
            return best[0]
        if best:
            found = f"several columns may hold the {what}: " + ", ".join(map(self.table.label, best[:6]))
        elif wishes:
            found = (
                f"{self.table.label(wishes[0])} is a set-point, and no column is named as a measured {what}"
            )
        else:
            found = f"has no column of {what}" + (f" among {self.table.listing}" if layout.names else "")
        raise InputError(f"{self.table.path}: {found}. Give '{key}' in the force table, by name or by number")

    def _score(self, name: str, unit: str, words: str, units: dict[str, float]) -> int:
        named = bool(re.search(words, plain(name)))
        # A g may be an acceleration.
        measured = spelt(unit) in units and (named or unit.lower() != "g")
        along = self.axis and re.fullmatch(
            f"{self.axis}({words}).*|({words}|f)[a-w]*{self.axis}", plain(name)
        )
        return (4 * measured + 2 * named + bool(along)) * (measured or named)
