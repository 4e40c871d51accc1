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
    cost = np.inf
    while True:
        best = cost, used
        for dropped in (None, *np.flatnonzero(used)):
            base, allowed = used.copy(), np.append(~used, True)
            if dropped is not None:
                base[dropped] = False
                if groups[dropped] >= 0 and groups[dropped] not in groups[base]:
                    allowed &= np.append(groups == groups[dropped], False)
            costs = _costs(root, np.flatnonzero(base)) + prices[base].sum() + np.append(prices, 0)
            paid = (entries * base).max(axis=1, keepdims=True)
            costs += np.maximum(paid, np.pad(entries, ((0, 0), (0, 1)))).sum(axis=0)
            costs[~allowed] = np.inf
            if costs.min() < best[0] - 1e-3:
                best = float(costs.min()), base | (np.arange(len(base)) == costs.argmin())
        if best[0] == cost:
            return best
        cost, used = best


def _costs(root: Floats, base: Ints) -> Floats:
    """With each term added to the base, and last with none. A negative coefficient pays for its way to 0."""
    size = len(base)
    factor = np.linalg.qr(np.column_stack([root[:, base], root]), mode="r")
    inverse, left = np.linalg.inv(factor[:size, :size]), factor[size:, size:]
    shifts = inverse @ factor[:size, size:]
    spreads = np.maximum(np.sum(left**2, axis=0), 1.0)
    added = left[:, -1] @ left / spreads
    added[-1], spreads[-1] = 0, 1
    values = shifts[:, -1:] - shifts * added
    variances = np.sum(inverse**2, axis=1)[:, None] + shifts**2 / spreads * (added != 0)
    negative = np.sum(values.clip(max=0) ** 2 / variances, axis=0) + added.clip(max=0) ** 2 * spreads
    misfits = np.sum((left[:, -1:] - left * added) ** 2, axis=0)
    return misfits + np.log(spreads) + 2 * np.log(np.abs(np.diag(factor)[:size])).sum() + negative
