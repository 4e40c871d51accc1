"""The one reader of text tables. Clean files take NumPy's parser, and the rest go cell by cell."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from heteroeuclid_fem.io import workbook
from heteroeuclid_fem.io.cell_units import has_cell_units, in_one_unit, without_units
from heteroeuclid_fem.io.layout import WHITESPACE, Layout, find_layout, is_comment, split
from heteroeuclid_fem.io.limits import MAX_COLUMNS, MAX_ROWS
from heteroeuclid_fem.io.text import decimal_mark, grouping_mark, is_grouped, is_number, read_text, to_number
from heteroeuclid_fem.io.units import spelt, split_unit
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_CHUNK = 20_000
_LONGEST_LINE = 40 * MAX_COLUMNS
_MOST_WRAPPED = 8
_OPEN_CELL = re.compile(r'(^|[,;\t|]) *"[^"]*$')
_ODD_NUMBER = re.compile(r"\s*(\([\d.,]+\)|\d[\d.,]*-|–\d[\d.,]*|[－．，０-９]+)\s*")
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
    return table_of(path, table_lines(path, keep_empty_rows=keep_empty_rows, limit=limit, sheet=sheet))


def table_lines(
    path: Path, *, keep_empty_rows: bool = False, limit: int = MAX_ROWS, sheet: str | None = None
) -> list[str]:
    """The lines of a text file or of a workbook's sheet, if they are within the limits."""
    text = (
        workbook.workbook_text(path, sheet) if path.suffix.lower() in workbook.SUFFIXES else read_text(path)
    )
    too_long = InputError(f"{path}: has more than {limit:,} rows, which is the limit")
    if text.count("\n") > 2 * limit + 1000:  # Some programs leave a blank line after each row.
        raise too_long
    blank = " \t\u00a0" if keep_empty_rows else ' \t\u00a0,;|"'
    lines = _unwrapped(text.split("\n")) if '"' in text else text.split("\n")
    lines = [line for line in lines if line.strip(blank)]
    if len(lines) > limit + 500:
        raise too_long
    if len(longest := max(lines, key=len, default="")) > _LONGEST_LINE:
        raise InputError(
            f"{path}: has a line of more than {_LONGEST_LINE:,} characters. "
            f"A table may have up to {MAX_COLUMNS:,} columns"
        )
    if len(longest) >= MAX_COLUMNS:
        # A comma may mark decimals, so it counts only where there is no other separator.
        cuts = max(*map(longest.count, ";\t|"), len(longest.split()) - 1)
        if (cuts if 3 * cuts > longest.count(",") else longest.count(",")) >= MAX_COLUMNS:
            raise InputError(f"{path}: has more than {MAX_COLUMNS:,} columns, which is the limit")
    return lines


def _unwrapped(lines: list[str]) -> list[str]:
    """A spreadsheet writes a cell of several lines in quotes, as it may a name above its unit."""
    unpaired = [k for k, line in enumerate(lines) if line.count('"') % 2]
    done = -1
    for first, last in pairwise(unpaired):
        if first > done and last - first <= _MOST_WRAPPED and _OPEN_CELL.search(lines[first]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
            done = last
    return lines


def table_of(path: Path, lines: list[str]) -> Table:
    suffixed = has_cell_units(lines)
    layout = find_layout(list(map(without_units, lines)) if suffixed else lines)
    if layout is None:
        raise InputError(f"{path}: " + ("holds no rows of numbers" if lines else "is empty"))
    written = _data_rows(lines, layout)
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


def _data_rows(lines: list[str], layout: Layout) -> list[str]:
    """Without comments, a repeated header, and a footer."""
    above = set(lines[: layout.start] if layout.names else [])
    rows = [
        row
        for row in lines[layout.start :]
        if row[0] in "-0123456789" or not (row in above or is_comment(row))
    ]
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
    if common is None and (grouping := next(filter(None, map(grouping_mark, columns)), None)):
        common = "," if grouping == "." else "."
    if common is None:
        commas, points = ([cell for cell in cells if mark in cell and is_number(cell)] for mark in ",.")
        doubtful = commas if points or layout.separator != ";" else []
        if layout.separator != ",":
            doubtful = doubtful or [cell for column in columns for cell in _beside_hundreds(column)]
        _refuse_doubtful(path, doubtful)
        common = "," if commas or (layout.separator == ";" and not points) else "."
        return [common] * layout.width
    marks = [decimal_mark(column) for column in columns]
    for column, mark in zip(columns, marks, strict=True):
        # A spreadsheet formats each column by itself.
        if mark is None and grouping_mark(column) == common:
            _refuse_doubtful(path, _beside_hundreds(column))
    return [mark or common for mark in marks]


def _refuse_doubtful(path: Path, cells: list[str]) -> None:
    if cells:
        raise InputError(
            f"{path}: the {'comma' if ',' in cells[0] else 'point'} in {cells[0].strip()} may mark "
            "decimals or thousands. Save the file with decimal points and no thousands separators"
        )


def _beside_hundreds(column: list[str]) -> list[str]:
    """Cells such as 1.234 in a column that also has whole numbers such as 987."""
    if not any(re.fullmatch(r"\s*-?[1-9]\d\d\s*", cell) for cell in column):
        return []
    return [cell for cell in column if is_grouped(cell, ".") or is_grouped(cell, ",")]


def _parse(path: Path, rows: list[str], layout: Layout, marks: list[str]) -> Floats:
    separator = layout.separator
    pointed = rows
    if "," in marks:
        mixed = separator == "," or "." in marks or any("." in row for row in rows)
        pointed = [] if mixed else [row.replace(",", ".") for row in rows]
    if pointed:
        try:
            delimiter = None if separator == WHITESPACE else separator
            values = np.loadtxt(pointed, delimiter=delimiter, quotechar='"', comments=None, ndmin=2)
            if values.shape == (len(rows), layout.width):
                return values
        except ValueError:
            pass
    cells = [split(row, separator) for row in rows]
    for row, parts in zip(rows, cells, strict=True):
        if len(parts) != layout.width:
            # A note may stand beside the table, but a number there has been pushed out of its column.
            if is_number(next((cell for cell in parts[layout.width :] if cell.strip()), "")):
                raise InputError(
                    f"{_place(path, row)}: has {len(parts)} cells, and the table has {layout.width} columns"
                    + (". Are commas both its separator and its decimal mark?" if separator == "," else "")
                )
            parts[:] = (parts + [""] * layout.width)[: layout.width]
    values = np.column_stack([_column(*pair) for pair in zip(zip(*cells, strict=True), marks, strict=True)])
    # Left out as missing, these would take just the negative half of a column with them.
    for index, column in np.argwhere(np.isnan(values) & np.isfinite(values).any(axis=0)).tolist():
        if _ODD_NUMBER.fullmatch(cell := cells[index][column]):
            raise InputError(
                f"{_place(path, rows[index])}: '{cell.strip()}' is not read as a number. "
                "Save numbers in plain digits, with any minus sign in front"
            )
    return values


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
