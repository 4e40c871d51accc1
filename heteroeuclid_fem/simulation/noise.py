"""Measurement noise for simulated displacements."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_NEIGHBOURS = 24
_BATCH = 2048


def add_noise(
    experiment: Experiment, sigma: float, seed: int = 0, correlation_length: float = 0.0
) -> Experiment:
    """A copy whose displacements have Gaussian noise, independent between frames and components.

    Args:
        experiment: The measurements, from `read_input` or `from_arrays`.
        sigma: The standard deviation of each component, in mm.
        seed: Of the random numbers.
        correlation_length: ℓ, in mm. Nodes at a distance d have the correlation exp(−d/ℓ).
    """
    for name, value in {"noise": sigma, "correlation length": correlation_length, "seed": seed}.items():
        if not (math.isfinite(value) and value >= 0):
            raise InputError(f"the {name} must be zero or positive, not {value}")
    if sigma == 0:
        return experiment
    rng = np.random.default_rng(seed)
    points, frames = experiment.mesh.points, experiment.frames
    noise: Floats = rng.standard_normal((len(points), len(frames) * experiment.model.components))
    if correlation_length:
        order = rng.permutation(len(points))
        noise[order] = _correlate(points[order] / correlation_length, noise)
    noisy = (
        replace(frame, displacement=frame.displacement + sigma * part)
        for frame, part in zip(frames, np.hsplit(noise, len(frames)), strict=True)
    )
    return replace(experiment, frames=tuple(noisy))


def _correlate(points: Floats, white: Floats) -> Floats:
    """Draw each point given its nearest earlier ones (Vecchia's approximation), in memory linear in them."""
    count = len(points)
    earlier = _earlier_neighbours(points)
    weights, spread = np.empty(earlier.shape), np.empty(count)
    for start in range(0, count, _BATCH):
        rows = slice(start, start + _BATCH)
        known = earlier[rows] >= 0
        offsets = points[earlier[rows]] - points[rows, None]
        among = np.exp(-np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3))
        among = among * known[:, :, None] * known[:, None] + np.eye(_NEIGHBOURS) * (1e-10 + ~known[:, None])
        towards = np.exp(-np.linalg.norm(offsets, axis=2)) * known
        weights[rows] = np.linalg.solve(among, towards[:, :, None])[:, :, 0]
        spread[rows] = np.sqrt((1 - (weights[rows] * towards).sum(axis=1)).clip(0))
    row, slot = np.nonzero(earlier >= 0)
    regression = sparse.csr_array((weights[row, slot], (row, earlier[row, slot])), shape=(count, count))
    return spsolve_triangular(sparse.eye_array(count, format="csr") - regression, spread[:, None] * white)


def _earlier_neighbours(points: Floats) -> Ints:
    """For each point, the nearest of those before it; −1 where there are too few."""
    from scipy.spatial import KDTree  # slow to import

    found = np.full((len(points), _NEIGHBOURS), -1)
    start = 0
    while start < len(points):
        stop = min(len(points), max(2 * _NEIGHBOURS, start + start // 4))
        near = KDTree(points[:stop]).query(points[start:stop], k=2 * _NEIGHBOURS)[1]
        near[near >= np.arange(start, stop)[:, None]] = -1
        found[start:stop] = np.take_along_axis(near, np.argsort(near < 0, kind="stable"), 1)[:, :_NEIGHBOURS]
        start = stop
    return found
