"""Which files of a folder are the frames, the log and the drawing."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from heteroeuclid_fem.io import istra, workbook
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.limits import MAX_FILES
from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.io.table import Table, plain, read_table
from heteroeuclid_fem.io.text import natural_order
from heteroeuclid_fem.io.units import FORCE_WORDS
from heteroeuclid_fem.support.errors import InputError

_TABLES = ".csv", ".txt", ".dat", ".tsv", ".asc", ".log", *workbook.SUFFIXES
_MOST_GROUPS, _DEEPEST = 40, 2
_GUESSES: tuple[dict[str, float], ...] = ({}, {"mm_per_pixel": 1.0}, {"grid_step": 1.0})
"""Keys that no file tells, and without which some exports cannot be read."""


@dataclass(frozen=True, eq=False)
class Survey:
    series: Series
    """With stand-ins for the `missing` keys."""
    missing: list[str]
    other_frames: list[str]
    logs: list[Table]
    """The longest first."""
    drawings: list[Path]


def survey(folder: Path, draft: Path) -> Survey:
    """`draft` is the file to which the frames' names are relative."""
    files, groups = _files(folder), defaultdict(list)
    for file in files:
        if file.suffix.lower() in (*_TABLES, ".mat", *istra.SUFFIXES):
            groups[re.sub(r"\d+(\.\d+)?", "*", relative(file, draft))].append(file)
    found, rest, faults = [], [], []
    for group in sorted(groups.values(), key=len, reverse=True)[:_MOST_GROUPS]:
        try:
            found.append(_as_frames(group, draft))
        except InputError as error:
            faults.append(str(error))
            rest += group[:3]
    if not found:
        cause = f"The likeliest was refused: {faults[0]}" if faults else "It has no table, .mat or HDF5 file"
        raise InputError(f"{folder}: holds no exports of DIC or DVC that are recognised. {cause}")
    found.sort(key=lambda pair: -len(pair[0].files))
    logs = [table for file in rest if file.suffix.lower() in _TABLES and (table := _as_log(file))]
    series, missing = found[0]
    return Survey(
        series,
        missing,
        [
            other.settings.frames[0]
            for other, _ in found[1:]
            if not re.search(r"_[vwxyz]\b", other.names[0], re.I)
        ],
        sorted(logs, key=lambda table: -len(table.rows)),
        [file for file in files if file.suffix.lower() == ".dxf"],
    )


def relative(file: Path, draft: Path) -> str:
    return Path(os.path.relpath(file, draft.parent)).as_posix()


def _files(folder: Path) -> list[Path]:
    """Without hidden files, a spreadsheet's lock files, and earlier results."""
    files: list[Path] = []
    for parent, folders, names in folder.walk():
        deep = len(parent.relative_to(folder).parts) >= _DEEPEST
        folders[:] = [
            own for own in folders if not (deep or own[0] == "." or (parent / own / "result.json").exists())
        ]
        files += [parent / name for name in names if not name.startswith((".", "~$"))]
        if len(files) > 3 * MAX_FILES:
            raise InputError(
                f"{folder}: holds more than {3 * MAX_FILES:,} files. Name the folder of one test"
            )
    return sorted(files, key=lambda file: natural_order(str(file)))


def _as_frames(group: list[Path], draft: Path) -> tuple[Series, list[str]]:
    names = [relative(file, draft) for file in group]
    start = re.sub(r"[\d.]*$", "", _common_start(names))
    end = re.sub(r"^[\d.]*\d", "", _common_start([name[len(start) :][::-1] for name in names])[::-1])
    shortest = start + "*" + end if len(names) > 1 else names[0]
    patterns = ([shortest], [start + "[0-9]*" + end], [re.sub(r"\d+(\.\d+)?", "*", names[0])], names)
    files, faults = {draft.parent / name for name in names}, []
    for guess in _GUESSES:
        try:
            for frames in patterns:
                keys: dict[str, Any] = {"frames": frames, "load": {"axis": "x", "force": 1.0}, **guess}
                with suppress(InputError):
                    series = _series(draft, keys)
                    if set(series.files) == files:
                        break
            else:
                series = _series(draft, keys)
            series.export(len(series.files) - 1)
            return series, list(guess)
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _common_start(names: list[str]) -> str:
    return "".join(
        letters[0] for letters in takewhile(lambda own: len(set(own)) == 1, zip(*names, strict=False))
    )


def _series(draft: Path, keys: dict[str, Any]) -> Series:
    return Series(draft, Settings.model_validate(keys), keys["frames"], str(draft))


def _as_log(file: Path) -> Table | None:
    with suppress(InputError):
        table = read_table(file)
        if any(re.search(FORCE_WORDS, plain(name)) for name in table.layout.names):
            return table
        return table if Log(table, ForceSource()).force_column >= 0 else None
    return None
