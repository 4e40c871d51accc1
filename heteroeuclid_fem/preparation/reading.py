"""From a path, or several tests of one specimen, to an `Experiment`."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.steps import with_steps
from heteroeuclid_fem.io.limits import MAX_TESTS
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress, silent

type Source = Experiment | str | PathLike[str]


def read_input(
    path: str | Path, steps: Sequence[str] | None = None, progress: Progress = silent
) -> Experiment:
    """Read a test's measurements, and convert them to mm, N and s.

    Args:
        path: A data set folder, an experiment.toml, or a folder that holds one.
        steps: The names of the steps or frames to keep. By default, all steps of a data set, and frames as
            `max_frames` chooses them.
        progress: Is told in a few words how far images have been correlated.

    Raises:
        InputError: A file is refused. The message names it, and the cause.
    """
    from heteroeuclid_fem.preparation.input_files import input_files

    return replace(
        _read(Path(path), steps, progress), inputs=tuple(file.absolute() for file in input_files(path))
    )


def _read(path: Path, steps: Sequence[str] | None, progress: Progress) -> Experiment:
    # Each kind of input imports only what it needs, which keeps a refusal quick.
    from heteroeuclid_fem.io.dataset import NODES, read_dataset, step_folders

    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.is_dir():
        has_steps = any((step / NODES).exists() for step in step_folders(path))
        if has_steps or not (path / "experiment.toml").exists():
            experiment = read_dataset(path, steps)
            if not experiment.imaged:
                return experiment
            from heteroeuclid_fem.preparation.gridded import as_measured

            return as_measured(experiment)
        path /= "experiment.toml"
    if path.suffix.lower() in (".csv", ".dat", ".xlsx", ".mat", ".hdf5", ".h5"):
        raise InputError(
            f"{path}: is a single table. Give a data set folder, or an experiment.toml that names it"
        )
    from heteroeuclid_fem.io.image_files import IMAGES, VIDEOS
    from heteroeuclid_fem.io.solver_keys import ENDINGS

    if path.suffix.lower() in (*IMAGES, *VIDEOS):
        raise InputError(
            f"{path}: holds no forces. Name it as the images of an experiment.toml, which `init` drafts"
        )
    if path.suffix.lower() in ENDINGS:
        raise InputError(f"{path}: holds no forces or grips. Name it as the frames of an experiment.toml")
    return _read_tests_in(path, steps, progress)


def _read_tests_in(path: Path, steps: Sequence[str] | None, progress: Progress) -> Experiment:
    from heteroeuclid_fem.io.settings import Settings, read_settings

    tests = read_settings(path)
    imaged = {source: test for source, test in tests.items() if isinstance(test, Settings)}
    if len(imaged) == len(tests):
        from heteroeuclid_fem.preparation.imaged_test import read_imaged

        return read_imaged(path, imaged, steps, progress)
    if imaged:
        raise InputError(
            f"{path}: some of its tests are a solver's and some are measured, which cannot be fitted together"
        )
    from heteroeuclid_fem.preparation.combine import combine_tests
    from heteroeuclid_fem.preparation.solver_files import read_solved

    solved = [
        read_solved(path, test, source) for source, test in tests.items() if not isinstance(test, Settings)
    ]
    return with_steps(replace(combine_tests(solved), source=str(path)), steps or None)


def read_tests(
    sources: Sequence[Source], steps: Sequence[str] | None, progress: Progress = silent
) -> Experiment:
    """One or more tests of a specimen, as one experiment."""
    if not sources:
        raise InputError("there is nothing to identify: the list of tests is empty")
    if len(sources) > MAX_TESTS:
        raise InputError(f"{len(sources):,} tests of one specimen are past the limit of {MAX_TESTS}")
    steps = None if steps is None else listed(steps)
    tests = [
        with_steps(item, steps) if isinstance(item, Experiment) else read_input(Path(item), steps, progress)
        for item in sources
    ]
    if len(tests) == 1:
        return tests[0]
    from heteroeuclid_fem.preparation.combine import combine_tests

    return combine_tests(tests)


def listed(items: Sequence[str | int]) -> list[str]:
    """A string is a sequence too, and means what it would on the command line."""
    parts = items.split(",") if isinstance(items, str) else items
    return [name for part in parts if (name := str(part).strip())]
