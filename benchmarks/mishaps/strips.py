"""Strips whose displacement and force are known at any stretch."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from scipy.interpolate import CubicSpline

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.sampling import locate

LARGEST_STRETCH = 2.0
_RANGES = Path(__file__).parents[1] / "cases" / "strips.toml"


@dataclass(frozen=True)
class Strip:
    """Incompressible, and pulled along y."""

    width: float
    length: float
    thickness: float
    laws: tuple[dict[str, float], ...]
    inclusion: shapely.Polygon | None = None
    """Of the second law. Without one, the strip is on rollers, and has a closed form."""

    @property
    def moduli(self) -> list[float]:
        return [2 * (law["C10"] + law.get("C01", 0.0)) for law in self.laws]

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return shapely.contains_xy(self.inclusion, points[:, :2]).astype(int)

    def solved(self) -> tuple[Callable[[np.ndarray, float], np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        """The displacement of points at a stretch, and the force at stretches."""
        return self._with_inclusion() if self.inclusion else (self._even_motion, self._even_force)

    def _even_motion(self, points: np.ndarray, stretch: float) -> np.ndarray:
        return (points - [self.width / 2, 0]) * [stretch**-0.5 - 1, stretch - 1]

    def _even_force(self, stretch: np.ndarray) -> np.ndarray:
        (law,) = self.laws
        first = law["C10"] + 2 * law.get("C20", 0.0) * (stretch**2 + 2 / stretch - 3)
        return (
            2
            * (stretch - stretch**-2)
            * (first + law.get("C01", 0.0) / stretch)
            * self.width
            * self.thickness
        )

    def _with_inclusion(
        self,
    ) -> tuple[Callable[[np.ndarray, float], np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        corners = shapely.get_coordinates(self.inclusion)[:-1].tolist()
        case = {
            "model": "plane_stress",
            "cells": 4000,
            "steps": 12,
            "geometry": {
                "size": [self.width, self.length],
                "thickness": self.thickness,
                "region": [{"material": "inclusion", "polygon": corners}],
            },
            "material": dict(zip(("matrix", "inclusion"), self.laws, strict=True)),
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


def random_strip(sample: int) -> Strip:
    case = he.draw_case(_RANGES, sample)
    geometry = case.geometry
    laws = tuple(dict(law.coefficients) for law in case.laws)
    return Strip(
        *geometry.size, geometry.thickness, laws, *(shapely.Polygon(r.polygon) for r in geometry.region)
    )
