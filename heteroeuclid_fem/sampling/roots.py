"""Quadratic forms as sums of squares, |Rθ − y|², kept as one matrix [R y].

Differences of θᵀMθ lose every digit when the posterior is sharp. Residuals of the root do not.
"""

from functools import cache

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from heteroeuclid_fem.support.arrays import Floats

# Below this share of the largest eigenvalue, an equilibrated Gram matrix holds only rounding error.
_ROUNDING = 1e-15


def gram_root(gram: Floats) -> Floats:
    """R with RᵀR = `gram`, which is positive semi-definite up to rounding."""
    values, vectors, norms = _spectrum(gram)
    return np.sqrt(values)[:, None] * vectors.T * norms


def likelihood_root(M: Floats, g: Floats) -> Floats:
    """[R y] with |Rθ − y|² = θᵀMθ − 2gᵀθ + a constant."""
    values, vectors, norms = _spectrum(M)
    roots = np.sqrt(values)
    return np.column_stack([roots[:, None] * vectors.T * norms, vectors.T @ (g / norms) / roots])


def with_ridge(root: Floats, weight: float) -> Floats:
    """The root of |Rθ − y|² + weight² |θ|²."""
    count = root.shape[1] - 1
    return np.vstack([root, weight * np.eye(count, count + 1)])


def positive_solution(root: Floats) -> tuple[Floats, float]:
    """The θ ≥ 0 with the least |Rθ − y|², and that sum."""
    norms = np.linalg.norm(root[:, :-1], axis=0)
    norms[norms == 0] = np.inf
    theta, misfit = optimize.nnls(root[:, :-1] / norms, root[:, -1], maxiter=30 * root.shape[1])
    return theta / norms, misfit**2


def triangle(matrix: Floats) -> Floats:
    """The square R of a QR factorisation. The samplers call this too often for NumPy's overhead."""
    rows, columns = matrix.shape
    factor = lapack.dgeqrf(matrix)[0][:columns]
    if rows < columns:
        factor = np.vstack([factor, np.zeros((columns - rows, columns))])
    return with_positive_diagonal(factor * _upper(columns))


def with_positive_diagonal(triangles: Floats) -> Floats:
    """The signs of the rows can turn with the rounding, as on more ranks, and would change the draws."""
    return triangles * np.copysign(1, triangles.diagonal(0, -2, -1))[..., None]


def invert(upper: Floats) -> Floats:
    """Of an upper triangular matrix, which may be empty."""
    return lapack.dtrtri(upper)[0] if upper.size else upper


@cache
def _upper(size: int) -> Floats:
    return np.triu(np.ones((size, size)))


def _spectrum(gram: Floats) -> tuple[Floats, Floats, Floats]:
    """The eigenpairs that stand above rounding once the diagonal is scaled to 1, and that scaling."""
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    values, vectors = np.linalg.eigh((gram + gram.T) / 2 / np.outer(norms, norms))
    kept = values > max(_ROUNDING * values[-1], -2 * values[0])
    return values[kept], vectors[:, kept], norms
