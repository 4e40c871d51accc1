"""The symbolic part of a multifrontal factorisation: its fronts, and each rank's share of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from heteroeuclid_fem.fem.dissection import dissect
from heteroeuclid_fem.support.arrays import Floats, Ints

_LEAF = 48
"""The most unknowns in a leaf. Smaller fronts save fewer operations than their calls cost."""


@dataclass(frozen=True, eq=False)
class Subtree:
    rank: int
    fronts: Ints
    rows: slice
    """Of its unknowns, in a factor's sides."""
    further: Ints
    """The rows above it that it updates."""


class Analysis:
    """Of a symmetric graph, each of whose vertices has `block` unknowns and a place in space.

    A front eliminates a range of positions, its pivots, and hands its parent an update of its further rows.
    """

    def __init__(self, graph: sparse.csr_array, places: Floats, block: int) -> None:
        tree = dissect(graph, places, max(_LEAF // block, 1))
        count = len(tree.parents)
        self.block, self.starts, self.position = block, tree.starts, np.argsort(tree.order)
        """Of each vertex, in the order of elimination."""
        self._roots, (lower,) = np.flatnonzero(tree.parents < 0), np.nonzero(tree.parents >= 0)
        self.children = _pattern(tree.parents[lower], lower, (count, count))
        below = sparse.eye_array(count, dtype=bool, format="csr")
        while (deeper := below + self.children @ below).nnz > below.nnz:
            below = deeper
        self._firsts = np.arange(count) + 1 - np.diff(below.indptr)

        members = sparse.csr_array((np.ones(len(places), dtype=bool), tree.order, tree.starts))
        edges = sparse.csr_array(
            (np.ones(graph.nnz, dtype=bool), self.position[graph.indices], graph.indptr), graph.shape
        )
        fronts, rows = (below @ (members @ edges)).tocoo().coords
        later = rows >= tree.starts[fronts + 1]
        self.further = _pattern(fronts[later], rows[later], members.shape)
        """Fronts × positions: the later neighbours of all that lies below a front."""
        self.pivots, self.updated = (
            block * np.diff(tree.starts),
            block * np.diff(self.further.indptr).astype(int),
        )
        """The numbers of each front's unknowns, and of its further ones."""
        self._subtrees: dict[int, list[Subtree]] = {}

    @property
    def entries(self) -> Ints:
        """Of each front's part of the factor."""
        return self.pivots * (self.pivots + self.updated)

    def rows(self, vertices: Ints) -> Ints:
        """Where their unknowns stand in a factor's sides."""
        return (self.block * self.position[vertices, None] + np.arange(self.block)).ravel()

    def subtrees(self, ranks: int) -> list[Subtree]:
        """That these ranks can work on apart. All repeat the fronts above them, so more can be slower.

        One rank gets two, for its threads.
        """
        if ranks not in self._subtrees:
            roots = enumerate(self._cut(max(ranks, 2)))
            self._subtrees[ranks] = [self._subtree(root, number % ranks) for number, root in roots]
        return self._subtrees[ranks]

    def _cut(self, count: int) -> list[int]:
        pivots, updated = self.pivots.astype(float), self.updated
        done = np.append(0, np.cumsum(pivots**3 / 3 + pivots * updated * (pivots + updated)))
        work, cuts = done[1:] - done[self._firsts], [self._roots.tolist()]
        while len(cuts[-1]) < count:
            largest = max(cuts[-1], key=work.__getitem__)
            if not (children := self.children[[largest]].indices.tolist()):
                break
            cuts.append(sorted({*cuts[-1], *children} - {largest}))
        return max(cuts, key=lambda roots: work[roots].sum() - work[roots].max())

    def _subtree(self, root: int, rank: int) -> Subtree:
        first, further = self._firsts[root], self.further[[root]].indices
        return Subtree(
            rank,
            np.arange(first, root + 1),
            slice(*(self.block * self.starts[[first, root + 1]])),
            (self.block * further[:, None] + np.arange(self.block)).ravel(),
        )

    def ranks_of(self, cells: Ints, ranks: int) -> Ints:
        """For rows of vertices that all touch: the rank whose fronts they add to, beside the shared ones."""
        owners = np.zeros(len(self.position), dtype=np.int32)
        for subtree in self.subtrees(ranks):
            owners[subtree.rows.start // self.block : subtree.rows.stop // self.block] = subtree.rank
        return owners[self.position[cells].min(axis=1)]


def _pattern(rows: Ints, columns: Ints, shape: tuple[int, ...]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)
