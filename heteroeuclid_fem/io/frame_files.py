"""The files that the keys of a test name, and those that make up one frame together. None is read here."""

import glob
import os
import re
from pathlib import Path

from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.image_files import IMAGES
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.io.text import in_any_case, natural_order
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible

DIGITS = re.compile(r"([0-9]+)")
MATRIX_NAME = re.compile(r"(.*[_ .-])([uvwxyz])(\s*(?:\[([^\]]*)\])?\.\w+)", re.I)
"""A component's letter, and perhaps its unit, just before the file's ending."""
_RANK_NAME = re.compile(r"(.*_[0-9]+)\.([0-9]{1,4})\.([0-9]{1,4})(\.txt)")
"""Under MPI, DICe puts the number of ranks and the writer's rank after the frame's number."""
# TOML reads the \f of "dic\frame_1.csv" as one character.
_WINDOWS_SLASHES = str.maketrans({"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"})


def locate(path: Path, name: str) -> Path:
    """A file that the experiment.toml at `path` names."""
    return in_any_case(path.parent / name.translate(_WINDOWS_SLASHES))


def other_files(path: Path, settings: Settings) -> list[Path]:
    """The logs, the mesh's files, the drawing, the map of thickness and the mask."""
    names = [load.force.log for load in settings.load if isinstance(load.force, ForceSource)]
    names += [settings.mesh.nodes, settings.mesh.cells] if settings.mesh else []
    names += [settings.outline] if isinstance(settings.outline, str) else []
    return [locate(path, name) for name in (*names, settings.thickness_map, settings.mask) if name]


def matching_files(path: Path, pattern: str) -> list[Path]:
    """Brackets hold units in file names, so they are wildcards only where nothing matches otherwise."""
    if (named := locate(path, pattern)).exists():
        return [named]
    pattern = pattern.translate(_WINDOWS_SLASHES)
    for spelling in (pattern.replace("[", "[[]"), pattern):
        if names := glob.glob(spelling, root_dir=path.parent, recursive=True):  # noqa: PTH207
            return [path.parent / name for name in sorted(names, key=natural_order)]
    return []


def frame_files(path: Path, settings: Settings, patterns: list[str], source: str) -> list[Path]:
    """One file for each frame: of its matrices that of u, and of its ranks the first."""
    excluded = {path, *other_files(path, settings)}
    files = [file for pattern in patterns for file in _expanded(path, pattern, excluded, source)]
    further = {other for file in files if _is_first_rank(file) for other in rank_files(file)[1:]}
    return [file for file in files if file not in further]


def image_files(path: Path, settings: Settings, source: str) -> list[Path]:
    """A folder stands for the images in it."""
    files, excluded = [], {path, *other_files(path, settings)}
    for pattern in settings.images or ():
        if (named := locate(path, pattern)).is_dir():
            found = [named / name for name in sorted(os.listdir(named), key=natural_order)]  # noqa: PTH208
            found = [file for file in found if file.suffix.lower() in IMAGES and file.name[0] != "."]
        else:
            found = matching_files(path, pattern)
        if not (found := [file for file in found if file not in excluded]):
            raise InputError(f"{source}: no file matches the images '{pattern}'")
        files += found
    return files


def _expanded(path: Path, pattern: str, excluded: set[Path], source: str) -> list[Path]:
    named = locate(path, pattern)
    if named.is_dir():
        raise InputError(f"{source}: the frames '{pattern}' are a folder. Add /*.csv, say")
    if named.exists():
        return [named]
    if not re.search(r"[*?[]", pattern):
        raise InputError(f"{named}: no such file, though {source} names it as a frame")
    files = [file for file in matching_files(path, pattern) if file not in excluded and file.is_file()]
    letters = [match[2].lower() if (match := MATRIX_NAME.fullmatch(file.name)) else "" for file in files]
    if "u" in letters and "v" in letters:
        files = [file for file, letter in zip(files, letters, strict=True) if letter == "u"]
    if not files:
        raise InputError(f"{source}: no file matches the frames '{pattern}'")
    return files


def frame_names(files: list[Path]) -> list[str]:
    """With their folders, where they would be the same without."""
    names = [frame_name(file) for file in files]
    return (
        names
        if len(set(names)) == len(names)
        else [f"{legible(f.parent.name)}/{frame_name(f)}" for f in files]
    )


def counter_place(names: list[str]) -> int | None:
    """Which of the parts between `DIGITS` counts the frames: the digits that change, or else the longest."""
    parts = [DIGITS.split(name) for name in names]
    varying = [k for k in range(1, min(map(len, parts)), 2) if len({part[k] for part in parts}) == len(parts)]
    return max(varying, key=lambda k: (len(parts[0][k]), k), default=None)


def counters(names: list[str]) -> list[int] | None:
    place = counter_place(names)
    return None if place is None else [int(DIGITS.split(name)[place]) for name in names]


def frame_name(file: Path) -> str:
    """Without the ending and the rank, and as text even where the file's name is no UTF-8."""
    return legible(file.name.rsplit(".", 3)[0] if _is_first_rank(file) else file.stem)


def rank_files(file: Path) -> list[Path]:
    """The files that hold a frame between them, if this is named as one of DICe's ranks. Some may lack."""
    match = _RANK_NAME.fullmatch(file.name)
    if match is None or int(match[3]) >= int(match[2]):
        return [file]
    return [file.with_name(f"{match[1]}.{match[2]}.{rank}{match[4]}") for rank in range(int(match[2]))]


def _is_first_rank(file: Path) -> bool:
    """A date or a time of day in a file's name may look like ranks, but seldom runs through all of them."""
    files = rank_files(file) if file.name.endswith(".0.txt") else []
    return len(files) > 1 and all(map(Path.exists, files))


def matrix_folders(file: Path) -> list[Path]:
    """The components' matrices share a folder, or each has a folder named by its letter."""
    match = MATRIX_NAME.fullmatch(file.name)
    if match and file.parent.name.lower() == match[2].lower():
        return [folder for folder in file.parent.parent.iterdir() if folder.is_dir()]
    return [file.parent]


def matrix_files(file: Path) -> dict[str, tuple[Path, str]]:
    """By its letter: the file and the unit of each component that goes with this one."""
    match = MATRIX_NAME.fullmatch(file.name)
    assert match is not None
    others = (other for folder in matrix_folders(file) for other in folder.iterdir())
    matches = ((other, MATRIX_NAME.fullmatch(other.name)) for other in others)
    return {m[2].lower(): (other, m[4] or "") for other, m in matches if m and m[1] == match[1]}
