"""Seeded strips that relax, and their tests as a laboratory would save them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import heteroeuclid_fem as he
from benchmarks.films.scores import score
from benchmarks.relaxing.maxwell import Rubber, pulled
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.simulation.meshing import mesh_case

_STEPS_PER_FRAME = 4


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
    disc: tuple[float, float, float] = (0, 0, 0)
    """The centre and the radius of the second rubber."""
    cells: int = 1600
    step: float = 1.0
    """Between the measured points."""

    def score(self, result: he.Result) -> dict[str, Any]:
        """Of the laws at rest."""
        laws = [{"C10": r.mu * (1 - r.second) / 2, "C01": r.mu * r.second / 2} for r in self.rubbers]
        return score(result, laws, lambda at: self.material_at(at) * (len(laws) > 1))

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return (np.linalg.norm(points[:, :2] - self.disc[:2], axis=1) < self.disc[2]).astype(int)

    def tested(self, loading: Loading, folder: Path, seed: int = 0) -> Path:
        outline = shapely.Point(self.disc[:2]).buffer(self.disc[2], 12)
        region = [{"material": "disc", "polygon": shapely.get_coordinates(outline)[:-1].tolist()}] * (
            len(self.rubbers) > 1
        )
        entries = {
            "model": "plane_stress",
            "cells": self.cells,
            "geometry": {"size": self.size, "thickness": 1, "region": region},
            "material": {"matrix": {"C10": 1}, "disc": {"C10": 1}},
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


def random_strip(seed: int, relaxes: bool) -> tuple[Strip, Loading, Loading]:
    """With the loading that is fitted, and another one."""
    rng = np.random.default_rng([seed, 0x7A1])
    width, ramp, strain = (
        rng.integers(20, 33),
        float(f"{10 ** rng.uniform(0, 2):.2g}"),
        rng.uniform(0.2, 0.45),
    )
    size = float(width), float(round(width * rng.uniform(1.1, 1.6)))

    def rubber(mu: float) -> Rubber:
        branches = [
            (mu * rng.uniform(0.15, 0.8), ramp * 10 ** rng.uniform(-1, 0)) for _ in range(rng.integers(1, 4))
        ]
        return Rubber(mu, tuple(branches) * relaxes, rng.choice([0, 0, rng.uniform(0.15, 0.4)]))

    mu = 10 ** rng.uniform(-1, 0.3)
    contrast = rng.uniform(2, 5) ** rng.choice([-1, 1])
    rubbers = (rubber(mu), rubber(mu * contrast))[: 1 + (rng.random() < 0.5)]
    disc = (*np.multiply(size, rng.uniform(0.42, 0.58, 2)), width * rng.uniform(0.18, 0.27))
    courses = [
        ((1, 5), (1, 1)),
        ((1, 4, 4.6), (1, 1, 0.55)),
        ((1, 1.4, 1.8, 5), (1, 0.6, 1, 1)),
        ((0.5, 2.5, 3, 5.5), (0.5, 0.5, 1, 1)),
    ]
    first, second = (courses[k] for k in rng.permutation(len(courses))[:2])
    if not relaxes and rng.random() < 0.5:
        first = (1,), (1,)

    def loading(course: tuple[tuple[float, ...], ...], speed: float, height: float, lag: float) -> Loading:
        times = tuple((ramp / speed * np.array(course[0])).tolist())
        rate = float(f"{rng.integers(25, 50) / times[-1]:.2g}")
        return Loading(times, tuple(height * np.array(course[1])), rate, lag * ramp)

    lag = rng.uniform(0.03, 0.15) * (not relaxes) * (seed % 2)
    return (
        Strip(size, rubbers, disc),
        loading(first, 1, strain, lag),
        loading(second, rng.uniform(0.7, 1.5), 0.9 * strain, 0),
    )
