"""Identify 150 random specimens, upset the hardest of them and the real tests, and write both tables.

Finished trials are kept, so a run resumes. Under mpirun the ranks share them.
"""

import os

# Each trial is small, and slower on many threads. This must be said before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy.specimens import ROOT
from benchmarks.accuracy.trials import Record
from benchmarks.films.scores import seen_by
from benchmarks.pages import publish
from benchmarks.survey import tables
from benchmarks.survey.specimens import KINDS, REAL, specimen
from benchmarks.survey.upsets import UPSETS
from heteroeuclid_fem.analysis import deal_jobs

_HARDEST = 20


def trial(name: str, upset: str, options: argparse.Namespace) -> Record:
    file = options.cache / f"{name.replace('/', '-')} {upset}".strip().replace(".toml", "")
    if (file := file.with_name(f"{file.name}.json")).exists():
        return json.loads(file.read_text())
    record: Record = {"name": name, "verdict": "failed", "count": 0, "right": False, "codes": []}
    try:
        experiment, scorer = specimen(name, options.data, options.solved, options.films)
    except he.ComputationError:
        file.write_text(json.dumps(record := record | {"verdict": "unsolved"}))
        return record
    start = time.process_time()
    try:
        result = he.identify(UPSETS[upset](experiment) if upset else experiment)
    except (he.InputError, he.ComputationError) as error:
        record["codes"] = [str(error)]
    else:
        record |= {
            "verdict": result.verdict,
            "count": len(result.materials),
            "seconds": time.process_time() - start,
        }
        record["codes"] = [finding.code for finding in result.findings if finding.severity == "doubt"]
        record["tie"] = any(finding.code == "close-segmentation" for finding in result.findings)
        record |= scorer(result) | _energies(result, trial(name, "", options) if upset else None)
    file.write_text(json.dumps(record))
    print(upset, tables.line(record), flush=True)
    return record


def _energies(result: he.Result, first: Record | None) -> Record:
    """Of each material, as a mean over a few gradients that it saw in the `first` result."""
    count = len(result.materials)
    if first and first["count"] != count:
        return {}
    # Materials of about one size may trade numbers, so they are known by a place.
    inner = [result.centroids[result.labels == k] for k in range(count)]
    places = np.array(
        first["places"]
        if first
        else [
            cells[:: len(cells) // 20 + 1][np.arange(20) % len(cells[:: len(cells) // 20 + 1])]
            for cells in inner
        ]
    )
    nearest = np.linalg.norm(result.centroids - places[:, :, None], axis=3).argmin(axis=2)
    numbers = [int(np.bincount(labels).argmax()) for labels in result.labels[nearest]]
    seen = np.array(first["seen"] if first else [seen_by(result, k)[:30] for k in numbers])
    try:
        means = [
            result.energy(gradients)[:, k].mean(axis=1) for gradients, k in zip(seen, numbers, strict=True)
        ]
    except he.InputError:
        return {}
    return {
        "places": places.tolist(),
        "seen": seen.tolist(),
        "energies": [[m.mean(), m.std()] for m in means],
    }


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.survey", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"as mishap_7, to run only these. The kinds are {', '.join(KINDS)}"
    )
    parser.add_argument("--data", type=Path, help="the outside data sets, for the real tests")
    parser.add_argument("--cache", type=Path, default=ROOT / "out" / "survey", help="where trials are kept")
    parser.add_argument(
        "--solved", type=Path, default=ROOT / "out" / "accuracy", help="where solved cases are kept"
    )
    parser.add_argument("--films", type=Path, default=ROOT / "out" / "films", help="where films are kept")
    options = parser.parse_args()
    for folder in (options.cache, options.solved):
        folder.mkdir(parents=True, exist_ok=True)
    names = options.names or [f"{kind}_{seed}" for kind, (seeds, _) in KINDS.items() for seed in seeds]
    records = deal_jobs(lambda name: trial(name, "", options), names)
    text, met = tables.survey(records)
    deal_jobs(lambda _: print(text) if options.names else publish("survey", text), [None])
    if options.names or not options.data:
        return int(not met)
    hardest = [record["name"] for record in sorted(records, key=tables.hardness)[-_HARDEST:]]
    groups = deal_jobs(
        lambda name: [trial(name, upset, options) for upset in ("", *UPSETS)], [*hardest, *REAL]
    )
    text, steady = tables.steadiness(groups[:_HARDEST], groups[_HARDEST:])
    deal_jobs(lambda _: publish("steadiness", text), [None])
    return int(not (met and steady))


if __name__ == "__main__":
    sys.exit(main())
