"""Find gross errors that the DIC program did not flag.

This is the normalised median test of particle image velocimetry, about a robust plane in place of a median so
that strain does not count as scatter. A kink moves many neighbours off that plane, and a spike only itself.
"""

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import (
    Cloud,
    affine_weights,
    largest_strain,
    nearest,
    sample,
    spacing,
)
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_NOISE_MULTIPLE = 5.0
_SCATTER_MULTIPLE = 4.0
_STRAIN_SHARE = 0.4
"""An error below this share of the stretch from one point to the next could be real."""


def without_spikes(cloud: Cloud) -> tuple[Cloud, int]:
    """The cloud with NaN for each spike, and how many there were."""
    tree = KDTree(cloud.points)
    step, size = spacing(tree), np.ptp(cloud.points, axis=0).max()
    near = nearest(tree, cloud.points, 9)[1][:, 1:]
    weights = affine_weights(cloud.points[near] - cloud.points[:, None])
    cleaned = Cloud(cloud.points, cloud.displacement.copy())
    for values, seen in zip(cleaned.displacement, cloud.seen, strict=True):
        # Some programs write zeros around the region of interest. A clamp gives at most a line of them.
        zeros = ~values.any(axis=1)
        patches = zeros & zeros[near].all(axis=1) & (seen & ~zeros).any()
        for _ in range(2):
            patches |= zeros & patches[near].any(axis=1)
        values[patches], seen = np.nan, seen & ~patches
        if seen.any():
            values[np.abs(values - np.median(values[seen], axis=0)).max(axis=1) > 10 * size] = np.nan
        if np.isfinite(values[:, 0]).sum() >= 30:
            values[_spikes(cloud.points, values, near, weights, step)] = np.nan
    return cleaned, int(cloud.seen.sum() - cleaned.seen.sum())


def _spikes(points: Floats, values: Floats, near: Ints, weights: Floats, step: float) -> Bools:
    """A plain fit to the neighbours clears most points, and only the rest get the robust one."""
    seen = np.isfinite(values[:, 0])
    fits = weights @ values.take(near, axis=0)
    partly = ~seen[near].all(axis=1) & (seen[near].sum(axis=1) >= 6)
    own_weights = affine_weights(points[near[partly]] - points[partly, None], seen[near[partly]] * 1.0)
    fits[partly] = own_weights @ np.nan_to_num(values[near[partly]])
    misfit = np.linalg.norm(values - fits[:, 0], axis=1)
    # Failed points often hold zeros, and in patches they would vouch for each other.
    spikes = ~values.any(axis=1)
    usable = np.isfinite(misfit) & ~spikes[near].any(axis=1)
    if usable.sum() < 10:
        return np.zeros_like(seen)
    strain = np.median(largest_strain(sample(fits[usable, 1:])))
    floor = max(_NOISE_MULTIPLE * np.median(misfit[usable]) + _STRAIN_SHARE * step * strain, 1e-4 * step)
    tested = seen & (spikes | ~(misfit <= floor))
    for _ in range(3):
        found = np.zeros_like(seen)
        found[tested] = _stand_out(points, values, tested, seen & ~spikes, floor)
        if np.array_equal(found, spikes):
            break
        spikes = found
    return spikes


def _stand_out(points: Floats, values: Floats, tested: Bools, trusted: Bools, floor: float) -> Bools:
    if not tested.any() or trusted.sum() < 20:
        return np.zeros(tested.sum(), dtype=bool)
    count = 14 if points.shape[1] == 2 else 24
    distances, near = nearest(KDTree(points[trusted]), points[tested], count + 1)
    others = np.where(trusted[tested, None], near[:, 1:], near[:, :-1])
    offsets, around = points[trusted][others] - points[tested, None], values[trusted][others]
    design = np.pad(offsets, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    residuals = np.linalg.norm(around - np.median(around, axis=1, keepdims=True), axis=2)
    for _ in range(8):
        scale = np.median(residuals, axis=1, keepdims=True) + 0.1 * floor
        fits = affine_weights(offsets, 1 / (1 + (residuals / (2 * scale)) ** 2)) @ around
        residuals = np.linalg.norm(around - design @ fits, axis=2)
    limit = _SCATTER_MULTIPLE * np.quantile(residuals, 0.75, axis=1)
    limit += np.maximum(floor, _STRAIN_SHARE * distances[:, 2] * largest_strain(fits[:, 1:]))
    return np.linalg.norm(values[tested] - fits[:, 0], axis=1) > limit
