"""Every file that an input consists of, so that no command writes over one."""

from contextlib import suppress
from pathlib import Path

from heteroeuclid_fem.io.dataset import ELEMENTS, NODES, REACTIONS, step_folders
from heteroeuclid_fem.io.frame_files import (
    MATRIX_NAME,
    image_files,
    locate,
    matching_files,
    matrix_folders,
    other_files,
    rank_files,
)
from heteroeuclid_fem.io.settings import read_settings
from heteroeuclid_fem.io.solutions.files import parts_of
from heteroeuclid_fem.io.solver_keys import Reactions, SolverSettings
from heteroeuclid_fem.io.text import in_any_case
from heteroeuclid_fem.support.errors import InputError


def input_files(path: str | Path) -> list[Path]:
    """The existing files that a data set folder or an experiment.toml names or reads. No frame is opened.

    A faulty input is not refused here. It gives the files that can be told.
    """
    path = Path(path)
    files = [path]
    with suppress(InputError, OSError):
        if path.is_dir():
            names = NODES, ELEMENTS, REACTIONS, "truth.json"
            files += [in_any_case(folder / name) for folder in (path, *step_folders(path)) for name in names]
            files.append(path := path / "experiment.toml")
        files += _named_by(path)
    return [file for file in dict.fromkeys(files) if file.is_file()]


def _named_by(path: Path) -> list[Path]:
    frames, others = [], []
    for settings in read_settings(path).values():
        if isinstance(settings, SolverSettings):
            others += [
                locate(path, load.force.log) for load in settings.load if isinstance(load.force, Reactions)
            ]
            named = (file for pattern in settings.frames for file in matching_files(path, pattern))
            others += [part for file in named for part in parts_of(file)]
            continue
        others += other_files(path, settings)
        frames += [locate(path, str(settings.reference))] if settings.reference else []
        with suppress(InputError):
            others += image_files(path, settings, "")
        for pattern in (*settings.frames, *(settings.back_frames or ())):
            frames += matching_files(path, pattern)
    return [*(file for frame in frames for file in rank_files(frame)), *_matrices_beside(frames), *others]


def _matrices_beside(frames: list[Path]) -> list[Path]:
    """Each folder is listed once, since a test may have thousands of frames."""
    matrices = {frame: match[1] for frame in frames if (match := MATRIX_NAME.fullmatch(frame.name))}
    one_in_each_folder = {frame.parent: frame for frame in matrices}.values()
    folders = dict.fromkeys(folder for frame in one_in_each_folder for folder in matrix_folders(frame))
    stems = set(matrices.values())
    return [
        file
        for folder in folders
        for file in sorted(folder.iterdir())
        if (match := MATRIX_NAME.fullmatch(file.name)) and match[1] in stems
    ]
