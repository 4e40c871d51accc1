"""A mesh distributed by DOLFINx, and the way between its numbering and the input's."""

import basix.ufl
import numpy as np
import ufl
from scipy import sparse
from ufl.core.expr import Expr

from heteroeuclid_fem.experiment.experiment import Model, Quadrature
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.parallel import communicator, concatenate
from heteroeuclid_fem.fem.quadrature import rule_for
from heteroeuclid_fem.fem.stack import PETSc, fem, graph, la
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.support.arrays import Floats, Ints


def distribute(mesh: Mesh, ranks: Ints | None = None) -> dmesh.Mesh:
    """Partition a mesh that every rank holds. `ranks` gives each cell's; by default DOLFINx chooses."""
    comm = communicator()
    element = basix.ufl.element(
        "Lagrange", mesh.element.shape.name, mesh.element.degree, shape=mesh.points.shape[1:]
    )
    share = slice(None) if comm.rank == 0 else slice(0)
    cells = np.ascontiguousarray(mesh.cells[share], dtype=np.int64)
    partitioner = None
    if ranks is not None and comm.size > 1:
        destinations = graph.adjacencylist(ranks[share, None].astype(np.int32))._cpp_object
        partitioner = lambda *_: destinations  # noqa: E731
    points = np.ascontiguousarray(mesh.points[share], float)
    return dmesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)


def as_blocks(matrix: la.MatrixCSR) -> sparse.bsr_array:
    """A view of this rank's part, with the rows and the columns of its ghosts."""
    columns = matrix.index_map(1)
    shape = np.multiply((len(matrix.indptr) - 1, columns.size_local + columns.num_ghosts), matrix.block_size)
    return sparse.bsr_array(
        (matrix.data.reshape(-1, *matrix.block_size), matrix.indices, matrix.indptr), tuple(shape)
    )


class Domain:
    """The distributed mesh with its kinematics and its measure."""

    def __init__(
        self, mesh: Mesh, model: Model, quadrature: Quadrature, thickness: float, ranks: Ints | None = None
    ) -> None:
        self.kinematics, self.rule = Kinematics(model), rule_for(mesh.element, model, quadrature)
        self.comm = communicator()
        self.mesh = distribute(mesh, ranks)
        owned = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        self.cells: Ints = np.asarray(self.mesh.topology.original_cell_index[:owned])
        """The input's number of each cell on this rank."""
        self.whole_mesh = mesh
        per_cell = len(self.rule.points)
        self.points: Ints = (self.cells[:, None] * per_cell + np.arange(per_cell)).ravel()
        """The number of each of their quadrature points, among all."""
        self.thickness = fem.Constant(self.mesh, float(thickness if mesh.is_flat else 1))
        self.dx = ufl.Measure("dx", domain=self.mesh, metadata=self.rule.metadata)

    def grad_u(self, u: Expr) -> Expr:
        return self.kinematics.grad_u(u, self.thickness)

    def integral(self, density: Expr) -> ufl.Form:
        """Over the specimen's volume."""
        return density * self.thickness * self.dx

    def point_function(self, width: int) -> fem.Function:
        """Holds `width` numbers at each quadrature point, cell after cell."""
        element = basix.ufl.quadrature_element(
            self.mesh.basix_cell(), (width,), points=self.rule.points, weights=self.rule.weights
        )
        space = fem.functionspace(self.mesh, element)
        if (space.dofmap.list.ravel() != np.arange(space.dofmap.list.size)).any():
            raise NotImplementedError("this DOLFINx does not number quadrature points by cell")
        return fem.Function(space)


class NodalSpace:
    """The space of the cells' own degree, with some components at each node."""

    def __init__(self, domain: Domain, components: int) -> None:
        self.comm = domain.comm
        self.components, self._whole_mesh = components, domain.whole_mesh
        self.space = fem.functionspace(
            domain.mesh, ("Lagrange", domain.whole_mesh.element.degree, (components,))
        )
        index_map = self.space.dofmap.index_map
        geometry = domain.mesh.geometry
        self.nodes: Ints = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
        """The input's number of each node on this rank: those that it owns, then its ghosts."""
        self.nodes[self.space.dofmap.list] = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
        self.owned: Ints = self.nodes[: index_map.size_local]
        self.position: Ints = np.argsort(np.concatenate(self.comm.allgather(self.owned)))
        """Where each of the input's nodes stands in PETSc's numbering."""

    def symmetric_matrix(self) -> PETSc.Mat:
        """It stores the upper triangle in blocks, which assembles three times as fast as DOLFINx's own."""
        owned, most = len(self.owned), 1 + np.diff(self._whole_mesh.node_graph.indptr)[self.owned]
        room = [most.clip(max=limit).astype(PETSc.IntType) for limit in (owned, len(self.position) - owned)]
        sizes = (owned * self.components, None)
        matrix = PETSc.Mat().createSBAIJ((sizes, sizes), self.components, nnz=room, comm=self.comm)
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        places = self.position[self.nodes].astype(PETSc.IntType)
        numbers = PETSc.LGMap().create(places, self.components, self.comm)
        matrix.setLGMap(numbers, numbers)
        numbers.destroy()
        return matrix

    def whole(self, values: Floats) -> Floats:
        """Rows for this rank's nodes, as rows for all nodes in the input's order."""
        return concatenate(self.comm, values[: len(self.owned)]).take(self.position, axis=0)
