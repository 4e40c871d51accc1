"""H: the measured values as means of the mesh's displacement, each over a window about its site."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.sampling import walk
from heteroeuclid_fem.support.arrays import Floats

_KEPT = 0.98
"""Of the Gaussian's weight. Its far tail would make the factorisation several times as dear."""


class Window(Protocol):
    @property
    def sd(self) -> float:
        """In mm."""

    @property
    def matrix(self) -> sparse.csr_array:
        """H, as sites × nodes."""

    @property
    def cover(self) -> sparse.csr_array:
        """Sites × cells: each cell's share of each window."""

    def on_nodes(self, precisions: Sequence[sparse.csr_array]) -> Iterator[tuple[int, sparse.csr_array]]:
        """For each component's Q: parts that sum to Hᵀ Q H, each with that component."""


@dataclass(frozen=True, eq=False)
class AtNodes:
    """The sites are the nodes."""

    mesh: Mesh
    sd: float = 0.0

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return sparse.eye_array(len(self.mesh.points), format="csr")

    @cached_property
    def cover(self) -> sparse.csr_array:
        around = self.mesh.incidence.T
        return sparse.csr_array(sparse.diags_array(1 / around.sum(axis=1)) @ around)

    def on_nodes(self, precisions: Sequence[sparse.csr_array]) -> Iterator[tuple[int, sparse.csr_array]]:
        return enumerate(precisions)


class GaussianWindow:
    """One Gaussian stands for the subset, the vendor's filter, and the blur of a thick sheet's face.

    The mean is taken at a pattern of points. Where these leave the mesh, the field is continued linearly.
    """

    def __init__(self, mesh: Mesh, sites: Floats, sd: float) -> None:
        self.mesh, self.sd = mesh, sd
        pattern = _pattern(int(np.clip(16 * sd / mesh.spacing, 6, 32)))
        homes = np.asarray(KDTree(mesh.centroids).query(sites)[1])
        places = (sites[:, None] + sd * pattern).reshape(-1, 2)
        cells, weights = walk(mesh, places, np.repeat(homes, len(pattern)))
        # All points of one window that lie in one cell act as one.
        owners, shape = np.repeat(np.arange(len(sites)), len(pattern)), (len(sites), len(mesh.cells))
        order = np.argsort(cells.reshape(len(sites), -1), axis=1).ravel() + len(pattern) * owners
        firsts = np.flatnonzero(np.diff((owners * len(mesh.cells) + cells)[order], prepend=-1))
        parts = np.hstack([weights, np.tile(pattern, (len(sites), 1))]).take(order, axis=0)
        parts = np.add.reduceat(parts, firsts) / len(pattern)
        owners, cells = owners[firsts], cells[order[firsts]]
        starts = np.searchsorted(owners, np.arange(len(sites) + 1))
        self.cover, *self._offsets = (
            sparse.csr_array((own, cells, starts), shape)
            for own in (parts[:, :3] @ np.ones(3), *parts[:, 3:].T.copy())
        )

        keys, entries = np.unique(owners[:, None] * len(mesh.points) + mesh.cells[cells], return_inverse=True)
        self._nodes = (keys % len(mesh.points)).astype(np.int32)
        self._starts = np.searchsorted(keys, len(mesh.points) * np.arange(len(sites) + 1)).astype(np.int32)
        self._by_cell = sparse.coo_array(
            (parts[:, :3].ravel(), (entries.ravel(), cells.repeat(3))), (len(keys), shape[1])
        )
        """The share of each entry of H that comes from each cell."""
        self.matrix = self._weighted(np.ones(len(mesh.cells)))
        self._transposed = self.matrix.T.tocsr()

    def on_nodes(self, precisions: Sequence[sparse.csr_array]) -> Iterator[tuple[int, sparse.csr_array]]:
        first = self._transposed @ (precisions[0] @ self.matrix)
        for component, own in enumerate(precisions):
            # Often only a few outliers tell one component from the first.
            if (excess := own - precisions[0]).nnz < own.nnz / 2:
                yield component, first
                own = excess
            if own.nnz:
                yield component, self._transposed @ (own @ self.matrix)

    def by_sd(self, slopes: Floats) -> Floats:
        """The derivative of H u by the window's sd, for u's gradient as cells × components × directions."""
        return np.sum([own @ slopes[:, :, k] for k, own in enumerate(self._offsets)], axis=0).ravel()

    def by_motion(self, slopes: Floats, motions: Floats) -> Floats:
        """The same by each motion (nodes × directions × modes) of the nodes, which keep their values."""
        changes = np.zeros((self.matrix.shape[0], slopes.shape[1], motions.shape[2]))
        for direction, along in enumerate(np.ascontiguousarray(motions.swapaxes(0, 1))):
            for component in range(slopes.shape[1]):
                changes[:, component] -= self._weighted(slopes[:, component, direction]) @ along
        return changes.reshape(len(changes) * slopes.shape[1], -1)

    def _weighted(self, factors: Floats) -> sparse.csr_array:
        """H, with a factor on each cell."""
        shape = len(self._starts) - 1, len(self.mesh.points)
        return sparse.csr_array((self._by_cell @ factors, self._nodes, self._starts), shape)


def _pattern(pairs: int) -> Floats:
    """Opposite pairs of equal weight on a sunflower's spiral, with the variance of a unit Gaussian."""
    radii = np.sqrt(-2 * np.log(1 - _KEPT * (np.arange(pairs) + 0.5) / pairs))
    angles = np.arange(pairs) * np.pi * (3 - 5**0.5) / 2
    half = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    variances, axes = np.linalg.eigh(half.T @ half / pairs)
    half = half @ (axes / np.sqrt(variances)) @ axes.T
    return np.vstack([half, -half])
