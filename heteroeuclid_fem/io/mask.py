"""A picture of where the specimen is, and its outline."""

from pathlib import Path

import numpy as np
import shapely
from contourpy import contour_generator
from scipy.ndimage import gaussian_filter1d

from heteroeuclid_fem.io.image_files import open_image
from heteroeuclid_fem.support.arrays import Bools
from heteroeuclid_fem.support.errors import InputError

_SMOOTHING = 5.0
"""Along the outline, in pixels. A step of the staircase would not be free of force, as the real edge is."""


def read_mask(file: Path) -> Bools:
    """True where it is light, and not transparent."""
    try:
        with open_image(file) as image:
            greys = np.asarray(image.convert("F"))
            if image.has_transparency_data:
                opacity = np.asarray(image.convert("RGBA"))[:, :, 3]
                greys = opacity if np.ptp(opacity) else greys
    except OSError as error:
        raise InputError(f"{file}: cannot be read as the mask ({error.strerror or error})") from None
    if not greys.any():
        raise InputError(f"{file}: the mask is all black. It should be white on the specimen")
    return greys > greys.max() / 2


def outline_of(mask: Bools) -> shapely.Polygon:
    """Of its largest piece, in pixels from the middle of the first one."""
    lines = contour_generator(z=np.pad(mask, 1).astype(np.float32)).lines(0.5)
    rings = [gaussian_filter1d(np.array(line)[:-1] - 1, _SMOOTHING, axis=0, mode="wrap") for line in lines]
    shapes = [
        shapely.make_valid(shapely.Polygon(ring), method="structure") for ring in rings if len(ring) > 20
    ]
    if not shapes:
        return shapely.Polygon()
    outer = max(shapes, key=lambda shape: shape.area)
    holes = shapely.union_all([shape for shape in shapes if shape is not outer])
    return max(shapely.get_parts(outer.difference(holes)), key=lambda part: part.area).simplify(0.05)
