"""Many specimens from one case with ranges: a folder for each, and an index of them all."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heteroeuclid_fem.fem.ranks import each, once
from heteroeuclid_fem.io.ownership import Protection, digest, read_list
from heteroeuclid_fem.io.storage import atomic_file, atomic_folder
from heteroeuclid_fem.simulation.case import Case
from heteroeuclid_fem.simulation.random_case import draw_case
from heteroeuclid_fem.simulation.writing import KIND, Output
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Milestone, Progress

FORMAT = 1
INDEX, _RECORD = "index.json", "sample.json"
_TRIED = 20
"""If so many draws are all refused, the fault is the file's and not theirs."""

type Entry = dict[str, Any]


@dataclass(frozen=True)
class Samples:
    """Sample k depends only on the case, the seed and k."""

    case_file: Path
    changes: Mapping[str, Any]
    seed: int
    output: Output
    out: Path
    protection: Protection

    def write(self, count: int, progress: Progress) -> list[Entry]:
        """Those that `out` holds already are kept. Gives the entries of the index."""
        self._check()
        once(lambda: self._write_index([{"name": _name(k), "status": "waiting"} for k in range(count)]))

        def sample(number: int) -> Entry:
            progress(Milestone.counting("Sample", number + 1, count))
            return self._sample(number)

        entries = each(sample, range(count))
        once(lambda: self._write_index(entries))
        return entries

    def _check(self) -> None:
        errors = []
        for number in range(_TRIED):
            try:
                return self.output.check(self._case(number))
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _case(self, number: int) -> Case:
        return draw_case(self.case_file, number, self.seed, **self.changes)

    def _sample(self, number: int) -> Entry:
        from heteroeuclid_fem.simulation.solve import simulate

        folder = self.out / _name(number)
        record: Entry = {"name": folder.name, "case": None}
        noise_seed = int(np.random.default_rng([self.seed, number, 1]).integers(2**31))
        try:
            case = self._case(number)
            record |= {"case": _as_json(case), "noise_seed": noise_seed, "output": asdict(self.output)}
            if (kept := _kept(folder)) and all(kept.get(key) == value for key, value in record.items()):
                return _entry(kept)
            self.output.check(case)
            simulation = simulate(case)
        except Exception as error:  # Shapely and gmsh raise their own
            record |= {
                "status": "failed",
                "cause": str(error).removeprefix(f"{self.case_file}: ") or repr(error),
            }
            with atomic_folder(folder, KIND, self.protection) as staging:
                (staging / _RECORD).write_text(_text(record), encoding="utf-8")
            return _entry(record)
        record |= {"status": "solved", "cells": len(simulation.experiment.mesh.cells)}
        self.output.write(case, simulation, folder, self.protection, noise_seed, {_RECORD: _text(record)})
        return _entry(record)

    def _write_index(self, entries: list[Entry]) -> None:
        index = {"format": FORMAT, "case": self.case_file.name, "seed": self.seed, "samples": entries}
        with atomic_file(self.out / INDEX, "index", self.protection) as path:
            path.write_text(_text(index), encoding="utf-8")


def _name(number: int) -> str:
    return f"sample_{number:05d}"


def _as_json(case: Case) -> Entry:
    """A file that it names is given by its name and its checksum, so that a change to it is seen."""

    def of_file(path: Path) -> Entry:
        return {"file": path.name, "sha256": digest(path)}

    return json.loads(json.dumps(case.model_dump(exclude_none=True, exclude_defaults=True), default=of_file))


def _kept(folder: Path) -> Entry | None:
    """The record of a sample that is still as it was written."""
    with suppress(OSError, ValueError):
        files = read_list(folder, KIND, missing=True)
        if _RECORD in files and all(digest(folder / name) in sums for name, sums in files.items()):
            return json.loads((folder / _RECORD).read_text(encoding="utf-8"))
    return None


def _entry(record: Entry) -> Entry:
    """What an index shows of a sample. The polygons stay in its own record."""
    entry = {key: record[key] for key in ("name", "status", "cause", "cells") if key in record}
    return entry | {key: record["case"][key] for key in ("material", "load") if record["case"]}


def _text(entries: Entry) -> str:
    return json.dumps(entries, indent=1) + "\n"
