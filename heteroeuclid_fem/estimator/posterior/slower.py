"""What looks like stiffness at rest may be a branch that is slower than the test."""

import numpy as np

from heteroeuclid_fem.laws.table import LawTable

_UNSEEN, _LEAST_UNSEEN = 0.5, 0.01
"""The sd of such branches: as a share of the slowest that were seen, and at least."""


def with_slower_branches(draws: LawTable, duration: float, seed: int) -> LawTable:
    """Each draw trades some stiffness at rest with its slowest branch. `duration` is the test's."""
    if not (times := draws.library.times):
        return draws
    slow = draws.shares.mean(axis=(0, 1)) @ (2 * np.array(times) / duration) ** 2
    sd = np.hypot(_UNSEEN * slow / (1 + slow), _LEAST_UNSEEN) * draws.shares.any(axis=-1)
    normal = np.random.default_rng([seed, 0x510]).standard_normal(sd.shape)
    factors = np.exp(sd * normal - sd**2 / 2)[..., None]
    shear = draws.isochoric().coefficients
    traded = LawTable(draws.library, draws.coefficients + (factors - 1) * shear, draws.parameters.copy())
    # Where that branch has too little to give, it keeps all, so that its mean stays.
    traded.shares[..., -1:] += np.clip(1 - factors, -draws.shares[..., -1:], draws.shares[..., -1:])
    traded.shares[:] /= factors
    return traded
