"""Kernel ridge regression with a Gaussian kernel, on overlapping tiles so that its memory stays bounded."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.fem.parallel import spread
from heteroeuclid_fem.paper.tiles import tiles
from heteroeuclid_fem.support.arrays import Floats, Ints

_CORE_NODES = 80
_TILE_NODES = 220
_SEARCH_TILES = 24
_LENGTHS = (1.0, 12.0, 6)
"""The kernel lengths that are tried, in node spacings: from, to and how many."""
_RIDGES = (1e-9, 1e3, 36)
"""The ridges that are tried, likewise."""


def denoised(experiment: Experiment, sigma: float, random: np.random.Generator) -> Experiment:
    """With every frame smoothed, for white noise of standard deviation `sigma`."""
    mesh = experiment.mesh
    if sigma < 1e-5 * mesh.spacing:
        return experiment
    values = np.hstack([frame.displacement for frame in experiment.frames])
    fields = np.hsplit(
        kernel_ridge(mesh.points / mesh.spacing, values, sigma, random), len(experiment.frames)
    )
    frames = (
        replace(frame, displacement=field) for frame, field in zip(experiment.frames, fields, strict=True)
    )
    return replace(experiment, frames=tuple(frames))


def kernel_ridge(points: Floats, values: Floats, sigma: float, random: np.random.Generator) -> Floats:
    """Smooth each column of values at points that are about 1 apart.

    A random search picks one kernel length, and a ridge for each column. It minimises Stein's unbiased
    estimate of the error, so the smoothing fades with the noise, and a column that none would help stays.
    """
    tree = KDTree(points)
    cores = tiles(points, _CORE_NODES)

    def tile(core: Ints, length: float) -> _Tile:
        return _Tile.around(core, _halo(tree, core), points, values, length)

    lengths, ridges = _log_uniform(*_LENGTHS, random), _log_uniform(*_RIDGES, random)
    trial = [cores[index] for index in random.permutation(len(cores))[:_SEARCH_TILES]]
    gains = np.array(
        spread(lambda length: sum(tile(c, length).gain(ridges, sigma) for c in trial), list(lengths))
    )
    best = gains.max(axis=1).clip(min=0).sum(axis=1).argmax()
    chosen, helps = ridges[gains[best].argmax(axis=0)], gains[best].max(axis=0) > 0
    removed = np.empty_like(values)
    removed[np.concatenate(cores)] = np.vstack(
        spread(lambda c: tile(c, lengths[best]).removed(chosen), cores)
    )
    return values - removed * helps


@dataclass(frozen=True, eq=False)
class _Tile:
    """The kernel matrix of some nodes and their surroundings, diagonalised so that any ridge is cheap."""

    eigenvalues: Floats
    core_vectors: Floats
    amplitudes: Floats
    """Modes × columns, of the values less their affine trend."""

    @staticmethod
    def around(core: Ints, halo: Ints, points: Floats, values: Floats, length: float) -> "_Tile":
        nodes = np.concatenate([core, halo])
        local = points[nodes] - points[core].mean(axis=0)
        basis = np.column_stack([local, np.ones(len(nodes))])
        detrended = values[nodes] - basis @ np.linalg.lstsq(basis, values[nodes])[0]
        eigenvalues, vectors = np.linalg.eigh(np.exp(-cdist(local, local, "sqeuclidean") / (2 * length**2)))
        return _Tile(eigenvalues.clip(min=0), vectors[: len(core)], vectors.T @ detrended)

    def removed(self, ridge: Floats | float) -> Floats:
        """What the regression takes away from the core's values."""
        return self.core_vectors @ (self.amplitudes * ridge / (self.eigenvalues[:, None] + ridge))

    def gain(self, ridges: Floats, sigma: float) -> Floats:
        """Ridges × columns: by how much smoothing is expected to lower the core's squared error."""
        freedom = (self.core_vectors**2).sum(axis=0) @ (ridges / (self.eigenvalues[:, None] + ridges))
        misfit = np.array([(self.removed(ridge) ** 2).sum(axis=0) for ridge in ridges])
        return 2 * sigma**2 * freedom[:, None] - misfit


def _halo(tree: KDTree, core: Ints) -> Ints:
    """The other nodes that are nearest to any of the core."""
    points = tree.data
    near = np.atleast_1d(tree.query(points[core].mean(axis=0), min(3 * _TILE_NODES, len(points)))[1])
    near = np.setdiff1d(near, core)
    order = np.argsort(cdist(points[near], points[core]).min(axis=1), kind="stable")
    return near[order[: _TILE_NODES - len(core)]]


def _log_uniform(low: float, high: float, count: int, random: np.random.Generator) -> Floats:
    """One draw from each of `count` equal parts of the range."""
    return low * (high / low) ** ((np.arange(count) + random.random(count)) / count)
