"""What is measured. Each measurement gives a dictionary of figures that can be stored as JSON."""

import json
import os
import re
import shutil
import sys
import tomllib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.stopwatch import Stopwatch, Timing, Unavailable

type Figures = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
POLYJET = ("Soft_Homo", "Stiff3_Homo", "Stiff3_Hetero", "Stiff4_Hetero")
_PROGRAM = (sys.executable, "-m", "heteroeuclid_fem")
_CROSS, _INCLUSIONS = "type1_cross", "type3_inclusions"
_NOISE = "0.005"
_QUICK_SHARE = 0.03


@dataclass(frozen=True)
class Bench:
    folder: Path
    quick: bool

    @property
    def measurements(self) -> dict[str, Callable[[], Figures]]:
        return {
            "forward": self._forward,
            "calculix": partial(self._calculix, "steps"),
            "calculix-ramp": partial(self._calculix, "ramp"),
            "felupe": self._felupe,
            "identify-cross": partial(self._identify, _CROSS, "6"),
            "identify-inclusions": partial(self._identify, _INCLUSIONS, "6"),
            "identify-six-steps": partial(self._identify, _INCLUSIONS, "1,2,3,4,5,6"),
            **{f"polyjet-{name}": partial(self._polyjet, name) for name in POLYJET},
            "gibbs": self._gibbs,
            "large-forward": partial(self._forward, 10),
            "large-forward-2-ranks": partial(self._in_turn, partial(self._forward, 10), 5),
            "large-identify": partial(self._identify, _CROSS, "6", 10),
            "large-identify-2-ranks": partial(self._in_turn, partial(self._identify, _CROSS, "6", 10), 3),
            "imports": self._imports,
        }

    @property
    def _watch(self) -> Stopwatch:
        return Stopwatch(self.folder, repeat=not self.quick)

    def _in_turn(self, measure: Callable[[int], Figures], pairs: int) -> Figures:
        """On 2 ranks, each time just after 1 rank, since a machine's speed drifts by more than the margin."""
        runs = [(measure(1), measure(2)) for _ in range(1 if self.quick else pairs)]
        runs.sort(key=lambda pair: pair[0]["seconds"] / pair[1]["seconds"])
        return runs[len(runs) // 2][1] | {"gains": [one["seconds"] / two["seconds"] for one, two in runs]}

    def _solve(self, case: str, scale: int, out: Path, noise: str = _NOISE) -> list[str | Path]:
        path = ROOT / "forward" / f"{case}.toml"
        cells = tomllib.loads(path.read_text())["cells"] * scale * (_QUICK_SHARE if self.quick else 1)
        return [*_PROGRAM, "forward", path, "--cells", str(round(cells)), "--noise", noise, "--out", out]

    def _data(self, case: str, scale: int = 1, noise: str = _NOISE) -> Path:
        folder = self.folder / f"{case}-x{scale}-noise{noise}"
        if not folder.exists():
            self._watch.run(self._solve(case, scale, folder, noise))
        return folder

    def _forward(self, scale: int = 1, ranks: int = 1) -> Figures:
        out = self.folder / f"{_CROSS}-x{scale}-noise{_NOISE}"
        timing = self._watch.time(self._solve(_CROSS, scale, out), ranks)
        cells = len((out / "6" / "output_elements.csv").read_text().splitlines()) - 1
        force = np.loadtxt(out / "6" / "output_reactions.csv", skiprows=1)[3]
        return _figures(timing, cells=cells, force=force)

    def _calculix(self, form: str) -> Figures:
        if not shutil.which("ccx"):
            raise Unavailable("needs CalculiX (apt-get install calculix-ccx)")
        self._watch.run([*_script("calculix_deck"), self._data(_CROSS, noise="0"), "cross.inp", form])
        timing = self._watch.time(["ccx", "cross"])
        tops = re.findall(r"set GRIP4 and time +(\S+)\s+\S+ +(\S+)", (self.folder / "cross.dat").read_text())
        if not tops or float(tops[-1][0]) != 6:
            raise RuntimeError(f"CalculiX did not finish:\n{timing.output[-2000:]}")
        version = re.search(r"Version ([\d.]+)", timing.output)
        return _figures(timing, force=float(tops[-1][1]), version=version[1] if version else "")

    def _felupe(self) -> Figures:
        if not find_spec("felupe"):
            raise Unavailable("needs FElupe (pip install felupe)")
        nodes = len((self._data(_CROSS) / "6" / "output_nodes.csv").read_text().splitlines()) - 1
        timing = self._watch.time([*_script("felupe_cross"), str(nodes)])
        return _figures(timing, force=float(timing.output.split()[-1]))

    def _identify(self, case: str, steps: str, scale: int = 1, ranks: int = 1) -> Figures:
        data = self._data(case, scale)
        return self._fit([data, "--steps", steps], f"{data.name}-steps{len(steps.split(','))}", ranks)

    def _polyjet(self, name: str) -> Figures:
        data = os.environ.get("HETEROEUCLID_DATA", "")
        path = Path(data, "polyjet", name, "experiment.toml").resolve()
        if self.quick or not data or not path.exists():
            raise Unavailable("needs a full run, and the outside data in HETEROEUCLID_DATA")
        return self._fit([path], name)

    def _fit(self, arguments: list[str | Path], name: str, ranks: int = 1) -> Figures:
        out = self.folder / f"result-{name}-ranks{ranks}"
        timing = self._watch.time([*_PROGRAM, "identify", *arguments, "--out", out], ranks)
        result = json.loads((out / "result.json").read_text())
        moduli = [material["shear_modulus"]["mean"] for material in result["materials"]]
        labels = np.genfromtxt(out / "cells.csv", delimiter=",", names=True)["material"].astype(int)
        coded = "".join(chr(ord("0") + label) for label in labels.tolist())
        return _figures(timing, cells=len(labels), verdict=result["verdict"], moduli=moduli, labels=coded)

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
            traced = self._watch.run(
                [sys.executable, "-X", "importtime", *_PROGRAM[1:], *arguments], 1, status
            )
            figures["dolfinx"] |= bool(re.search(r"\| +dolfinx$", traced.output, re.MULTILINE))
            figures[name] = self._watch.run([*_PROGRAM, *arguments], 1, status).seconds
        return figures


def _script(name: str) -> list[str | Path]:
    return [sys.executable, Path(__file__).with_name(f"{name}.py")]


def _figures(timing: Timing, **others: Any) -> Figures:
    return {key: value for key, value in asdict(timing).items() if key != "output"} | others
