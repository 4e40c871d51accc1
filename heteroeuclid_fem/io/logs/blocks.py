"""Cut a log's lines into its tables, and keep those that hold the record of a test."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from heteroeuclid_fem.io.cell_units import without_units
from heteroeuclid_fem.io.layout import (
    WHITESPACE,
    find_separator,
    is_comment,
    is_titles,
    is_units,
    names_channels,
    split,
    titles_of,
)
from heteroeuclid_fem.io.logs.timestamps import is_stamp
from heteroeuclid_fem.io.table import plain
from heteroeuclid_fem.io.text import is_number
from heteroeuclid_fem.io.units import FORCE_WORDS, STRESS_WORDS, TIME_WORDS, is_unit, split_unit
from heteroeuclid_fem.support.errors import InputError

_KNOWN = re.compile(f"{FORCE_WORDS}|{STRESS_WORDS}|{TIME_WORDS}|thickness|width|area|length|^(max|mean|peak)")
_EVENT = re.compile(r"paus|stop|start|resum|remov|begin|chang")
_RECORD = 10
"""A table with fewer rows may be one of sizes or results."""
_NUMBER_LAST = re.compile(r'[,;\t|][ "]*-?\d[\d.]*"?$')
_NUMBER_FIRST = re.compile(r'[\s"]*[-+]?\.?\d')


@dataclass(frozen=True, eq=False)
class Block:
    above: list[str]
    """What stands between the record's block before and this one."""
    header: list[str]
    """The line of names and, where there is one, that of units."""
    rows: list[str]
    separator: str

    @property
    def names(self) -> list[str]:
        return titles_of(self.header[0], self.separator)

    @property
    def columns(self) -> tuple[tuple[str, ...], ...]:
        """Equal for blocks that can be read as one."""
        return tuple(tuple(filter(None, titles_of(line, self.separator))) for line in self.header)

    @property
    def title(self) -> str:
        cells = titles_of(self.above[-1], self.separator) if self.above else []
        return " ".join(filter(None, cells))


def record_blocks(path: Path, lines: list[str]) -> list[Block]:
    """The blocks of the longest table, in order. None if no header stands out, as in a plain table."""
    separator = find_separator(lines)
    tables = _tables(path, lines, separator)
    counts: Counter[tuple[tuple[str, ...], ...]] = Counter()
    for table in tables:
        counts[table.columns] += len(table.rows)
    if not counts.total():
        return []
    columns, longest = counts.most_common(1)[0]
    blocks: list[Block] = []
    above, read = list[str](), 0
    for table in tables:
        if table.columns == columns and table.rows:
            blocks.append(Block(above + table.above, table.header, table.rows, separator))
            above, read = [], read + len(table.rows)
        elif _is_record(table, columns[0], longest, bool(blocks) and counts[columns] > read):
            raise _other_block(path, table.columns[0])
        else:
            above += table.above + table.header + table.rows
    return [part for block in blocks for part in _side_by_side(block)]


def _is_record(table: Block, names: tuple[str, ...], longest: int, between: bool) -> bool:
    """Whether another table than the longest holds readings too, and not sizes or results."""
    alike = len({*map(plain, table.columns[0])} & {*map(plain, names)}) > 1
    as_long = len(table.columns[0]) == len(names) and len(table.rows) > 0.1 * longest
    return (alike and between and len(table.rows) > 1) or ((alike or as_long) and len(table.rows) >= _RECORD)


def _other_block(path: Path, cells: Iterable[str]) -> InputError:
    return InputError(
        f"{path}: '{' '.join(cells)[:80]}' starts a block with other columns or units. Keep one kind of block"
    )


