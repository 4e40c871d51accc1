"""Sparse symmetric matrices, factorised by all ranks together through MUMPS."""

from heteroeuclid_fem.fem.parallel import communicator
from heteroeuclid_fem.fem.stack import PETSc

_CONTROLS = {
    6: 0,  # no matching, which would tie the ordering to the first values
    13: 1,  # the last front like the others, and not by ScaLAPACK
    14: 30,  # workspace beyond the estimate, in percent
    35: 3,  # blocked fronts, with nothing dropped: large ones then run through a much faster BLAS routine
}
_SHORT_OF_WORKSPACE = -8, -9, -11, -12, -14, -15, -17, -20
_NOT_ALLOCATED = -5, -7, -13, -19
"""MUMPS's INFOG(1): its own estimate was too small; the system gave no more."""
_MOST_EXTRA = 3000


class Mumps:
    """Of a symmetric matrix whose values may change. The unknowns of one block are ordered together."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix = matrix
        self._solver: PETSc.PC = None
        self.controls = {**_CONTROLS, 15: -matrix.getBlockSize()}
        """MUMPS's ICNTL."""

    def factorise(self) -> bool:
        """False if the matrix is singular. The analysis is kept, and a workspace that is too small grows.

        Raises:
            MemoryError: MUMPS could not get the memory that it needs.
        """
        while status := self._attempt():
            self.destroy()  # PETSc does not try again with a MUMPS that has failed
            if status not in (*_SHORT_OF_WORKSPACE, *_NOT_ALLOCATED):
                return False
            if status in _NOT_ALLOCATED or self.controls[14] > _MOST_EXTRA:
                raise MemoryError(f"MUMPS ran out of memory (INFOG(1) = {status})")
            self.controls[14] = 3 * max(self.controls[14], 20)
        return True

    def solve(self, side: PETSc.Vec, answer: PETSc.Vec) -> None:
        self._solver.apply(side, answer)

    def destroy(self) -> None:
        if self._solver is not None:
            self._mumps.destroy()
            self._solver.destroy()
        self._solver = None

    def _attempt(self) -> int:
        """MUMPS's status, which is 0 on success."""
        if self._solver is None:
            self._solver = PETSc.PC().create(self._matrix.comm)
            self._solver.setOperators(self._matrix)
            self._solver.setType("cholesky")
            self._solver.setFactorSolverType("mumps")
            self._solver.setFactorSetUpSolverType()
            self._mumps = self._solver.getFactorMatrix()
            for number, value in self.controls.items():
                self._mumps.setMumpsIcntl(number, value)
            self._mumps.setMumpsCntl(7, 1e-16)
        try:
            self._solver.setUp()
        except PETSc.Error:
            if self._mumps.getMumpsInfog(1) >= 0:
                raise
        return min(self._mumps.getMumpsInfog(1), 0) or self._solver.getFailedReason()


def release(*objects: PETSc.Object | Mumps) -> None:
    """All ranks free these together, and with them the handles that Python has dropped.

    Under MPI, petsc4py only queues those, and each keeps its matrix or its factors alive.
    """
    for own in objects:
        own.destroy()
    PETSc.garbage_cleanup(communicator())
