"""Run the tests of relaxation, and write their table.

Finished ones are kept, and under mpirun the ranks share them.
"""

import os

# Each test is small, and slower on many threads. This must be said before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import heteroeuclid_fem as he
from benchmarks.pages import Row, report
from benchmarks.relaxing.maxwell import Rubber
from benchmarks.relaxing.strips import Loading, Strip, random_strip
from heteroeuclid_fem.analysis import deal_jobs

_ROOT = Path(__file__).resolve().parents[2]
_REPORTED = {"relaxing": range(300, 320), "elastic": range(200, 220)}
"""The method was tuned on lower seeds of each kind."""
_HOLD = Loading((5.0, 25.0), (0.35, 0.35), 1.6)
_STRIP = Strip(
    (26.0, 34.0),
    (Rubber(0.5, ((0.15, 1.0),)), Rubber(0.5, ((1.5, 4.0),))),
    shapely.Point(12, 18).buffer(6.5, 12),
)
NAMED = {
    "viscosity": (_STRIP, _HOLD),
    "slowly": (
        replace(_STRIP, rubbers=(Rubber(0.8), Rubber(0.35, ((0.55, 12.0),)))),
        Loading((3.0, 60.0), (0.35, 0.35), 1.0),
    ),
    "mullins": (
        replace(_STRIP, rubbers=(Rubber(0.5, ((0.2, 1.0),), damage=0.25),), inclusion=None),
        Loading((5.0, 10.0, 14.0), (0.4, 0.4, 0.1), 2.0),
    ),
}

type Record = dict[str, Any]


def trial(name: str, cache: Path) -> Record:
    """`name` is one of `NAMED`, or `relaxing` or `elastic` with a seed."""
    if (file := cache / f"{name}.json").exists():
        return json.loads(file.read_text())
    kind, _, seed = name.partition("_")
    strip, loading, *others = NAMED.get(name) or random_strip(int(seed), kind == "relaxing")
    with tempfile.TemporaryDirectory() as folder:
        try:
            result = he.identify(strip.tested(loading, Path(folder, "fit")))
        except (he.InputError, he.ComputationError) as error:
            record = {
                "verdict": "failed",
                "right": False,
                "error": np.inf,
                "relaxes": False,
                "codes": [str(error)],
            }
        else:
            record = _figures(result, strip)
            if kind == "relaxing":
                record["predicted"] = he.predict(
                    result, strip.tested(others[0], Path(folder, "check"), 1)
                ).force_error
    file.write_text(json.dumps(record))
    print(name, record, flush=True)
    return record


def _figures(result: he.Result, strip: Strip) -> Record:
    record: Record = {
        "verdict": result.verdict,
        "misleads": strip.score(result)["misleads"],
        "codes": [finding.code for finding in result.findings],
        "relaxes": any(material.relaxation for material in result.materials),
        "right": False,
        "error": np.inf,
    }
    if len(result.materials) == len(strip.rubbers):
        truth = strip.material_at(result.centroids)
        area = float(np.average(truth != result.labels, weights=result.experiment.volumes))
        pairs = [
            (own.shear_modulus, true.mu) for own, true in zip(result.materials, strip.rubbers, strict=True)
        ]
        record["error"] = max(abs(found.mean / true - 1) for found, true in pairs)
        record["right"] = area <= 0.03 and all(
            abs(f.mean / true - 1) <= 0.05 or f.low <= true <= f.high for f, true in pairs
        )
    return record


def table(records: dict[str, Record]) -> list[Row]:
    def errors(own: list[Record], key: str = "error") -> str:
        sizes = [record.get(key, np.inf) for record in own]
        return f"median {100 * np.median(sizes):.2f} %, worst {100 * max(sizes):.1f} %"

    relaxing, elastic = (
        [r for name, r in records.items() if name.startswith(kind)] for kind in ("relaxing", "elastic")
    )
    wrong = sum(record.get("misleads", False) for record in relaxing)
    near = sum(record.get("predicted", np.inf) <= 0.03 for record in relaxing)
    plain = sum(not record["relaxes"] for record in elastic)
    rows = [
        (
            f"{len(relaxing)} random strips that relax",
            "None misleads",
            f"{wrong} mislead; {sum(r['right'] for r in relaxing)} right; moduli at rest: {errors(relaxing)}",
            not wrong,
        ),
        (
            "Their forces in a second history",
            "17 within 3 %",
            f"{near} within 3 %; {errors(relaxing, 'predicted')}",
            near >= 0.85 * len(relaxing),
        ),
        (
            f"{len(elastic)} elastic strips with times, half of them with a lag",
            "No relaxation in 19; moduli within 1 %",
            f"no relaxation in {plain}; moduli: {errors(elastic)}",
            plain >= 0.95 * len(elastic) and max(record["error"] for record in elastic) <= 0.01,
        ),
    ]
    for name, case in (
        ("viscosity", "A disc that differs only in viscosity"),
        ("slowly", "A disc that differs only late in a hold"),
    ):
        found = records[name]
        rows.append(
            (
                case,
                "Two materials; 5 %",
                f"moduli at rest within {100 * found['error']:.1f} %",
                found["error"] <= 0.05,
            )
        )
    doubted = "softening" in records["mullins"]["codes"]
    rows.append(
        (
            "The Mullins effect beside relaxation",
            "A doubt that says so",
            "doubted" if doubted else "not doubted",
            doubted,
        )
    )
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.relaxing", description=__doc__)
    parser.add_argument("--cache", type=Path, default=_ROOT / "out" / "relaxing", help="where tests are kept")
    cache = parser.parse_args().cache
    cache.mkdir(parents=True, exist_ok=True)
    names = [*NAMED, *(f"{kind}_{seed}" for kind, seeds in _REPORTED.items() for seed in seeds)]
    rows = table(dict(zip(names, deal_jobs(lambda name: trial(name, cache), names), strict=True)))
    return deal_jobs(lambda _: report("relaxing", rows), [None])[0]


if __name__ == "__main__":
    sys.exit(main())
