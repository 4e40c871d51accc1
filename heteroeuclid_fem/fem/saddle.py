"""The sparse saddle-point matrix [[W, K], [K, −S]], assembled by DOLFINx and factorised by MUMPS."""

from functools import cached_property

import numpy as np
import ufl
from scipy import sparse

from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.compiler import compile_form
from heteroeuclid_fem.fem.domain import NodalSpace
from heteroeuclid_fem.fem.factors import Factor, release
from heteroeuclid_fem.fem.stack import PETSc, petsc
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import ComputationError

_HELD = -1e14


class SaddleSolver:
    """Its unknowns are a displacement and a multiplier at each node. The symbolic factorisation is kept."""

    def __init__(self, body: Body, coupling: sparse.csr_array) -> None:
        """`coupling` is nodes × nodes, with an entry wherever W may have one."""
        self.body, self.coupling = body, coupling
        domain, components, width = body.domain, body.components, body.width
        self._nodal = NodalSpace(domain, 2 * components)
        self._tangent, self._compliance = (domain.point_function(width * width) for _ in range(2))
        K, S = (
            ufl.as_matrix(
                [[field[min(i, j) * width + max(i, j)] for j in range(width)] for i in range(width)]
            )
            for field in (self._tangent, self._compliance)
        )
        (u, multiplier), (v, virtual) = (
            [
                domain.grad_u(ufl.as_vector([pair[first + i] for i in range(components)]))
                for first in (0, components)
            ]
            for pair in (ufl.TrialFunction(self._nodal.space), ufl.TestFunction(self._nodal.space))
        )
        density = ufl.dot(v, K * multiplier) + ufl.dot(virtual, K * u - S * multiplier)
        self._form = compile_form(domain.integral(density))

        graph = body.mesh.node_graph + sparse.eye_array(coupling.shape[0])
        further = np.diff((coupling + graph).indptr) - np.diff(graph.indptr)
        self._wide = further.sum() > 0
        self._matrix = self._nodal.wide_matrix(further) if self._wide else self._nodal.symmetric_matrix()
        if self._wide:
            # PETSc gives up the room that a first assembly leaves empty.
            self._add_rows([0 * coupling] * components, np.zeros(body.size, dtype=bool))
            self._matrix.assemble(PETSc.Mat.AssemblyType.FLUSH)
        self._scales = (1.0, 1.0)

    def factorise(
        self, precisions: list[sparse.csr_array], tangent: Floats, variance: Floats, dirichlet: Bools
    ) -> None:
        """W has `precisions`, nodes × nodes for each component. Multipliers are 0 on `dirichlet` dofs.

        K = Bᵀ vol D B, for the `tangent` D at each point. S is the covariance of the nodal forces when each
        component of each point's `grad_u` has an error of that point's `variance`.
        """
        body, mine = self.body, self.body.domain.points
        # Bring W and K to order one, whatever the units.
        length = float(np.median(precisions[0].diagonal())) ** -0.5
        stiffness = float(np.median(np.abs(tangent[:, 0, 0]) * body.volumes)) / body.mesh.spacing**2
        self._scales = (length, 1 / (stiffness * length))
        scaled = tangent[mine] / stiffness
        self._tangent.x.array[:] = scaled.ravel()
        scaled *= np.sqrt(variance * body.volumes)[mine, None, None] / length
        np.matmul(scaled, scaled, out=self._compliance.x.array.reshape(scaled.shape))

        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form)
        self._add_rows([precision * length**2 for precision in precisions], dirichlet)
        self._matrix.assemble()
        if self._wide:
            self._matrix.copy(self._operator, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if not self._solver.factorise():
            raise ComputationError(
                "the equilibrium equations are singular; is the mesh in one piece, and loaded?"
            )

    def solve(self, upper: Floats | None, lower: Floats) -> tuple[Floats, Floats]:
        """The displacements and multipliers for columns of right-hand sides; an `upper` of None is 0."""
        nodal, components = self._nodal, self.body.components
        count = lower.shape[1]
        sides: Floats = np.zeros((count, len(nodal.owned), 2, components))
        for half, (given, scale) in enumerate(zip((upper, lower), self._scales, strict=True)):
            if given is not None:
                mine = given.reshape(-1, components, count).take(nodal.owned, axis=0)
                np.multiply(mine.transpose(2, 0, 1), scale, out=sides[:, :, half])
        sides = sides.reshape(count, -1)
        answers = np.empty_like(sides)
        if count == 1:
            # Among ranks, a block of columns sets up its messages anew in every call.
            views = [PETSc.Vec().createWithArray(array[0], comm=nodal.comm) for array in (sides, answers)]
        else:
            sizes = ((sides.shape[1], None), (None, count))
            views = [PETSc.Mat().createDense(sizes, array=a.T, comm=nodal.comm) for a in (sides, answers)]
        self._solver.solve(*views)
        for view in views:
            view.destroy()
        halves = answers.reshape(count, -1, 2, components).transpose(2, 1, 3, 0)
        displacements, multipliers = (
            nodal.whole(np.multiply(half, scale, order="C")).reshape(-1, count)
            for half, scale in zip(halves, self._scales, strict=True)
        )
        return displacements, multipliers

    def close(self) -> None:
        kept = vars(self)
        release(*(kept.pop(name) for name in ("_solver", "_operator", "_matrix") if name in kept))

    @cached_property
    def _operator(self) -> PETSc.Mat:
        """MUMPS orders a matrix's blocks. Where W reaches beyond a node's cells, the multipliers get blocks
        of their own, so that they do not share its fill."""
        if not self._wide:
            return self._matrix
        matrix = self._matrix
        operator = PETSc.Mat().createAIJ(
            matrix.getSizes(), self.body.components, csr=matrix.getValuesCSR(), comm=matrix.comm
        )
        operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        operator.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return operator

    @cached_property
    def _solver(self) -> Factor:
        """Ordered by METIS. It is scaled already, and a quasi-definite matrix needs no pivoting."""
        return Factor(self._operator, {7: 5, 8: 0}, pivoting=0.0)

    def _add_rows(self, precisions: list[sparse.csr_array], dirichlet: Bools) -> None:
        components = self.body.components
        place = 2 * components * self._nodal.position[:, None] + np.arange(components)
        pinned = place.ravel()[dirichlet] + components
        parts = [precision.tocoo() for precision in precisions]
        rows, columns = (
            np.concatenate([*(place[part.coords[side], k] for k, part in enumerate(parts)), pinned])
            for side in range(2)
        )
        values = np.concatenate([*(part.data for part in parts), np.full(len(pinned), _HELD)])
        upper = columns >= rows
        whole = sparse.csr_array((values[upper], (rows[upper], columns[upper])), shape=self._matrix.getSize())
        mine = whole[slice(*self._matrix.getOwnershipRange())]
        indices = (array.astype(PETSc.IntType) for array in (mine.indptr, mine.indices))
        self._matrix.setValuesCSR(*indices, mine.data, addv=True)


class Solvers:
    """Keeps solvers by number, each for as long as its mesh and its coupling stay."""

    def __init__(self) -> None:
        self._kept: dict[int, SaddleSolver] = {}

    def get(self, number: int, body: Body, coupling: sparse.csr_array) -> SaddleSolver:
        if any(kept.body is not body or kept.coupling is not coupling for kept in self._kept.values()):
            self.close()
        if number not in self._kept:
            self._kept[number] = SaddleSolver(body, coupling)
        return self._kept[number]

    def close(self) -> None:
        while self._kept:
            self._kept.popitem()[1].close()
