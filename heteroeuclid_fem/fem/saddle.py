"""The sparse saddle-point matrix [[W, K], [K, −S]], assembled by DOLFINx and factorised by MUMPS."""

import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from heteroeuclid_fem.arrays import Bools, Floats
from heteroeuclid_fem.errors import ComputationError
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.compiler import compile_form
from heteroeuclid_fem.fem.domain import NodalSpace
from heteroeuclid_fem.fem.factors import symmetric_factor

_HELD = -1e14


class SaddleSolver:
    """Its unknowns are a displacement and a multiplier at each node. The symbolic factorisation is kept."""

    def __init__(self, body: Body) -> None:
        self._body = body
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
                domain.strain(ufl.as_vector([pair[first + i] for i in range(components)]))
                for first in (0, components)
            ]
            for pair in (ufl.TrialFunction(self._nodal.space), ufl.TestFunction(self._nodal.space))
        )
        density = ufl.dot(v, K * multiplier) + ufl.dot(virtual, K * u - S * multiplier)
        self._form = compile_form(domain.integral(density))
        self._matrix = self._nodal.symmetric_matrix()
        self._solver = symmetric_factor(self._matrix, 2 * components)
        self._configure()
        self._scales = (1.0, 1.0)

    def factorise(self, precision: sparse.csr_array, tangent: Floats, slack: Floats, held: Bools) -> None:
        """W is `precision`, within the mesh's own sparsity. The multiplier is zero on `held` components.

        K = Bᵀ vol D B, for the `tangent` D at each of this rank's points. S is the covariance of the nodal
        forces when each component of each point's strain has the variance `slack`.
        """
        body = self._body
        volumes = body.share.volumes
        # Bring W and K to order one, whatever the units.
        length = float(np.median(precision.diagonal()[:: body.components])) ** -0.5
        stiffness = (
            float(np.median(body.share.whole(np.abs(tangent[:, 0, 0]) * volumes))) / body.mesh.spacing**2
        )
        self._scales = (length, 1 / (stiffness * length))
        scaled = tangent / stiffness
        self._tangent.x.array[:] = scaled.ravel()
        scaled *= np.sqrt(slack * volumes)[:, None, None] / length
        np.matmul(scaled, scaled, out=self._compliance.x.array.reshape(scaled.shape))
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form)
        self._add_rows(precision * length**2, held)
        self._matrix.assemble()
        self._solver.setUp()
        if self._solver.getFailedReason():
            raise ComputationError(
                "the equilibrium equations are singular; is the mesh in one piece, and loaded?"
            )

    def solve(self, upper: Floats | None, lower: Floats) -> tuple[Floats, Floats]:
        """The displacements and multipliers for columns of right-hand sides; an `upper` of None is 0."""
        nodal, components = self._nodal, self._body.components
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
            self._solver.apply(*views)
        else:
            sizes = ((sides.shape[1], None), (None, count))
            views = [PETSc.Mat().createDense(sizes, array=a.T, comm=nodal.comm) for a in (sides, answers)]
            self._solver.getFactorMatrix().matSolve(*views)
        for view in views:
            view.destroy()
        halves = answers.reshape(count, -1, 2, components).transpose(2, 1, 3, 0)
        displacements, multipliers = (
            nodal.whole(np.multiply(half, scale, order="C")).reshape(-1, count)
            for half, scale in zip(halves, self._scales, strict=True)
        )
        return displacements, multipliers

    def _add_rows(self, precision: sparse.csr_array, held: Bools) -> None:
        nodal, components = self._nodal, self._body.components
        place = (2 * components * nodal.position[:, None] + np.arange(components)).ravel()
        entries = precision.tocoo()
        pinned = place[held] + components
        rows, columns = (np.concatenate([place[index], pinned]) for index in entries.coords)
        values = np.concatenate([entries.data, np.full(len(pinned), _HELD)])
        whole = sparse.csr_array((values, (rows, columns)), shape=self._matrix.getSize())
        mine = whole[slice(*self._matrix.getOwnershipRange())]
        indices = (array.astype(PETSc.IntType) for array in (mine.indptr, mine.indices))
        self._matrix.setValuesCSR(*indices, mine.data, addv=True)

    def _configure(self) -> None:
        factor = self._solver.getFactorMatrix()
        factor.setMumpsIcntl(7, 5)  # METIS
        factor.setMumpsIcntl(8, 0)  # scaled already
        factor.setMumpsCntl(1, 1e-8)  # a quasi-definite matrix needs no pivoting
