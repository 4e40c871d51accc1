"""H: the measured values as means of the mesh's displacement, each over a window about its site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.sampling import walk
from heteroeuclid_fem.support.arrays import Floats, Ints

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

    def on_nodes(self, precision: sparse.csr_array) -> sparse.csr_array:
        """Hᵀ Q H."""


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

    def on_nodes(self, precision: sparse.csr_array) -> sparse.csr_array:
        return precision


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
        owners = np.repeat(np.arange(len(sites)), len(pattern))
        keys, pair = np.unique(owners * len(mesh.cells) + cells, return_inverse=True)
        self._sites, self._cells = np.divmod(keys, len(mesh.cells))
        self._count = len(sites)

        def summed(values: Floats) -> Floats:
            return np.column_stack([np.bincount(pair, column) for column in values.T]) / len(pattern)

        self._weights, self._offsets = summed(weights), summed(np.tile(pattern, (len(sites), 1)))
        self.matrix = self._by_node(self._weights)
        self._transposed = self.matrix.T.tocsr()
        self.cover = self._spread(
            self._weights.sum(axis=1, keepdims=True), self._cells[:, None], len(mesh.cells)
        )

    def on_nodes(self, precision: sparse.csr_array) -> sparse.csr_array:
        return self._transposed @ (precision @ self.matrix)

    def by_sd(self, slopes: Floats) -> Floats:
        """The derivative of H u by the window's sd, for u's gradient as cells × components × directions."""
        along = np.einsum("pci,pi->pc", slopes[self._cells], self._offsets)
        return np.column_stack([np.bincount(self._sites, column, self._count) for column in along.T]).ravel()

    def by_motion(self, slopes: Floats, motions: Floats) -> Floats:
        """The same by each motion (nodes × directions × modes) of the nodes, which keep their values."""
        changes = np.zeros((self._count, slopes.shape[1], motions.shape[2]))
        for component, direction in np.ndindex(slopes.shape[1:]):
            weights = self._weights * slopes[self._cells, component, direction, None]
            changes[:, component] -= self._by_node(weights) @ motions[:, direction]
        return changes.reshape(self._count * slopes.shape[1], -1)

    def _by_node(self, weights: Floats) -> sparse.csr_array:
        return self._spread(weights, self.mesh.cells[self._cells], len(self.mesh.points))

    def _spread(self, weights: Floats, columns: Ints, width: int) -> sparse.csr_array:
        rows = np.repeat(self._sites, weights.shape[1])
        return sparse.csr_array((weights.ravel(), (rows, columns.ravel())), shape=(self._count, width))


def _pattern(pairs: int) -> Floats:
    """Opposite pairs of equal weight on a sunflower's spiral, with the variance of a unit Gaussian."""
    radii = np.sqrt(-2 * np.log(1 - _KEPT * (np.arange(pairs) + 0.5) / pairs))
    angles = np.arange(pairs) * np.pi * (3 - 5**0.5) / 2
    half = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    variances, axes = np.linalg.eigh(half.T @ half / pairs)
    half = half @ (axes / np.sqrt(variances)) @ axes.T
    return np.vstack([half, -half])
