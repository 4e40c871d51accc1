"""Run the studies, and write their table.

Finished ones are kept, and under mpirun the ranks share them.
"""

import os

# Each study is small, and slower on many threads. This must be said before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.specimens import ROOT
from benchmarks.pages import Row, report
from benchmarks.studies import real, simulated
from heteroeuclid_fem.analysis import deal_jobs

_STUDIES, _MATERIALS = range(2000, 2060), range(2000, 2030)
"""The method was tuned on other seeds."""


def kept(name: str, work: Callable[[], Any], cache: Path) -> Any:
    if not (file := cache / f"{name}.json").exists():
        file.write_text(json.dumps(work(), default=bool))
        print(name, file.read_text()[:400], flush=True)
    return json.loads(file.read_text())


def _replicate_rows(records: list[simulated.Record]) -> list[Row]:
    moduli, energies, scatters = (
        np.mean([r[key] for r in records]) for key in ("moduli", "energies", "scatters")
    )
    apart, told = (sum(r[key] < 0.5 for r in records) for key in ("same", "other"))
    width, doubted = np.median([r["widths"] for r in records]), sum(r["verdict"] != "ok" for r in records)
    return [
        (
            f"{len(records)} simulated studies: intervals of the mean modulus, of the mean energy, and of "
            "the scatter",
            "Hold 90-99 %",
            f"they hold {100 * moduli:.0f} %, {100 * energies:.0f} % (median ±{100 * width:.1f} %) and "
            f"{100 * scatters:.0f} %; {doubted} doubted",
            all(0.9 <= share <= 0.99 for share in (moduli, energies, scatters)),
        ),
        (
            "Materials that are called different, by a probability under 0.5",
            "At most 5 % of the equal ones",
            f"{apart} of {len(records)} equal pairs; {told} of {len(records)} that differ by half",
            apart <= 0.05 * len(records),
        ),
    ]


def _advice_row(records: list[simulated.Record]) -> Row:
    best = sum(int(np.argmin(record["bands"]) == 0) for record in records)
    ratio = np.median([record["bands"][0] / record["foreseen"] for record in records])
    return (
        f"{len(records)} simulated materials, each given all three tests in turn",
        "The advised one narrows the law most in 80 %",
        f"the advised one is best in {best}; the band is {ratio:.2f} times the foreseen one (median)",
        best >= 0.8 * len(records),
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.studies", description=__doc__)
    parser.add_argument("--data", type=Path, help="the outside data sets, for the real studies")
    parser.add_argument("--cache", type=Path, default=ROOT / "out" / "joined", help="where studies are kept")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)

    def done(jobs: dict[str, Callable[[], Any]]) -> list[Any]:
        return deal_jobs(lambda name: kept(name, jobs[name], options.cache), list(jobs))

    if options.data:  # It is timed, so nothing runs beside it.
        done({"treloar": partial(real.treloar, options.data, options.cache)})
    rows = done(
        {row.__name__: partial(row, options.data, options.cache) for row in real.ROWS if options.data}
    )
    rows += _replicate_rows(done({f"replicates_{k}": partial(simulated.replicates, k) for k in _STUDIES}))
    rows.append(_advice_row(done({f"advised_{k}": partial(simulated.advised, k) for k in _MATERIALS})))
    return deal_jobs(lambda _: report("studies" if options.data else None, rows), [None])[0]


if __name__ == "__main__":
    sys.exit(main())
