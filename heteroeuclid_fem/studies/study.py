"""A study as users run it, hold it and store it."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from heteroeuclid_fem.fem.ranks import once
from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.io.storage import atomic_folder, check_folder
from heteroeuclid_fem.result.study import StudyRecord
from heteroeuclid_fem.result.study_folder import STUDY_FILES, read_study, write_study
from heteroeuclid_fem.studies.plan import Plan, StudySource, read_plan
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress, silent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KIND = "study"


class Study(StudyRecord):
    """One law for each material of many specimens and curves. Units are mm, N, MPa and s."""

    def save(
        self,
        folder: str | PathLike[str],
        *,
        figure_format: Literal["svg", "pdf", "png"] = "svg",
        force: bool = False,
    ) -> None:
        """Write the study's folder with its report, whole or not at all. Under mpirun, every rank calls it.

        Args:
            folder: Is made if need be. An earlier study in it is replaced, and its fits stay.
            figure_format: Of the files in `figures/`.
            force: Also replace files that were edited, or that are no earlier study's.
        """
        from heteroeuclid_fem.report.study import study_files

        if figure_format not in ("svg", "pdf", "png"):
            raise InputError(f"unknown figure format {figure_format!r}; choose svg, pdf or png")

        def write() -> None:
            with atomic_folder(Path(folder), _KIND, self.protection(force)) as staging:
                write_study(self, staging)
                (staging / "figures").mkdir()
                for name, content in study_files(self, figure_format).items():
                    (staging / name).write_bytes(content)

        once(write)

    def plot(self, name: str = "laws") -> "Figure":
        """One of the report's figures.

        Args:
            name: `laws`, `curves`, `scatter` or `comparisons`.
        """
        from heteroeuclid_fem.report.study import draw

        return draw(self, name)


def study(
    source: StudySource,
    *,
    fits: str | PathLike[str] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Study:
    """Give each material of many specimens and curves one law, with its scatter and the tests to do next.

    Args:
        source: A study file, or a dictionary of the same shape.
        fits: A folder that keeps each specimen's result, so that a later study need not fit it again.
        seed: Of the samplers.
        progress: Is told in a few words what is being done.

    Raises:
        InputError: The file or one of its curves is refused, or no specimen could be used. Otherwise, a
            specimen that is refused or that fails is only left out.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed}")
    return carry_out(read_plan(source), None if fits is None else Path(fits), int(seed), progress)


def carry_out(plan: Plan, fits: Path | None, seed: int, progress: Progress) -> Study:
    from heteroeuclid_fem.studies.joining import join

    found = join(plan, fits, seed, progress)
    return Study(found.summary, found.draws, found.traces)


def check_destination(folder: Path, protection: Protection) -> None:
    once(lambda: check_folder(folder, _KIND, STUDY_FILES, protection))


def load_study(folder: str | PathLike[str]) -> Study:
    """Read a study back, whole. DOLFINx is not needed.

    Args:
        folder: As `heteroeuclid study` or `Study.save` wrote it.
    """
    return Study(*read_study(folder))
