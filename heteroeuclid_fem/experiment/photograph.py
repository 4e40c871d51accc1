"""The unloaded specimen as the camera saw it, for pictures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDER = 1.12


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

    def draw_behind(self, axes: "Axes") -> None:
        """Whatever they show, with some of its surroundings. It is pale, so that colours stand out on it."""
        x, y = (
            np.mean(ends) + _WIDER * (np.array(ends) - np.mean(ends))
            for ends in (axes.get_xlim(), axes.get_ylim())
        )
        axes.imshow(self.greys, "gray", vmin=-0.4, vmax=1, extent=self.extent, zorder=-1)
        axes.set(xlim=x, ylim=y)
