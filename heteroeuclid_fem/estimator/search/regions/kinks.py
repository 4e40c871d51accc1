"""Cut a specimen along the kinks in its displacement. That needs no law.

The strain jumps at an interface, so its slope has a ridge there. Bands of shear give ridges too, and too many
cuts do no harm.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Floats, Ints

_PATCHES = 20
_BACKGROUND = 8
"""Passes of smoothing. A ridge must stand above the slope around it, which is high near any hole."""
_BY_SIZE = 0.1
"""Small patches are joined first, by so much for each unit of their size's log."""


def patches(mesh: Mesh, strains: Floats) -> Ints:
    """`strains` are cells × any components, as shares of their local size."""
    slopes = np.linalg.norm(mesh.node_mean(strains)[mesh.cells].std(axis=1), axis=1)
    ridges = np.log(slopes + np.median(slopes) / 2 + 1e-12)
    ridges -= mesh.smoothed(ridges, _BACKGROUND)
    # Each cell first flows to its lowest neighbour.
    cells, others = np.vstack([mesh.neighbours, mesh.neighbours[:, ::-1]]).T
    order = np.lexsort((ridges[others], cells))
    lowest = order[np.unique(cells[order], return_index=True)[1]]
    lowest = lowest[ridges[others[lowest]] < ridges[cells[lowest]]]
    labels, heights = (
        _joined(len(ridges), cells[lowest], others[lowest]),
        ridges[mesh.neighbours].mean(axis=1),
    )
    while (count := labels.max() + 1) > _PATCHES:
        sides = np.sort(labels[mesh.neighbours], axis=1)
        across = sides[:, 0] != sides[:, 1]
        pairs, border = np.unique(sides[across].astype(np.int64) @ [count, 1], return_inverse=True)
        if not len(pairs):
            break
        first, second, sizes = *np.divmod(pairs, count), np.bincount(labels)
        costs = np.bincount(border, heights[across]) / (np.bincount(border) + 2)
        costs += _BY_SIZE * np.log(np.minimum(sizes[first], sizes[second]))
        weakest = np.argsort(costs)[: 1 + (count - _PATCHES) // 10]
        labels = _joined(count, first[weakest], second[weakest])[labels]
    return labels


def _joined(count: int, first: Ints, second: Ints) -> Ints:
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]
