"""What a test cannot tell of a material's law at rest."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.fem.responses import energies, moduli
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats

_UNSEEN, _LEAST_UNSEEN = 0.5, 0.01
"""The sd of branches slower than the test: as a share of the slowest that were seen, and at least."""
_SECOND, _LEAST_SECOND = 0.4, 0.02
"""The sd of the share of Ĩ2 in a law at rest: for each share of its stress that relaxes, and in any
real material."""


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


def with_other_shapes(draws: LawTable, seen: Sequence[Floats], imaged: bool, seed: int) -> LawTable:
    """Each draw trades some Ĩ1 for Ĩ2, at the same energy over the gradients that its material has `seen`.

    No real material has exactly the terms of a sparse law, and another form of viscoelasticity bends a force
    curve just as slightly. In the fit, the trade would let the law that is shown miss the forces.
    """
    pair = Library(("C10", "C01"))
    if not (imaged or draws.library.times) or not set(pair.names) <= set(draws.library.names):
        return draws
    units = LawTable(pair, np.eye(2), np.zeros((2, 0)))
    first, second = np.transpose([energies(units, gradients).mean(axis=1) for gradients in seen])
    relaxing, shear = draws.shares.sum(axis=-1), moduli(draws, incompressible=True)[..., 0]
    normal = np.random.default_rng([seed, 0x511]).standard_normal(shear.shape)
    traded = np.hypot(_SECOND * relaxing / (1 + relaxing), _LEAST_SECOND * imaged) * shear / 2 * normal
    coefficients, names = draws.coefficients.copy(), draws.library.names
    coefficients[..., names.index("C01")] += traded
    coefficients[..., names.index("C10")] -= traded * second / first
    return LawTable(draws.library, coefficients, draws.parameters)
