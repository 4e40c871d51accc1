"""What is measured. Each measurement gives a dictionary of figures that can be stored as JSON."""

import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.speed import clamped_strip
from benchmarks.speed.specimens import PROGRAM, REAL, ROOT, Specimens, short
from benchmarks.speed.stopwatch import Figures, Stopwatch, Unavailable

_IMAGED = "dic", "dic-compressible", "filmed/insert_dense", "stereo", *REAL, "camera"


@dataclass(frozen=True)
class Bench:
    folder: Path
    quick: bool

    @property
    def measurements(self) -> dict[str, Callable[[], Figures]]:
        def fit(name: str, steps: str = "") -> Callable[..., Figures]:
            return partial(self._identify, name, steps)

        works = {
            "forward": partial(self._forward, "cross"),
            "cross": fit("cross", "6"),
            "inclusions": fit("inclusions", "6"),
            **{short(name): fit(name) for name in _IMAGED},
        }
        pairs = {name: (self.calculix, work) for name, work in works.items()} | {
            "felupe": (self._felupe, works["forward"]),
            "fibres": (fit("no-fibres"), fit("fibres")),
            "relaxing": (fit("elastic"), fit("relaxing")),
            "large-forward": (works["forward"], partial(self._forward, "large-cross")),
            "large-cross": (works["cross"], fit("large-cross", "6")),
            "sixty-steps": (fit("inclusions"), fit("sixty-steps")),
        }
        pairs["large-matrix"] = partial(self._matrix, 100_000), partial(self._matrix, 1_000_000)
        shared = {name: pairs[name][1] for name in ("dic", "camera", "large-cross", "large-forward")}
        shared["six-steps"] = fit("inclusions")
        pairs |= {f"{name}-cores": (partial(work, one_core=True), work) for name, work in shared.items()}
        shared = {name: shared[name] for name in ("dic", "large-forward")}
        shared |= {"matrix": pairs["large-matrix"][1], "samples": self._samples}
        pairs |= {
            f"{name}-2-ranks": (partial(work, one_core=True), partial(work, ranks=2))
            for name, work in shared.items()
        }
        return {
            **{name: partial(self._watch.in_turn, *pair) for name, pair in pairs.items()},
            "paper-million": self._paper_million,
            "mixed": self._mixed,
            "two-cores": self._two_cores,
            "first-runs": self._first_runs,
            "gibbs": self._gibbs,
            "hand-written": self._hand_written,
            "imports": self._imports,
        }

    @property
    def _watch(self) -> Stopwatch:
        cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
        return Stopwatch(self.folder, cache, repeat=not self.quick)

    @property
    def _specimens(self) -> Specimens:
        return Specimens(self._watch, self.quick)

    def _forward(self, name: str, **cores: Any) -> Figures:
        timing = replace(self._watch, **cores).time(self._specimens.forward(name))
        last = self.folder / name / "6"
        cells = len((last / "output_elements.csv").read_text().splitlines()) - 1
        return timing.figures(cells=cells, force=np.loadtxt(last / "output_reactions.csv", skiprows=1)[3])

    def _identify(self, name: str, steps: str, **cores: Any) -> Figures:
        out = self.folder / f"result-{short(name)}{steps}"
        options = ["--steps", steps] * bool(steps) + ["--out", str(out)]
        command = [*PROGRAM, "identify", self._specimens.path(name), *options]
        timing = replace(self._watch, **cores).time(command)
        result = json.loads((out / "result.json").read_text())
        labels = np.genfromtxt(out / "cells.csv", delimiter=",", names=True)["material"].astype(int)
        return timing.figures(
            cells=len(labels),
            verdict=result["verdict"],
            moduli=[material["shear_modulus"]["mean"] for material in result["materials"]],
            labels="".join(chr(ord("0") + label) for label in labels.tolist()),
            thinned=bool(re.search("max_points|max_frames", timing.output)),
        )

    def _matrix(self, cells: int, **cores: Any) -> Figures:
        """The seconds are those of `equilibrium_matrix` alone, and `added` is the memory that it takes."""
        cells //= 100 if self.quick else 1
        timing = replace(self._watch, **cores).time([*_script("wedges"), "matrix", str(cells)])
        seconds, added = map(float, timing.output.split()[-2:])
        return timing.figures(cells=cells, seconds=seconds, added=added)

    def _paper_million(self) -> Figures:
        if not (data := self.folder / "million").exists():
            self._watch.run([*_script("wedges"), "data", "10000" if self.quick else "1000000", data])
        options = ["--method", "paper", "--regions", data / "regions.csv", "--out", "result-million"]
        return replace(self._watch, ranks=2).run([*PROGRAM, "identify", data, *options]).figures()

    def _samples(self, **cores: Any) -> Figures:
        shutil.rmtree(out := self.folder / "samples", ignore_errors=True)
        case, count = ROOT / "forward" / "random_biaxial.toml", "4" if self.quick else "100"
        timing = replace(self._watch, **cores).run(
            [*PROGRAM, "forward", case, "--samples", count, "--out", out]
        )
        files = sorted(path for path in out.rglob("*") if path.is_file())
        return timing.figures(files=hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest())

    def _deck(self, name: str) -> list[str]:
        """The command that solves the cross under this name."""
        if not shutil.which("ccx"):
            raise Unavailable("needs CalculiX (ccx)")
        if not (self.folder / f"{name}.inp").exists():
            self._watch.run([*_script("calculix_deck"), self._specimens.path("exact-cross"), f"{name}.inp"])
        return ["ccx", name]

    def calculix(self) -> Figures:
        timing = replace(self._watch, one_core=True).time(self._deck("unit"))
        tops = re.findall(r"set GRIP4 and time +(\S+)\s+\S+ +(\S+)", (self.folder / "unit.dat").read_text())
        if not tops or float(tops[-1][0]) != 6:
            raise RuntimeError(f"CalculiX did not finish:\n{timing.output[-2000:]}")
        version = re.search(r"Version ([\d.]+)", timing.output)
        return timing.figures(force=float(tops[-1][1]), version=version[1] if version else "")

    def _two_cores(self) -> Figures:
        """What a second core gains where the two share no work at all."""
        decks, gains = [self._deck(name) for name in ("unit", "twin")], []
        run = replace(self._watch, one_core=True).run
        for _ in range(1 if self.quick else 3):
            alone = run(decks[0]).seconds
            with ThreadPoolExecutor() as pool:
                gains.append(2 * alone / max(own.seconds for own in pool.map(run, decks)))
        return {"gains": gains}

    def _first_runs(self) -> Figures:
        """Each command's seconds with nothing compiled, after the set-up of `./run`, and in a later run."""
        fit = [*PROGRAM, "identify", "--out", "first"]
        commands = {
            "forward": self._specimens.forward("cross"),
            "cross": [*fit, self._specimens.path("cross"), "--steps", "6"],
            "dic": [*fit, self._specimens.path("dic")],
        }
        figures = {}
        for name, command in commands.items():
            with TemporaryDirectory() as empty, TemporaryDirectory() as set_up:
                cold, ready = (replace(self._watch, cache=Path(cache)) for cache in (empty, set_up))
                ready.run([sys.executable, ROOT / ".setup" / "rehearse.py"])
                figures[name] = [watch.run(command).seconds for watch in (cold, ready, ready)]
        return figures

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

    def _hand_written(self) -> Figures:
        tests = [self._specimens.path(name) for name in ("cross", "dic")]
        output = replace(self._watch, one_core=True).run([*_script("hand_written"), *tests]).output
        return {"rows": json.loads(output.splitlines()[-1])}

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
