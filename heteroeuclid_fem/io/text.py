"""Bytes to text and text to numbers, as spreadsheets and instruments in any language write them."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import charset_normalizer

from heteroeuclid_fem.io.limits import MAX_FILE_BYTES
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible

# Each further code page would claim some Western files: Big5 and GBK read µN as one character.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_ENCODINGS += ["cp1252", "latin_1", "shift_jis", "gb2312"]
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_DIGITS_AND_MARKS = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_PLAIN = re.compile(r"-?[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?")
_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_BINARY = re.compile(r"[\x01-\x08]")
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[-+]?\d+$)")


def in_any_case(path: Path) -> Path:
    """Windows ignores the letter case of file names, so what was written there may have any.

    TOML cannot hold a byte that is no UTF-8, so U+FFFD stands for it.
    """
    try:
        if path.exists():
            return path
        parent = (
            in_any_case(path.parent) if "\ufffd" in str(path.parent) and path.parent != path else path.parent
        )
        if not parent.is_dir():
            return path
        name = path.name.lower()
        found = [file for file in parent.iterdir() if legible(file.name).lower() == name]
        if len(found) > 1 and "\ufffd" in name:
            raise InputError(
                f"{path}: may be any of {len(found)} files, whose names are no UTF-8. Rename them"
            )
        return found[0] if found else parent / path.name
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


@contextmanager
def refusing(path: Path, kind: str, limit: int = MAX_FILE_BYTES) -> Iterator[None]:
    """Around another library's reader, whose errors on a damaged file may be of any type."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if not 0 < (size := path.stat().st_size) <= limit:
        too_large = f"holds {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB"
        raise InputError(f"{path}: {too_large if size else 'is empty'}")
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(f"{path}: is cut short or damaged, or is not {kind} ({cause})") from None


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """A text file in any usual encoding, with Unix line ends."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path}: holds {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB")
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    matches = charset_normalizer.from_bytes(
        raw, cp_isolation=_ENCODINGS, threshold=1.0, preemptive_behaviour=False
    )
    # Shift-JIS also has characters of one byte, where Windows-1252 has µ, ° and ².
    best = next((match for match in matches if match.encoding != "shift_jis" or match.multi_byte_usage), None)
    text = str(best).replace("\ufeff", "").rstrip("\x1a\0")
    if best is None or _BINARY.search(text, 0, 4096):
        raise InputError(f"{path}: is not a text file. Save or export it as CSV")
    text = text.replace("\0", "")  # Exports of fixed width pad their text with it.
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _tidy(cell: str) -> str:
    if _PLAIN.fullmatch(cell):
        return cell
    cell = cell.strip().removeprefix("=").strip("\"'\u200b").replace("−", "-")
    return _FORTRAN_EXPONENT.sub("e", _SPACE_IN_NUMBER.sub("", cell))


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return _DIGITS_AND_MARKS.fullmatch(_tidy(cell)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of these cells prove; 1,234 and 1.234 prove nothing."""
    votes = {".": 0, ",": 0}
    for cell in map(_tidy, cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and _DIGITS_AND_MARKS.fullmatch(cell):
            mark = cell[last]
            votes[mark] += cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell)
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def grouping_mark(cells: Iterable[str]) -> str | None:
    """The mark of thousands that one column proves: no program writes 900 beside 1.100 for 1.1."""
    tidy = [cell for cell in map(_tidy, cells) if _DIGITS_AND_MARKS.fullmatch(cell)]
    whole = [cell.lstrip("+-") for cell in tidy if cell.lstrip("+-").isdigit()]
    mixed = any(cell.strip("0") for cell in whole) and max(map(len, whole)) <= 3
    for mark in ".,":
        if any(
            cell.count(mark) > 1 or (mixed and cell[-1] == "0") for cell in tidy if is_grouped(cell, mark)
        ):
            return mark
    return None


def is_grouped(cell: str, mark: str) -> bool:
    """Whether the mark may separate thousands."""
    return _GROUPED[mark].fullmatch(_tidy(cell)) is not None


def to_number(cell: str, mark: str) -> float:
    """NaN for anything that is not a number, such as NaN in another language."""
    cell = _tidy(cell)
    grouping = "," if mark == "." else "."
    if grouping in cell and _GROUPED[grouping].fullmatch(cell.partition(mark)[0]):
        cell = cell.replace(grouping, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def natural_order(name: str) -> list[tuple[float, str]]:
    """A sort key that puts frame_9 before frame_10, and 1.25 s before 1.5 s."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", name.casefold())
    return [(float(part), "") if index % 2 else (-1.0, part) for index, part in enumerate(parts)]
