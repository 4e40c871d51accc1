"""A flat cut through a specimen as a grid of pixels, so that a map costs the same for any number of cells."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.support.arrays import Floats, Ints

_PIXELS = 640


@dataclass(frozen=True, eq=False)
class PixelCut:
    axes: list[int]
    """Which of the input's axes run to the right and upwards."""
    extent: tuple[float, float, float, float]
    cells: Ints
    """The cell at each pixel, from the lowest row up; −1 outside the specimen."""
    caption: str
    y_down: bool


def sections(experiment: Experiment, through: Floats) -> list[PixelCut]:
    """A flat specimen's face; or, for a solid, cuts normal to the axes through a point, the widest first."""
    points = experiment.placement.apply(experiment.mesh.points)
    (pieces, parents), y_down = linear_pieces(experiment.mesh), experiment.placement.y_down
    if pieces.is_flat:
        axes = _others(int(np.abs(experiment.placement.rotation[:, 2]).argmax()))
        return [_rasterise(points[pieces.cells][:, :, axes], parents, axes, "", y_down)]
    sizes = np.ptp(points, axis=0)
    cuts = []
    for normal in np.argsort(sizes, kind="stable")[
        : 1 if sizes.min() < 0.1 * np.median(sizes) else 3
    ].tolist():
        outlines, cut = _cut(Mesh(points, pieces.cells), normal, through[normal])
        caption = f"{'xyz'[normal]} = {through[normal]:.3g} mm"
        cuts.append(_rasterise(outlines, parents[cut], _others(normal), caption, y_down))
    return cuts


def _others(normal: int) -> list[int]:
    return [axis for axis in range(3) if axis != normal]


def _cut(mesh: Mesh, normal: int, level: float) -> tuple[Floats, Ints]:
    """The polygon in which the plane meets each cell, padded with repeats; and those cells."""
    points, cells, edges = mesh.points, mesh.cells, np.array(mesh.element.shape.edges)
    above = points[:, normal] > level
    cut = np.flatnonzero(above[cells].any(axis=1) & ~above[cells].all(axis=1))
    first, second = cells[cut][:, edges[:, 0]], cells[cut][:, edges[:, 1]]
    crosses = above[first] != above[second]
    start, step = points[first], points[second] - points[first]
    share = (level - start[..., normal]) / np.where(crosses, step[..., normal], 1)
    corners = (start + share[..., None] * step)[..., _others(normal)]
    corners = np.where(
        crosses[..., None], corners, corners[np.arange(len(cut)), crosses.argmax(axis=1), None]
    )
    angles = np.angle((corners - corners.mean(axis=1, keepdims=True)) @ [1, 1j])
    return np.take_along_axis(corners, angles.argsort(axis=1)[..., None], axis=1), cut


def _rasterise(outlines: Floats, cells: Ints, axes: list[int], caption: str, y_down: bool) -> PixelCut:
    low, high = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
    shape = np.ceil((high - low) / np.sqrt(np.prod(high - low)) * _PIXELS).clip(8, 3 * _PIXELS).astype(int)
    image = Image.new("I", (int(shape[0]), int(shape[1])), -1)
    polygon = ImageDraw.Draw(image).polygon
    scaled = ((outlines - low) / (high - low) * shape).reshape(len(cells), -1)
    for cell, outline in zip(cells.tolist(), scaled.tolist(), strict=True):
        polygon(outline, fill=cell)
    extent = (float(low[0]), float(high[0]), float(low[1]), float(high[1]))
    return PixelCut(axes, extent, np.asarray(image), caption, y_down and axes[1] == 1)
