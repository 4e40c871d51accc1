"""This rank's share of the quadrature points, for the work that is too large to repeat on every rank."""

import numpy as np
import ufl
from scipy import sparse

from heteroeuclid_fem.arrays import Floats, Ints
from heteroeuclid_fem.fem.compiler import compile_expression
from heteroeuclid_fem.fem.domain import Domain, NodalSpace


class Share:
    """The points of this rank's cells, cell by cell. Nodal vectors stay whole, and the same on every rank."""

    def __init__(self, domain: Domain, nodal: NodalSpace) -> None:
        self._domain = domain
        kinematics = domain.kinematics
        self._per_cell, self._width = len(kinematics.points), len(kinematics.entries)
        self.cells: Ints = np.repeat(domain.cells, self._per_cell)
        """The input's number of each point's cell."""
        self.points: Ints = domain.points
        """The number of each point among all of them."""
        jacobian = self._evaluate(abs(ufl.JacobianDeterminant(domain.mesh)) * domain.thickness)
        self.volumes: Floats = (jacobian.reshape(-1, self._per_cell) * kinematics.weights).ravel()
        self._strain = self._strain_operator(nodal)
        weights = sparse.diags_array(np.repeat(self.volumes, self._width))
        self.divergence = sparse.csr_array(self._strain.T @ weights)
        """Takes the stress at these points to their part of the nodal forces."""

    def strains(self, displacements: Floats) -> Floats:
        """Points × components × columns, for columns of nodal vectors."""
        return (self._strain @ displacements).reshape(-1, self._width, displacements.shape[1])

    def forces(self, stresses: Floats) -> Floats:
        """The nodal forces of every rank's points × components × columns of stress."""
        return self.total(self.divergence @ stresses.reshape(-1, stresses.shape[2]))

    def total(self, part: Floats) -> Floats:
        """Summed over the ranks."""
        if self._domain.comm.size == 1:
            return part
        summed = np.empty(part.shape)
        self._domain.comm.Allreduce(np.ascontiguousarray(part, dtype=float), summed)
        return summed

    def whole(self, values: Floats) -> Floats:
        """Rows for these points, as rows for all points."""
        by_cell = values.reshape(-1, self._per_cell, *values.shape[1:])
        return self._domain.whole_cells(by_cell).reshape(-1, *values.shape[1:])

    def first_points(self, cells: Ints) -> Ints:
        """Where each cell's points begin among these, or −1 where another rank has it."""
        places = np.full(len(self._domain.whole_mesh.cells), -1)
        places[self._domain.cells] = np.arange(0, len(self.points), self._per_cell)
        return places[cells]

    def _strain_operator(self, nodal: NodalSpace) -> sparse.csr_array:
        values = self._evaluate(self._domain.strain(ufl.TestFunction(nodal.space)))
        nodes = nodal.nodes[nodal.space.dofmap.list[: len(self._domain.cells)]].astype(np.int32)
        dofs = nodes[:, :, None] * nodal.components + np.arange(nodal.components, dtype=np.int32)
        width = nodes.shape[1] * nodal.components
        columns = np.repeat(dofs.reshape(-1, width), self._per_cell * self._width, axis=0)
        operator = sparse.csr_array(
            (values.ravel(), columns.ravel(), np.arange(len(columns) + 1) * width),
            shape=(len(columns), len(nodal.position) * nodal.components),
        )
        operator.eliminate_zeros()
        return operator.copy()

    def _evaluate(self, quantity: ufl.core.expr.Expr) -> Floats:
        domain = self._domain
        expression = compile_expression(quantity, domain.kinematics.points)
        return expression.eval(domain.mesh, np.arange(len(domain.cells), dtype=np.int32))
