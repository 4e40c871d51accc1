"""The data that are timed. Simulated ones are made by `forward`, once."""

import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.accuracy.specimens import tpu_experiment
from benchmarks.speed.stopwatch import Command, Stopwatch, Unavailable

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = (sys.executable, "-m", "heteroeuclid_fem")
_POLYJET = ("Soft_Homo", "Stiff3_Homo", "Stiff3_Hetero")
REAL = (
    *("iisc_disc", "skin_dic", "tango/holes", "tango/rigid_discs"),
    *(f"polyjet/{name}" for name in (*_POLYJET, "Stiff4_Hetero")),
    *(f"polyjet/{name}/history.toml" for name in (*_POLYJET, "Stiff2_Homo", "Stiff4_Homo")),
    "tpu_dvc",
)
_QUICK_SHARE = 0.03


def short(name: str) -> str:
    """Of a specimen, for its row and its files."""
    return Path(name.replace("/history.toml", "-history")).name


@dataclass(frozen=True)
class Simulated:
    case: Path
    options: str = "--noise 0.005"
    edits: tuple[tuple[str, str], ...] = ()
    """Patterns in the case file, each with what takes its place."""
    scale: int = 1
    """Of its cells."""
    compressible: bool = True
    """Whether one camera's data keep that key, with which `identify` fits a plate and not plane stress."""


def _filmed(grid: int, one_camera: bool = True) -> str:
    return f"--dic {grid} --noise 0.002 --dic-lost 0.5" + " --dic-2d" * one_camera


_CROSS, _INCLUSIONS, _HGO = (ROOT / "forward" / f"type{k}.toml" for k in ("1_cross", "3_inclusions", "6_hgo"))
_SHEET, _STRIP = (Path(__file__).with_name(f"{name}.toml") for name in ("three_materials", "relaxing_strip"))
_ELASTIC = (
    (r"relaxation = .*|time_step = .*", ""),
    (r"times = .*", "steps = 6"),
    (r"stretch = .*", "stretch = 1.4"),
)
SIMULATED = {
    "cross": Simulated(_CROSS),
    "exact-cross": Simulated(_CROSS, "--noise 0"),
    "large-cross": Simulated(_CROSS, scale=10),
    "inclusions": Simulated(_INCLUSIONS),
    "sixty-steps": Simulated(_INCLUSIONS, edits=(("steps = 6", "steps = 60"),)),
    "fibres": Simulated(_HGO),
    "no-fibres": Simulated(_HGO, edits=(("hgo = .*", ""),)),
    "dic": Simulated(_SHEET, _filmed(74), compressible=False),
    "dic-compressible": Simulated(_SHEET, _filmed(74)),
    "stereo": Simulated(_SHEET, _filmed(100, one_camera=False)),
    "camera": Simulated(_SHEET, _filmed(317), (("steps = 10", "steps = 20"),), compressible=False),
    "relaxing": Simulated(_STRIP, _filmed(80)),
    "elastic": Simulated(_STRIP, _filmed(80), _ELASTIC),
}


@dataclass(frozen=True)
class Specimens:
    watch: Stopwatch
    quick: bool

    def forward(self, name: str) -> Command:
        """The command that makes it."""
        own, copy = SIMULATED[name], self.watch.folder / f"{name}.toml"
        text = own.case.read_text().replace('"../meshes/', f'"{ROOT}/meshes/')
        for pattern, new in own.edits:
            text = re.sub(pattern, new, text)
        share = own.scale * (_QUICK_SHARE if self.quick else 1)
        copy.write_text(
            re.sub(r"cells = (\d+)", lambda found: f"cells = {round(int(found[1]) * share)}", text)
        )
        return [*PROGRAM, "forward", copy, *own.options.split(), "--out", name]

    def path(self, name: str) -> Path:
        """Of a simulated specimen, or of one in the outside data."""
        if name not in SIMULATED:
            return self._outside(name)
        if not (folder := self.watch.folder / name).exists():
            self.watch.run(self.forward(name))
        if not SIMULATED[name].compressible:
            settings = folder / "experiment.toml"
            settings.write_text(settings.read_text().replace("compressible = true\n", ""))
        return folder

    def _outside(self, name: str) -> Path:
        data = os.environ.get("HETEROEUCLID_DATA", "")
        if self.quick or not data or not (folder := Path(data, name).resolve()).exists():
            raise Unavailable("needs a full run, and the outside data in HETEROEUCLID_DATA")
        return tpu_experiment(folder, self.watch.folder) if name == "tpu_dvc" else folder
