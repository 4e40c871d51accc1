"""The small dense system that all frames add up to, and its non-negative solution."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from heteroeuclid_fem.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Quadratic:
    """χ²(θ) = value + 2 gradientᵀ(θ − centre) + (θ − centre)ᵀ hessian (θ − centre); both are of χ²/2."""

    centre: Floats
    hessian: Floats
    gradient: Floats
    value: float

    def at(self, point: Floats) -> float:
        step = point - self.centre
        return float(self.value + step @ (2 * self.gradient + self.hessian @ step))

    def times(self, factor: float) -> "Quadratic":
        return Quadratic(self.centre, factor * self.hessian, factor * self.gradient, factor * self.value)

    def with_prior(self, sd: Floats) -> "Quadratic":
        """With independent zero-mean normal priors; an sd may be infinite."""
        pull = self.centre / sd**2
        hessian = self.hessian + np.diag(sd**-2.0)
        return Quadratic(self.centre, hessian, self.gradient + pull, self.value + float(pull @ self.centre))

    def eliminated(self, nuisance: Bools) -> "Quadratic":
        """Minimised over the nuisance unknowns, as a function of the others."""
        kept = ~nuisance
        cross = self.hessian[np.ix_(nuisance, kept)]
        solved = solve_scaled(
            self.hessian[np.ix_(nuisance, nuisance)], np.column_stack([cross, self.gradient[nuisance]])
        )
        return Quadratic(
            self.centre[kept],
            self.hessian[np.ix_(kept, kept)] - cross.T @ solved[:, :-1],
            self.gradient[kept] - cross.T @ solved[:, -1],
            self.value - float(self.gradient[nuisance] @ solved[:, -1]),
        )

    def substituted(self, basis: Floats, centre: Floats) -> "Quadratic":
        """As a function of x, where θ = basis @ x."""
        point = basis @ centre
        gradient = self.gradient + self.hessian @ (point - self.centre)
        return Quadratic(centre, basis.T @ self.hessian @ basis, basis.T @ gradient, self.at(point))

    def restricted(self, kept: Bools) -> "Quadratic":
        """With the other unknowns at zero."""
        return self.substituted(np.eye(len(kept))[:, kept], self.centre[kept])

    def minimum(self) -> Floats:
        return self.centre - solve_scaled(self.hessian, self.gradient[:, None])[:, 0]

    def non_negative_minimum(self) -> Floats:
        if not len(self.centre):
            return self.centre
        root, target = self.root()
        norm = np.sqrt(np.abs(np.diag(self.hessian)) + 1e-300)
        return nnls(root / norm, target, maxiter=50 * len(norm))[0] / norm

    def root(self) -> tuple[Floats, Floats]:
        """R and r such that χ² = |R θ − r|², up to a constant."""
        norm, values, axes = _spectrum(self.hessian)
        root = np.sqrt(values)[:, None] * axes.T * norm
        return root, root @ self.centre - axes.T @ (self.gradient / norm) / np.sqrt(values)

    def likeliest_scale(self, shape: Floats, largest: float) -> tuple[float, float]:
        """The s for which a prior sd of s × shape has the most evidence, and its log gain over s = 0."""
        values, axes = np.linalg.eigh(self.hessian * np.outer(shape, shape))
        pull = axes.T @ (shape * (self.gradient - self.hessian @ self.centre))
        scales = largest * np.logspace(-5, 0, 61)
        spread = scales[:, None] ** 2 * np.maximum(values, 1e-13 * abs(values).max())
        gains = (scales[:, None] ** 2 * pull**2 / (1 + spread) - np.log1p(spread)).sum(axis=1) / 2
        return float(scales[gains.argmax()]), float(gains.max())


def solve_scaled(matrix: Floats, sides: Floats) -> Floats:
    """For a symmetric matrix that rounding may have left barely positive."""
    if not len(matrix):
        return sides
    norm, values, axes = _spectrum(matrix)
    return axes @ (axes.T @ (sides / norm[:, None]) / values[:, None]) / norm[:, None]


def _spectrum(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    norm = np.sqrt(np.abs(np.diag(matrix)) + 1e-300)
    values, axes = np.linalg.eigh(matrix / np.outer(norm, norm))
    return norm, np.maximum(np.abs(values), 1e-14), axes
