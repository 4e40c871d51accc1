"""A part of the reference image, cut into square blocks. Fields have one value for each block."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_MARGIN = 4
"""In blocks, around the specimen."""


@dataclass(frozen=True, eq=False)
class Grid:
    block: int
    """In pixels."""
    origin: tuple[int, int]
    """The column and the row of its first pixel, which may lie outside of the image."""
    shape: tuple[int, int]
    """Rows and columns of blocks."""

    @staticmethod
    def around(mask: Bools, block: int) -> "Grid":
        column, row, width, height = cv2.boundingRect(mask.astype(np.uint8))
        shape = -(-height // block) + 2 * _MARGIN, -(-width // block) + 2 * _MARGIN
        return Grid(block, (column - _MARGIN * block, row - _MARGIN * block), shape)

    @property
    def window(self) -> float:
        """The sd of `windowed(means(image))`, in pixels."""
        return float(np.sqrt(self.block**2 + (self.block**2 - 1) / 12))

    @cached_property
    def centres(self) -> Floats:
        """Of each block: its column and its row in the image."""
        return self._places(self.shape, self.block)

    @cached_property
    def pixels(self) -> Floats:
        """The same of each of its pixels."""
        return self._places((self.shape[0] * self.block, self.shape[1] * self.block), 1)

    def cropped(self, image: Floats | Bools) -> Floats:
        """0 outside of the image."""
        return cv2.remap(image.astype(np.float32), self.pixels, None, cv2.INTER_NEAREST)

    def pasted(self, mask: Bools, shape: tuple[int, ...]) -> Bools:
        """The way back, to an image of that shape."""
        shift = np.array([[1.0, 0, self.origin[0]], [0, 1, self.origin[1]]])
        return cv2.warpAffine(mask.astype(np.uint8), shift, shape[::-1], flags=cv2.INTER_NEAREST) > 0

    def means(self, image: Floats) -> Floats:
        """Of each block."""
        return cv2.resize(image, self.shape[::-1], interpolation=cv2.INTER_AREA)

    def spread(self, field: Floats | Bools) -> Floats:
        """At each pixel."""
        return cv2.resize(field.astype(np.float32, copy=False), self.pixels.shape[1::-1])

    def warped(self, image: Floats, displacement: Floats) -> Floats:
        """What the image shows where each pixel of the reference has moved to."""
        places = self.spread(displacement)
        places += self.pixels
        return cv2.remap(image, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    def slopes(self, displacement: Floats) -> Floats:
        """Rows × columns × components × directions."""
        return np.stack([np.gradient(displacement, self.block, axis=axis) for axis in (1, 0)], axis=-1)

    def strains(self, displacement: Floats) -> Floats:
        """The size of each block's stretch, whatever its turn."""
        (a, b), (c, d) = np.moveaxis(self.slopes(windowed(displacement)) + np.eye(2), (2, 3), (0, 1))
        return np.abs(np.hypot(a + d, c - b) / 2 - 1) + np.hypot(a - d, c + b) / 2

    def areas(self, displacement: Floats) -> Floats:
        """Of each block, over its first one."""
        (a, b), (c, d) = np.moveaxis(self.slopes(displacement) + np.eye(2), (2, 3), (0, 1))
        return a * d - b * c

    def extended(self, displacement: Floats, known: Bools) -> Floats:
        """Elsewhere it goes on with the slopes of the nearest known blocks."""
        inner = cv2.erode(known.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
        slopes = filled(self.slopes(displacement).reshape(*self.shape, 4), inner).reshape(*self.shape, 2, 2)
        near = filled(np.dstack([displacement, self.centres]), known)
        return near[:, :, :2] + times(slopes, self.centres - near[:, :, 2:])

    def _places(self, shape: tuple[int, int], size: int) -> Floats:
        rows, columns = np.indices(shape, dtype=np.float32) * size + (size - 1) / 2
        return np.dstack([columns + self.origin[0], rows + self.origin[1]])


def times(matrices: Floats, vectors: Floats) -> Floats:
    """One of each for every block."""
    return matrices[..., 0] * vectors[:, :, :1] + matrices[..., 1] * vectors[:, :, 1:]


def windowed(field: Floats, blocks: float = 1.0) -> Floats:
    """The mean under a Gaussian of that sd, about each block."""
    size = 2 * int(np.ceil(3 * blocks)) + 1
    return cv2.GaussianBlur(field, (size, size), blocks, borderType=cv2.BORDER_REPLICATE)


def filled(values: Floats, known: Bools | Floats) -> Floats:
    """The `known` values, and elsewhere a mean of the nearest ones. There are up to four channels."""
    weights = known.astype(np.float32)
    if values.ndim == 3:
        weights = np.repeat(weights[:, :, None], values.shape[2], axis=2)
    return _pulled(np.where(weights > 0, values, 0).astype(np.float32) * weights, weights)


def _pulled(sums: Floats, weights: Floats) -> Floats:
    """Each level of a pyramid fills what the finer one lacks."""
    if max(sums.shape[:2]) == 1:
        return sums / (weights + 1e-30)
    coarse = _pulled(cv2.pyrDown(sums), cv2.pyrDown(weights))
    trust = np.minimum(4 * weights, 1)
    return trust * sums / (weights + 1e-30) + (1 - trust) * cv2.pyrUp(coarse, dstsize=sums.shape[1::-1])


def grown(mask: Bools, radius: float) -> Bools:
    """By that many pixels or blocks. A negative radius shrinks it, but not from the image's border."""
    if radius < 0:
        return ~grown(~mask, -radius)
    return cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5) <= radius


def closed(mask: Bools, radius: float) -> Bools:
    """With its gaps filled, where a disc of that radius would not fit in them."""
    pad = int(radius) + 1
    return grown(grown(np.pad(mask, pad), radius), -radius)[pad:-pad, pad:-pad] | mask


def opened(mask: Bools, radius: float) -> Bools:
    """Without its parts that are thinner than such a disc."""
    return grown(grown(mask, -radius), radius) & mask


def pieces(mask: Bools) -> tuple[Ints, Ints]:
    """The number of each place's connected piece, from 1; and the size of each, with 0 for number 0."""
    labels = cv2.connectedComponents(mask.astype(np.uint8), connectivity=4)[1]
    return labels, np.bincount(labels.ravel(), mask.ravel()).astype(int)


def largest_piece(mask: Bools) -> Bools:
    labels, sizes = pieces(mask)
    return mask & (labels == sizes.argmax())
