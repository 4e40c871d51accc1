"""Drucker's stability, dτ · dε > 0, of an incompressible law in the standard tests."""

from collections.abc import Callable

import numpy as np

from heteroeuclid_fem.laws.modes import MODES
from heteroeuclid_fem.support.arrays import Floats

TESTS = {
    f"{name} {sense}": (side, side * MODES[name])
    for name in ("uniaxial", "equibiaxial", "planar")
    for sense, side in (("tension", 1), ("compression", -1))
}
"""The logarithmic strains along x and y, for each unit of the test's own."""
_STRAINS = np.linspace(0, np.log(10), 231)[1:]
"""Up to stretches of 10 and of 0.1, as in solvers' calibration tools."""
_STEP = 1e-3


def stability_limits(energy: Callable[[Floats], Floats]) -> Floats:
    """For each test, the first stretch at which the energy is not convex in the logarithmic strains; or NaN.

    `energy` takes n × 3 × 3 deformation gradients, and may give NaN beyond its domain.
    """
    stencil = _STEP * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)])
    directions = np.array(list(TESTS.values()))
    strains = directions[:, None] * _STRAINS[:, None] + stencil[:, None, None]
    stretches = np.exp(np.concatenate([strains, -strains.sum(axis=-1, keepdims=True)], axis=-1))
    middle, *around = energy(stretches.reshape(-1, 3, 1) * np.eye(3)).reshape(strains.shape[:-1])
    with np.errstate(over="ignore", invalid="ignore"):
        xx, yy, across = (around[k] + around[k + 1] - 2 * middle for k in (0, 2, 4))
        # Far along a steep law, one stretch has all the energy, and the rest is lost in the differences.
        mixed = ((xx + yy - across) / 2) ** 2
        lost = (xx + yy < 0) | (xx * yy < (1 - 1e-3) * mixed)
    return np.where(lost.any(axis=1), np.exp(directions[:, 0] * _STRAINS[lost.argmax(axis=1)]), np.nan)
