"""The one reader of text tables. Clean files take NumPy's parser, and the rest go cell by cell."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

from heteroeuclid_fem.io import workbook
from heteroeuclid_fem.io.cell_units import has_cell_units, in_one_unit, without_units
from heteroeuclid_fem.io.layout import WHITESPACE, Layout, find_layout, is_comment, split
from heteroeuclid_fem.io.limits import MAX_ROWS
from heteroeuclid_fem.io.text import decimal_mark, is_number, read_text, to_number
from heteroeuclid_fem.io.units import spelt, split_unit
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_CHUNK = 20_000
_LONGEST_LINE = 200_000
_SUMMARY = re.compile(r"\W*(totals?|sum|mean|average|count|min|max|end)\b", re.I)


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A column's name without its unit, letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", split_unit(name)[0].casefold())


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    layout: Layout
    values: Floats
    """Rows × columns; NaN where a cell holds no finite number."""
    rows: list[str]
    preamble: str
    """Everything above the first row."""

    @staticmethod
    def of(path: Path, columns: Mapping[str, np.ndarray]) -> "Table":
        """From the arrays of a binary file. A name may carry its unit."""
        values = np.column_stack([np.ravel(column) for column in columns.values()]).astype(float)
        values[np.isinf(values)] = np.nan
        layout = Layout(",", tuple(columns), tuple(split_unit(name)[1] for name in columns), len(columns), 0)
        return Table(path, layout, values, [""] * len(values), "")

    def taking(self, rows: Ints | list[int]) -> "Table":
        return replace(self, values=self.values[rows], rows=[self.rows[row] for row in rows])

    def factor(self, column: int, units: dict[str, float], stated: str | None = None) -> float:
        """To mm, N or s, from the unit that the user states, or else the column's own; 1 without either."""
        unit = spelt(stated or self.layout.units[column])
        if unit and unit not in units:
            raise InputError(
                f"{self.path}: column {self.label(column)} is in '{unit}', which is none of "
                f"{', '.join(units)}"
            )
        return units.get(unit, 1.0)

    def find(self, *names: str) -> int | None:
        """The first of these columns that exists. Letter case counts only where it tells two apart."""
        for name in names:
            for form in (str, lambda text: split_unit(text)[0], str.casefold, plain):
                found = [i for i, own in enumerate(self.layout.names) if own and form(own) == form(name)]
                if len(found) > 1 and not self._alike(found):
                    raise InputError(f"{self.path}: has {len(found)} different columns named '{name}'")
                if found:
                    return found[0]
        return None

    def index(self, column: str | int) -> int:
        """The index of a column that has to exist, from its name or from its number counted from 1."""
        if isinstance(column, int):
            if not 1 <= column <= self.layout.width:
                raise InputError(f"{self.path}: has columns 1 to {self.layout.width}, and no column {column}")
            return column - 1
        if (found := self.find(column)) is not None:
            return found
        if not self.layout.names:
            raise InputError(f"{self.path}: has no header row, so no column '{column}'")
        close = difflib.get_close_matches(column, self.layout.names, n=1, cutoff=0.75)
        hint = (
            f"Is it '{close[0]}'?"
            if close and not column[-1].isdigit()
            else f"Its columns are {self.listing}"
        )
        raise InputError(f"{self.path}: has no column '{column}'. {hint}")

    def complete(self, *columns: str) -> Floats:
        """Columns in which every cell has to be a number."""
        indices = [self.index(column) for column in columns]
        values = self.values[:, indices]
        if np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            cell = self.cell(row, indices[column])[:40]
            content = f"'{cell}', which is not a finite number" if cell else "nothing"
            raise InputError(f"{self.place(row)}: column '{columns[column]}' holds {content}")
        return values

    def cell(self, row: int, column: int) -> str:
        cells = split(self.rows[row], self.layout.separator)
        return cells[column].strip() if column < len(cells) else ""

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return _place(self.path, self.rows[row])

    def label(self, column: int) -> str:
        return f"'{self.layout.names[column]}'" if self.layout.names else f"number {column + 1}"

    @property
    def listing(self) -> str:
        names = [name[:40] for name in self.layout.names if name]
        return ", ".join(names[:15]) + (", …" if len(names) > 15 else "")

    @property
    def id_column(self) -> int | None:
        """The column named id or, with no header, a first column that counts the rows."""
        if self.layout.names:
            return self.find("id", "node", "node id", "element")
        return 0 if len(self.rows) > 2 and (np.diff(self.values[:, 0]) == 1).all() else None

    @property
    def unnumbered(self) -> list[int]:
        """The columns that hold numbers, without the id."""
        filled = np.flatnonzero(np.isfinite(self.values).any(axis=0))
        return [int(column) for column in filled if column != self.id_column]

    def _alike(self, columns: list[int]) -> bool:
        first = self.values[:, columns[0]]
        return all(np.array_equal(first, self.values[:, other], equal_nan=True) for other in columns)


