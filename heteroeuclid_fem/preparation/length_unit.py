"""Refuse lengths whose unit no file states, unless the rest of the test bears it out."""

import numpy as np

from heteroeuclid_fem.io.exports import Export, on_whole_pixels
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.io.units import PIXEL
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SPAN_OF_WIDTH = 0.3, 5.0
"""What the points may span across a load, as multiples of its width. A cruciform's is that of one arm."""
_SMALLEST, _LARGEST = 12.0, 150.0
"""A smaller span is as likely to be in cm or inches as in mm, and a larger one in pixels or µm."""
_LARGEST_CALIBRATED = 1000.0
_SHEET = 8.0
"""The least span of a sheet, in thicknesses."""
_FEWEST_PIXELS, _SUBSET_STEP = 60.0, 3.0
"""From this span and this step on, whole numbers look like a grid of subsets."""


def check_length_unit(export: Export, points: Floats, settings: Settings) -> None:
    """`points` are the reference positions in mm, by the unit that `export` was taken to have."""
    if export.unit_known or settings.outline is not None or len(points) < 3:
        return  # An outline is refused unless it fits the points.
    low, high = np.percentile(points, [0.5, 99.5], axis=0, method="nearest")
    spans = high - low
    if (fault := _fault(export, points, spans, settings)) is None:
        return
    if export.unit == PIXEL:
        taken, keys = f"pixels of {settings.mm_per_pixel:g} mm", '"pixel" or "mm"'
    else:
        taken, keys = "mm", '"mm", "cm", "in", "m" or "um"; or mm_per_pixel, if they are pixels'
    raise InputError(
        f"{export.path}: states no unit for its positions. As {taken} they span {spans.max():.3g} mm, "
        f"{fault}. Give length_unit = {keys}"
    )


def _fault(export: Export, points: Floats, spans: Floats, settings: Settings) -> str | None:
    widths = [(load.width, load.axis) for load in settings.load if load.width]
    for width, axis in widths:
        across = np.delete(spans, "xyz".index(axis)).max()
        if not _SPAN_OF_WIDTH[0] <= across / width <= _SPAN_OF_WIDTH[1]:
            return f"and {across:.3g} mm across the load, though 'width' is {width:g} mm"
    if widths:
        return None
    if export.unit == PIXEL:
        assert settings.mm_per_pixel is not None
        pixels = points / settings.mm_per_pixel
        subsets = on_whole_pixels(pixels) and _step(pixels) > 1
        many = spans.max() / settings.mm_per_pixel > (_FEWEST_PIXELS if subsets else _LARGEST)
        return None if many else "which is too few pixels for an image"
    return None if _only_mm_fits(export, points, spans, settings.thickness) else "which nothing bears out"


def _only_mm_fits(export: Export, points: Floats, spans: Floats, thickness: float | None) -> bool:
    """Whether the thickness confirms mm, or any other unit gives a specimen of no usual size."""
    span = spans.max()
    if thickness is not None:
        # A solver writes a face at the full or the half thickness.
        heights = np.abs(points[:, spans.argmin()]).max(), spans.min()
        if np.isclose(np.array(heights)[:, None], [thickness, thickness / 2], rtol=1e-3, atol=0).any():
            return bool(span > 2 * thickness)
    if export.unit:  # A calibration's, which is no pixel, and in mm unless its user chose otherwise.
        return bool(_SMALLEST <= span <= _LARGEST_CALIBRATED)
    if span > _FEWEST_PIXELS and on_whole_pixels(points) and _step(points) >= _SUBSET_STEP:
        return False
    return bool(max(_SMALLEST, _SHEET * (thickness or 0.0)) <= span <= _LARGEST)


def _step(points: Floats) -> float:
    """The least distance between two different values along the longest side."""
    values = np.unique(points[:, np.ptp(points, axis=0).argmax()].round(6))
    return float(np.diff(values).min(initial=np.inf))
