"""The mean deformation of a frame's points, before they are cleaned or meshed."""

import numpy as np

from heteroeuclid_fem.experiment.cloud import mean_gradient, sample
from heteroeuclid_fem.support.arrays import Floats, Ints

_FEWEST = 8
_OUTLYING = 5.0
"""In median misfits."""


def spanned_axes(points: Floats) -> Ints:
    """The two axes that a face lies along, or the three of a volume."""
    spans = np.ptp(points, axis=0)
    return np.flatnonzero((spans > spans.min()) | (spans.min() > 0.25 * np.median(spans)))


def robust_gradient(points: Floats, displacement: Floats) -> Floats:
    """The mean deformation gradient, whatever failed points and zeros do. NaN where too few points move."""
    rows = np.unique(sample(np.flatnonzero(np.isfinite(displacement).all(axis=1) & displacement.any(axis=1))))
    identity = np.eye(points.shape[1])
    if len(rows) < _FEWEST:
        return identity * np.nan
    points, displacement = points[rows], displacement[rows]
    misfits = displacement
    for _ in range(4):
        distances = np.linalg.norm(misfits - np.median(misfits, axis=0), axis=1)
        kept = distances <= _OUTLYING * np.median(distances) + 1e-9 * np.ptp(points)
        gradient = mean_gradient(points[kept], displacement[kept])
        misfits = displacement - points @ (gradient - identity).T
    return gradient
