"""One identification, and the figures that are kept of it."""

import json
import shutil
import tempfile
import time
from dataclasses import MISSING, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy import changes, filmed, specimens, treloar
from benchmarks.films import designs
from benchmarks.films.scores import score
from heteroeuclid_fem.experiment.accuracy import Accuracy
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.result.comparison import Comparison
from heteroeuclid_fem.simulation.camera import write_frames
from heteroeuclid_fem.simulation.truth import Truth

_REAL = "polyjet/", "tango/", "iisc_disc", "tpu_dvc"
"""A simulated rig is exact, and an ordinary one's errors would hide intervals that are too narrow."""

type Record = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    specimen: str
    steps: str = ""
    noise: float = 0.005
    correlation: float = 0.0
    seed: int = 0
    grid: int = 0
    """The points along the longer side, if one face is to be sampled as by DIC."""
    change: str = ""
    """A function of `changes`; for tables of DIC, what `filmed.altered` takes."""
    library: Literal["basic", "full"] | None = None
    features: str = ""
    fibre_angle: float | None = None
    regions: str = ""
    """A file in the specimen's folder."""

    @property
    def name(self) -> str:
        given = [f for f in fields(self) if f.default not in (MISSING, getattr(self, f.name))]
        return " ".join(
            [self.specimen.replace("/", "-"), *(f"{f.name}={getattr(self, f.name)}" for f in given)]
        )

    def record(self, cache: Path) -> Record | None:
        try:
            return json.loads((cache / f"{self.name}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def run(self, data: Path | None, cache: Path, films: Path) -> None:
        experiment, scorer = self.scored(data, cache, films)
        if isinstance(experiment, he.Experiment) and not self.specimen.startswith(_REAL):
            experiment = replace(experiment, accuracy=Accuracy())
        start = time.process_time()
        try:
            result = he.identify(
                experiment,
                steps=self.steps or None,
                library=self.library,
                features=self.features or None,
                regions=data / self.specimen / self.regions if data and self.regions else None,
                fibre_angles=() if self.fibre_angle is None else [self.fibre_angle],
            )
        except he.ComputationError as error:
            record = _FAILED | {"warnings": [str(error)]}
        else:
            record = _figures(result) | scorer(result)
        record["seconds"] = time.process_time() - start
        (cache / f"{self.name}.json").write_text(json.dumps(record))
        brief = {key: record[key] for key in _BRIEF if key in record}
        print(
            self.name,
            *(f"{k}={v:.3g}" if type(v) is float else f"{k}={v}" for k, v in brief.items()),
            flush=True,
        )

    def scored(
        self, data: Path | None, cache: Path, films: Path
    ) -> tuple[he.Experiment | list[he.Experiment], filmed.Scorer]:
        if self.specimen == "film_notched":
            folder, scorer = filmed.film_of(designs.notched_strip(designs.Camera(0.06)), films)
        elif self.specimen == "data/pancax" and data:
            return _as_compressible(data / "pancax"), lambda result: {}
        elif self.specimen == "data/treloar" and data:
            return treloar.tests(data / "treloar"), lambda result: treloar.errors(result, data / "treloar")
        elif data and self.specimen.startswith(("filmed/", "polyjet/", "tango/", "iisc_disc")):
            folder, scorer = data / self.specimen, filmed.outside_scorer(data / self.specimen)
        else:
            experiment, truth = self.measured(data, cache)
            if truth and self.specimen.startswith("random_"):
                laws = [law.as_dict() for law in truth.materials]
                by_energy = partial(score, laws=laws, material_at=truth.material_at)
                return experiment, lambda result: by_energy(result) | _errors(he.compare(result, truth))
            return experiment, lambda result: _errors(he.compare(result, truth)) if truth else {}
        with tempfile.TemporaryDirectory() as scratch:
            source = filmed.altered(folder, self.change, Path(scratch)) if self.change else folder
            return he.add_noise(he.read_input(source), self.noise, seed=self.seed), scorer

    def measured(self, data: Path | None, cache: Path) -> tuple[he.Experiment, Truth | None]:
        experiment, truth = specimens.load(self.specimen, data, cache)
        if self.grid and truth:
            truth = replace(truth, mesh=truth.mesh or flatten(experiment).mesh)
            with tempfile.TemporaryDirectory() as folder:
                experiment = he.read_input(
                    write_frames(
                        experiment, folder, grid=self.grid, noise=self.noise, seed=self.seed, lost=0.005
                    )
                )
        else:
            experiment = he.add_noise(
                experiment, self.noise, seed=self.seed, correlation_length=self.correlation
            )
            if self.change and truth and self.change != "scanned":
                truth = replace(truth, mesh=None)
        return getattr(changes, self.change)(experiment) if self.change else experiment, truth


_BRIEF = ("seconds", "verdict", "count", "right", "wrong_cells", "error", "z", "shear_error", "shear_z")
_BRIEF += ("wrong_volume", "energy_errors", "energy_z", "angle_errors", "shear")
_FAILED: Record = {
    "verdict": "failed",
    "count": 0,
    "right": False,
    "misleads": False,
    "covered": [],
    "shear_covered": [],
    "energy_covered": [],
    "energy_errors": [np.inf],
} | dict.fromkeys(
    ["wrong_cells", "wrong_volume", "error", "z", "shear_error", "shear_z", "false_energy", "map_error"],
    np.inf,
)


def _as_compressible(folder: Path) -> he.Experiment:
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, Path(scratch) / "copy", copy_function=shutil.copyfile)
        (copy / "experiment.toml").write_text(
            "compressible = true\n" + (folder / "experiment.toml").read_text()
        )
        return he.read_input(copy)


def _figures(result: he.Result) -> Record:
    return {
        "verdict": result.verdict,
        "warnings": list(result.warnings),
        "notes": list(result.notes),
        "codes": [finding.code for finding in result.findings],
        "count": len(result.materials),
        "names": [material.name for material in result.materials],
        "parameters": [
            {name: [own.mean, own.sd] for name, own in m.parameters.items()} for m in result.materials
        ],
        "angles": [[angle.mean for angle in material.fibre_angles] for material in result.materials],
        "bulk": [
            m.bulk_modulus and [m.bulk_modulus.mean, m.bulk_modulus.low, m.bulk_modulus.high]
            for m in result.materials
        ],
        "formulas": [material.formula for material in result.materials],
        "places": [_place(result, material.id) for material in result.materials],
        "sigma": result.noise.sigma,
        "shear": [material.shear_modulus.mean for material in result.materials],
        "shear_intervals": [[m.shear_modulus.low, m.shear_modulus.high] for m in result.materials],
        "laws": [
            {name: term.mean for name, term in material.coefficients.items() if term.inclusion > 0.5}
            for material in result.materials
        ],
    }


def _place(result: he.Result, material: int) -> list[float]:
    """The x and y of its centroid, and the radius of a disc of its size."""
    mine, sizes = result.labels == material, result.experiment.mesh.sizes
    centre = np.average(result.centroids[mine, :2], axis=0, weights=sizes[mine])
    return [*centre.tolist(), float(np.sqrt(sizes[mine].sum() / np.pi))]


def _errors(comparison: Comparison) -> Record:
    terms, matches = comparison.deviations, comparison.matches
    return {
        "right": comparison.right_materials,
        "wrong_cells": comparison.wrong_cells,
        "wrong_volume": comparison.wrong_volume,
        "error": comparison.worst_error,
        "errors": [{name: term.error for name, term in match.coefficients.items()} for match in matches],
        "z": max((abs(term.error_in_sd) for term in terms), default=0.0),
        "bulk_z": max(
            abs(m.coefficients["V2"].error_in_sd) if "V2" in m.coefficients else 0 for m in matches
        ),
        "covered": [bool(term.covered) for term in terms],
        "shear_error": max(abs(match.shear_modulus.error) for match in matches),
        "shear_z": max(abs(match.shear_modulus.error_in_sd) for match in matches),
        "shear_covered": [bool(match.shear_modulus.covered) for match in matches],
        "false_energy": max(match.false_energy or 0.0 for match in matches),
        "r_squared": [dict(match.r_squared) for match in matches],
        "r_squared_seen": min(match.r_squared_seen for match in matches),
        "map_error": float(np.quantile(np.abs(comparison.stiffness_error), 0.9)),
    }
