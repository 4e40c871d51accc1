"""Frames at even steps of load."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.support.arrays import Floats


def at_even_steps(load: Floats, count: int, needed: Sequence[int] = ()) -> list[int]:
    """The rising indices of the loads that lie nearest to `count` even steps up to the largest.

    The `needed` indices are always among them, each in place of its nearest step.
    """
    steps, left = (np.max(load) * np.arange(count, 0, -1) / count).tolist(), list(range(len(load)))
    for place in needed:
        steps.pop(int(np.abs(np.subtract(steps, load[place])).argmin()))
        left.remove(place)
    for step in steps[: len(left)]:
        left.pop(int(np.abs(load[left] - step).argmin()))
    return sorted(set(range(len(load))) - set(left))
