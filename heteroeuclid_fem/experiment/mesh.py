"""A mesh of finite elements of one kind, and its neighbourhoods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from heteroeuclid_fem.experiment.elements import ELEMENTS, WEDGE, Element
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Mesh:
    """Reference positions in mm, and cells that count nodes from 0.

    Flat cells have two coordinates. Every node belongs to a cell, and every cell has a positive size:
    the normal of a wedge's or tetrahedron's nodes (0, 1, 2) points towards its other nodes.
    """

    points: Floats
    cells: Ints

    @property
    def element(self) -> Element:
        return ELEMENTS[self.points.shape[1], self.cells.shape[1]]

    @property
    def is_flat(self) -> bool:
        return self.points.shape[1] == 2

    @cached_property
    def centroids(self) -> Floats:
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def sizes(self) -> Floats:
        """Signed area or volume of each cell, as if its edges were straight."""
        sizes = np.zeros(len(self.cells))
        for simplex in self.element.shape.simplices:
            corners = self.points[self.cells[:, simplex]]
            sizes += np.linalg.det(corners[:, 1:] - corners[:, :1])
        return sizes / (2 if self.is_flat else 6)

    @cached_property
    def spacing(self) -> float:
        """The typical distance between neighbouring nodes; for wedges, between those of their triangles."""
        shape = self.element.shape
        edges = np.array([(0, 1), (1, 2), (0, 2)] if shape.is_simplex or shape is WEDGE else shape.edges)
        starts, ends = (self.points[self.cells[:, corners]] for corners in edges.T)
        return float(np.median(np.linalg.norm(ends - starts, axis=2))) / self.element.degree

    @cached_property
    def slopes(self) -> Floats:
        """Cells × corners × directions: the gradient of each corner's shape function, on a simplex."""
        corners = self.points[self.cells]
        others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    @cached_property
    def across(self) -> Ints:
        """Cells × corners: the cell beyond the facet opposite each corner of a simplex, or −1."""
        across = np.full(self.cells.shape, -1)
        for these, those in (self.neighbours.T, self.neighbours.T[::-1]):
            shared = (self.cells[these][:, :, None] == self.cells[those][:, None]).any(axis=2)
            across[these, shared.argmin(axis=1)] = those
        return across

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Cells × nodes, 1 where the cell has the node."""
        count, width = self.cells.shape
        entries = (np.ones(self.cells.size), self.cells.flatten(), np.arange(count + 1) * width)
        return sparse.csr_array(entries, shape=(count, len(self.points)))

    @cached_property
    def node_graph(self) -> sparse.csr_array:
        """Nodes × nodes, 1 where two different nodes share a cell."""
        graph = sparse.csr_array(self.incidence.T @ self.incidence)
        graph.setdiag(0)
        graph.eliminate_zeros()
        graph.data[:] = 1
        return graph

    @cached_property
    def _sorted_facets(self) -> tuple[Ints, Ints, Bools]:
        """Each facet's corners and cell, in an order that puts twins together; and where a twin follows."""
        local = np.array(self.element.shape.facets)
        nodes = self.cells[:, local].reshape(-1, len(local[0]))
        keys = np.sort(nodes, axis=1)
        if self.element.shape is WEDGE:
            keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
            keys.sort(axis=1)
        order = np.lexsort(keys.T)
        twin_follows = np.append((keys[order[1:]] == keys[order[:-1]]).all(axis=1), False)
        return nodes[order], order // len(local), twin_follows

    @cached_property
    def neighbours(self) -> Ints:
        """The pair of cells at each interior facet."""
        _, owners, twin_follows = self._sorted_facets
        first = np.flatnonzero(twin_follows)
        return np.column_stack([owners[first], owners[first + 1]])

    @property
    def interior_facets(self) -> Ints:
        """The corners of the facet between each pair of `neighbours`."""
        nodes, _, twin_follows = self._sorted_facets
        return nodes[twin_follows]

    @cached_property
    def contact(self) -> Floats:
        """The size of each interior facet, as a share of the median one."""
        corners = self.points[self.interior_facets]
        span = corners[:, 1] - corners[:, 0]
        if corners.shape[1] > 2:
            span = np.cross(span, corners[:, -1] - corners[:, 0])
        size = np.linalg.norm(span, axis=1)
        return size / np.median(size)

    @property
    def boundary_facets(self) -> Ints:
        """The corners of each facet that has one cell."""
        nodes, _, twin_follows = self._sorted_facets
        return nodes[~(twin_follows | np.roll(twin_follows, 1))]

    def moved(self, motion: Floats) -> "Mesh":
        """With its nodes moved. What depends on the cells alone is not worked out again."""
        mesh = Mesh(self.points + motion, self.cells)
        kept = ("incidence", "node_graph", "_sorted_facets", "neighbours", "across", "spacing")
        vars(mesh).update({name: value for name, value in vars(self).items() if name in kept})
        return mesh

    def regions(self, labels: Ints) -> Ints:
        """Number the connected pieces of each label."""
        pairs = self.neighbours[labels[self.neighbours[:, 0]] == labels[self.neighbours[:, 1]]]
        graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(labels), len(labels)))
        return connected_components(graph, directed=False)[1]

    def touching(self, chosen: Bools) -> Bools:
        """The cells that share a node with a chosen cell, those included."""
        return self.incidence @ (self.incidence.T @ chosen.astype(float)) > 0

    def interface_nodes(self, labels: Ints) -> Bools:
        """The nodes whose cells do not all have one label."""
        any_label = np.zeros(len(self.points), dtype=labels.dtype)
        any_label[self.cells] = labels[:, None]
        mixed = np.zeros(len(self.points), dtype=bool)
        mixed[self.cells[any_label[self.cells] != labels[:, None]]] = True
        return mixed

    def at_interface(self, labels: Ints) -> Bools:
        """The cells that share a node with a cell of another label."""
        return self.interface_nodes(labels)[self.cells].any(axis=1)

    def node_mean(self, cell_values: Floats) -> Floats:
        """Average cell values, with any number of columns, on to the nodes."""
        counts = self.incidence.sum(axis=0)
        return ((self.incidence.T @ cell_values).T / counts).T

    def smoothed(self, cell_values: Floats, passes: int = 1) -> Floats:
        """Cell values with any number of columns, averaged on to the nodes and back."""
        for _ in range(passes):
            cell_values = self.incidence @ self.node_mean(cell_values) / self.cells.shape[1]
        return cell_values

    def smoothed_within(self, labels: Ints, values: Floats, passes: int) -> Floats:
        """The cells' values, averaged with those of their neighbours that have the same label."""
        pairs = self.neighbours[labels[self.neighbours[:, 0]] == labels[self.neighbours[:, 1]]]
        links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(labels), len(labels)))
        sides = len(self.element.shape.facets)
        mean = sparse.csr_array(sparse.eye_array(len(labels)) - laplacian(links + links.T) / (sides + 1))
        smooth = values.reshape(len(values), -1)
        for _ in range(passes):
            smooth = mean @ smooth
        return smooth.reshape(values.shape)
