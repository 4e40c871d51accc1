"""The scatter of a material's specimens: the sd of their log stiffness, and what is known of it."""

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

SCATTERS = np.append(0, np.geomspace(0.002, 1.5, 40))
FEWEST_REPLICATES = 2
"""From so many on, the law is that of the population, and not just of the specimens that were tested."""
_ALIKE, _USUAL, _WILD = 0.2, 0.1, 0.02
"""The chance that specimens do not differ at all; the usual scale of their scatter; and the chance that it is
six times that, as when a name covers two materials."""


def _prior() -> Floats:
    usual, wild = (SCATTERS * np.exp(-((SCATTERS / scale) ** 2) / 2) for scale in (_USUAL, 6 * _USUAL))
    return _ALIKE * (SCATTERS == 0) + (1 - _ALIKE - _WILD) * usual / usual.sum() + _WILD * wild / wild.sum()


def chances(log_likelihood: Floats) -> Floats:
    """The posterior of each of `SCATTERS`."""
    logs = np.log(_prior() + 1e-300) + log_likelihood
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def typical(log_likelihood: Floats) -> float:
    return float(chances(log_likelihood) @ SCATTERS)


def scatter_draws(log_likelihood: Floats, count: int, random: np.random.Generator) -> Floats:
    """Evenly spread over the posterior, and over each step of the grid."""
    picks = np.searchsorted(np.cumsum(chances(log_likelihood)), (random.permutation(count) + 0.5) / count)
    return SCATTERS[picks] * (SCATTERS[2] / SCATTERS[1]) ** random.uniform(-0.5, 0.5, count)
