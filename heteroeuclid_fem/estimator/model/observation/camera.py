"""Smooth errors of the measurement, as a few modes with normal priors that are the same for a whole test."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from heteroeuclid_fem.support.arrays import Floats

_FARTHEST = 1.0
"""A specimen that is stretched further than this moves no further along the camera's axis."""
FILTER_WIDTHS = np.array([1.0, 0.6, 1.6])
"""As multiples of the window's sd."""


@dataclass(frozen=True)
class Camera:
    """The sd of each mode. An image shows the point x at x + c(x), with lengths in half of the field of view.

    Tilt adds x (p · x), the lens x |x|², and a lens off the centre q |x|². A specimen that moves towards
    the camera is magnified, by a share that follows the load and by one that comes at once, and may lean.
    """

    tilt: float
    lens: float
    magnification: float
    """At the largest load, as a share of the mean displacement gradient there."""
    jump: float = 0.004
    lean: float = 0.005

    def priors(self, dimension: int, strain: float) -> Floats:
        strain = min(strain, _FARTHEST)
        moving = [self.magnification * strain, self.jump * strain, *[self.lean * strain] * dimension]
        return np.array([*moving, *[self.tilt] * dimension, *[self.lens] * (dimension + 1)])

    @staticmethod
    def modes(sites: Floats, moved: Floats, slopes: Floats, load: float) -> Floats:
        """Sites × directions × modes: the error in the displacement.

        The sites were found in an image too, so a fixed distortion gives c(x) − F c(X), where x = X + u.
        """
        centre, size = sites.mean(axis=0), np.ptp(sites, axis=0).max() / 2
        before, after = (sites - centre) / size, (sites + moved - centre) / size
        about = after - after.mean(axis=0)
        moving = [load * about, about, *(load * about * about[:, [k]] for k in range(sites.shape[1]))]
        gradients = np.eye(sites.shape[1]) + slopes
        fixed = _distortions(after) - gradients @ _distortions(before)
        return size * np.concatenate([np.stack(moving, axis=2), fixed], axis=2)


ONE_CAMERA = Camera(tilt=0.02, lens=0.004, magnification=0.008)
"""Tilts of up to 0.057 were measured in published tests of printed elastomers."""
CALIBRATED = Camera(tilt=0.002, lens=0.001, magnification=0.015, lean=0.002)
"""Stereo DIC and tomography, whose calibration takes out most of the distortion."""


def _distortions(x: Floats) -> Floats:
    squares, axes = (x**2).sum(axis=1, keepdims=True), np.eye(x.shape[1])
    return np.stack(
        [*(x * column[:, None] for column in x.T), x * squares, *(squares * a for a in axes)], axis=2
    )


def filter_shifts(sites: Floats, points: KDTree, sd: float) -> Floats:
    """Sites × directions × widths: how far inwards a filter's centre of weight lies at the edge of the data.

    Programs pad the edge in different ways, and the sd may be too low. A few Gaussians span all that.
    """
    pairs = KDTree(sites).sparse_distance_matrix(
        points, 3.5 * FILTER_WIDTHS.max() * sd, output_type="ndarray"
    )
    shifts = []
    for width in sd * FILTER_WIDTHS:
        weights = np.exp(-((pairs["v"] / width) ** 2) / 2)
        kernel = sparse.coo_array((weights, (pairs["i"], pairs["j"])), (len(sites), points.n))
        shifts.append(kernel @ points.data / (kernel @ np.ones(points.n))[:, None] - sites)
    return np.stack(shifts, axis=2)


def filter_modes(shifts: Floats, slopes: Floats) -> Floats:
    """Sites × components × modes. Some programs filter the whole displacement, and some what a plane
    leaves."""
    return np.concatenate([slopes @ shifts, slopes.mean(axis=0) @ shifts], axis=2)
