"""Measure what is not stored yet, and print the table. A whole run also writes it to docs/speed.md."""

import argparse
import json
import re
import sys
from fnmatch import fnmatch
from pathlib import Path

from benchmarks.speed.measurements import Bench
from benchmarks.speed.specimens import ROOT
from benchmarks.speed.stopwatch import Unavailable
from benchmarks.speed.table import table

_PAGE = ROOT / "docs" / "speed.md"
_FIGURES = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)", re.DOTALL)


def main() -> int:
    names = list(Bench(ROOT, quick=False).measurements)
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", default=["*"], help=f"names or patterns, of {', '.join(names)}")
    parser.add_argument("--again", action="store_true", help="measure the rows even if they are stored")
    parser.add_argument("--quick", action="store_true", help="small meshes, once each: a rehearsal only")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "speed", help="for data and stored rows")
    options = parser.parse_args()
    for pattern in options.rows:
        if not any(fnmatch(name, pattern) for name in names):
            parser.error(f"no row is named {pattern}; choose from {', '.join(names)}")
    folder = options.out.resolve() / ("quick" if options.quick else "full")
    folder.mkdir(parents=True, exist_ok=True)

    found, failed = {}, False
    for name, measure in Bench(folder, options.quick).measurements.items():
        stored = folder / f"{name}.json"
        if any(fnmatch(name, pattern) for pattern in options.rows) and (options.again or not stored.exists()):
            print(f"measuring {name}", file=sys.stderr, flush=True)
            stored.unlink(missing_ok=True)
            try:
                (draft := stored.with_suffix(".part")).write_text(json.dumps(measure()))
                draft.replace(stored)
            except (Unavailable, RuntimeError) as cause:
                print(f"{name} is left out: {cause}", file=sys.stderr)
                failed |= isinstance(cause, RuntimeError)
        if stored.exists():
            found[name] = json.loads(stored.read_text())
    print(text := table(found), end="")
    if not options.quick and len(found) == len(names):
        _PAGE.write_text(_FIGURES.sub(lambda _: text, _PAGE.read_text()))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
