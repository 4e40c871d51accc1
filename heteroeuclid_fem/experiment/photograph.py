"""The unloaded specimen as the camera saw it, for pictures."""

from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Photograph:
    greys: Floats
    """From 0 to 1."""
    extent: tuple[float, float, float, float]
    """In the input's axes, in mm: left, right, bottom and top, with y down."""

    @staticmethod
    def of(image: Floats, mm_per_pixel: float) -> "Photograph":
        rows, columns = mm_per_pixel * (np.array(image.shape) - 0.5)
        stride = max(min(image.shape) // 1000, 1)
        greys = image[::stride, ::stride]
        low, high = np.percentile(greys, [0.2, 99.8])
        extent = -mm_per_pixel / 2, float(columns), float(rows), -mm_per_pixel / 2
        return Photograph(((greys - low) / (high - low)).clip(0, 1), extent)
