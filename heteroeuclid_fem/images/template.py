"""Match an image, once it is warped back, with the reference: Lucas and Kanade's step in each window.

Each window has its own gain and offset, so the light may change. Its pixels weigh as a Gaussian, which is the
window that the estimator assumes.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from heteroeuclid_fem.images.grid import Grid, grown, windowed
from heteroeuclid_fem.support.arrays import Bools, Floats

BLUR = 0.8
"""The sd of the filter on every image, in pixels. Sharper speckles would be drawn to whole pixels."""
_EDGE = 2
"""So many pixels inside the specimen's edge still show some of the background."""
_LEAST_NOISE = 0.004
"""Of a pixel, as a share of the range of greys. Saturated or compressed parts would seem to have none."""
_WINDOW_BLOCKS = 4 * np.pi
"""How many blocks a window is worth."""
_FITTED = 1.25
"""The factor by which a fit has lessened the variance of what it leaves."""


@dataclass(frozen=True, eq=False)
class Match:
    """Of the window about each block."""

    step: Floats
    """How much further it has moved, in pixels of the reference."""
    correlation: Floats
    """The zero-normalised cross-correlation."""
    sd: Floats
    """Of both components of that step."""


class Template:
    def __init__(self, grid: Grid, reference: Floats, mask: Bools) -> None:
        self.grid, weights = grid, grid.cropped(grown(mask, -_EDGE))
        image = smoothed(grid.cropped(reference))
        self.level = float(image[weights > 0].mean())
        image -= self.level
        slopes = [cv2.Sobel(image, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1))]
        self._probes = [weights, weights * image, *(weights * slope for slope in slopes)]
        self.cover, self._mean, *self._slope = map(grid.means, self._probes)
        """The share of each block that is specimen."""
        _, self._power, *self._pull = self._products(image)
        self._share = windowed(self.cover) + 1e-9
        self._middle = windowed(self._mean) / self._share
        self.variance = (windowed(self._power) / self._share - self._middle**2).clip(min=1e-12)
        xx, xy, yy = (grid.means(self._probes[2 + i] * slopes[k]) for i, k in ((0, 0), (0, 1), (1, 1)))
        self._trace = xx + yy
        self.texture = (self._trace / 2 - np.hypot((xx - yy) / 2, xy)).clip(min=0)
        """The mean square of each block's slopes, in the direction where it is least."""
        self._least_errors = (
            _LEAST_NOISE * float(np.ptp(image[weights > 0])) / grid.block
        ) ** 2 / _WINDOW_BLOCKS
        x, y = map(windowed, self._slope)
        xx, xy, yy = (windowed(m) - a * b / self._share for m, a, b in ((xx, x, x), (xy, x, y), (yy, y, y)))
        # Along a plain edge nothing tells the motion, and a step there must stay small.
        damping = 0.005 * (xx + yy) + 1e-12
        xx, yy = xx + damping, yy + damping
        self._inverse = np.array([yy, -xy, xx]) / (xx * yy - xy**2).clip(min=1e-24)

    def match(self, warped: Floats) -> Match:
        image = smoothed(warped) - self.level
        mean, cross, *pull = self._products(image)
        middle = windowed(mean) / self._share
        power = self.grid.means(self._probes[0] * image * image)
        variance = (windowed(power) / self._share - middle**2).clip(min=1e-12)
        gain = np.sqrt(self.variance / variance)
        correlation = (windowed(cross) / self._share - middle * self._middle) / (gain * variance)
        offset = self._middle - gain * middle
        parts = list(zip(self._pull, pull, self._slope, strict=True))
        x, y = (
            windowed(mine) - gain * windowed(its) - offset * windowed(slope) for mine, its, slope in parts
        )
        xx, xy, yy = self._inverse
        # A block's sum holds the errors that its pixels share, as from compression or a changed pattern.
        left = np.sum([(mine - gain * its - offset * slope) ** 2 for mine, its, slope in parts], axis=0)
        errors = _FITTED * windowed(left, 1.5) / (windowed(self._trace, 1.5) + 1e-12) / _WINDOW_BLOCKS
        step = np.dstack([xx * x + xy * y, xy * x + yy * y])
        errors = np.maximum(errors, self._least_errors)
        return Match(step, correlation, np.sqrt(np.dstack([errors * xx, errors * yy])))

    def _products(self, image: Floats) -> list[Floats]:
        return [self.grid.means(cv2.multiply(probe, image)) for probe in self._probes]


def smoothed(image: Floats) -> Floats:
    return cv2.GaussianBlur(image, (5, 5), BLUR)
