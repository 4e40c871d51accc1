"""Strips whose displacement and force are known at any stretch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.sampling import locate

LARGEST_STRETCH = 2.0


@dataclass(frozen=True)
class Strip:
    """Incompressible, and pulled along y."""

    width: float
    length: float
    thickness: float
    law: tuple[tuple[str, float], ...]
    contrast: float = 1.0
    """Of a disc. Without one, the strip is on rollers, and has a closed form."""

    @property
    def moduli(self) -> list[float]:
        shear = 2 * sum(value for name, value in self.law if name in ("C10", "C01"))
        return [shear, shear * self.contrast][: 1 + (self.contrast != 1)]

    @property
    def disc(self) -> tuple[list[float], float]:
        return [0.47 * self.width, 0.55 * self.length], 0.24 * self.width

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return (np.linalg.norm(points - self.disc[0], axis=1) < self.disc[1]) * int(self.contrast != 1)

    def solved(self) -> tuple[Callable[[np.ndarray, float], np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        """The displacement of points at a stretch, and the force at stretches."""
        return (self._even_motion, self._even_force) if self.contrast == 1 else self._with_disc()

    def _even_motion(self, points: np.ndarray, stretch: float) -> np.ndarray:
        return (points - [self.width / 2, 0]) * [stretch**-0.5 - 1, stretch - 1]

    def _even_force(self, stretch: np.ndarray) -> np.ndarray:
        law = dict(self.law)
        first = law["C10"] + 2 * law.get("C20", 0.0) * (stretch**2 + 2 / stretch - 3)
        return (
            2
            * (stretch - stretch**-2)
            * (first + law.get("C01", 0.0) / stretch)
            * self.width
            * self.thickness
        )

    def _with_disc(
        self,
    ) -> tuple[Callable[[np.ndarray, float], np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        disc = {"centre": self.disc[0], "radius": self.disc[1]}
        case = {
            "model": "plane_stress",
            "cells": 4000,
            "steps": 12,
            "geometry": {
                "size": [self.width, self.length],
                "thickness": self.thickness,
                "region": [{"material": "disc", "circle": disc}],
            },
            "material": {"matrix": dict(self.law), "disc": {k: v * self.contrast for k, v in self.law}},
            "load": {"axis": "y", "grip": "clamped", "stretch": LARGEST_STRETCH},
        }
        solved = he.simulate(he.read_case(case)).experiment
        mesh, fields = solved.mesh, np.array([frame.displacement for frame in solved.frames])
        stretches = np.append(1, 1 + np.ptp(fields[:, :, 1], axis=1) / self.length)
        field = CubicSpline(stretches, np.insert(fields, 0, 0, axis=0))

        def motion(points: np.ndarray, stretch: float) -> np.ndarray:
            cells, weights = locate(mesh, points)
            return np.einsum("pn,pnc->pc", weights, field(stretch)[mesh.cells[cells]])

        return motion, CubicSpline(stretches, [0, *(np.abs(frame.forces).max() for frame in solved.frames)])


def random_strip(rng: np.random.Generator) -> Strip:
    half = float(np.exp(rng.uniform(np.log(0.05), np.log(2))))
    other = [(), (), ("C01", rng.uniform(0.2, 0.5)), ("C20", rng.uniform(0.05, 0.15))][rng.integers(4)]
    width = round(rng.uniform(12, 40))
    return Strip(
        width,
        round(width * rng.uniform(1.3, 2.5)),
        float(rng.choice([0.5, 1, 2])),
        (("C10", half), *([(other[0], other[1] * half)] if other else [])),
        float(rng.choice([0.4, 2.5, 4])) if rng.random() < 0.25 else 1.0,
    )
