"""Work out how a text table is laid out: its separator, its header and where its numbers start."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from heteroeuclid_fem.io.text import is_number
from heteroeuclid_fem.io.units import is_unit, split_unit

WHITESPACE = " "
ONE_COLUMN = "\x1f"
COMMENT_MARKS = ("#", "*", "%", "//")
_HEAD_LINES = 500
# A unit in brackets stays with its name, and a time of day with its date and its PM.
_SPACED_CELL = re.compile(
    r'"[^"]*"|(?:\d+[-/.]\d+[-/.]\d+ )?\d+:\d\S*(?: [AP]M\b)?|\S+(?:\s[\[(][^\])]*[\])])?', re.I
)
_TIME_OF_DAY = re.compile(r"([-\d/.]+[ T])?\d+:\d\d.*")
_DECIMAL_COMMA = re.compile(r"[^,]+(,\d[^,]*)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]\b|[^\W\d]+(/0)?[!?])", re.I)
_NOT_A_NUMBER = re.compile(r"[-+]?(nan.*|inf.*|#\S+[!?]|#?n/?a|null|none|-*)", re.I)


@dataclass(frozen=True)
class Layout:
    separator: str
    names: tuple[str, ...]
    """Empty where the table has no header."""
    units: tuple[str, ...]
    width: int
    start: int
    """The index of the first line that may hold data."""


def split(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def find_layout(lines: list[str]) -> Layout | None:
    """None where no line holds a number. The lines are not blank."""
    separator = find_separator(lines)
    sample = [row for line in _body(lines) if any(map(is_number, row := split(line, separator)))]
    if not sample:
        return None
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    filled = max(sum(bool(cell.strip()) for cell in row) for row in sample if len(row) == width)
    head = [titles_of(line, separator) for line in lines[:_HEAD_LINES]]
    # People type notes, such as a width, to the right of the first rows.
    reach = (
        sorted(max(k for k, cell in enumerate(row) if cell.strip()) for row in sample)[len(sample) // 2] + 1
    )
    filled = min(filled, reach)
    numeric = [
        not is_comment(line) and any(map(is_number, row[:reach]))
        for line, row in zip(lines, head, strict=False)
    ]
    channels = [
        k for k in range(len(head) - 2) if numeric[k + 2] and names_channels(head[k], head[k + 1], filled)
    ]
    for index in channels:
        numeric[index] = False
    titles = channels[:1] or [
        index
        for index, row in enumerate(head)
        if is_titles(row[:reach], filled)
        and sum(numeric[:index]) <= sum(numeric[index:]) + len(lines) - len(head)
    ]
    if any(not is_comment(lines[index]) and not is_units(head[index]) for index in titles):
        titles = [index for index in titles if not is_comment(lines[index]) or is_units(head[index])]
    named = [index for index in titles if not is_units(head[index]) and any(numeric[index:])]
    if not named:
        start = next((i for i, row in enumerate(head) if len(row) == width and not _is_title(row)), 0)
        return Layout(separator, (), ("",) * width, width, start)
    # Long tables may repeat their header.
    header = head.index(head[named[-1]])
    width = max(width, len(head[header])) if any(head[header][width:]) else width
    if width > len(head[header]) and any(cell.strip() for cell in sample[-1][len(head[header]) :]):
        width = len(head[header])
    names = (head[header] + [""] * width)[:width]
    units = [split_unit(name)[1].strip("-") for name in names]
    start = header + 1
    if start < len(head) and not numeric[start] and is_units(head[start]):
        below = (cell.strip("[]() -") for cell in head[start] + [""] * width)
        units, start = [unit or old for old, unit in zip(units, below, strict=False)], start + 1
    return Layout(separator, tuple(names), tuple(units), width, start)


def _body(lines: list[str]) -> list[str]:
    return [line for line in lines[:: max(1, len(lines) // 40)] + lines[-3:] if not is_comment(line)]


def find_separator(lines: list[str]) -> str:
    """The one that cuts the most lines into several cells with a number among them."""
    body = _body(lines)

    def score(separator: str) -> int:
        rows = (split(line, separator) for line in body)
        return sum(len(row) > 1 and any(map(is_number, row)) for row in rows)

    with_digits = [line for line in body if re.search(r"\d", line)]
    scores = {separator: score(separator) for separator in ("\t", ";", "|", ",", WHITESPACE)}
    usable = [separator for separator, lines_cut in scores.items() if 2 * lines_cut > len(with_digits)]
    if usable == [",", WHITESPACE]:
        # Either "1, 2, 3" or "1,5 2,5 3,5".
        rows = [split(line, WHITESPACE) for line in with_digits]
        spaced = sum(len(row) > 1 and all(map(_DECIMAL_COMMA.fullmatch, row)) for row in rows)
        return WHITESPACE if 2 * spaced > len(rows) else ","
    if usable == [","] and 2 * sum(map(is_number, with_digits)) > len(with_digits):
        # Either two columns of integers, or one with decimal commas, whose header has no comma.
        above = [line for line in lines[:_HEAD_LINES] if not is_number(line)]
        if above and not any("," in line for line in above[-1:]) and with_digits[-1].count(",") <= 1:
            return ONE_COLUMN
    return usable[0] if usable else ONE_COLUMN


def is_comment(line: str) -> bool:
    start = line.lstrip('" ')
    return start.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(start)


def titles_of(line: str, separator: str) -> list[str]:
    # NumPy and MATLAB write the header as a comment.
    bare = line if _SPREADSHEET_ERROR.match(line) else line.lstrip("#% ")
    return [" ".join(cell.replace("\u200b", "").split()).strip("\"'") for cell in split(bare, separator)]


def is_titles(row: list[str], filled: int) -> bool:
    """Names or units, unlike a title above them or a row of NaN in some language."""
    words = [cell for cell in row if cell]
    if any(map(is_number, words)) or any(map(_TIME_OF_DAY.fullmatch, words)):
        return False
    if all(map(_NOT_A_NUMBER.fullmatch, words)):
        return False
    return filled == 1 or (2 * len(words) >= filled and len(set(words)) > 1)


def names_channels(row: list[str], below: list[str], filled: int) -> bool:
    """Names above a row of units. Some may be numbers, such as the serial number of a sensor."""
    if min(len(row), sum(map(bool, below))) < max(0.75 * filled, 2) or not row[0] or is_number(row[0]):
        return False
    return is_units(below) and not any(map(is_number, below)) and not is_units(row) and all(row[:filled])


def _is_title(row: list[str]) -> bool:
    """A line of text that a spreadsheet has padded to the table's width."""
    return bool(row[0]) and not is_number(row[0]) and not any(row[2:]) and not _NOT_A_NUMBER.fullmatch(row[0])


def is_units(row: list[str]) -> bool:
    words = [cell for cell in row if cell]
    units = [word for word in words if word[0] in "[(" or is_unit(word)]
    return 2 * len(units) > len(words)
