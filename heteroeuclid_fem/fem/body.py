"""Displacement gradients from displacements, and nodal forces from stresses."""

import threading
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import ufl
from scipy import sparse

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.compiler import compile_expression, compile_form
from heteroeuclid_fem.fem.domain import Domain, NodalSpace, as_blocks
from heteroeuclid_fem.fem.parallel import alone
from heteroeuclid_fem.fem.stack import fem, la
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.threads import shared_property

type Stiffness = tuple[Ints, sparse.bsr_array]
"""The node of each row of blocks, and the matrix."""

_PLACING = threading.Lock()
"""Threads take turns with the nodes and the matrix that DOLFINx keeps."""


class Body:
    """An experiment's mesh, ready for assembly. Each rank has all of it.

    A "point" is a quadrature point; they are numbered cell by cell. A nodal vector is flat, node by node.
    `grad_u` holds the entries of F − I that the model leaves free, and a stress those of the first
    Piola-Kirchhoff stress that work on them.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.mesh = experiment.mesh
        self._forms = _Forms(experiment)
        self.kinematics = self._forms.domain.kinematics
        self.components = experiment.model.components
        self.size = self.components * len(self.mesh.points)
        self.width = len(self.kinematics.entries)
        self.points_per_cell = len(self._forms.domain.rule.points)
        self.point_cells = np.repeat(np.arange(len(self.mesh.cells)), self.points_per_cell)

    def moved(self, mesh: Mesh) -> "Body":
        """On a mesh with the same cells."""
        body = object.__new__(Body)
        shared = {name: own for name, own in vars(self).items() if not hasattr(Body, name)}
        vars(body).update(shared, mesh=mesh)
        return body

    def grad_u(self, displacement: Floats) -> Floats:
        """Points × components."""
        return (self.gradient @ displacement.ravel()).reshape(-1, self.width)

    def grad_u_columns(self, displacements: Floats) -> Floats:
        """Points × components × columns, for columns of nodal vectors."""
        return (self.gradient @ displacements).reshape(-1, self.width, displacements.shape[1])

    def forces(self, stresses: Floats, points: Ints | None = None) -> Floats:
        """Columns of nodal forces, for points × components × columns of stress; or for just these points."""
        divergence = self.divergence
        if points is not None and len(points) < len(self.point_cells):
            divergence = divergence[:, (self.width * points[:, None] + np.arange(self.width)).ravel()]
        return divergence @ stresses.reshape(divergence.shape[1], stresses.shape[2])

    def cell_forces(self, stresses: Floats, cells: Ints) -> sparse.csc_array:
        """One column of nodal forces for each of these cells, for the stress at its points."""
        per_cell = self.points_per_cell * self.width
        rows = (per_cell * cells[:, None] + np.arange(per_cell)).ravel()
        entries = stresses.ravel(), rows, per_cell * np.arange(len(cells) + 1)
        return self.divergence @ sparse.csc_array(entries, (self.divergence.shape[1], len(cells)))

    def scaled_forces(self, stress: Floats, factors: Floats) -> Floats:
        """Columns of nodal forces, for one stress at every point times cells × columns of factors."""
        return self.cell_forces(stress, np.arange(len(self.mesh.cells))) @ factors

    def columns(self, stresses: Floats, fractions: Floats) -> Floats:
        """The equilibrium matrix A: one column of nodal forces for each material and, within it, each term.

        `stresses` is points × terms × components, and `fractions` is cells × materials.
        """
        blocks = []
        for fraction in fractions[self.point_cells].T:
            points = np.flatnonzero(fraction)
            weighted = np.multiply(stresses[points].mT, fraction[points, None, None], order="C")
            blocks.append(self.forces(weighted, points))
        return np.hstack(blocks)

    def cell_means(self, values: Floats) -> Floats:
        if self.points_per_cell == 1:
            return values
        return values.reshape(-1, self.points_per_cell, *values.shape[1:]).mean(axis=1)

    def stiffness(self, tangent: Floats) -> Stiffness:
        """Bᵀ vol D B for a symmetric D at each point."""
        return self._forms.nodal.nodes, self._forms.stiffness(self.mesh, tangent)

    @shared_property
    def volumes(self) -> Floats:
        """Of each point."""
        jacobian = self._forms.at_points(self.mesh, self._forms.jacobian)
        return (jacobian.reshape(-1, self.points_per_cell) * self._forms.domain.rule.weights).ravel()

    @shared_property
    def gradient(self) -> sparse.csr_array:
        """B, as DOLFINx tabulates it. It takes a nodal vector to `grad_u` at every point."""
        values, dofs = self._forms.at_points(self.mesh, self._forms.gradient), self._forms.dofs
        columns = np.repeat(dofs, self.points_per_cell * self.width, axis=0)
        starts = np.arange(len(columns) + 1, dtype=np.int32) * dofs.shape[1]
        operator = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), self.size))
        operator.eliminate_zeros()
        return operator.copy()

    @shared_property
    def divergence(self) -> sparse.csc_array:
        """Bᵀ times the volumes, which takes the stress at every point to nodal forces."""
        operator = self.gradient.T
        volumes = np.repeat(np.repeat(self.volumes, self.width), np.diff(operator.indptr))
        return sparse.csc_array((operator.data * volumes, operator.indices, operator.indptr), operator.shape)


class _Forms:
    """What DOLFINx keeps of a body. Bodies with the same cells share it, and each use places its nodes."""

    def __init__(self, experiment: Experiment) -> None:
        with alone():
            self.domain = domain = Domain(
                experiment.mesh, experiment.model, experiment.quadrature, experiment.thickness
            )
        self.nodal = nodal = NodalSpace(domain, components := experiment.model.components)
        self._order = np.argsort(domain.cells)
        nodes = nodal.nodes[nodal.space.dofmap.list[self._order]]
        self.dofs = (nodes[:, :, None] * components + np.arange(components)).reshape(len(nodes), -1)
        self.dofs = self.dofs.astype(np.int32)
        self.jacobian, self.gradient = (
            compile_expression(quantity, domain.rule.points)
            for quantity in (
                abs(ufl.JacobianDeterminant(domain.mesh)) * domain.thickness,
                domain.grad_u(ufl.TestFunction(nodal.space)),
            )
        )

    def at_points(self, mesh: Mesh, expression: fem.Expression) -> Floats:
        with _PLACING:
            self._place(mesh)
            return expression.eval(self.domain.mesh, self._order.astype(np.int32))

    def stiffness(self, mesh: Mesh, tangent: Floats) -> sparse.bsr_array:
        entries = np.ravel_multi_index(np.triu_indices(tangent.shape[1]), tangent.shape[1:])
        values = tangent.reshape(len(tangent), -1).take(entries, 1).take(self.domain.points, 0).ravel()
        with _PLACING:
            field, form, matrix = self._bilinear
            self._place(mesh)
            field.x.array[:], matrix.data[:] = values, 0
            fem.assemble_matrix(matrix, form)
            return as_blocks(matrix).copy()

    @cached_property
    def _bilinear(self) -> tuple[fem.Function, fem.Form, la.MatrixCSR]:
        domain, space, width = self.domain, self.nodal.space, len(self.domain.kinematics.entries)
        pairs = list(combinations_with_replacement(range(width), 2))
        field = domain.point_function(len(pairs))
        D = ufl.as_matrix(
            [[field[pairs.index((min(i, j), max(i, j)))] for j in range(width)] for i in range(width)]
        )
        virtual, change = (domain.grad_u(own(space)) for own in (ufl.TestFunction, ufl.TrialFunction))
        form = compile_form(domain.integral(ufl.dot(virtual, D * change)))
        return field, form, fem.create_matrix(form)

    def _place(self, mesh: Mesh) -> None:
        geometry = self.domain.mesh.geometry
        geometry.x[:, : mesh.points.shape[1]] = mesh.points.take(geometry.input_global_indices, 0)
