"""All sources of one material as one linear model, in which each has its own stiffness and its own errors.

    exp(f) design x = target + errors        f = the rig's error + the specimen's departure from their mean

The model is linear in f about its present values. The sizes of the errors and the scatter of the specimens
are those with the most evidence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.studies.scatter import SCATTERS
from heteroeuclid_fem.studies.sources import Rows
from heteroeuclid_fem.support.arrays import Floats, Ints

FIRST_SIZES = {"relative": 0.03, "absolute": 0.01, "noise": 0.003}
"""Of the curves' errors. Each specimen has one more, which starts from 0."""
_FREE = 10.0
_SIZES = np.geomspace(3e-4, 0.3, 13)
_CHANCES = {
    # A misfit of more than a few percent is in no proportion to the stress.
    "relative": dict.fromkeys(_SIZES[_SIZES < 0.04].tolist(), 1.0),
    "absolute": dict.fromkeys(_SIZES.tolist(), 1.0),
    "noise": dict.fromkeys(_SIZES.tolist(), 1.0),
}
_OF_SPECIMENS = {0.0: 0.7} | dict.fromkeys(_SIZES[::2].tolist(), 0.3 / 7)

type Sizes = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Stiffnesses:
    """The log of each source's stiffness over that of the law."""

    means: Floats
    covariance: Floats


class Pool:
    def __init__(
        self, rows: Sequence[Rows], prior: Misfit, logs: Floats, biases: Floats, rigs: Floats
    ) -> None:
        """`logs` are the present f. The rigs' part has the means `biases`, and the columns `rigs`."""
        self._rows, self._prior, self.logs = rows, prior, logs
        self._biases, self._rigs = biases, rigs
        self._known: dict[tuple[float, ...], tuple[Floats, float]] = {}

    def misfit(self, sizes: Sizes, scatter: float) -> Misfit:
        """Of the law's coordinates."""
        misfit, by_stiffness, _ = self._stacked(sizes)
        return misfit.integrated(by_stiffness @ self._spread(scatter))[0]

    def cost(self, law: Candidate, sizes: Sizes, scatter: float, free: Floats | None = None) -> float:
        """−2 log evidence, with the law's form as it is. `free` are further columns of f."""
        misfit, by_stiffness, volume = self._stacked(sizes)
        spread = self._spread(scatter) if free is None else np.hstack([self._spread(scatter), free])
        columns = np.hstack([misfit.root @ law.basis, by_stiffness @ spread])
        left, more = Misfit(columns[:, :0], misfit.target - misfit.root @ law.offset).integrated(columns)
        return float(left.target @ left.target) + volume + more

    def learnt(self, law: Candidate, sizes: Sizes, scatter: float) -> dict[str, float]:
        """With the likeliest size for each error in turn."""
        sizes = dict(sizes)
        for name in 2 * list(dict.fromkeys(name for rows in self._rows for name in rows.errors)):
            chances = _CHANCES.get(name, _OF_SPECIMENS)
            sizes[name] = min(
                chances,
                key=lambda size: self.cost(law, sizes | {name: size}, scatter) - 2 * np.log(chances[size]),
            )
        return sizes

    def scatter_likelihood(self, law: Candidate, sizes: Sizes, kinds: Ints) -> Floats:
        """Its log, at each of `SCATTERS`, from sources of one kind alone.

        Between two kinds of test, a factor could as well be the law's shape.
        """
        free = _FREE * np.eye(kinds.max() + 1)[kinds]
        costs = np.array([self.cost(law, sizes, scatter, free) for scatter in SCATTERS])
        return (costs.min() - costs) / 2

    def stiffnesses(self, law: Candidate, sizes: Sizes, scatter: float) -> Stiffnesses:
        """As the fits saw them, with their rigs' errors."""
        misfit, by_stiffness, _ = self._stacked(sizes)
        spread = self._spread(scatter)
        left = Misfit(by_stiffness @ spread, misfit.target - misfit.root @ law.offset)
        left = left.integrated(misfit.root @ law.basis)[0]
        solver = spread @ np.linalg.pinv(np.vstack([left.root, np.eye(spread.shape[1])]))
        steps = solver[:, : len(left.target)] @ left.target - self._biases - self.logs
        # The exact step for a source that differs by a factor alone.
        return Stiffnesses(self.logs - np.log(np.clip(1 - steps, 0.2, 5)), solver @ solver.T)

    def _spread(self, scatter: float) -> Floats:
        """Columns of f for standard normal unknowns. The law is the mean of these specimens."""
        count = len(self._rows)
        return np.hstack([self._rigs, scatter * (np.eye(count) - 1 / count)])

    def _stacked(self, sizes: Sizes) -> tuple[Misfit, Floats, float]:
        """Whitened: the misfit, its columns for each f, and the log-determinant of the errors."""
        parts, volumes = zip(*(self._whitened(k, sizes) for k in range(len(self._rows))), strict=True)
        whole = np.vstack(
            [*parts, np.column_stack([self._prior.root, 0 * self._prior.target, self._prior.target])]
        )
        by_stiffness = np.pad(
            block_diag(*(part[:, [-2]] for part in parts)), ((0, len(self._prior.target)), (0, 0))
        )
        return Misfit(whole[:, :-2], whole[:, -1]), by_stiffness, sum(volumes)

    def _whitened(self, number: int, sizes: Sizes) -> tuple[Floats, float]:
        rows, log = self._rows[number], self.logs[number]
        key = number, *(sizes.get(name, 0.0) for name in rows.errors)
        if key not in self._known:
            more = (sizes.get(name, 0.0) ** 2 * error for name, error in rows.errors.items())
            factor = np.linalg.cholesky(sum(more, rows.covariance))
            target = rows.target + (log + self._biases[number]) * rows.scale
            whole = solve_triangular(
                factor, np.column_stack([np.exp(log) * rows.design, rows.scale, target]), lower=True
            )
            self._known[key] = np.linalg.qr(whole, mode="r"), 2 * float(np.log(np.diag(factor)).sum())
        return self._known[key]
