"""Which files of a folder are the frames, the log and the drawing of which specimen."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from heteroeuclid_fem.io import istra, workbook
from heteroeuclid_fem.io.formats import MATRICES
from heteroeuclid_fem.io.frame_files import MATRIX_NAME, frame_files, rank_files
from heteroeuclid_fem.io.image_files import IMAGES, VIDEOS
from heteroeuclid_fem.io.logs import read_log
from heteroeuclid_fem.io.logs.columns import force_columns, set_points
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.io.text import natural_order
from heteroeuclid_fem.preparation.drafting.force_table import settled
from heteroeuclid_fem.preparation.drafting.names import around_counter, by_pattern, by_specimen, owner, words
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible

MAX_ENTRIES, MAX_PATTERNS, MAX_SPECIMENS = 100_000, 1000, 100
"""In the folder and below it: files and folders; series of tables, each of which is opened; and drafts."""
_TABLES = ".csv", ".txt", ".dat", ".tsv", ".asc", ".log", *workbook.SUFFIXES
_DEEPEST = 2
_STAND_INS: tuple[dict[str, Any], ...] = (
    {},
    {"mm_per_pixel": 1.0},
    {"grid_step": 1.0},
    {"length_unit": "mm"},
    {"displacement_unit": "m"},
)
"""Keys that no file tells, and without which some exports cannot be read."""


@dataclass(frozen=True, eq=False)
class Exports:
    files: list[Path]
    stem: str
    """Their path in the folder, with a * for the frame's number and no ending."""
    stand_ins: dict[str, Any]
    frames: int

    @property
    def are_images(self) -> bool:
        return self.files[0].suffix.lower() in (*IMAGES, *VIDEOS)

    def patterns(self, draft: Path) -> list[str]:
        """The shortest value of `frames` that names just these files."""
        names = relative(self.files, draft)
        start, end = (part.replace("\ufffd", "?") for part in around_counter(names))
        for pattern in (f"{start}*{end}", f"{start}[0-9]*{end}") if len(names) > 1 else ():
            with suppress(InputError):
                found = frame_files(draft, _settings([pattern], {}), [pattern], "")
                if sorted(relative(found, draft)) == sorted(names):
                    return [pattern]
        return names

    def series(self, draft: Path) -> Series:
        patterns = self.patterns(draft)
        return Series(draft, _settings(patterns, self.stand_ins), patterns, str(draft))


@dataclass(eq=False)
class Specimen:
    exports: Exports
    other_exports: list[Exports] = field(default_factory=list)
    logs: list[Path] = field(default_factory=list)
    """The likeliest first."""
    log_is_sure: bool = True
    drawings: list[Path] = field(default_factory=list)


def survey(folder: Path) -> list[Specimen]:
    names = _names(folder)
    readable = [name for name in names if Path(name).suffix.lower() in (*_TABLES, ".mat", *istra.SUFFIXES)]
    groups = [part for group in by_pattern(_first_ranks(folder, readable)) for part in by_specimen(group)]
    if len(groups) > MAX_PATTERNS:
        raise InputError(
            f"{folder}: holds {len(groups):,} tables or series of tables, and the limit is {MAX_PATTERNS:,}. "
            "Name a folder with fewer tests"
        )
    found, logs, faults = [], dict[str, _SeenLog](), []
    for group in sorted(groups, key=len, reverse=True):
        try:
            found += _as_exports(folder, group)
        except InputError as error:
            faults.append(str(error))
            logs |= _as_logs(folder, group)
    if not (found := found or _films(folder, names)):
        cause = f"The likeliest was refused: {faults[0]}" if faults else "It has no table, .mat or HDF5 file"
        raise InputError(
            f"{folder}: holds no exports of DIC or DVC that are recognised, and no film. {cause}"
        )
    specimens = _specimens(found)
    if len(specimens) > MAX_SPECIMENS:
        raise InputError(f"{folder}: holds {len(specimens):,} specimens, and the limit is {MAX_SPECIMENS}")
    stems = [specimen.exports.stem for specimen in specimens]
    drawings = [name for name in names if name.lower().endswith(".dxf")]
    owners = {name: owner(name, stems) for name in [*logs, *drawings]}
    for number, specimen in enumerate(specimens):
        mine = [name for name in logs if owners[name] == number]
        likeliest = _likeliest(mine or [name for name in logs if owners[name] is None], logs, stems[number])
        specimen.logs = [folder / name for name in likeliest]
        specimen.log_is_sure = len(likeliest) == 1 and (bool(mine) or logs[likeliest[0]].is_batch)
        specimen.drawings = [folder / name for name in drawings if owners[name] in (number, None)]
    return specimens


def relative(files: list[Path], draft: Path) -> list[str]:
    """As the draft names them. Past a link to a folder, .. does not lead back, so links are resolved."""
    start = draft.parent.resolve()
    ways = {folder: os.path.relpath(folder.resolve(), start) for folder in {file.parent for file in files}}
    return [legible(Path(ways[file.parent], file.name).as_posix()) for file in files]


