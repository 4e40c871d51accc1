"""Sparse symmetric matrices, factorised by all ranks together through MUMPS."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from heteroeuclid_fem.fem.parallel import communicator, concatenate
from heteroeuclid_fem.fem.stack import PETSc
from heteroeuclid_fem.support.arrays import Floats

_SHORT_OF_WORKSPACE = -8, -9, -11, -12, -14, -15, -17, -20
_NOT_ALLOCATED = -5, -7, -13, -19
"""MUMPS's INFOG(1): its own estimate was too small; the system gave no more."""
_MOST_EXTRA = 3000
"""Workspace beyond the estimate, in percent."""


def symmetric_factor(matrix: PETSc.Mat) -> PETSc.PC:
    """Its `setUp` factorises the matrix's present values. The unknowns of one block are ordered together."""
    factor = PETSc.PC().create(matrix.comm)
    factor.setOperators(matrix)
    factor.setType("cholesky")
    factor.setFactorSolverType("mumps")
    factor.setFactorSetUpSolverType()
    mumps = factor.getFactorMatrix()
    mumps.setMumpsIcntl(6, 0)  # no matching, which would tie the ordering to the first values
    mumps.setMumpsIcntl(15, -matrix.getBlockSize())
    # Blocked fronts, with nothing dropped: large ones then run through a much faster BLAS routine.
    mumps.setMumpsIcntl(35, 3)
    mumps.setMumpsCntl(7, 1e-16)
    mumps.setMumpsIcntl(13, 1)  # the last front too, which ScaLAPACK would take
    return factor


def factorise(factor: PETSc.PC) -> bool:
    """False if the matrix is singular. A workspace that proves too small is made larger.

    Raises:
        MemoryError: MUMPS could not get the memory that it needs.
    """
    mumps = factor.getFactorMatrix()
    try:
        while True:
            factor.setFailedReason(0)
            try:
                factor.setUp()
            except PETSc.Error:
                if mumps.getMumpsInfog(1) not in (*_SHORT_OF_WORKSPACE, *_NOT_ALLOCATED):
                    raise
            status, extra = mumps.getMumpsInfog(1), mumps.getMumpsIcntl(14)
            if status not in (*_SHORT_OF_WORKSPACE, *_NOT_ALLOCATED):
                return not factor.getFailedReason()
            if status in _NOT_ALLOCATED or extra > _MOST_EXTRA:
                raise MemoryError(f"MUMPS ran out of memory (INFOG(1) = {status})")
            mumps.setMumpsIcntl(14, 2 * max(extra, 20))
            matrix = factor.getOperators()[0]
            matrix.stateIncrease()
            matrix.destroy()
    finally:
        mumps.destroy()


def release(*objects: PETSc.Object) -> None:
    """All ranks free these together, and with them the handles that Python has dropped.

    Under MPI, petsc4py only queues those, and each keeps its matrix or its factors alive.
    """
    for own in objects:
        own.destroy()
    PETSc.garbage_cleanup(communicator())


@contextmanager
def inverse_of(matrix: sparse.csr_array, block: int) -> Iterator[Callable[[Floats], Floats]]:
    """Gives the function that solves with a positive definite matrix, which every rank holds."""
    comm, size = communicator(), matrix.shape[0]
    first, last = (size // block * rank // comm.size * block for rank in (comm.rank, comm.rank + 1))
    mine = matrix[first:last].sorted_indices()
    rows = (mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data)
    operator = PETSc.Mat().createAIJ(((last - first, size),) * 2, block, csr=rows, comm=comm)
    operator.setOption(PETSc.Mat.Option.SPD, True)
    factor = symmetric_factor(operator)
    factor.getFactorMatrix().setMumpsIcntl(7, 0)  # minimum degree, which is quick enough to find each time
    side, answer = operator.createVecs()
    if not factorise(factor):
        release(factor, operator, side, answer)
        raise np.linalg.LinAlgError("a matrix that should be definite is singular")

    def solve(vector: Floats) -> Floats:
        side.array[:] = vector[first:last]
        factor.apply(side, answer)
        return concatenate(comm, np.array(answer.array))

    try:
        yield solve
    finally:
        release(factor, operator, side, answer)
