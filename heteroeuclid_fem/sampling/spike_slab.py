"""The spike-and-slab posterior for a known noise, with the slab's truncation taken exactly.

A move takes one term of a material out, or none, along the line on which all other coefficients follow it
by regression. It then puts one term in, or none, in the same way, by a Gibbs draw among all of them. So it
adds, drops or swaps, and is as free as if the other coefficients were integrated out. On a line the bounds
θ ≥ 0 are an interval, whose probability is known. One term gives way to two by an add and a swap along their
ridge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from heteroeuclid_fem.fem.parallel import spread
from heteroeuclid_fem.sampling.diagnostics import mixing
from heteroeuclid_fem.sampling.roots import invert, likelihood_root, positive_solution, triangle, with_ridge
from heteroeuclid_fem.sampling.truncated_normal import TINY, PositiveNormal, log_normal_mass, normal_between
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import ComputationError

CHAINS = 4
WARM_UP_SHARE = 0.25
_DRAWS = (400, 800, 1600, 3200)
_GOOD_R_HAT = 1.03
_ENOUGH_SAMPLES = 200
_TERMS_PER_MOVE = 7

type _Chain = tuple[Floats, np.random.Generator]


def sample_posterior(
    M: Floats,
    g: Floats,
    slab_scales: Floats,
    groups: Ints | Sequence[int],
    *,
    seed: int,
    prices: Floats | float = 0.0,
) -> Floats:
    """Chains × draws × columns, for the likelihood exp(−θᵀMθ/2 + gᵀθ).

    θ[j] is 0, or half-normal with the scale `slab_scales[j]`. `groups[j]` is its material, which has at least
    one term, with every count equally likely but for the `prices`, which are log odds against each term.
    The chains run longer while they have not mixed, up to a limit, so the caller should check `mixing`.
    """
    if not (np.isfinite(M).all() and np.isfinite(g).all() and np.isfinite(slab_scales).all()):
        raise ComputationError("the equations for the coefficients are not finite")
    root = likelihood_root(M * np.outer(slab_scales, slab_scales), g * slab_scales)
    posterior = _Posterior(triangle(with_ridge(root, 1.0)), np.asarray(groups), prices + 0 * g)
    randoms = np.random.default_rng(seed).spawn(CHAINS)
    chains = [(posterior.dispersed_start(random), random) for random in randoms]
    history = np.empty((CHAINS, 0, len(g)))
    for draws in _DRAWS:
        sweeps = draws + int(draws * WARM_UP_SHARE) - history.shape[1]
        runs = spread(partial(posterior.run, sweeps=sweeps), chains)
        chains = [(states[-1], random) for states, random in runs]
        history = np.concatenate([history, np.stack([states for states, _ in runs])], axis=1)
        worst = mixing(history[:, -draws:])
        if worst.r_hat < _GOOD_R_HAT and worst.effective_samples > _ENOUGH_SAMPLES:
            break
    return history[:, -draws:] * slab_scales


@dataclass(frozen=True, eq=False)
class _Lines:
    """The ways to add one of a material's terms to a base, which depend on no coefficient."""

    base: Ints
    terms: Ints
    shifts: Floats
    """Base × terms: how the base's coefficients follow a unit of each term."""
    means: Floats
    precisions: Floats
    """The inverse standard deviation on each line."""
    log_weights: Floats
    """Of each whole line, and last of adding nothing."""


class _Posterior:
    """In units of the slab scales."""

    def __init__(self, root: Floats, groups: Ints, prices: Floats) -> None:
        self._root, self._prices = root, prices
        self._members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        self._schedule = [
            group for group, terms in enumerate(self._members) for _ in range(1, len(terms), _TERMS_PER_MOVE)
        ]
        self._lines = lru_cache(maxsize=20_000)(self._find_lines)
        self._within = lru_cache(maxsize=2_000)(self._find_within)

    def dispersed_start(self, random: np.random.Generator) -> Floats:
        """Non-negative least squares on data with more noise. No material is left without a term."""
        noisy = self._root.copy()
        noisy[:, -1] += 1.5 * random.standard_normal(len(noisy))
        theta = positive_solution(noisy)[0]
        for terms in self._members:
            if not theta[terms].any():
                theta[terms[0]] = 0.01 / np.linalg.norm(self._root[:, terms[0]])
        return theta

    def run(self, chain: _Chain, sweeps: int) -> _Chain:
        """The state after each sweep, and the generator as it is left."""
        theta, random = chain[0].copy(), chain[1]
        states = np.empty((sweeps, len(theta)))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for state in states:
                for group in self._schedule:
                    self._replace_term(theta, group, random)
                active = theta > 0
                theta[active] = self._within(active.tobytes()).draw(random, theta[active])
                state[:] = theta
        return states, random

    def _replace_term(self, theta: Floats, group: int, random: np.random.Generator) -> None:
        pick, choose, place = random.random(3)
        active = theta > 0
        present = self._members[group][active[self._members[group]]]
        slot = int(pick * (len(present) + 1))
        active[present[slot : slot + 1]] = False
        lines = self._lines(active.tobytes(), group)
        if not len(lines.terms):
            return
        origin = theta[lines.base] - lines.shifts @ theta[lines.terms]
        walls = -origin[:, None] / lines.shifts
        low = np.where(lines.shifts > 0, walls, 0.0).max(axis=0, initial=0.0)
        high = np.where(lines.shifts < 0, walls, np.inf).min(axis=0, initial=np.inf)
        low, high = (low - lines.means) * lines.precisions, (high - lines.means) * lines.precisions
        log_weights = lines.log_weights.copy()
        log_weights[:-1] += log_normal_mass(low, high)
        if origin.min(initial=1.0) <= 0:
            blocked = ((origin[:, None] <= 0) & (lines.shifts == 0)).any(axis=0)
            log_weights[np.append(blocked, True)] = -np.inf
        best = log_weights.max()
        if not math.isfinite(best):
            return
        cumulative = np.exp(log_weights - best).cumsum()
        new = cumulative.searchsorted(choose * cumulative[-1], side="right")
        theta[lines.terms] = 0
        if new < len(lines.terms):
            value = lines.means[new] + normal_between(low[new], high[new], place) / lines.precisions[new]
            theta[lines.terms[new]] = max(value, TINY)
            origin += value * lines.shifts[:, new]
        theta[lines.base] = np.maximum(origin, TINY)

    def _find_lines(self, support: bytes, group: int) -> _Lines:
        active, members = np.frombuffer(support, dtype=bool), self._members[group]
        base, terms = np.flatnonzero(active), members[~active[members]]
        size, count = len(base), len(members) - len(terms)
        factor = triangle(self._root[:, np.concatenate([base, terms, [-1]])])
        shifts = -invert(factor[:size, :size]) @ factor[:size, size:-1]
        columns, target = factor[size:, size:-1], factor[size:, -1]
        squares = (columns * columns).sum(axis=0)
        means = target @ columns / squares
        misfits = ((target[:, None] - columns * means) ** 2).sum(axis=0)
        # The half-normal's factor 2, the prior odds of one more term, and those of picking this slot again.
        odds = 2 * (count + 1) / max(len(terms), 1) * (count + 1) / (count + 2)
        nothing = -(target @ target) / 2 if count else -np.inf
        log_weights = np.append(
            math.log(odds) - self._prices[terms] - (misfits + np.log(squares)) / 2, nothing
        )
        return _Lines(base, terms, shifts, means, np.sqrt(squares), log_weights)

    def _find_within(self, support: bytes) -> PositiveNormal:
        return PositiveNormal(self._root[:, np.append(np.frombuffer(support, dtype=bool), True)])
