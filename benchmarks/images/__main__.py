"""Identify random films from their images and from pyvale's tables, and run the named rows.

Finished trials are kept, so a run resumes. The rows that are timed want an idle machine.
"""

from heteroeuclid_fem.support.cores import take_cores_from_blas

take_cores_from_blas()

import argparse
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import heteroeuclid_fem as he
from benchmarks.accuracy.judges import percent
from benchmarks.accuracy.specimens import ROOT
from benchmarks.images import peers, real, simulated
from benchmarks.pages import Row, publish, report
from benchmarks.survey import tables

_SAMPLES = range(100, 140)
"""The method was tuned on lower ones."""
_WAYS = {"From pyvale's tables": simulated.from_pyvale, "From the images": simulated.from_images}
_OUTSIDE, _MADE = (
    (real.holes, real.no_speckle, real.skin, peers.qdic),
    (peers.speed, peers.report, peers.memory),
)


def kept(file: Path, measure: Callable[[], Any]) -> Any:
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(measure(), default=bool))
        print(file.stem, file.read_text()[:400], flush=True)
    return json.loads(file.read_text())


def trial(way: Callable[[str, Path], Any], name: str, cache: Path) -> Any:
    try:
        return kept(cache / f"{name} {way.__name__}.json", partial(way, name, cache))
    except he.ComputationError:
        return {"name": name, "verdict": "unsolved"}


def row(measure: Callable[[Any, Path], Row], data: Path | None, cache: Path) -> Row:
    with TemporaryDirectory() as scratch:
        return kept(cache / f"{measure.__name__}.json", partial(measure, data, Path(scratch)))


def _rakes(cache: Path) -> Row:
    record = trial(simulated.from_images, "rakes", cache)
    error, off = tables.worst_error(record), max(record["energy_z"])
    found = f"{record['count']} materials, within {percent(error)} and {off:.1f} sd; `{record['verdict']}`"
    met = tables.has_regions(record) and error <= 0.05 and off <= 3
    return "A simulated tissue on five tines a side", "Energies within 5 % and 3 sd", found, met


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.images", description=__doc__)
    parser.add_argument("--data", type=Path, help="the outside data sets, for the real images")
    parser.add_argument("--cache", type=Path, default=ROOT / "out" / "images", help="for films and trials")
    options = parser.parse_args()
    groups = {
        title: [trial(way, f"images_{k}", options.cache) for k in _SAMPLES] for title, way in _WAYS.items()
    }
    text, met = tables.outcomes(groups)
    publish("random films", text)
    rows = [row(measure, options.data, options.cache) for measure in (*_OUTSIDE * bool(options.data), *_MADE)]
    rows.insert(0, _rakes(options.cache))
    return report("images" if options.data else None, rows) or int(not met)


if __name__ == "__main__":
    sys.exit(main())
