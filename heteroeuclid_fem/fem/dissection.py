"""Nested dissection (George, 1973) of a graph whose vertices have places, one level of the tree at a time."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Tree:
    """Its nodes are separators, or leaves. Children come before their parent, and a subtree is a range."""

    order: Ints
    """The vertices, node by node."""
    starts: Ints
    """Where each node begins in `order`, and the end."""
    parents: Ints
    """−1 for a root."""


def dissect(graph: sparse.csr_array, places: Floats, leaf: int) -> Tree:
    """No edge joins two nodes unless one is the other's ancestor. A leaf has at most `leaf` vertices."""
    upper = sparse.triu(graph, 1, format="coo")
    first, second = upper.row, upper.col
    # The parts are numbered as in a heap: those of part k are 2k and 2k + 1.
    parts, left = np.ones(len(places), dtype=np.int64), np.arange(len(places))
    while True:
        _, members, sizes = np.unique(parts[left], return_inverse=True, return_counts=True)
        left = left[sizes[members] > leaf]
        if not len(left):
            return _postordered(parts)
        beyond, active = np.zeros((2, len(places)), dtype=bool)
        beyond[left] = _halves(places[left], np.unique(parts[left], return_inverse=True)[1])
        active[left] = True
        crossing = beyond[first] != beyond[second]
        cut = crossing & active[first] & active[second]
        a, b = first[cut], second[cut]
        active[_cover(np.where(beyond[a], b, a), np.where(beyond[a], a, b))] = False
        left = np.flatnonzero(active)
        parts[left] = 2 * parts[left] + beyond[left]
        kept = ~crossing & active[first] & active[second]
        first, second = first[kept], second[kept]


def _halves(places: Floats, parts: Ints) -> Bools:
    """Cuts each part at a median, across the direction in which it is thinnest there."""
    sizes, axes = np.bincount(parts), np.eye(places.shape[1])
    diagonals = [(a + sign * b) / 2**0.5 for a, b in combinations(axes, 2) for sign in (1, -1)]
    along = np.vstack([axes, *diagonals]) @ places.T
    orders = np.argsort(along + (2 * np.ptp(along) + 1e-300) * parts, axis=1)
    starts = np.cumsum(sizes) - sizes
    low, high = (
        np.take_along_axis(along, orders[:, starts + (share * sizes).astype(int)], 1)
        for share in (0.25, 0.75)
    )
    order = orders[(high - low).argmax(axis=0).repeat(sizes), np.arange(len(parts))]
    beyond = np.empty(len(parts), dtype=bool)
    beyond[order] = np.arange(len(parts)) >= np.repeat(starts + sizes // 2, sizes)
    return beyond


def _cover(near: Ints, far: Ints) -> Ints:
    """The fewest vertices that touch all these edges, as a minimum cut.

    SciPy's `maximum_bipartite_matching` would do as well, but takes exponential time on layered meshes.
    """
    (these, tails), (those, heads) = (np.unique(own, return_inverse=True) for own in (near, far))
    vertices = np.arange(source := len(these) + len(those))
    tails = np.concatenate([tails, np.full(len(these), source), vertices[len(these) :]])
    heads = np.concatenate([heads + len(these), vertices[: len(these)], np.full(len(those), source + 1)])
    capacities = np.repeat(np.array([2, 1], dtype=np.int32), [len(near), source])
    network = sparse.csr_array((capacities, (tails, heads)), shape=(source + 2,) * 2)
    left = network - maximum_flow(network, source, source + 1).flow
    reached = np.isin(vertices, breadth_first_order(left > 0, source, return_predecessors=False))
    return np.append(these[~reached[: len(these)]], those[reached[len(these) :]])


def _postordered(parts: Ints) -> Tree:
    numbers, members, sizes = np.unique(parts, return_inverse=True, return_counts=True)
    depths = np.frexp(numbers)[1]
    # A part follows the last leaf below it.
    nodes = np.lexsort([-depths, (numbers + 1) << (depths.max() - depths)])
    ranks = np.argsort(nodes)
    above = numbers // 2
    while (absent := ~np.isin(above, numbers) & (above > 0)).any():
        above[absent] //= 2
    parents = np.where(above > 0, ranks[np.searchsorted(numbers, above)], -1)
    return Tree(
        np.argsort(ranks[members], kind="stable"), np.append(0, np.cumsum(sizes[nodes])), parents[nodes]
    )