def read_table(
    path: Path, *, keep_empty_rows: bool = False, limit: int = MAX_ROWS, sheet: str | None = None
) -> Table:
    """Read a table of numbers. A row of empty cells is left out, unless a row's place has a meaning."""
    text = (
        workbook.workbook_text(path, sheet) if path.suffix.lower() in workbook.SUFFIXES else read_text(path)
    )
    too_long = InputError(f"{path}: has more than {limit:,} rows, which is the limit")
    if text.count("\n") > 2 * limit + 1000:  # Some programs leave a blank line after each row.
        raise too_long
    blank = " \t\u00a0" if keep_empty_rows else ' \t\u00a0,;|"'
    lines = [line for line in text.split("\n") if line.strip(blank)]
    if len(lines) > limit + 500:
        raise too_long
    if max(map(len, lines), default=0) > _LONGEST_LINE:
        raise InputError(f"{path}: has a line of more than {_LONGEST_LINE:,} characters, so it is no table")
    suffixed = has_cell_units(lines)
    layout = find_layout(list(map(without_units, lines)) if suffixed else lines)
    if layout is None:
        raise InputError(f"{path}: " + ("holds no rows of numbers" if lines else "is empty"))
    written = _data_rows(path, lines, layout)
    rows = list(map(without_units, written)) if suffixed else written
    if not rows:
        raise InputError(f"{path}: holds no rows of numbers")
    marks = _decimal_marks(path, rows, layout)
    chunks = [_parse(path, rows[at : at + _CHUNK], layout, marks) for at in range(0, len(rows), _CHUNK)]
    values = np.vstack(chunks)
    values[np.isinf(values)] = np.nan
    if suffixed:
        layout, values = in_one_unit(path, layout, written, values)
    return Table(path, layout, values, rows, "\n".join(lines[: layout.start]))


def _data_rows(path: Path, lines: list[str], layout: Layout) -> list[str]:
    """Without comments, the titles and headers of later blocks, and a footer."""
    above = lines[: layout.start] if layout.names else []
    titles = {split(line, layout.separator)[0] for line in above if line[0].isalpha()}
    rows, titled = [], False
    for row in lines[layout.start :]:
        if row[0] in "-0123456789":
            rows.append(row)
            titled = False
        elif row in above or is_comment(row):
            titled = False
        elif (cells := split(row, layout.separator))[0] in titles and len(cells) > layout.width:
            titled = True
        elif titled and not any(map(is_number, cells[:2])):
            raise InputError(
                f"{_place(path, row)}: starts a block with other columns. Keep one kind of block"
            )
        else:
            rows.append(row)
    while rows:
        cells = [cell for cell in split(rows[-1], layout.separator) if cell.strip()]
        prose = len(cells) == 1 and layout.width > 1 and not is_number(without_units(cells[0]))
        if not (prose or _SUMMARY.match(rows[-1])):
            break
        rows.pop()
    return rows


def _decimal_marks(path: Path, rows: list[str], layout: Layout) -> list[str]:
    """Each column's own mark where it proves one, and otherwise the file's."""
    sample = [split(row, layout.separator) for row in rows[:: max(1, len(rows) * layout.width // 1500)]]
    columns = [[row[i] for row in sample if i < len(row)] for i in range(layout.width)]
    cells = [cell for column in columns for cell in column]
    common = decimal_mark(cells)
    if common is None:
        commas, points = ([cell for cell in cells if mark in cell and is_number(cell)] for mark in ",.")
        if commas and (points or layout.separator != ";"):
            raise InputError(
                f"{path}: the comma in {commas[0].strip()} may mark decimals or thousands. "
                "Save the file with decimal points and no thousands separators"
            )
        common = "," if commas or (layout.separator == ";" and not points) else "."
        return [common] * layout.width
    return [decimal_mark(column) or common for column in columns]


def _parse(path: Path, rows: list[str], layout: Layout, marks: list[str]) -> Floats:
    separator = layout.separator
    pointed = rows
    if "," in marks:
        pointed = (
            [] if separator == "," or any("." in row for row in rows) else [r.replace(",", ".") for r in rows]
        )
    if pointed:
        try:
            delimiter = None if separator == WHITESPACE else separator
            values = np.loadtxt(pointed, delimiter=delimiter, quotechar='"', comments=None, ndmin=2)
            if values.shape == (len(rows), layout.width):
                return values
        except ValueError:
            pass
    cells = [split(row, separator) for row in rows]
    for row, own in zip(rows, cells, strict=True):
        if len(own) != layout.width:
            if any(map(is_number, own[layout.width :])):
                raise InputError(
                    f"{_place(path, row)}: has {len(own)} cells, and the table has {layout.width} columns"
                    + (". Are commas both its separator and its decimal mark?" if separator == "," else "")
                )
            own[:] = (own + [""] * layout.width)[: layout.width]
    return np.column_stack([_column(*pair) for pair in zip(zip(*cells, strict=True), marks, strict=True)])


def _column(cells: tuple[str, ...], mark: str) -> Floats:
    careful = cache(partial(to_number, mark=mark))

    def number(cell: str) -> float:
        try:
            if mark == ".":
                return float(cell)
            return careful(cell) if "." in cell else float(cell.replace(",", "."))
        except ValueError:
            return careful(cell)

    return np.array([number(cell) for cell in cells])


def _place(path: Path, row: str) -> str:
    try:
        return f"{path}, line {read_text(path).split('\n').index(row) + 1}"
    except (InputError, ValueError):  # The row is not as the file has it, as in a workbook.
        return f"{path}, in the row '{' '.join(row.split())[:40]}'"
