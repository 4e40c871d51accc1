"""How stiff laws are beside each other, and how likely two materials are to be one."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_normal

from heteroeuclid_fem.fem.responses import energies
from heteroeuclid_fem.laws.relaxation import step_factors
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.materials import Interval
from heteroeuclid_fem.result.study import Pair
from heteroeuclid_fem.studies import scatter
from heteroeuclid_fem.studies.material import MaterialPosterior
from heteroeuclid_fem.studies.sources import USUAL_RISE
from heteroeuclid_fem.support.arrays import Floats

_STATES = 12
_FARTHEST = 1.5
"""From the median log. A rare draw has almost no energy."""
_ALIKE = 0.01
"""The sd of the log energy in one state, by which two laws may differ and still count as one."""
_OTHER_STIFFNESS, _OTHER_SHAPE = 1.0, 0.15
"""The same for two materials: in all states together, and for half of such pairs in each state too."""


def log_energies(
    laws: Sequence[LawTable], seen: Sequence[Floats], rise_times: Sequence[float]
) -> list[Floats]:
    """For each table, … × states: in a few that the least strained one saw, at the slowest test's rate."""
    shapes = [F / np.cbrt(np.linalg.det(F))[:, None, None] for F in seen]
    sizes = [np.sum(F**2, axis=(1, 2)) for F in shapes]
    least = int(np.argmin([np.quantile(size, 0.9) for size in sizes]))
    states = shapes[least][
        np.argsort(sizes[least])[(len(sizes[least]) * np.linspace(0.4, 0.95, _STATES)).astype(int)]
    ]
    rise = max(filter(np.isfinite, rise_times), default=USUAL_RISE)
    found = []
    for table in laws:
        stiffening = 1 + table.shares @ step_factors(rise, table.library.times)[1]
        found.append(np.log((energies(table, states) * stiffening[..., None]).clip(min=1e-30)))
    return found


def compare_all(materials: Sequence[MaterialPosterior]) -> tuple[Pair, ...]:
    return tuple(_compared(pair, materials) for pair in combinations(materials, 2))


def _compared(
    pair: tuple[MaterialPosterior, MaterialPosterior], everyone: Sequence[MaterialPosterior]
) -> Pair:
    """The specimens' scatter counts here, however few they are. Where they cannot show it, the others do."""
    first, second = log_energies(
        [m.ensemble for m in pair], [m.seen for m in pair], [m.rise_time for m in pair]
    )
    known = np.sum(
        [m.fit.scatter_likelihood for m in (pair if any(m.is_population for m in pair) else everyone)], axis=0
    )
    inverse_count, random = sum(1 / len(m.fit.sources) for m in pair), np.random.default_rng(pair[0].seed)
    gaps = first - random.permutation(second)
    gaps = gaps.clip(np.median(gaps, axis=0) - _FARTHEST, np.median(gaps, axis=0) + _FARTHEST)

    def log_chance(stiffness: float, shape: float) -> float:
        covariance = np.cov(gaps.T) + stiffness**2 + (_ALIKE**2 + shape**2) * np.eye(_STATES)
        densities = [
            multivariate_normal.logpdf(gaps.mean(axis=0), cov=covariance + sd**2 * inverse_count)
            for sd in scatter.SCATTERS
        ]
        return float(logsumexp(densities + np.log(scatter.chances(known) + 1e-300)))

    apart = np.logaddexp(
        log_chance(_OTHER_STIFFNESS, 0), log_chance(_OTHER_STIFFNESS, _OTHER_SHAPE)
    ) - np.log(2)
    by_chance = scatter.scatter_draws(known, len(gaps), random) * random.normal(
        0, inverse_count**0.5, len(gaps)
    )
    ratio = Interval.of(np.exp(gaps.mean(axis=1) + by_chance))
    return Pair((pair[0].name, pair[1].name), ratio, float(expit(log_chance(0, 0) - apart)))
