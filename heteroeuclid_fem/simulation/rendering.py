"""Images of a painted face as it deforms, with its jaws or tines, before a background."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.tri import Triangulation
from numpy.typing import NDArray
from scipy import ndimage

from heteroeuclid_fem.simulation.optics import View
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_FINE = 2
"""The paint is stored on a grid so many times finer than the pixels."""
_BLUR = 0.6
"""The sd of the lens's blur, in pixels."""
_BOX = np.array([[0, 1, 2], [0, 2, 3]])


@dataclass(frozen=True, eq=False)
class Surface:
    """Anything that the camera sees."""

    points: Floats
    cells: Ints
    """Triangles."""
    displacement: Floats
    """Frames × points × 3, in mm."""
    paint: tuple[float, float]
    """Its two greys."""

    @staticmethod
    def rigid(low: Floats, high: Floats, motion: Floats, paint: tuple[float, float]) -> "Surface":
        """A rectangle between two corners, which moves by frames × 2."""
        corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
        return Surface(corners, _BOX, np.repeat(np.pad(motion, ((0, 0), (0, 1)))[:, None], 4, axis=1), paint)


def render(surfaces: Sequence[Surface], view: View, seed: int) -> Iterator[NDArray[np.uint8]]:
    """The unloaded image, and then each frame's. Later surfaces hide earlier ones."""
    rng, camera, frames = np.random.default_rng(seed), view.camera, len(surfaces[0].displacement)
    paints = [_speckled(surface, view, rng) for surface in surfaces]
    pattern = ndimage.gaussian_filter(rng.standard_normal(view.shape), view.speckle / view.scale / 2)
    background = camera.background + camera.texture * pattern / pattern.std()
    for frame in range(frames + 1):
        image, share = background.copy(), frame / frames
        for surface, paint in zip(surfaces, paints, strict=True):
            moves = surface.displacement[frame - 1] * bool(frame)
            corners = view.pixels(surface.points + moves[:, :2], camera.away * share - moves[:, 2])
            _draw(image, corners, surface.cells, _on_paint(surface, view), paint)
        light = 1 + camera.light * share * np.linspace(2 / 3, 4 / 3, view.shape[1])
        image = light * ndimage.gaussian_filter(image, _BLUR) + rng.normal(0, camera.noise, view.shape)
        yield image.round().clip(0, 255).astype(np.uint8)


def covered(corners: Floats, cells: Ints, shape: tuple[int, ...]) -> Bools:
    """The pixels that lie in these triangles, which run from x towards y."""
    mask = np.zeros(shape, dtype=bool)
    mask[_pixels_in(corners, cells, shape)[:2]] = True
    return mask


def _pixels_in(corners: Floats, cells: Ints, shape: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
    """Their rows, their columns and their cells."""
    low = np.floor(corners.min(axis=0)).astype(int).clip(min=0)
    high = np.minimum(np.ceil(corners.max(axis=0)).astype(int) + 1, shape[::-1])
    rows, columns = np.mgrid[low[1] : high[1], low[0] : high[0]].reshape(2, -1)
    found = np.asarray(Triangulation(corners[:, 0], corners[:, 1], cells).get_trifinder()(columns, rows))
    return rows[found >= 0], columns[found >= 0], found[found >= 0]


def _on_paint(surface: Surface, view: View) -> Floats:
    return (surface.points - surface.points.min(axis=0)) / view.scale * _FINE + 2


def _speckled(surface: Surface, view: View, rng: np.random.Generator) -> Floats:
    noise = rng.standard_normal(_on_paint(surface, view).max(axis=0).astype(int) + 4)
    # Noise that is smoothed over that share of a width keeps its sign for about that width.
    light = ndimage.gaussian_filter(noise, 0.38 * view.speckle / view.scale * _FINE) > 0
    return ndimage.gaussian_filter(np.where(light, surface.paint[1], surface.paint[0]), 0.5 * _FINE)


def _draw(image: Floats, corners: Floats, cells: Ints, on_paint: Floats, paint: Floats) -> None:
    """Each pixel that a cell covers takes the paint of the point that has moved there."""
    rows, columns, found = _pixels_in(corners, cells[:, ::-1], image.shape)
    maps = np.linalg.solve(np.pad(corners, ((0, 0), (0, 1)), constant_values=1)[cells], on_paint[cells])
    sources = maps[found, 0] * columns[:, None] + maps[found, 1] * rows[:, None] + maps[found, 2]
    image[rows, columns] = ndimage.map_coordinates(paint, sources.T, order=1, mode="nearest")
