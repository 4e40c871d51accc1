"""A sparse law with parameters of its own, by an ensemble of walkers (ter Braak, 2006).

The coefficients are integrated out of each move, so that the walkers follow the curved ridges on which a
coefficient trades with a parameter. A move draws them anew, and counts only if they are positive.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.sampling.roots import with_positive_diagonal
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

WALKERS = 96
_ROUND, _KEPT, _MOST_ROUNDS = 10, 3, 16
_DRIFT = 0.5
"""In sds: how far the walkers' mean and spread may change over the rounds that are kept."""


@dataclass(frozen=True, eq=False)
class CurvedRegression:
    """target = design(z) θ + white noise, where θ is half-normal or 0, and z normal where it is `pulled`."""

    design: Callable[[Floats], Floats]
    """From walkers × scores to walkers × rows × terms."""
    target: Floats
    groups: Ints
    """Each keeps one term, but for the group −1."""
    prices: Floats
    """The log prior odds against each term."""
    pulled: Bools
    bounds: Floats


@dataclass(frozen=True, eq=False)
class Draws:
    scores: Floats
    """Few, since each costs its user an evaluation of the law."""
    owners: Ints
    """For each draw, its row of `scores`."""
    weights: Floats
    settled: bool


def sample_ensemble(
    model: CurvedRegression, scores: Floats, weights: Floats, count: int, random: np.random.Generator
) -> Draws:
    """`scores` are each walker's z, from a first guess at its posterior; `weights` are the best θ."""
    walkers = _Walkers(model, scores, weights, random)
    rounds: list[tuple[Floats, Floats, Floats]] = []
    for _ in range(_MOST_ROUNDS):
        for _ in range(_ROUND):
            walkers.step()
        rounds = [*rounds[-_KEPT:], (walkers.scores.copy(), walkers.weights.copy(), walkers.factors.copy())]
        if settled := len(rounds) > _KEPT and _alike(rounds[0], rounds[-1]):
            break
    scores, held, factors = (np.concatenate(parts) for parts in zip(*rounds[1:], strict=True))
    owners = (
        random.permutation(np.arange(count) % len(scores))
        if count > len(scores)
        else random.permutation(len(scores))[:count]
    )
    fresh = _drawn(factors[owners], held[owners] > 0, random)
    positive = ((fresh > 0) == (held[owners] > 0)).all(axis=1, keepdims=True)
    return Draws(scores, owners, np.where(positive, fresh, held[owners]), settled)


def _alike(first: tuple[Floats, ...], last: tuple[Floats, ...]) -> bool:
    before, after = (np.hstack(own[:2]) for own in (first, last))
    matters = np.append(np.ones(first[0].shape[1], dtype=bool), (last[1] > 0).mean(axis=0) > 0.3)
    changes = np.abs(before.mean(axis=0) - after.mean(axis=0)), np.abs(before.std(axis=0) - after.std(axis=0))
    return bool((np.maximum(*changes) <= _DRIFT * after.std(axis=0))[matters].all())


def _drawn(factors: Floats, used: Bools, random: np.random.Generator) -> Floats:
    sides = factors[:, :-1, -1] + random.standard_normal(used.shape)
    return np.linalg.solve(factors[:, :-1, :-1], sides[:, :, None])[:, :, 0] * used


class _Walkers:
    def __init__(
        self, model: CurvedRegression, scores: Floats, weights: Floats, random: np.random.Generator
    ) -> None:
        self._model, self._random = model, random
        self.scores, self.weights = scores.clip(*model.bounds), np.tile(weights, (len(scores), 1))
        self._designs = model.design(self.scores)
        self.factors, self._logs = self._marginal(self.scores, self._designs, self.weights > 0)
        # One that starts off the ridge takes the first move that it is offered.
        self._logs[~self._offer(self.scores, self._designs, self.weights > 0)] = -np.inf

    def step(self) -> None:
        random, (count, size) = self._random, self.scores.shape
        used = self.weights > 0
        if size:
            first, second = (self.scores[random.permutation(count)] for _ in range(2))
            lengths = 2.38 / np.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.3, (count, 1)))
            scores = self.scores + lengths * (first - second)
            inside = scores.clip(*self._model.bounds)
            self._offer(inside, self._model.design(inside), used, (scores == inside).all(axis=1))
        for _ in range(1 if size else 3):
            used, rows = self.weights > 0, np.arange(count)
            for chance in (1.0, 0.5):
                used[rows, random.integers(used.shape[1], size=count)] ^= random.random(count) < chance
            groups = self._model.groups
            whole = np.all([used[:, groups == group].any(axis=1) for group in set(groups) - {-1}], axis=0)
            self._offer(self.scores, self._designs, used, whole)

    def _offer(self, scores: Floats, designs: Floats, used: Bools, allowed: Bools | bool = True) -> Bools:
        factors, logs = self._marginal(scores, designs, used)
        weights = _drawn(factors, used, self._random)
        taken = (
            allowed
            & ((weights > 0) == used).all(axis=1)
            & (logs + self._random.exponential(size=len(logs)) > self._logs)
        )
        for own, new in zip(
            (self.scores, self._designs, self.factors, self._logs, self.weights),
            (scores, designs, factors, logs, weights),
            strict=True,
        ):
            own[taken] = new[taken]
        return taken

    def _marginal(self, scores: Floats, designs: Floats, used: Bools) -> tuple[Floats, Floats]:
        model, (count, rows, terms) = self._model, designs.shape
        stacked = np.zeros((count, rows + terms + 1, terms + 1))
        stacked[:, :rows, :-1], stacked[:, :rows, -1] = designs * used[:, None], model.target
        stacked[:, rows:-1, :-1] = np.eye(terms)
        factors = with_positive_diagonal(np.linalg.qr(stacked, mode="r"))
        diagonals = np.diagonal(factors, axis1=1, axis2=2)
        misfits = diagonals[:, -1] ** 2 + np.sum(scores**2 * model.pulled, axis=1)
        return factors, -misfits / 2 - np.log(diagonals[:, :-1]).sum(axis=1) - used @ model.prices
