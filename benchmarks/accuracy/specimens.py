"""The benchmark's specimens, free of noise: solved here and kept, or read from the outside data sets."""

import hashlib
import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np

import heteroeuclid_fem as he
from heteroeuclid_fem.laws.law import Law
from heteroeuclid_fem.simulation.case import Case
from heteroeuclid_fem.simulation.truth import Truth
from heteroeuclid_fem.support.arrays import Floats

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "benchmarks" / "cases"

_TPU = """
mm_per_pixel = 0.03
frames = "{0}/displacements_scan*.csv"
mesh = {{ nodes = "{0}/coordinates_scan1.csv", cells = "{0}/connectivity_scan1.csv" }}

[[load]]
axis = "z"
grip = "clamped"
grip_depth = 0.15
force = [280, 590, 863, 1110]
"""
_POLYNOMIALS: dict[str, Any] = {
    "cells": 12000,
    "material": {
        "rubber": {
            "count": {"integer": [1, 4]},
            "contrast": [1.15, 20],
            "C10": 0.5,
            "C01": {"choice": [0.0, {"uniform": [0.05, 0.25]}]},
            "C20": {"choice": [0.0, {"uniform": [0.015, 0.06]}]},
            "V2": {"uniform": [1.5, 6]},
        }
    },
}
_SMALL: dict[str, Any] = {"cells": 2000, "steps": 3}
# A case of forward/, and what is changed in it.
_VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "small_plate": ("type0_homogeneous", _SMALL),
    "small_hole": ("plate_with_hole", _SMALL),
    "small_cross": ("type1_cross", _SMALL),
    "small_inclusions": ("type3_inclusions", _SMALL),
    "bar": (
        "tensile_strip",
        {
            "model": "solid",
            "layers": 10,
            "cells": 30000,
            "steps": 2,
            "geometry": {
                "size": [16, 30],
                "thickness": 10,
                "region": [{"material": "rod", "circle": {"centre": [7.5, 14], "radius": 4.5}}],
            },
            "material": {"matrix": {"C10": 1.0, "V2": 4.0}, "rod": {"C10": 1.5, "V2": 6.0}},
            "load": {"axis": "y", "grip": "clamped", "stretch": 1.2},
        },
    ),
    "faint_cross": (
        "type1_cross",
        {"steps": 3, "material": {"matrix": {"C10": 1.8, "V2": 6.0}, "inclusion": {"C10": 2.07, "V2": 6.9}}},
    ),
}


class _ArrudaBoyce(Truth):
    """The law of EUCLID's plate: chains of 28 links, with an approximate inverse Langevin function."""

    def energies(self, gradients: Floats) -> Floats:
        def chains(stretch: Floats | float) -> Floats:
            share = stretch / 28**0.5
            beta = 1.31 * np.tan(1.59 * share) + 0.91 * share
            return 2.5 * 28 * (beta * share + np.log(beta / np.sinh(beta)))

        stretch = np.sqrt(np.sum(gradients**2, axis=(1, 2)) / 3) / np.cbrt(np.linalg.det(gradients))
        return chains(stretch) - chains(1.0) + super().energies(gradients)


def is_outside(name: str) -> bool:
    return "/" in name or name in ("tpu_dvc", "iisc_disc")


def load(name: str, data: Path | None, cache: Path) -> tuple[he.Experiment, Truth | None]:
    if not is_outside(name):
        return solved(_case(name), cache)
    assert data is not None
    folder = data.resolve() / name
    source = tpu_experiment(folder, cache) if name == "tpu_dvc" else folder / "experiment.toml"
    truth = he.read_truth(folder) if (folder / "truth.json").exists() else None
    if name == "euclid/arruda_boyce":
        truth = _ArrudaBoyce((Law.from_dict({"V2": 1.5}),), None)
    return he.read_input(source if source.exists() else folder), truth


def tpu_experiment(folder: Path, cache: Path) -> Path:
    """That data set comes with no experiment.toml."""
    (source := cache / "tpu_dvc.toml").write_text(_TPU.format(folder))
    return source


def _case(name: str) -> Case:
    if name.startswith("ogden_"):
        inclusion = {"ogden": {"mu": 5.4, "alpha": float(name.removeprefix("ogden_"))}, "V2": 15.0}
        laws = {"matrix": {"C10": 1.8, "V2": 6.0}, "inclusion": inclusion}
        return he.read_case(ROOT / "forward" / "type5_ogden.toml", material=laws)
    if name.startswith("random_"):
        return he.draw_case(CASES / "rubbers.toml", int(name.removeprefix("random_")), **_POLYNOMIALS)
    base, changes = _VARIANTS.get(name, (name, {}))
    return he.read_case(ROOT / "forward" / f"{base}.toml", **changes)


def solved(case: Case, cache: Path) -> tuple[he.Experiment, Truth]:
    file = cache / f"solved-{hashlib.sha256(repr(case).encode()).hexdigest()[:16]}.pickle"
    if not file.exists():
        simulation = he.simulate(case)
        draft = file.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps((simulation.experiment, simulation.truth)))
        draft.replace(file)
    return pickle.loads(file.read_bytes())
