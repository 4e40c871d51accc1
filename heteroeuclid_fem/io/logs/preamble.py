"""What the lines above a log's header say: units, the specimen's size, and when a block began."""

import re
from dataclasses import dataclass

from heteroeuclid_fem.io.layout import split
from heteroeuclid_fem.io.text import is_number, to_number
from heteroeuclid_fem.io.units import spelt, split_unit

_UNIT_WORDS = "units?|einheit(?:en)?|unités?|単位|单位"
_SPECIMEN = r"(?:(?:specimen|sample|proben|initial|original|gauge|cross|sectional|section)[\W_]*)*"


@dataclass(frozen=True)
class Size:
    value: float
    unit: str
    """Empty where the log gives none."""


def unit_above(preamble: str, words: str, units: dict[str, float]) -> str:
    """From `Force unit: kN`, `Load: kN` or `Units: N, mm, s`. Empty unless all such lines agree."""
    found = set()
    for line in preamble.split("\n"):
        parts = re.findall(r"[^\s,;:=|\"#()\[\]]+", line[:300])
        stated = [part for part in parts if spelt(part) in units and part.lower() != "in"]
        others = " ".join(part for part in parts if part not in stated)
        # With a number it is a capacity or a result, which need not be in the column's unit.
        if len(stated) != 1 or re.search(r"\d", others):
            continue
        named = re.search(words, others, re.I) and re.search(rf"\b({_UNIT_WORDS})\b", others, re.I)
        if named or re.fullmatch(rf"({words})( in)?|(units|einheiten|unités)\b.*", others, re.I):
            found.add(spelt(stated[0]))
    return found.pop() if len(found) == 1 else ""


def size_above(preamble: str, separator: str, words: str, specimen: str) -> Size | None:
    """From a line such as `Width (mm);18`, or from the specimen's row in a table. The last one counts."""
    rows = [
        [part.strip() for cell in split(line, separator) for part in re.split(r"[:=]", cell.lstrip("#% "))]
        for line in preamble.split("\n")
    ]
    found = None
    for number, row in enumerate(rows):
        for column, cell in enumerate(row):
            name, unit = split_unit(cell)
            if re.fullmatch(rf"{_SPECIMEN}({words})( [a-z]0?)?", name.strip(), re.I):
                size = _size([part for part in row[column + 1 :] if part][:2], unit)
                found = size or _in_table(rows[number + 1 :], column, unit, specimen) or found
    return found


def _in_table(rows: list[list[str]], column: int, unit: str, specimen: str) -> Size | None:
    sizes = {}
    for number, row in enumerate(rows):
        cell = row[column] if column < len(row) else ""
        if size := _size([cell], unit):
            sizes[row[0]] = size
        elif number:
            break
        else:
            unit = cell.strip("()[]")
    if specimen in sizes or len(set(sizes.values())) == 1:
        return sizes.get(specimen) or next(iter(sizes.values()))
    # Some size was used, and it is not known which.
    return Size(float("nan"), "") if sizes else None


def _size(cells: list[str], unit: str) -> Size | None:
    """A number with its unit before it, behind it, or in its own cell."""
    match = re.fullmatch(r"([^\d\s]\S*)?\s*?\b([\d.,]+(?:e[-+]?\d+)?)\s*(\S*)", " ".join(cells), re.I)
    if not (match and is_number(match[2])):
        return None
    stated = (match[1] or match[3]).strip("()[]")
    if len(stated) > 6 and match[1]:
        return None
    return Size(to_number(match[2], "." if "." in match[2] else ","), spelt(unit or stated))


def start_above(lines: list[str]) -> str:
    """The time of day on a line such as `Time: 09:00:10.550`, or nothing."""
    stamps = (
        re.fullmatch(r"(?:start )?time\W+(\d+:\d\d:\d\d.*?)[\s,;]*", line, re.I) for line in lines[::-1]
    )
    return next((stamp[1] for stamp in stamps if stamp), "")
