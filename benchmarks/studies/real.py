"""Studies of the outside data sets. Each gives a row of the table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy.filmed import as_in_case_files
from benchmarks.pages import Row
from benchmarks.studies.coupons import coupon, stress
from heteroeuclid_fem.studies import loadings
from heteroeuclid_fem.studies.plan import read_plan
from heteroeuclid_fem.studies.sources import CurveSource

type Keys = dict[str, Any]

POLYJET = {
    "Soft_Homo/history.toml": ["soft"],
    "Stiff2_Homo/history.toml": ["resin 2"],
    "Stiff3_Homo/history.toml": ["resin 3"],
    "Stiff4_Homo/history.toml": ["resin 4"],
    "Stiff3_Hetero/history.toml": ["soft", "inclusion 3"],
    "Stiff4_Hetero/experiment.toml": ["soft", "inclusion 4"],
}


def _meunier(data: Path, mode: str) -> Keys:
    file = data / "curves/meunier" / f"{mode}.txt"
    return {
        "material": "a",
        "mode": mode,
        "file": file,
        "columns": {"stress": 1, "stretch": 2},
        "unit": "MPa",
    }


def _treloar(data: Path, mode: str) -> Keys:
    return {
        "material": "a",
        "mode": mode,
        "file": data / "treloar" / f"{mode.replace('planar', 'pure_shear')}.csv",
    }


def _points(keys: Keys, least: float = 0.04) -> tuple[np.ndarray, np.ndarray]:
    (curve,) = read_plan({"curve": [keys]}).curves
    kept = np.abs(curve.stretches[:, 0] - 1) > least
    return curve.stretches[kept, 0], curve.stresses[kept, 0]


def relative_error(study: he.Study, keys: Keys, least: float = 0.04) -> float:
    stretches, measured = _points(keys, least)
    return float(
        np.sqrt(np.mean((study.stress(keys["mode"], stretches)[:, 0].mean(axis=0) / measured - 1) ** 2))
    )


def peak_error(study: he.Study, keys: Keys) -> float:
    """Of the printed law under a curve's own history, as a share of its peak. A slack strip carries
    nothing."""
    (curve,) = read_plan({"curve": [keys]}).curves
    curve = loadings.with_history(loadings.until_rupture(curve))
    # Rows that are evenly spread, as they were recorded.
    source = CurveSource.of(curve.taking(slice(None, None, len(curve.stresses) // 500 + 1)))
    predicted = source.predicted(study.laws)[0].T.clip(min=0)
    return float(np.sqrt(np.mean((predicted - source.curve.stresses) ** 2))) / curve.peak


def _percents(shares: list[float]) -> str:
    return ", ".join(f"{100 * share:.1f} %" for share in shares)


def meunier(data: Path, cache: Path) -> Row:
    curves = [_meunier(data, mode) for mode in ("uniaxial", "equibiaxial", "planar")]
    study = he.study({"curve": curves[:2]})
    errors = [relative_error(study, curve) for curve in curves]
    case = "Meunier's silicone: uniaxial and equibiaxial fitted, planar predicted"
    return case, "4 %, 4 % and 14 % rms", _percents(errors), max(errors[:2]) <= 0.04 and errors[2] <= 0.14


def uniaxial_alone(data: Path, cache: Path) -> Row:
    found, met = [], True
    for keys in (_meunier, _treloar):
        study = he.study({"curve": [keys(data, "uniaxial")]})
        stretches, measured = _points(keys(data, "equibiaxial"), 0)
        low, high = np.quantile(study.stress("equibiaxial", stretches)[:, 0], [0.025, 0.975], axis=0)
        held, first = np.mean((low <= measured) & (measured <= high)), study.materials[0].next_tests[0].mode
        width = np.median((high - low) / 2 / measured)
        found.append(
            f"{held:.0%} of the equibiaxial points in a band of ±{width:.0%}, and {first} is advised"
        )
        met &= held >= 0.8 and first == "equibiaxial"
    target = "The band holds 80 % of the equibiaxial points; that test is advised first"
    return (
        "The uniaxial curve alone: Meunier's, and Treloar's",
        target,
        "; ".join(found).replace("%", " %"),
        met,
    )


def treloar(data: Path, cache: Path) -> Row:
    curves = [_treloar(data, mode) for mode in ("uniaxial", "equibiaxial", "planar")]
    with tempfile.TemporaryDirectory() as folder:
        tables = (
            "[[curve]]\n" + "".join(f"{k} = {json.dumps(str(v))}\n" for k, v in c.items()) for c in curves[:2]
        )
        (file := Path(folder, "study.toml")).write_text("\n".join(tables))
        # Under mpirun, the command must not take itself for one of the ranks.
        alone = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI"))}
        for _ in range(2):  # The first run may compile.
            start = time.perf_counter()
            command = [sys.executable, "-m", "heteroeuclid_fem", "study", str(file), "--out", f"{folder}/out"]
            subprocess.run(command, check=True, capture_output=True, env=alone)
        seconds, study = time.perf_counter() - start, he.load_study(f"{folder}/out")
    errors = [relative_error(study, curve, 0.02 + 1e-9) for curve in curves]
    case = "Treloar's rubber: uniaxial and equibiaxial fitted, pure shear predicted"
    met = max(errors[:2]) <= 0.1 and errors[2] <= 0.12 and seconds < 5
    return (
        case,
        "10 %, 10 % and 12 % rms; under 5 s",
        f"{_percents(errors)}; {seconds:.1f} s for the command",
        met,
    )


def acrylic(data: Path, cache: Path) -> Row:
    def keys(name: str) -> Keys:
        # The workbook holds stretches and stresses, under headers that say neither.
        worked = {"columns": {"time": 1, "stretch": 2, "stress": 3}, "unit": "kPa"}
        raw = {"gauge_length": 80, "area": 22}
        file = data / "curves/vhb4910" / name
        return {"material": "a", "mode": "uniaxial", "file": file, **(worked if "xlsx" in name else raw)}

    study = he.study(
        {"curve": [keys(name) for name in ("relaxation_2d0.csv", "0d01_2d0.csv", "0d05_3d0.csv")]}
    )
    errors = [peak_error(study, keys(name)) for name in ("0d03_2d5.csv", "0d05_2d0.csv", "0d01_3d0.xlsx")]
    doubts = ", ".join(f"`{finding.code}`" for finding in study.findings if finding.severity == "doubt")
    case = "VHB 4910: a relaxation and two cycles fitted, the other three predicted"
    return case, "12 % of the peak (rms)", f"{_percents(errors)}; {doubts or '`ok`'}", max(errors) <= 0.12


def as_they_are(data: Path, cache: Path) -> Row:
    files = {data / "curves/porcine_skin_biaxial.csv": "biaxial"}
    files |= dict.fromkeys(sorted((data / "curves/silicones").glob("*.csv")), "uniaxial")
    curves = [{"material": "a", "mode": mode, "file": file} for file, mode in files.items()]
    errors = [peak_error(he.study({"curve": [curve]}), curve) for curve in curves]
    return (
        "Porcine skin, and two silicones to rupture",
        "6 % of the peak (rms)",
        _percents(errors),
        max(errors) <= 0.06,
    )


def polyjet(data: Path, cache: Path) -> Row:
    specimens = [{"test": data / "polyjet" / test, "materials": names} for test, names in POLYJET.items()]
    study = he.study({"specimen": specimens}, fits=cache / "polyjet/fits")
    study.save(cache / "polyjet", force=True)
    soft, pairs = study.materials[0], {pair.names: pair for pair in study.comparisons}
    found = [
        f"scatter {100 * soft.scatter.mean:.0f} % [{100 * soft.scatter.low:.0f}, "
        f"{100 * soft.scatter.high:.0f}]"
    ]
    for number in (3, 4):
        pair = pairs[f"resin {number}", f"inclusion {number}"]
        found.append(
            f"resin {number} over its inclusion {pair.ratio}, the same with {pair.probability_same:.2f}"
        )
    target = "The matrix's scatter, and how likely each inclusion is its resin"
    return "All six PolyJet specimens", target, "; ".join(found), soft.specimens == 3


def film_and_curve(data: Path, cache: Path) -> Row:
    folder, stretches = data / "filmed/insert", np.linspace(1.1, 1.5, 5)
    law = as_in_case_files(json.loads((folder / "truth.json").read_text())["laws"][0])
    film = {"specimen": [{"test": folder, "materials": ["matrix", "insert"]}]}
    curve = coupon(cache / "bulge.csv", "matrix", law, "equibiaxial", stretches[-1])
    (low, high), (new_low, new_high) = (
        np.quantile(
            he.study(keys, fits=cache / "fits").stress("equibiaxial", stretches)[:, 0], [0.025, 0.975], axis=0
        )
        for keys in (film, film | {"curve": [curve]})
    )
    true = stress(law, "equibiaxial", stretches)
    before, after = np.mean((high - low) / true) / 2, np.mean((new_high - new_low) / true) / 2
    holds = bool(((new_low <= true) & (true <= new_high)).all())
    found = f"±{100 * before:.1f} % without it, ±{100 * after:.1f} % with it"
    found += f"; {'holds' if holds else 'misses'} the truth"
    case = "A filmed strip, and one equibiaxial curve of its matrix"
    return case, "The equibiaxial band halves, and holds the truth", found, holds and after <= before / 2


ROWS = meunier, uniaxial_alone, treloar, acrylic, as_they_are, polyjet, film_and_curve
