"""What is measured. Each measurement gives a dictionary of figures that can be stored as JSON."""

import json
import re
import shutil
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.speed import clamped_strip
from benchmarks.speed.specimens import PROGRAM, REAL, ROOT, Specimens
from benchmarks.speed.stopwatch import Figures, Stopwatch, Unavailable

_WHOLE = "dic", "dic-compressible", "stereo", "camera", "fibres", "no-fibres", "relaxing", "elastic"


@dataclass(frozen=True)
class Bench:
    folder: Path
    quick: bool

    @property
    def measurements(self) -> dict[str, Callable[[], Figures]]:
        fits = {
            "cross": partial(self._identify, "cross", "6"),
            "inclusions": partial(self._identify, "inclusions", "6"),
            **{Path(name).name: partial(self._identify, name, "") for name in ("filmed/insert_dense", *REAL)},
            **{name: partial(self._identify, name, "") for name in (*_WHOLE, "sixty-steps")},
            "six-steps": partial(self._identify, "inclusions", ""),
            "large-cross": partial(self._identify, "large-cross", "6"),
        }
        forward = {
            "forward": partial(self._forward, "cross"),
            "large-forward": partial(self._forward, "large-cross"),
        }
        once = fits | forward
        shared = "dic", "six-steps", "sixty-steps", "camera", "large-cross", "large-forward"
        return {
            "calculix": self._calculix,
            **once,
            "felupe": self._felupe,
            "mixed": self._mixed,
            **{f"{name}-2-ranks": partial(self._in_turn, once[name]) for name in shared},
            "two-cores": self._two_cores,
            "gibbs": self._gibbs,
            "imports": self._imports,
        }

    @property
    def _watch(self) -> Stopwatch:
        return Stopwatch(self.folder, repeat=not self.quick)

    @property
    def _specimens(self) -> Specimens:
        return Specimens(self._watch, self.quick)

    def _in_turn(self, measure: Callable[..., Figures]) -> Figures:
        """On 2 ranks, each time just after 1 rank, since a machine's speed drifts by more than the margin."""
        runs = []
        while len(runs) < 3 and sum(one["seconds"] for one, _ in runs) < 60 * (not self.quick) + 1e-9:
            runs.append([measure(watch=replace(self._watch, ranks=ranks, single=True)) for ranks in (1, 2)])
        runs.sort(key=lambda pair: pair[0]["seconds"] / pair[1]["seconds"])
        one, two = runs[(len(runs) - 1) // 2]
        return two | {"alone": one, "gains": [one["seconds"] / two["seconds"] for one, two in runs]}

    def _forward(self, name: str, watch: Stopwatch | None = None) -> Figures:
        timing, last = (watch or self._watch).time(self._specimens.forward(name)), self.folder / name / "6"
        cells = len((last / "output_elements.csv").read_text().splitlines()) - 1
        return timing.figures(cells=cells, force=np.loadtxt(last / "output_reactions.csv", skiprows=1)[3])

    def _identify(self, name: str, steps: str, watch: Stopwatch | None = None) -> Figures:
        out = self.folder / f"result-{Path(name).name}{steps}"
        options = ["--steps", steps] * bool(steps) + ["--out", str(out)]
        timing = (watch or self._watch).time([*PROGRAM, "identify", self._specimens.path(name), *options])
        result = json.loads((out / "result.json").read_text())
        labels = np.genfromtxt(out / "cells.csv", delimiter=",", names=True)["material"].astype(int)
        return timing.figures(
            cells=len(labels),
            verdict=result["verdict"],
            moduli=[material["shear_modulus"]["mean"] for material in result["materials"]],
            labels="".join(chr(ord("0") + label) for label in labels.tolist()),
            thinned=bool(re.search("max_points|max_frames", timing.output)),
        )

    def _deck(self, name: str) -> list[str]:
        """The command that solves the cross under this name."""
        if not shutil.which("ccx"):
            raise Unavailable("needs CalculiX (ccx)")
        self._watch.run([*_script("calculix_deck"), self._specimens.path("exact-cross"), f"{name}.inp"])
        return ["ccx", name]

    def _calculix(self) -> Figures:
        timing = self._watch.time(self._deck("unit"))
        tops = re.findall(r"set GRIP4 and time +(\S+)\s+\S+ +(\S+)", (self.folder / "unit.dat").read_text())
        if not tops or float(tops[-1][0]) != 6:
            raise RuntimeError(f"CalculiX did not finish:\n{timing.output[-2000:]}")
        version = re.search(r"Version ([\d.]+)", timing.output)
        return timing.figures(force=float(tops[-1][1]), version=version[1] if version else "")

    def _two_cores(self) -> Figures:
        """What a second core gains where the two share no work at all."""
        decks, gains = [self._deck(name) for name in ("unit", "twin")], []
        for _ in range(1 if self.quick else 3):
            alone = self._watch.run(decks[0]).seconds
            with ThreadPoolExecutor() as pool:
                gains.append(2 * alone / max(own.seconds for own in pool.map(self._watch.run, decks)))
        return {"gains": gains}

    def _felupe(self) -> Figures:
        if not find_spec("felupe"):
            raise Unavailable("needs FElupe (pip install felupe)")
        nodes = len((self._specimens.path("cross") / "6" / "output_nodes.csv").read_text().splitlines()) - 1
        timing = self._watch.time([*_script("felupe_cross"), str(nodes)])
        return timing.figures(force=float(timing.output.split()[-1]))

    def _mixed(self) -> Figures:
        if self.quick or not shutil.which("ccx"):
            raise Unavailable("needs a full run, and CalculiX (ccx)")
        return clamped_strip.measure(self._watch)

    def _gibbs(self) -> Figures:
        code = (
            "import json, runpy, sys; measure = runpy.run_path(sys.argv[1])['measure'];"
            "print(json.dumps([vars(timing) for timing in measure(int(sys.argv[2]))]))"
        )
        rows = "200" if self.quick else "1000"
        output = self._watch.run([sys.executable, "-c", code, ROOT / "benchmarks" / "gibbs.py", rows]).output
        return {"samplers": json.loads(output.splitlines()[-1])}

    def _imports(self) -> Figures:
        (self.folder / "bad.toml").write_text('thicknes = 2\nframes = "*.csv"\n')
        refusal = ["identify", "bad.toml", "--out", "refused"]
        figures: Figures = {"dolfinx": False}
        for name, arguments, status in (("help", ["--help"], 0), ("refusal", refusal, 2)):
            traced = self._watch.run([sys.executable, "-X", "importtime", *PROGRAM[1:], *arguments], status)
            figures["dolfinx"] |= bool(re.search(r"\| +dolfinx$", traced.output, re.MULTILINE))
            figures[name] = self._watch.run([*PROGRAM, *arguments], status).seconds
        return figures


def _script(name: str) -> list[str | Path]:
    return [sys.executable, Path(__file__).with_name(f"{name}.py")]
