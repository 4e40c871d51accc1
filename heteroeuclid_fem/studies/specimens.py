"""Identify each specimen of a study, or take its finished fit."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heteroeuclid_fem import __version__
from heteroeuclid_fem.identification.identify import identify
from heteroeuclid_fem.identification.result import Result, load_result
from heteroeuclid_fem.io.ownership import digest
from heteroeuclid_fem.studies.comparisons import log_energies
from heteroeuclid_fem.studies.plan import files_of
from heteroeuclid_fem.studies.sources import FieldSource
from heteroeuclid_fem.studies.study_file import SpecimenKeys
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress


@dataclass(frozen=True, eq=False)
class Specimen:
    label: str
    keys: SpecimenKeys
    result: Result

    def sources(self, count: int | None = None) -> list[FieldSource]:
        """Of its materials, or of so many of the largest, from the softest."""
        numbers = range(len(self.result.materials))[:count]
        found = [FieldSource.of(self.result, k, self.label, self.keys.angle) for k in numbers]
        logs = log_energies([s.law for s in found], [s.seen for s in found], [s.rise_time for s in found])
        return [found[k] for k in np.argsort(np.mean(logs, axis=1))]


def fitted(keys: SpecimenKeys, label: str, fits: Path | None, seed: int, progress: Progress) -> Specimen:
    """A fit is kept in `fits` under the checksum of its files, so it is repeated only when they change."""
    if (keys.test[0] / "result.json").is_file():
        if not (result := load_result(keys.test[0])).evidence.likelihoods:
            raise InputError(
                f"{keys.test[0]}: is a result of the paper's method or of an earlier release, which a study "
                "cannot join. Name the test itself"
            )
        return Specimen(label, keys, result)
    folder = fits and _folder(fits, label, files_of(keys), seed)
    if folder and folder.exists():
        with suppress(InputError):
            if (result := load_result(folder)).evidence.likelihoods:
                return Specimen(label, keys, result)
    result = identify(
        keys.test, regions=keys.regions, seed=seed, progress=lambda text: progress(f"{label}: {text}")
    )
    if folder:
        result.save(folder, force=True)
    return Specimen(label, keys, result)


def _folder(fits: Path, label: str, files: Sequence[Path], seed: int) -> Path:
    contents = [__version__, seed, *((file.name, digest(file)) for file in files if file.is_file())]
    checksum = hashlib.sha256(ascii(contents).encode()).hexdigest()[:12]
    return next(fits.glob(f"*-{checksum}"), fits / f"{re.sub(r'\W+', '_', label)[:40]}-{checksum}")
