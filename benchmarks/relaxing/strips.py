"""Seeded strips that relax, and their tests as a laboratory would save them."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import heteroeuclid_fem as he
from benchmarks.films.scores import score
from benchmarks.relaxing.maxwell import Rubber, pulled
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.simulation.case import Case, Material
from heteroeuclid_fem.simulation.meshing import mesh_case

_STEPS_PER_FRAME = 4
_RANGES = Path(__file__).parents[1] / "cases" / "relaxing_strips.toml"


@dataclass(frozen=True)
class Loading:
    times: tuple[float, ...]
    strains: tuple[float, ...]
    """At those times, with a steady speed between."""
    frame_rate: float
    lag: float = 0.0
    """By which the camera starts before the log."""


@dataclass(frozen=True)
class Strip:
    size: tuple[float, float]
    rubbers: tuple[Rubber, ...]
    inclusion: shapely.Polygon | None = None
    """Of the second rubber."""
    cells: int = 1600
    step: float = 1.0
    """Between the measured points."""

    def score(self, result: he.Result) -> dict[str, Any]:
        """Of the laws at rest."""
        laws = [{"C10": r.mu * (1 - r.second) / 2, "C01": r.mu * r.second / 2} for r in self.rubbers]
        return score(result, laws, self.material_at)

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return shapely.contains_xy(self.inclusion, points[:, :2]).astype(int)

    def tested(self, loading: Loading, folder: Path, seed: int = 0) -> Path:
        corners = shapely.get_coordinates(self.inclusion)[:-1].tolist()
        region = [{"material": "inclusion", "polygon": corners}] * bool(corners)
        entries = {
            "model": "plane_stress",
            "cells": self.cells,
            "geometry": {"size": self.size, "thickness": 1, "region": region},
            "material": {"matrix": {"C10": 1}, "inclusion": {"C10": 1}},
            "load": {"axis": "y", "stretch": 1.1},
        }
        mesh, labels, _ = mesh_case(he.read_case(entries))
        frames = (
            np.arange(1, (loading.times[-1] + loading.lag) * loading.frame_rate + 1e-9) / loading.frame_rate
            - loading.lag
        )
        rows = np.linspace(0, loading.times[-1], _STEPS_PER_FRAME * len(frames) + 1)[1:]
        times = np.unique(np.concatenate([rows, frames[frames > 0], loading.times]).round(9))
        travels = self.size[1] * np.interp(times, (0, *loading.times), (0, *loading.strains))
        moves, forces = pulled(mesh, labels, self.rubbers, times, travels)

        folder.mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng([seed, 0x7A0])
        points = (
            np.mgrid[self.step / 2 : self.size[0] : self.step, self.step / 2 : self.size[1] : self.step]
            .reshape(2, -1)
            .T
        )
        cells, weights = locate(mesh, points)
        for number, time in enumerate([0.0, *frames]):
            field = np.einsum(
                "pn,pnc->pc", weights, moves[np.abs(times - time).argmin()][mesh.cells[cells]]
            ) * (time > 0)
            table = np.hstack([points, field + rng.normal(0, 0.002, field.shape) * bool(number)])
            np.savetxt(
                folder / f"f{number:03}.csv",
                table,
                "%.5f",
                ",",
                header="x [mm],y [mm],u [mm],v [mm]",
                comments="",
            )
        log = np.column_stack([times, travels, forces + rng.normal(0, 2e-4 * forces.max(), len(times))])
        np.savetxt(
            folder / "log.csv",
            np.vstack([[0, 0, 0], log]),
            "%.6f",
            ",",
            header="time (s),travel (mm),force (N)",
            comments="",
        )
        (folder / "experiment.toml").write_text(
            f'thickness = 1\nframes = "f*.csv"\n[[load]]\naxis = "y"\nwidth = {self.size[0]}\n'
            f'force = {{ log = "log.csv", frame_rate = {loading.frame_rate} }}\n'
            "\n[accuracy]\nforce = 0\nthickness = 0\nscale = 0\nwidth = 0\n"
        )
        return folder


def random_strip(sample: int, relaxes: bool) -> tuple[Strip, Loading, Loading]:
    """With the loading that is fitted, and another one. The rig sets the speed and the reach of both."""
    case, rng = he.draw_case(_RANGES, sample), np.random.default_rng([sample, 0x7A1])
    others = (he.draw_case(_RANGES, sample, seed) for seed in count(1))
    other = next(other for other in others if other.times != case.times)
    ramp, reach = float(f"{10 ** rng.uniform(0, 2):.2g}"), rng.uniform(0.67, 1.5)

    def rubber(material: Material) -> Rubber:
        branches = tuple((branch.modulus, ramp * branch.time) for branch in material.relaxation)
        mu = material.law.shear_modulus
        return Rubber(mu, branches * relaxes, 2 * material.law.coefficients.get("C01", 0.0) / mu)

    def loading(course: Case, speed: float, height: float, lag: float, legs: int | None = None) -> Loading:
        times = ramp / speed * np.array(course.times[:legs])
        strains = height * (np.array(course.load[0].values[:legs]) - 1)
        rate = float(f"{rng.integers(25, 50) / times[-1]:.2g}")
        return Loading(tuple(times.tolist()), tuple(strains.tolist()), rate, lag * ramp)

    shapes = (shapely.Polygon(region.polygon) for region in case.geometry.region)
    strip = Strip(case.geometry.size, tuple(map(rubber, case.material.values())), *shapes)
    lag = rng.uniform(0.03, 0.15) * (not relaxes) * (sample % 2)
    legs = 1 if not relaxes and rng.random() < 0.5 else None
    return strip, loading(case, 1, reach, lag, legs), loading(other, rng.uniform(0.7, 1.5), 0.9 * reach, 0)
