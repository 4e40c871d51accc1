"""Run the accuracy benchmark, and write its table into docs/accuracy.md once every row has been run.

Finished trials are kept, so a run resumes. Under mpirun the ranks share the trials.
"""

import os

# Each trial is small, and slower on many threads. This must be said before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import sys
from pathlib import Path

from benchmarks.accuracy.rows import ROWS
from benchmarks.accuracy.specimens import ROOT, is_outside
from benchmarks.pages import report
from heteroeuclid_fem.analysis import deal_jobs


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"by default all of: {', '.join(ROWS)}")
    parser.add_argument(
        "--data", type=Path, help="the outside data sets; without them their rows are skipped"
    )
    parser.add_argument("--cache", type=Path, default=ROOT / "out" / "accuracy", help="where trials are kept")
    parser.add_argument("--films", type=Path, default=ROOT / "out" / "films", help="where films are kept")
    parser.add_argument("--redo", action="store_true", help="run kept trials again")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    names, cache = options.rows or list(ROWS), options.cache
    cache.mkdir(parents=True, exist_ok=True)
    trials = dict.fromkeys(trial for name in names for trial in ROWS[name].trials)
    possible = [trial for trial in trials if options.data or not is_outside(trial.specimen)]
    (wanted,) = deal_jobs(lambda _: [t for t in possible if options.redo or not t.record(cache)], [None])
    deal_jobs(lambda trial: trial.run(options.data, cache, options.films), wanted)
    return deal_jobs(lambda _: _report(names, cache), [None])[0]


def _report(names: list[str], cache: Path) -> int:
    """Print the table, and give the exit status."""
    rows = []
    for row in (ROWS[name] for name in names):
        records = [record for trial in row.trials if (record := trial.record(cache))]
        if len(records) < len(row.trials):
            print(f"Skipped, since it needs --data: {row.case}")
            continue
        try:
            found, met = row.judge(records)
        except KeyError:
            found, met = "a fit failed", False
        rows.append((row.case, row.target, found, met))
    return report("named cases" if len(rows) == len(ROWS) else None, rows)


if __name__ == "__main__":
    sys.exit(main())
