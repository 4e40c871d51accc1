"""The [camera] table of a case, and the pinhole camera with a lens that it describes."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from heteroeuclid_fem.simulation.tables import CaseTable, Number, Positive
from heteroeuclid_fem.support.arrays import Floats

_BORDER = 0.06
"""Around all that the specimen sweeps, as a share of its longer side."""
_USUAL_PIXELS, _USUAL_SPECKLE = 700, 4.5
"""Along the unloaded specimen's longer side, and across a speckle."""

Grey = Annotated[Number, Field(ge=0, le=255)]
Tilt = Annotated[Number, Field(ge=-30, le=30)]


class Camera(CaseTable):
    mm_per_pixel: Positive | None = None
    speckle: Positive | None = None
    """The width of a speckle, in mm."""
    paint: tuple[Grey, Grey] = (30.0, 225.0)
    """The greys of the speckles, and of the paint between them."""
    background: Grey = 15.0
    texture: Grey = 0.0
    """The sd of the background's own pattern."""
    noise: Grey = 1.5
    light: Annotated[Number, Field(ge=-0.6, le=0.6)] = 0.0
    """The share by which the light has changed at the last frame. It changes twice as much on the right."""
    distance: Positive = 600.0
    away: Number = 0.0
    """How far the specimen has receded at the last frame, in mm."""
    tilt: tuple[Tilt, Tilt] = (0.0, 0.0)
    """The slope of the specimen's plane along x and y, in degrees."""
    lens: Annotated[Number, Field(ge=-0.1, le=0.1)] = 0.0
    """The radial distortion at the image's corner, as a share."""


@dataclass(frozen=True, eq=False)
class View:
    """A camera that looks down on the plane z = 0, and shows y upwards."""

    camera: Camera
    scale: float
    """In mm a pixel."""
    centre: Floats
    """The point on the optical axis."""
    shape: tuple[int, int]
    """Rows and columns."""

    @staticmethod
    def of(camera: Camera, points: Floats, displacement: Floats) -> "View":
        """That keeps the specimen in view. `displacement` is frames × points × components."""
        swept = np.vstack([points, *(points + displacement[:, :, :2])])
        low, high, size = swept.min(axis=0), swept.max(axis=0), float(np.ptp(points, axis=0).max())
        scale = camera.mm_per_pixel or float(f"{size / _USUAL_PIXELS:.2g}")
        columns, rows = np.ceil((high - low + 2 * _BORDER * size) / scale).astype(int).tolist()
        return View(camera, scale, (low + high) / 2, (rows, columns))

    @property
    def speckle(self) -> float:
        """In mm."""
        return self.camera.speckle or _USUAL_SPECKLE * self.scale

    def pixels(self, points: Floats, depth: Floats | float = 0.0) -> Floats:
        """Columns and rows, which count downwards, of points that have receded by `depth`."""
        camera, offsets = self.camera, points - self.centre
        tilt = np.radians(camera.tilt)
        depth = depth + offsets @ np.sin(tilt)
        image = offsets * np.cos(tilt) / (1 + depth / camera.distance)[:, None] / self.scale
        half = np.array(self.shape[::-1]) / 2
        image *= 1 + camera.lens * (image**2).sum(axis=1, keepdims=True) / (half @ half)
        return half + image * [1, -1]

    def places(self, pixels: Floats) -> Floats:
        """The points of the unloaded specimen that these pixels show."""
        points = np.tile(self.centre, (len(pixels), 1))
        for _ in range(12):
            points += (pixels - self.pixels(points)) * [1, -1] * self.scale
        return points
