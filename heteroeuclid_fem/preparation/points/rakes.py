"""The bands of a tissue in which the tines of two opposite rakes pull."""

import numpy as np

from heteroeuclid_fem.support.arrays import Bools, Floats

_STRIPS = 40
_SPARSE = 0.2
"""A strip with under this share of the usual number of points is left out: one stray would set its mean."""
_SLACK = 0.3
"""Beyond its tines, a tissue stretches along their load by less than this share of what it does between."""
_CLEARANCE = 0.05
"""From the line of the tines inwards, as a share of the specimen. A node too few would lose some force."""


def rake_bands(points: Floats, moves: Floats, axis: int, depth: float | None) -> tuple[Bools, Bools] | None:
    """The nodes from each edge to just inside its tines, or that deep. None where the points stop short."""
    points, moves = points[:, :2], moves[:, axis]
    along, across = ((points - points.min(axis=0)) / np.ptp(points, axis=0))[:, [axis, 1 - axis]].T
    if depth is not None:
        share = depth / np.ptp(points[:, axis])
        return along <= share, along >= 1 - share
    middle = np.isfinite(moves) & (np.abs(across - 0.5) < 0.25)
    strips = (along[middle] * _STRIPS).astype(int).clip(max=_STRIPS - 1)
    counts = np.bincount(strips)
    filled = counts > _SPARSE * np.median(counts)
    places, means = (np.bincount(strips, v[middle])[filled] / counts[filled] for v in (along, moves))
    # Less the slope of a slack tissue, the motion is least at one line of tines and greatest at the other.
    excess = means - _SLACK * np.ptp(means) * places
    low, high = excess.argmin(), excess.argmax()
    if not 0 < low < high < len(places) - 1:
        return None
    return along <= places[low] + _CLEARANCE, along >= places[high] - _CLEARANCE
