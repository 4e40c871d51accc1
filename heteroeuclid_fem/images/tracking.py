"""Follow a specimen from image to image.

Each image is warped back by the last displacement. OpenCV's dense inverse search (DIS) finds how far it has
moved on, and `Template` refines that against the reference image, so errors do not add up along the film.
Windows that fail get the motion of their neighbours, and are tried again.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from heteroeuclid_fem.images.grid import Grid, filled, grown, times, windowed
from heteroeuclid_fem.images.template import Match, Template
from heteroeuclid_fem.support.arrays import Bools, Floats

_LEAST_CORRELATION = 0.75
_HOPEFUL = 0.4
"""Beside good windows, those with this correlation keep their motion and go on."""
_ROUGHEST = 0.06
"""The largest sd of a window's displacement, in blocks."""
_LONGEST_STEP = 1.0
"""In pixels. Further than that, a step is no longer linear."""
_SMOOTHING = 0.4, 0.05
"""The shares of its new and of its older detail that a warp loses in a step. Noise would pile up without."""
_MOST_SEARCHES = 12
_FOUND = 0.01
"""A search is repeated while it finds more than this share of the windows."""
_STILL = 0.04
"""As a share of the specimen's motion."""


@dataclass(frozen=True, eq=False)
class Field:
    """One image's motion from the reference, as the mean over the window about each block."""

    displacement: Floats
    """In pixels."""
    warp: Floats
    """The same, but sharper. Where it is not `good`, it goes on from the nearest good blocks."""
    good: Bools
    sd: Floats
    in_view: Bools
    correlation: Floats


class Tracker:
    def __init__(self, grid: Grid, reference: Floats, mask: Bools, among_background: bool = False) -> None:
        """`among_background`: the mask holds more than the specimen, so what stays still is not followed."""
        self.grid = grid
        self.template, self._among_background = Template(grid, reference, mask), among_background
        self.inside = self.template.cover > 0.3
        self._range = np.percentile(reference[mask][::7], [0.5, 99.5])
        whole, inside = grid.cropped(reference), grid.cropped(mask)
        plain = grid.spread(filled(grid.means(whole), self.template.cover > 0.99))
        # The outline guides a long search, unless it lies on a background that has a pattern too.
        self._guides = self._bytes(np.where(inside > 0, whole, plain)), self._bytes(whole)
        self._search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        self._search.setFinestScale(1 if grid.block < 12 else 2)
        self._search.setVariationalRefinementIterations(0)
        still = np.zeros((*grid.shape, 2), np.float32)
        self.field = Field(still, still, self.inside, still, self.inside, np.ones(grid.shape))

    def start_at(self, warp: Floats, good: Bools) -> None:
        self.field = replace(self.field, warp=self.grid.extended(warp, good & self.inside))

    def followed(self, image: Floats, refinements: int = 2) -> Field:
        """From `field`, which the caller then sets to it if the image is sound."""
        field, expected = self.field, self.field.good.sum()
        displacement, good, idle = field.warp, np.zeros_like(field.good), 0
        for number in range(_MOST_SEARCHES):
            found = self._searched(image, displacement, self._guides[number % 2])
            field = self.refined(image, np.where(good[:, :, None], displacement, found), 2)
            idle = 0 if field.good.sum() > good.sum() + _FOUND * expected else idle + 1
            if field.good.any():
                displacement, good = field.warp, field.good
            if good.sum() > (1 - _FOUND) * expected or idle > (good.sum() < 0.9 * expected):
                break
        return self.refined(image, displacement, refinements) if refinements and good.any() else field

    def _searched(self, image: Floats, displacement: Floats, guide: Floats) -> Floats:
        grid = self.grid
        flow = grid.means(self._search.calc(guide, self._bytes(grid.warped(image, displacement)), None))
        flow = windowed(np.dstack([cv2.medianBlur(part, 5) for part in cv2.split(flow)]))
        rows, columns = np.indices(grid.shape, dtype=np.float32)
        places = np.dstack([columns, rows]) + flow / grid.block
        return flow + cv2.remap(displacement, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def refined(self, image: Floats, warp: Floats, steps: int) -> Field:
        """A window's mean is that of the displacement which warped it, plus the step that is left."""
        last = self.field.warp
        for _ in range(steps):
            match = self.template.match(self.grid.warped(image, warp))
            gradient = self.grid.slopes(smooth := windowed(_block_means(warp))) + np.eye(2, dtype=np.float32)
            step = times(gradient, match.step.clip(-1.5, 1.5))
            means = smooth + step
            change = step - _detail(_SMOOTHING[0] * (warp - last) + _SMOOTHING[1] * last)
            in_view = self._in_view(means, image.shape)
            good, warp = self._is_good(match, means) & in_view, warp + change
            if good.any():
                near = grown(good, 3) & self.inside & in_view & (match.correlation > _HOPEFUL)
                warp = self.grid.extended(last + self.grid.extended(warp - last, near), self.inside)
        return Field(means, warp, good, np.sqrt(times(gradient**2, match.sd**2)), in_view, match.correlation)

    def _is_good(self, match: Match, displacement: Floats) -> Bools:
        good = self.inside & (match.correlation > _LEAST_CORRELATION)
        good &= np.hypot(*cv2.split(match.sd)) < _ROUGHEST * self.grid.block
        good &= np.hypot(*cv2.split(match.step)) < _LONGEST_STEP
        if self._among_background and good.any():
            moves = np.hypot(*cv2.split(displacement))
            good &= moves > 0.3 + _STILL * np.percentile(moves[good], 95)
        # A few windows may match by chance, but no patch of them.
        return cv2.morphologyEx(good.astype(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)) > 0

    def _in_view(self, displacement: Floats, shape: tuple[int, ...]) -> Bools:
        places = self.grid.centres + displacement
        within = ((places >= 0) & (places <= np.array(shape[::-1]) - 1)).all(axis=2)
        return ~grown(~within & self.inside, 2)

    def _bytes(self, image: Floats) -> Floats:
        low, high = self._range
        gain = 200 / (high - low + 1e-9)
        return cv2.addWeighted(image, gain, image, 0, 28 - gain * low, dtype=cv2.CV_8U)


def _detail(field: Floats) -> Floats:
    return field - windowed(field)


def _block_means(displacement: Floats) -> Floats:
    """Of its linear interpolation."""
    weights = np.array([1, 6, 1], np.float32) / 8
    return cv2.sepFilter2D(displacement, -1, weights, weights, borderType=cv2.BORDER_REPLICATE)
