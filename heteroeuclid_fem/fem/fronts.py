"""Factors of sparse symmetric matrices that need no pivoting: definite ones, and quasi-definite ones.

`fronts.c` does the arithmetic. Unlike CHOLMOD it takes negative pivots, and unlike MUMPS through PETSc it
offers each half of a solve alone. The first half gives Bᵀ A⁻¹ B, which is all that a fit needs of most
columns B.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import cython_blas

from heteroeuclid_fem.fem.compiler import compile_library
from heteroeuclid_fem.fem.elimination import Analysis, Subtree
from heteroeuclid_fem.fem.parallel import by_owners
from heteroeuclid_fem.fem.stack import MPI
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.threads import in_threads

_ERRORS = {
    1: (np.linalg.LinAlgError, "a matrix is singular"),
    2: (MemoryError, "a factorisation ran out of memory"),
    3: (ValueError, "a matrix has an entry outside its analysed pattern"),
}
_WORTH_THREADS = 3e5
"""Entries of a factor. A smaller one is done before a second thread has woken."""


class Factor:
    """A = L S Lᵀ, where S is a diagonal of ±1. A's parts are added first, and then it is factorised.

    Sides are C-ordered columns, with their rows as `Analysis.rows` says. They are overwritten. The ranks of
    `comm` share out the fronts, and all call each method with the same whole arrays.
    """

    def __init__(self, analysis: Analysis, comm: MPI.Intracomm = MPI.COMM_SELF) -> None:
        self.analysis, self._comm = analysis, comm
        self._subtrees = analysis.subtrees(comm.size)
        owners = np.full(len(analysis.pivots), -1)
        for subtree in self._subtrees:
            owners[subtree.fronts] = subtree.rank
        self._top, self._kept = np.flatnonzero(owners < 0), (owners < 0) | (owners == comm.rank)
        self._offsets = offsets = np.append(0, np.cumsum(analysis.entries * self._kept))
        self._values, self.signs = np.empty(offsets[-1]), np.zeros(analysis.pivots.sum())
        self._parts: list[tuple[np.ndarray | int, ...]] = []
        further, children = analysis.further, analysis.children
        arrays = analysis.starts, further.indptr, further.indices, children.indptr, children.indices, offsets
        self._arrays = [np.ascontiguousarray(own, dtype=np.int64) for own in arrays]
        sizes = analysis.block, len(owners), (analysis.pivots + analysis.updated).max()
        pointers = (own.ctypes.data for own in (*self._arrays, self._values, self.signs))
        self._fronts = np.array([*_blas(), *sizes, *pointers], dtype=np.uint64)
        """`Fronts` of the C code."""

    def add(
        self, part: sparse.csr_array | sparse.bsr_array, rows: Ints, columns: Ints, first: int = 0
    ) -> None:
        """Its blocks couple the vertices `rows` and `columns`, from their `first` unknowns on.

        Only what falls into one triangle counts, so the parts together must be symmetric. None may change
        before it is factorised.
        """
        size, position = part.blocksize[0] if part.format == "bsr" else 1, self.analysis.position
        pattern = part.indptr.astype(np.int64), part.indices.astype(np.int32, copy=False)
        row_at = np.full(len(position), -1, dtype=np.int32)
        row_at[position[rows]] = np.arange(len(rows))
        data, places = np.ascontiguousarray(part.data, dtype=float), position[columns].astype(np.int32)
        self._parts.append((size, first, *pattern, data, row_at, places))

    def factorise(self, summed: bool = False) -> None:
        """Raises `numpy.linalg.LinAlgError` if a pivot is zero.

        The ranks' parts are `summed` if each has added only its own cells, as `Analysis.ranks_of` deals them.
        """
        parts = np.array([list(map(_address, part)) for part in self._parts], dtype=np.uint64)
        roots, given = (
            [subtree.fronts[-1] for subtree in self._subtrees],
            np.zeros(len(self._kept), np.uint64),
        )
        updates = [np.empty(self.analysis.updated[root] ** 2) for root in roots]
        given[roots] = list(map(_address, updates))
        self._each(lambda subtree: self._call("factorise", subtree.fronts, given, parts, len(parts)))
        self._call("assemble", self._top, parts, len(parts))
        self._parts.clear()
        if self._comm.size > 1:
            for subtree, update in zip(self._subtrees, updates, strict=True):
                self._comm.Bcast(update, subtree.rank)
            for front in self._top.tolist() * summed:
                self._comm.Allreduce(MPI.IN_PLACE, self._values[slice(*self._offsets[front : front + 2])])
        self._share(self.signs)
        self._call("factorise", self._top, given, 0, 0)

    def log_determinant(self) -> float:
        """ln |det A|."""

        def of_fronts(fronts: Ints) -> float:
            counts = self.analysis.pivots[fronts]
            pivots = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            strides = np.repeat(counts + self.analysis.updated[fronts] + 1, counts)
            diagonal = self._values[np.repeat(self._offsets[fronts], counts) + pivots * strides]
            return 2 * float(np.log(np.abs(diagonal)).sum())

        return sum(self._each(lambda subtree: of_fronts(subtree.fronts), is_brief=True)) + of_fronts(
            self._top
        )

    def forward(self, sides: Floats, gram: bool = False) -> Floats:
        """B becomes Y = L⁻¹ B. With `gram`, gives Bᵀ A⁻¹ B, which is Yᵀ S Y."""

        def through(fronts: Ints, spill: Floats | int) -> Floats:
            upper = np.zeros((sides.shape[1] * gram,) * 2)
            self._substitute("forward", fronts, sides, upper if gram else 0, spill)
            return upper

        def below(subtree: Subtree) -> tuple[Floats, Floats]:
            spill = np.zeros((len(subtree.further), sides.shape[1]))
            return through(subtree.fronts, spill), spill

        uppers, spills = zip(*self._each(below), strict=True)
        self._share(sides)
        for subtree, spill in zip(self._subtrees, spills, strict=True):
            sides[subtree.further] += spill
        upper = sum(uppers, through(self._top, 0))
        return upper + np.triu(upper, 1).T

    def backward(self, sides: Floats) -> None:
        """Y becomes A⁻¹ B."""
        self._substitute("backward", self._top, sides)
        self._each(lambda subtree: self._substitute("backward", subtree.fronts, sides))
        self._share(sides)

    def solve(self, sides: Floats, rows: Ints) -> Floats:
        """A⁻¹ B, for a vector or columns whose rows stand for these. It leaves them as they are."""
        ordered = np.empty((len(sides), sides[0].size))
        ordered[rows] = sides.reshape(ordered.shape)
        self.forward(ordered)
        self.backward(ordered)
        return ordered.take(rows, axis=0).reshape(sides.shape)

    def _each[T](self, work: Callable[[Subtree], T], is_brief: bool = False) -> list[T]:
        """For every subtree, by its rank or by a thread."""
        if self._comm.size > 1:
            return by_owners(self._comm, work, self._subtrees, [subtree.rank for subtree in self._subtrees])
        if is_brief or len(self._values) < _WORTH_THREADS:
            return list(map(work, self._subtrees))
        return in_threads(work, self._subtrees)

    def _share(self, rows: Floats) -> None:
        for subtree in self._subtrees if self._comm.size > 1 else ():
            self._comm.Bcast(rows[subtree.rows], subtree.rank)

    def _substitute(self, name: str, fronts: Ints, sides: Floats, *more: Floats | int) -> None:
        assert sides.flags.c_contiguous and sides.dtype == float and len(sides) == len(self.signs)
        if sides.size:
            self._call(name, fronts, sides, sides.shape[1], *more)

    def _call(self, name: str, fronts: Ints, *arguments: np.ndarray | int) -> None:
        values = (
            ctypes.c_int64(_address(value)) for value in (self._fronts, fronts, len(fronts), *arguments)
        )
        if len(fronts) and (status := getattr(_library(), name)(*values)):
            kind, text = _ERRORS[status]
            raise kind(text)


def _address(value: np.ndarray | int) -> int:
    """A number is passed as it is."""
    return value.ctypes.data if isinstance(value, np.ndarray) else int(value)


class Inverse:
    """Of a positive definite matrix, whose unknowns come vertex by vertex."""

    def __init__(self, matrix: sparse.csr_array, analysis: Analysis) -> None:
        vertices, block = np.arange(len(analysis.position)), analysis.block
        self._factor, self._rows = Factor(analysis), analysis.rows(vertices)
        self._factor.add(matrix.tobsr((block, block)) if block > 1 else matrix.tocsr(), vertices, vertices)
        self._factor.factorise()

    def __call__(self, sides: Floats) -> Floats:
        """Of a vector, or of columns."""
        return self._factor.solve(sides, self._rows)

    def log_determinant(self) -> float:
        """Of the matrix, and not of its inverse."""
        return self._factor.log_determinant()


def continued(matrix: sparse.csr_array, places: Floats, free: Bools, fields: Floats) -> Floats:
    """Columns of `fields`, with the `free` rows such that a definite matrix gives zero there."""
    rows = sparse.csr_array(matrix[free])
    inner, whole = rows[:, free], fields * ~free[:, None]
    if free.any():
        whole[free] = Inverse(inner, Analysis(inner, places[free], 1))(-(rows @ whole))
    return whole


@cache
def _library() -> ctypes.CDLL:
    code = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    return compile_library("fronts", code, lambda: code)


@cache
def _blas() -> list[int]:
    """The addresses of SciPy's routines, so that nothing has to be linked."""
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    capsules = [cython_blas.__pyx_capi__[f"d{own}"] for own in ("gemm", "syrk", "trsm")]
    return [address(own, name(own)) for own in capsules]