def _names(folder: Path) -> list[str]:
    """Without hidden files, a spreadsheet's lock files, and earlier results."""
    names, count = [], 0
    for parent, folders, files in folder.walk():
        if (count := count + len(folders) + len(files)) > MAX_ENTRIES:
            raise InputError(
                f"{folder}: holds more than {MAX_ENTRIES:,} files, which is the limit. "
                "Name the folder of one test"
            )
        below = parent.relative_to(folder).parts
        folders[:] = [
            name
            for name in folders
            if len(below) < _DEEPEST and name[0] != "." and not os.path.exists(parent / name / "result.json")  # noqa: PTH110
        ]
        names += ["/".join((*below, name)) for name in files if not name.startswith((".", "~$"))]
    return sorted(names, key=natural_order)


def _first_ranks(folder: Path, names: list[str]) -> list[str]:
    """Of the files that DICe's ranks write for one frame, only the first."""
    further: set[Path] = set()
    for name in names:
        ranks = rank_files(Path(name)) if name.endswith(".0.txt") else []
        further.update(ranks[1:] if all((folder / file).exists() for file in ranks) else ())
    return [name for name in names if Path(name) not in further] if further else names


def _as_exports(folder: Path, names: list[str]) -> list[Exports]:
    """One series or, where each file holds all frames of a test, one for each file."""
    files, faults = [folder / name for name in names], []
    for stand_ins in _STAND_INS:
        try:
            last = [legible(names[-1])]
            series = Series(folder / "experiment.toml", _settings(last, stand_ins), last, str(folder))
            export = series.export(len(series.files) - 1)
        except InputError as error:
            faults.append(error)
            continue
        component = MATRIX_NAME.fullmatch(files[-1].name)
        if export.format.name == MATRICES.name and component and component[2].lower() != "u":
            return []
        if series.in_one_file:
            return [Exports([folder / name], _stem([name]), stand_ins, len(series.files)) for name in names]
        return [Exports(files, _stem(names), stand_ins, len(files))]
    raise faults[0]


def _films(folder: Path, names: list[str]) -> list[Exports]:
    """Each video, and each series of images. A few photographs beside them are none."""
    stills = [name for name in names if name.lower().endswith(IMAGES)]
    series = [part for group in by_pattern(stills) for part in by_specimen(group) if len(part) > 1]
    series = [part for part in series if 5 * len(part) > max(map(len, series))]
    series += [[name] for name in names if name.lower().endswith(VIDEOS)]
    return [Exports([folder / name for name in part], _stem(part), {}, max(len(part), 2)) for part in series]


def _stem(names: list[str]) -> str:
    return ("*".join(around_counter(names)) if len(names) > 1 else names[0]).rpartition(".")[0]


def _settings(frames: list[str], stand_ins: dict[str, Any]) -> Settings:
    return Settings.model_validate({"frames": frames, "load": {"axis": "x", "force": 1.0}, **stand_ins})


def _specimens(found: list[Exports]) -> list[Specimen]:
    """Each series is a specimen, unless it repeats one in another format. A lone frame is none."""
    specimens: list[Specimen] = []
    for exports in sorted(found, key=lambda exports: -exports.frames):
        alike = [specimen for specimen in specimens if specimen.exports.stem == exports.stem]
        if exports.frames == 1 and specimens:
            near = [
                specimen
                for specimen in specimens
                if specimen.exports.files[0].parent == exports.files[0].parent
            ]
            alike = near or ([specimens[0]] if specimens[0].exports.frames > 1 else [])
        if alike:
            alike[0].other_exports.append(exports)
        else:
            specimens.append(Specimen(exports))
    return sorted(specimens, key=lambda specimen: natural_order(specimen.exports.stem))


@dataclass(frozen=True)
class _SeenLog:
    rows: int
    is_batch: bool


def _as_logs(folder: Path, names: list[str]) -> dict[str, _SeenLog]:
    """A long series of tables is some other export, and so is one whose first two are no logs."""
    logs = {}
    for name in names if len(names) <= MAX_SPECIMENS else ():
        with suppress(InputError):
            if Path(name).suffix.lower() in _TABLES:
                log, asked = settled(partial(read_log, folder / name))
                if force_columns(log.table) or set_points(log.table):
                    is_batch = any(key.name in ("specimen", "sheet") for key in asked)
                    logs[name] = _SeenLog(len(log.table.rows), is_batch)
        if not logs and name != names[0]:
            break
    return logs


def _likeliest(names: list[str], logs: dict[str, _SeenLog], stem: str) -> list[str]:
    """Without short summaries. Of several, those whose names share the most with the frames'."""
    names = [name for name in names if 10 * logs[name].rows > max(logs[other].rows for other in names)]
    shared = {name: len({*words(name.rpartition(".")[0])} & {*words(stem)}) for name in names}
    return sorted(
        (name for name in names if shared[name] == max(shared.values())), key=lambda name: -logs[name].rows
    )
