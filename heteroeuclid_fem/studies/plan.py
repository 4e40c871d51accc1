"""A study file with its curves read. All that can be refused is refused here, before any fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heteroeuclid_fem.experiment.findings import Finding, note
from heteroeuclid_fem.preparation.input_files import input_files
from heteroeuclid_fem.studies.curve import Curve
from heteroeuclid_fem.studies.curve_files import read_curve
from heteroeuclid_fem.studies.study_file import SpecimenKeys, StudyFile, read_study_file
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible

type StudySource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Plan:
    source: str
    keys: StudyFile
    names: list[str]
    """Of the materials, in the order in which they are first given."""
    curves: list[Curve]
    specimen_labels: list[str]
    candidate_labels: list[str]
    findings: list[Finding]
    files: list[Path]
    """All that it reads."""

    @property
    def paths(self) -> set[Path]:
        """That a message may hold."""
        return {*self.files, *(test for specimen in self.keys.specimen for test in specimen.test)}


def read_plan(source: StudySource) -> Plan:
    if not isinstance(source, Mapping) and Path(source).is_dir():
        source = Path(source) / "study.toml"
    keys, names = read_study_file(source)
    file = [] if isinstance(source, Mapping) else [Path(source)]
    name = str(file[0]) if file else "(given in Python)"
    tests = [(*specimen.test, specimen.regions) for specimen in keys.specimen]
    for twice in (test for k, test in enumerate(tests) if test in tests[:k]):
        raise InputError(f"{name}: names the specimen {twice[0]} twice, which would count as a replicate")
    for missing in (candidate.case for candidate in keys.candidate if not candidate.case.is_file()):
        raise InputError(f"{missing}: no such file")
    labels = _labels(
        [(each.name, each.test[0]) for each in keys.specimen]
        + [(each.name, each.file) for each in keys.curve]
    )
    read = [read_curve(curve, label) for curve, label in zip(keys.curve, labels[len(tests) :], strict=True)]
    files = [*file, *(curve.file for curve in keys.curve), *(candidate.case for candidate in keys.candidate)]
    return Plan(
        name,
        keys,
        names,
        [curve for curve, _ in read],
        labels[: len(tests)],
        _labels([(None, candidate.case) for candidate in keys.candidate]),
        [note("input", text) for _, text in read],
        files + [path for specimen in keys.specimen for path in files_of(specimen)],
    )


def files_of(keys: SpecimenKeys) -> list[Path]:
    return [*(file for test in keys.test for file in input_files(test)), *filter(None, [keys.regions])]


def _labels(entries: Sequence[tuple[str | None, Path]]) -> list[str]:
    """The given name; or else the file's, with its folder where that tells two apart."""
    paths = [
        path.absolute().parent if path.name == "experiment.toml" else path.absolute() for _, path in entries
    ]
    labels = []
    for (given, _), path in zip(entries, paths, strict=True):
        is_plain = path.suffix != ".toml" and all(other == path or other.name != path.name for other in paths)
        label = given or legible(path.name if is_plain else f"{path.parent.name}/{path.name}")
        labels.append("".join(letter if letter.isprintable() else "?" for letter in label))
    return [
        label + f" ({labels[:k].count(label) + 1})" * (labels.count(label) > 1)
        for k, label in enumerate(labels)
    ]
