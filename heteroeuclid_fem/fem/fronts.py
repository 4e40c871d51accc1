"""Factors of sparse symmetric matrices that need no pivoting: definite ones, and quasi-definite ones.

`fronts.c` does the arithmetic. Unlike CHOLMOD it takes negative pivots, and unlike MUMPS through PETSc it
offers each half of a solve alone. The first half gives Bᵀ A⁻¹ B, which is all that a fit needs of most
columns B.
"""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import cython_blas

from heteroeuclid_fem.fem.compiler import compile_library
from heteroeuclid_fem.fem.dissection import dissect
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_LEAF = 40
"""The most unknowns in a leaf. Smaller fronts save fewer operations than their calls cost."""
_ERRORS = {
    1: (np.linalg.LinAlgError, "a matrix is singular"),
    2: (MemoryError, "a factorisation ran out of memory"),
    3: (ValueError, "a matrix has an entry outside its analysed pattern"),
}


class Analysis:
    """The fronts of a symmetric graph, each of whose vertices has `block` unknowns and a place in space."""

    def __init__(self, graph: sparse.csr_array, places: Floats, block: int) -> None:
        tree = dissect(graph, places, max(_LEAF // block, 1))
        count, pivots = len(tree.parents), np.diff(tree.starts)
        self.block, self.position = block, np.argsort(tree.order)
        """Of each vertex, in the order of elimination."""
        front_of = np.repeat(np.arange(count), pivots)

        # A front's further rows are the later neighbours of all that lies below it.
        (children,) = np.nonzero(tree.parents >= 0)
        step = _pattern(tree.parents[children], children, (count, count))
        below = sparse.eye_array(count, dtype=bool, format="csr")
        while (deeper := below + step @ below).nnz > below.nnz:
            below = deeper
        members = _pattern(front_of, tree.order, (count, len(places)))
        fronts, vertices = (below @ (members @ _pattern(*graph.tocoo().coords, graph.shape))).tocoo().coords
        later = (rows := self.position[vertices]) >= tree.starts[fronts + 1]
        further = _pattern(fronts[later], rows[later], members.shape)

        heights = block * (pivots + np.diff(further.indptr))
        offsets = np.append(0, np.cumsum(heights * block * pivots))
        self.entries = int(offsets[-1])
        arrays = tree.starts, further.indptr, further.indices, step.indptr, step.indices, offsets, front_of
        self._arrays = [np.ascontiguousarray(own, dtype=np.int64) for own in arrays]
        self.fronts = np.array(
            [*_blas(), block, count, heights.max(), *(own.ctypes.data for own in self._arrays)],
            dtype=np.uint64,
        )
        """`Fronts` of the C code."""

    def rows(self, vertices: Ints) -> Ints:
        """Where their unknowns stand in a factor's sides."""
        return (self.block * self.position[vertices, None] + np.arange(self.block)).ravel()


class Factor:
    """A = L S Lᵀ, where S is a diagonal of ±1. A's parts are added first, and then it is factorised.

    Sides are C-ordered columns, with their rows as `Analysis.rows` says. They are overwritten.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self._values = analysis, np.zeros(analysis.entries)
        self.signs = np.zeros(analysis.block * len(analysis.position))

    def add(
        self, part: sparse.csr_array | sparse.bsr_array, rows: Ints, columns: Ints, first: int = 0
    ) -> None:
        """Its blocks couple the vertices `rows` and `columns`, from their `first` unknowns on.

        Only what falls into one triangle counts, so the parts together must be symmetric.
        """
        size, position = part.blocksize[0] if part.format == "bsr" else 1, self.analysis.position
        arrays = part.indptr.astype(np.int64), part.indices.astype(np.int32, copy=False)
        data = np.ascontiguousarray(part.data, dtype=float)
        row_at = np.full(len(position), -1)
        row_at[position[rows]] = np.arange(len(rows))
        self._call("add", *arrays, data, size, first, row_at, position[columns])

    def factorise(self) -> None:
        """Raises `numpy.linalg.LinAlgError` if a pivot is zero."""
        self._call("factorise", self.signs)

    def forward(self, sides: Floats, gram: bool = False) -> Floats:
        """B becomes Y = L⁻¹ B. With `gram`, gives Bᵀ A⁻¹ B, which is Yᵀ S Y."""
        upper = np.zeros((sides.shape[1] * gram,) * 2)
        self._substitute("forward", sides, upper if gram else 0)
        return upper + np.triu(upper, 1).T

    def backward(self, sides: Floats) -> None:
        """Y becomes A⁻¹ B."""
        self._substitute("backward", sides)

    def solve(self, sides: Floats, rows: Ints) -> Floats:
        """A⁻¹ B, for a vector or columns whose rows stand for these. It leaves them as they are."""
        ordered = np.empty((len(sides), sides[0].size))
        ordered[rows] = sides.reshape(ordered.shape)
        self.forward(ordered)
        self.backward(ordered)
        return ordered.take(rows, axis=0).reshape(sides.shape)

    def _substitute(self, name: str, sides: Floats, *more: Floats | int) -> None:
        assert sides.flags.c_contiguous and sides.dtype == float and len(sides) == len(self.signs)
        if sides.size:
            self._call(name, self.signs, sides, sides.shape[1], *more)

    def _call(self, name: str, *arguments: np.ndarray | int) -> None:
        values = (
            ctypes.c_void_p(own.ctypes.data) if isinstance(own, np.ndarray) else ctypes.c_int64(own)
            for own in (self.analysis.fronts, self._values, *arguments)
        )
        if status := getattr(_library(), name)(*values):
            kind, text = _ERRORS[status]
            raise kind(text)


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


def continued(matrix: sparse.csr_array, places: Floats, free: Bools, fields: Floats) -> Floats:
    """Columns of `fields`, with the `free` rows such that a definite matrix gives zero there."""
    rows = sparse.csr_array(matrix[free])
    inner, whole = rows[:, free], fields * ~free[:, None]
    if free.any():
        whole[free] = Inverse(inner, Analysis(inner, places[free], 1))(-(rows @ whole))
    return whole


def _pattern(rows: Ints, columns: Ints, shape: tuple[int, ...]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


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
