"""The data files of a study's folder. Nothing is pickled."""

import csv
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.result.materials import Interval
from heteroeuclid_fem.result.study import Draws, StudyMaterial, StudyRecord, Summary, Trace
from heteroeuclid_fem.support.errors import InputError

FORMAT = 1
STUDY_FILES = "study.json", "table.csv", "comparisons.csv", "posterior.npz", "traces.json", "report.html"
_PARTS = "", "_low", "_high"

type _Row = Sequence[str | float | None]


def write_study(study: StudyRecord, folder: Path) -> None:
    lead = {"format": FORMAT, "verdict": study.verdict, "warnings": study.warnings, "notes": study.notes}
    text = json.dumps(lead | asdict(study.summary), indent=1, allow_nan=False)
    (folder / "study.json").write_text(text + "\n", encoding="utf-8")
    (folder / "traces.json").write_text(json.dumps(list(map(asdict, study.traces))), encoding="utf-8")
    np.savez(folder / "posterior.npz", **asdict(study.draws))
    estimates = "shear_modulus_MPa", "bulk_modulus_MPa", "scatter"
    header = [
        "material",
        "specimens",
        "law",
        "formula",
        "holds",
        *(name + p for name in estimates for p in _PARTS),
    ]
    _write_csv(folder / "table.csv", header, map(_material_row, study.materials))
    _write_csv(
        folder / "comparisons.csv",
        ["first", "second", *(f"ratio{part}" for part in _PARTS), "probability_same"],
        ([*pair.names, *_ends(pair.ratio), pair.probability_same] for pair in study.comparisons),
    )


def read_study(folder: str | PathLike[str]) -> tuple[Summary, Draws, tuple[Trace, ...]]:
    folder = Path(folder).parent if Path(folder).name == "study.json" else Path(folder)
    if not is_study(folder):
        raise InputError(f"{folder}: is not a study's folder, since it has no study.json")
    with refusing(path := folder / "study.json", "a study"):
        entries = json.loads(path.read_text(encoding="utf-8-sig"))
        if entries["format"] > FORMAT:
            raise InputError(
                f"{path}: has format {entries['format']}, and this version reads up to format {FORMAT}; "
                "upgrade heteroeuclid-fem"
            )
        summary = TypeAdapter(Summary).validate_python(entries)
    with (
        refusing(path := folder / "posterior.npz", "this study's"),
        np.load(path, allow_pickle=False) as stored,
    ):
        draws = Draws(**stored)
        if draws.coefficients.shape[1:] != (len(summary.materials), len(summary.features)):
            raise ValueError("it has other materials")
    with refusing(path := folder / "traces.json", "a study's"):
        traces = TypeAdapter(tuple[Trace, ...]).validate_python(json.loads(path.read_bytes()))
    return summary, draws, traces


def is_study(folder: Path) -> bool:
    return (folder / "study.json").is_file() or folder.name == "study.json"


def _ends(value: Interval | None) -> list[float | None]:
    return [None] * 3 if value is None else [value.mean, value.low, value.high]


def _material_row(material: StudyMaterial) -> _Row:
    estimates = material.shear_modulus, material.bulk_modulus, material.scatter
    texts = material.law_name, material.formula, material.rate
    return [material.name, material.specimens, *texts, *(end for value in estimates for end in _ends(value))]


def _write_csv(path: Path, header: _Row, rows: Iterable[_Row]) -> None:
    def cell(value: str | float | None) -> str | None:
        if isinstance(value, str):
            # A spreadsheet would run a name that starts like a formula.
            return "'" * value.startswith(("=", "+", "-", "@")) + value
        return None if value is None else f"{value:.6g}"

    # The mark of byte order lets Excel read the formulas' symbols.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(map(cell, row) for row in (header, *rows))
