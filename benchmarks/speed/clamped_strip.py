"""The mixed form beside CalculiX's quadratic solid, on a nearly incompressible strip with a stiff disc."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from benchmarks.films import solid
from benchmarks.films.designs import BULK_OVER_SHEAR, Design
from benchmarks.speed.specimens import PROGRAM
from benchmarks.speed.stopwatch import Figures, Stopwatch

_SIZE, _CENTRE, _RADIUS, _C10S, _STRETCH, _STEPS = (25, 60), (11, 33), 6, (0.3, 1.2), 1.6, 6
_DESIGN = Design(
    shapely.box(0, 0, *_SIZE),
    tuple({"C10": own} for own in _C10S),
    ((1, shapely.Point(_CENTRE).buffer(_RADIUS, quad_segs=32)),),
    stretches={"y": _STRETCH},
    frames=_STEPS,
)
_CASE = f"""formulation = "mixed"
cells = 3000
steps = {_STEPS}
geometry.size = {list(_SIZE)}
geometry.thickness = {_DESIGN.thickness}
geometry.region = [{{ material = "disc", circle = {{ centre = {list(_CENTRE)}, radius = {_RADIUS} }} }}]
material.strip = {{ C10 = {_C10S[0]}, V2 = {BULK_OVER_SHEAR * _C10S[0]} }}
material.disc = {{ C10 = {_C10S[1]}, V2 = {BULK_OVER_SHEAR * _C10S[1]} }}
load = [{{ axis = "y", grip = "clamped", stretch = {_STRETCH} }}]
"""
_REFERENCE, _TRIED = 0.4, (4.0, 2.8, 2.0, 1.4, 1.0, 0.7)
"""The size of CalculiX's cells, as a multiple of those of the films."""


def measure(watch: Stopwatch) -> Figures:
    """CalculiX is timed on the coarsest mesh whose forces are as good as ours."""
    exact = _forces(watch, _REFERENCE)
    (watch.folder / "strip.toml").write_text(_CASE)
    watch.run(command := [*PROGRAM, "forward", "strip.toml", "--out", "strip"])
    ours = [_reaction(watch.folder / "strip" / str(step + 1)) for step in range(_STEPS)]
    error = float(np.abs(ours / exact - 1).max())
    for size in _TRIED:
        if (theirs := float(np.abs(_forces(watch, size) / exact - 1).max())) <= error:
            break
    return watch.in_turn(
        lambda: replace(watch, one_core=True).time(["ccx", "job"]).figures(error=theirs),
        lambda: watch.time(command).figures(error=error),
    )


def _forces(watch: Stopwatch, size: float) -> np.ndarray:
    return solid.solve_in(watch.folder, _DESIGN, size).forces["y"]


def _reaction(step: Path) -> float:
    return float(np.loadtxt(step / "output_reactions.csv", skiprows=1)[1])
