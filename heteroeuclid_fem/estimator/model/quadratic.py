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

    def held(self, point: Floats, free: Bools) -> "Quadratic":
        """As a function of the `free` unknowns, with the others at that point."""
        gradient = self.gradient + self.hessian @ (point - self.centre)
        return Quadratic(point[free], self.hessian[np.ix_(free, free)], gradient[free], self.at(point))

    def minimum(self) -> Floats:
        return self.centre - solve_scaled(self.hessian, self.gradient[:, None])[:, 0]

    def as_misfit(self) -> "Misfit":
        """Up to a constant."""
        norm, values, axes = _spectrum(self.hessian)
        root = np.sqrt(values)[:, None] * axes.T * norm
        return Misfit(root, root @ self.centre - axes.T @ (self.gradient / norm) / np.sqrt(values))


@dataclass(frozen=True, eq=False)
class Misfit:
    """χ² = |root x − target|². It keeps twice the digits that a `Quadratic` does."""

    root: Floats
    target: Floats

    def at(self, point: Floats) -> float:
        return float(np.sum((self.root @ point - self.target) ** 2))

    def integrated(self, columns: Floats) -> tuple["Misfit", float]:
        """Over standard normal z that add `columns` z to the residual; and the log-determinant of that."""
        count, whole = columns.shape[1], np.column_stack([columns, self.root, self.target])
        factor = np.linalg.qr(np.vstack([whole, np.eye(count, whole.shape[1])]), mode="r")
        volume = 2 * float(np.log(np.abs(np.diag(factor)[:count])).sum())
        return Misfit(factor[count:, count:-1], factor[count:, -1]), volume

    def nearest(self, start: Floats, sd: float, count: int | None = None) -> tuple[Floats, float]:
        """The best point when so many of the first unknowns may move by about `sd`, and its χ²."""
        root, found = self.root[:, :count], start.copy()
        stacked, side = np.vstack([root * sd, np.eye(root.shape[1])]), self.target - self.root @ start
        found[:count] += sd * np.linalg.lstsq(stacked, np.pad(side, (0, root.shape[1])))[0]
        return found, self.at(found)

    def moments(self, row: Floats) -> tuple[float, float]:
        """The mean and the sd of `row` x, where x is standard normal before the data."""
        weights = row @ np.linalg.pinv(np.vstack([self.root, np.eye(len(row))]))
        return float(weights[: len(self.target)] @ self.target), float(np.linalg.norm(weights))

    def non_negative_minimum(self) -> Floats:
        norm = np.linalg.norm(self.root, axis=0) + 1e-300
        return nnls(self.root / norm, self.target, maxiter=50 * len(norm))[0] / norm

    def by_amplitude(self, amplitudes: Floats) -> Floats:
        """−2 log evidence, up to a constant, if the unknowns are normal about zero with each of these sds."""
        axes, values, _ = np.linalg.svd(self.root, full_matrices=False)
        spread = np.outer(amplitudes, values) ** 2
        return ((self.target @ axes) ** 2 / (1 + spread) + np.log1p(spread)).sum(axis=1)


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
