"""The set of terms with the most evidence, by a local search. It stands in for sampling in a comparison."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


def best_terms(
    terms: Floats,
    others: Floats,
    target: Floats,
    groups: Ints,
    starts: Sequence[Bools],
    prices: Floats,
    entries: Floats,
) -> tuple[float, Bools]:
    """For `target` = `terms` θ + `others` z + white noise, where z is standard normal and θ half-normal or 0.

    Each of the terms' `groups` keeps one, but for the group −1. A term in use costs its price in log
    evidence. `entries` are sets × terms: a price that each set costs once, if any of its terms is
    in use. Gives the log evidence, up to a constant, and the terms in use.
    """
    count = others.shape[1]
    stacked = np.vstack(
        [np.column_stack([others, terms, target]), np.eye(count + len(groups), count + len(groups) + 1)]
    )
    factor = np.linalg.qr(stacked, mode="r")
    left = factor[count:, count:]
    numbers, firsts = np.unique(groups, return_index=True)
    whole = {}
    for start in starts:
        needed = firsts[(numbers >= 0) & ~np.isin(numbers, groups[start])]
        start = start | np.isin(np.arange(len(groups)), needed)
        whole[start.tobytes()] = start
    found = (_climbed(left, groups, start, 2 * prices, 2 * entries) for start in whole.values())
    cost, used = min(found, key=lambda pair: pair[0])
    return float(-cost / 2 - np.log(np.abs(np.diag(factor)[:count])).sum()), used


def _climbed(root: Floats, groups: Ints, used: Bools, prices: Floats, entries: Floats) -> tuple[float, Bools]:
    """Add, drop or swap one term, while that lowers −2 log evidence."""
    cost, entries, prices = np.inf, np.pad(entries, ((0, 0), (0, 1))), np.append(prices, 0)
    alike = np.append(groups, -2) == groups[:, None]
    while True:
        present = np.flatnonzero(used)
        bases = np.tile(used, (len(present) + 1, 1))
        bases[1 + np.arange(len(present)), present] = False
        costs = _costs(root, bases) + (bases @ prices[:-1])[:, None] + prices
        paid = (entries[:, :-1] * bases[:, None]).max(axis=2, keepdims=True)
        costs += np.maximum(paid, entries).sum(axis=1)
        costs[:, present] = np.inf
        lone = (groups[present] >= 0) & (alike[present][:, present].sum(axis=1) == 1)
        costs[1:][lone[:, None] & ~alike[present]] = np.inf
        best = cost, used
        for base, least, added in zip(bases, costs.min(axis=1).tolist(), costs.argmin(axis=1), strict=True):
            if least < best[0] - 1e-3:
                best = least, base | (np.arange(len(base)) == added)
        if best[0] == cost:
            return best
        cost, used = best


def _costs(root: Floats, bases: Bools) -> Floats:
    """For each base: with each term added, and last with none. A negative coefficient pays for its way to 0.

    The first base has one term more than the others. A column that touches no other fills their place.
    """
    count, size = len(bases), int(bases[0].sum())
    padded = np.eye(len(root) + 1)
    padded[:-1, :-1] = root
    chosen = np.column_stack([bases, np.zeros(count, dtype=bool), np.arange(count) > 0])
    turn, triangle = np.linalg.qr(padded.T[np.nonzero(chosen)[1].reshape(count, size)].mT, mode="complete")
    factor, inverse = turn.mT @ padded[:, :-1], np.linalg.inv(triangle[:, :size])
    shifts, left = inverse @ factor[:, :size], factor[:, size:]
    spreads = np.maximum((left * left).sum(axis=1, keepdims=True), 1.0)
    added = left[:, :, -1:].mT @ left / spreads
    added[:, :, -1], spreads[:, :, -1] = 0, 1
    values = np.minimum(shifts[:, :, -1:] - shifts * added, 0)
    variances = (inverse * inverse).sum(axis=2, keepdims=True) + shifts**2 / spreads * (added != 0)
    negative = (values**2 / variances).sum(axis=1) + (np.minimum(added, 0) ** 2 * spreads)[:, 0]
    misfits = ((left[:, :, -1:] - left * added) ** 2).sum(axis=1)
    volumes = 2 * np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2))).sum(axis=1, keepdims=True)
    return misfits + np.log(spreads[:, 0]) + volumes + negative
