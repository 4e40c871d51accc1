"""Write a result's folder: its data, its figures and its report, all or nothing."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from heteroeuclid_fem.fem.ranks import once
from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.io.storage import atomic_folder, check_folder
from heteroeuclid_fem.support.errors import InputError

if TYPE_CHECKING:
    from heteroeuclid_fem.result.comparison import Comparison
    from heteroeuclid_fem.result.record import Record

_KIND = "result"
RESULT_FILES = (
    "result.json",
    "cells.csv",
    "interfaces.csv",
    "interfaces.vtp",
    "regions.vtu",
    "posterior.npz",
    "fields.npz",
    "report.html",
)


def check_destination(folder: Path, protection: Protection, figure_format: str = "svg") -> None:
    """Refuse a folder that could not take a result, so that no computation is wasted on it."""
    names = [*RESULT_FILES, f"figures/materials.{figure_format}"]
    once(lambda: check_folder(folder, _KIND, names, protection))


def publish(
    result: "Record",
    folder: str | PathLike[str],
    comparison: "Comparison | None",
    figure_format: str,
    protection: Protection,
    may_fork: bool = False,
) -> None:
    if figure_format not in ("svg", "pdf", "png"):
        raise InputError(f"unknown figure format {figure_format!r}; choose svg, pdf or png")

    from heteroeuclid_fem.report.content import Content
    from heteroeuclid_fem.report.page import report_files
    from heteroeuclid_fem.result.folder import write_data

    report = report_files(Content(result, comparison), figure_format, may_fork)

    def write() -> None:
        with atomic_folder(Path(folder), _KIND, protection) as staging:
            write_data(result, staging)
            (staging / "figures").mkdir()
            for name, content in report.items():
                (staging / name).write_bytes(content)

    once(write)