def _tables(path: Path, lines: list[str], separator: str) -> list[Block]:
    headers = _headers(lines, separator)
    tables: list[Block] = []
    above = lines[: headers[0].start] if headers else []
    for header, end in zip(headers, [*(later.start for later in headers[1:]), len(lines)], strict=False):
        below = [line for line in lines[header.stop : end] if line[0].isdigit() or not is_comment(line)]
        count = _row_count(below, separator)
        titles = lines[header]
        if tables and titles == tables[-1].header[:1]:
            titles = tables[-1].header  # The units are given once.
        remarks = {row for row in below[:count] if not row[0].isdigit() and _is_remark(row, separator)}
        for remark in remarks.difference(titles):
            if sum(map(is_unit, cells := [cell.strip("[]()") for cell in titles_of(remark, separator)])) > 1:
                raise _other_block(path, cells)
        tables.append(Block(above, titles, [row for row in below[:count] if row not in remarks], separator))
        above = below[count:]
    return tables


def _headers(lines: list[str], separator: str) -> list[slice]:
    """Lines of names that are as wide as the numbers below them."""
    found: list[slice] = []
    for k, line in enumerate(lines[:-1]):
        if _NUMBER_FIRST.match(line) or is_comment(line) or (found and k < found[-1].stop):
            continue
        if not _has_no_value(lines[k + 1], separator) and not _has_no_value(line, separator):
            continue
        names, below = titles_of(line, separator), titles_of(lines[k + 1], separator)
        with_units = is_units(below) and not any(map(_is_value, below))
        start = k + 1 + with_units
        if start == len(lines) or is_units(names):
            continue
        row = split(without_units(lines[start]), separator)
        filled, named = sum(bool(cell.strip()) for cell in row), sum(map(bool, names))
        wordy = is_titles(names, filled) and not any(map(_is_value, names))
        wide = named == filled if separator == WHITESPACE else named + (not names[0]) >= filled > 1
        if not (wide and (wordy or names_channels(names, below, filled))):
            continue
        # An operator's remark among the rows starts no table.
        if not found or with_units or any(map(_is_quantity, names)) or line == lines[found[0].start]:
            found.append(slice(k, start))
    return found


def _is_quantity(name: str) -> bool:
    return is_unit(split_unit(name)[1]) or bool(_KNOWN.search(plain(name)) and not _EVENT.search(plain(name)))


def _is_remark(line: str, separator: str) -> bool:
    return _has_no_value(line, separator) and is_titles(titles_of(line, separator), 1)


def _has_no_value(line: str, separator: str) -> bool:
    return not _NUMBER_LAST.search(line) and not any(map(_is_value, split(without_units(line), separator)))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _row_count(lines: list[str], separator: str) -> int:
    """Without the lines at the end that are not laid out as the first rows are."""
    first = [split(without_units(line), separator) for line in lines[:3]]
    lead = min((k for row in first for k, cell in enumerate(row) if _is_value(cell)), default=None)
    if lead is None:
        return 0
    for count in range(len(lines), 0, -1):
        cells = [cell for cell in split(without_units(lines[count - 1]), separator)[lead:] if cell.strip()]
        if len(cells) >= min(2, len(first[0]) - lead) and _is_value(cells[0]):
            return count
    return 0


def _side_by_side(block: Block) -> list[Block]:
    """Several specimens may share the rows, each with the same columns."""
    names = block.names
    width = names.index(names[0], 1) if names[0] and names[0] in names[1:] else 0
    starts = [k for k in range(0, len(names), width or len(names)) if any(names[k : k + width])]
    if width < 2 or any(
        [*filter(None, names[k : k + width])] != [*filter(None, names[:width])] for k in starts
    ):
        return [block]
    separator = block.separator

    def part(lines: list[str], start: int) -> list[str]:
        rows = (split(line, separator)[start : start + width] for line in lines)
        quoted = ([f'"{cell}"' if separator in cell else cell for cell in row] for row in rows if any(row))
        return [separator.join(row) for row in quoted]

    return [
        Block(
            (block.above[:-1] if not start else []) + part(block.above[-1:], start),
            part(block.header, start),
            part(block.rows, start),
            separator,
        )
        for start in starts
    ]
