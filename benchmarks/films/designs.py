"""What is filmed: a specimen, its loading, the camera and the settings of the correlation."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import heteroeuclid_fem as he

type Law = dict[str, Any]
"""As in a case file, without the volumetric term."""

BULK_OVER_SHEAR = 300


@dataclass(frozen=True)
class Camera:
    mm_per_pixel: float = 0.08
    distance: float = 600.0
    """From the specimen, in mm."""
    away: float = 0.0
    """How far the specimen has receded at the last frame, in mm."""
    tilt: tuple[float, float] = (0.0, 0.0)
    """The slope of the specimen's plane along x and y, in degrees."""
    lens: float = 0.0
    """The radial distortion at the image's corner, as a share."""
    sensor_noise: float = 1.5
    """In grey levels of 255."""
    subset: int = 25
    step: int = 12
    smoothing: float = 0.0
    """The sd of the Gaussian with which the displacements are filtered afterwards, in steps."""


@dataclass(frozen=True)
class Design:
    outline: shapely.Polygon
    """With its holes, in mm."""
    laws: tuple[Law, ...]
    regions: tuple[tuple[int, shapely.Polygon], ...] = ()
    """Each with its law's number. Later ones cover earlier ones, and the rest has law 0."""
    thickness: float = 2.0
    grip: str = "clamped"
    stretches: dict[str, float] = field(default_factory=lambda: {"y": 1.5})
    frames: int = 8
    camera: Camera = Camera()
    seed: int = 0
    """Of the speckle and the sensor's noise."""

    def material_at(self, points: np.ndarray) -> np.ndarray:
        labels = np.zeros(len(points), dtype=int)
        for material, shape in self.regions:
            labels[shapely.contains_xy(shape, points[:, :2])] = material
        return labels

    def width(self, axis: str) -> float:
        """Across the load along an axis, at its grip."""
        corners = shapely.get_coordinates(self.outline.exterior)
        along, across = corners.T if axis == "x" else corners.T[::-1]
        return float(np.ptp(across[along < along.min() + 1e-6]))


def notched_strip(camera: Camera) -> Design:
    notches = shapely.MultiPoint([(0, 25), (30, 25)]).buffer(4, quad_segs=16)
    return Design(shapely.box(0, 0, 30, 50).difference(notches), ({"C10": 0.25},), camera=camera)


def small_disc(camera: Camera) -> Design:
    """Quick enough for a test."""
    disc = shapely.Point(9, 13).buffer(4.5, quad_segs=16)
    laws: tuple[Law, ...] = ({"C10": 0.2}, {"C10": 0.8})
    return Design(shapely.box(0, 0, 20, 26), laws, ((1, disc),), 1.0, "clamped", {"y": 1.3}, 4, camera)


def random_design(case_file: Path, sample: int) -> Design:
    """A specimen from the ranges of that case, before a random camera."""
    case = he.draw_case(case_file, sample)
    geometry, names = case.geometry, list(case.material)
    outline = shapely.box(0, 0, *geometry.size) if geometry.size else shapely.Polygon(geometry.outline)
    return Design(
        outline=outline.difference(shapely.union_all([shapely.Polygon(h.polygon) for h in geometry.hole])),
        laws=tuple(law.as_dict() for law in case.laws),
        regions=tuple((names.index(r.material), shapely.Polygon(r.polygon)) for r in geometry.region),
        thickness=geometry.thickness,
        grip=case.load[0].grip,
        stretches={load.axis: load.values[-1] for load in case.load},
        frames=case.step_count,
        camera=_camera(np.random.default_rng([sample, *case_file.stem.encode()])),
        seed=sample,
    )


def _camera(rng: np.random.Generator) -> Camera:
    subset = int(rng.choice([19, 21, 25, 29, 33]))
    step = max(round(subset * rng.uniform(0.25, 0.55)), 7)
    ideal = rng.random() < 0.2
    return Camera(
        mm_per_pixel=round(rng.uniform(0.055, 0.08), 3),
        distance=round(rng.uniform(400, 900)),
        away=0.0 if ideal else round(rng.uniform(-2, 2), 1),
        tilt=(0.0, 0.0) if ideal else (round(rng.normal(0, 1.5), 1), round(rng.normal(0, 1.5), 1)),
        lens=0.0 if ideal else round(rng.uniform(-0.02, 0.02), 3),
        sensor_noise=round(rng.uniform(1, 4), 1),
        subset=subset,
        step=step,
        smoothing=float(rng.choice([0.0, 1.0, 1.5, 2.0], p=[0.6, 0.2, 0.1, 0.1])),
    )
