"""Run seeded tests with one to three mishaps, and the same tests without, and write their table.

Finished tests are kept, so a run resumes. Under mpirun the ranks share them.
"""

import os

# Each test is small, and slower on many threads. This must be said before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import heteroeuclid_fem as he
from benchmarks.mishaps.laboratory import CAUSES, Laboratory, random_mishaps
from benchmarks.mishaps.strips import random_strip
from benchmarks.pages import Row, report
from heteroeuclid_fem.analysis import deal_jobs

_ROOT = Path(__file__).resolve().parents[2]
_REPORTED = range(1000, 1100)
"""The method was tuned on seeds below 100."""
_NAMING = {*filter(None, CAUSES.values()), "compressible", "mixed-units", "centre-only", "no-sheet"}

type Record = dict[str, Any]


def trial(seed: int, clean: bool, cache: Path) -> Record:
    file = cache / f"{seed}{'-clean' * clean}.json"
    if file.exists():
        return json.loads(file.read_text())
    rng = np.random.default_rng(seed)
    strip, laboratory = random_strip(seed), Laboratory.random(rng)
    mishaps = [] if clean else sorted(random_mishaps(rng))
    record: Record = {"mishaps": mishaps, "verdict": "refused", "error": np.inf, "right": False, "codes": []}
    with tempfile.TemporaryDirectory() as folder:
        moduli = laboratory.run(strip, mishaps, Path(folder))
        try:
            result = he.identify(folder)
        except (he.InputError, he.ComputationError) as error:
            record["message"] = str(error)
        else:
            record |= {"verdict": result.verdict, "codes": [finding.code for finding in result.findings]}
            record["misleads"] = laboratory.score(result, strip, moduli)["misleads"]
            if len(result.materials) == len(moduli):
                pairs = list(
                    zip((material.shear_modulus for material in result.materials), moduli, strict=True)
                )
                record["error"] = max(abs(found.mean / true - 1) for found, true in pairs)
                record["right"] = all(
                    abs(f.mean / true - 1) <= 0.02 or f.low <= true <= f.high for f, true in pairs
                )
    file.write_text(json.dumps(record))
    print(seed, *map("+".join, strip.laws), *record.values(), flush=True)
    return record


def table(spoilt: list[Record], clean: list[Record]) -> list[Row]:
    def count(records: list[Record], verdict: str, right: bool | None = None) -> int:
        return sum(r["verdict"] == verdict and right in (None, r["right"]) for r in records)

    def errors(records: list[Record]) -> str:
        sizes = [record["error"] for record in records if record["verdict"] == "ok"]
        return f"median error {100 * np.median(sizes):.2f} %, worst {100 * max(sizes):.1f} %"

    named = [code in map(CAUSES.get, r["mishaps"]) for r in spoilt for code in _NAMING & set(r["codes"])]
    exact = sum(record["verdict"] == "ok" and record["error"] <= 0.01 for record in clean)
    alarms = sum(bool(_NAMING & set(record["codes"])) for record in clean)
    misleading = sum(record.get("misleads", False) for record in spoilt)
    return [
        (
            f"{len(spoilt)} tests with one to three mishaps",
            "None misleads",
            f"{misleading} mislead; {count(spoilt, 'ok')} `ok` ({errors(spoilt)}), of which "
            f"{count(spoilt, 'ok', True)} right; {count(spoilt, 'doubtful')} doubtful; "
            f"{count(spoilt, 'refused')} refused",
            not misleading,
        ),
        (
            "The causes that they name",
            "90 % true",
            f"{sum(named)} of {len(named)} are true",
            np.mean(named) >= 0.9,
        ),
        (
            "The same tests with no mishap",
            "`ok`, within 1 %",
            f"{exact} of {len(clean)} are `ok` and within 1 % ({errors(clean)})",
            exact == len(clean),
        ),
        (
            "A mishap reported in those",
            "At most 5 %",
            f"in {alarms} of {len(clean)}",
            alarms <= 0.05 * len(clean),
        ),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mishaps", description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="by default, those of docs/accuracy.md")
    parser.add_argument("--cache", type=Path, default=_ROOT / "out" / "mishaps", help="where tests are kept")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    jobs = [(seed, clean) for clean in (False, True) for seed in options.seeds or _REPORTED]
    records = deal_jobs(lambda job: trial(*job, options.cache), jobs)
    rows = table(records[: len(jobs) // 2], records[len(jobs) // 2 :])
    return deal_jobs(lambda _: report(None if options.seeds else "mishaps", rows), [None])[0]


if __name__ == "__main__":
    sys.exit(main())
