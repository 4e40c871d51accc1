"""Time a sweep of both samplers, beside one that factorises a rows × rows matrix for each column.

The problem is the paper's Type 3 at moderate noise: four materials with six terms each, and 1,000 rows.
"""

import math
import os
import time
from dataclasses import dataclass
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import linalg, special

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import FREE
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import choose_library
from heteroeuclid_fem.paper.equilibrium import assemble
from heteroeuclid_fem.sampling.diagnostics import mixing
from heteroeuclid_fem.sampling.gibbs import Hyperpriors, Regression, sample_gibbs
from heteroeuclid_fem.sampling.roots import positive_solution
from heteroeuclid_fem.sampling.spike_slab import WARM_UP_SHARE, sample_posterior
from heteroeuclid_fem.support.arrays import Bools, Floats

CASE = Path(__file__).resolve().parents[1] / "forward" / "type3_inclusions.toml"
_TERMS = 6
_MODULUS = 20.0
"""MPa: the size of the largest coefficient."""
_PEER_SWEEPS = 5


@dataclass(frozen=True)
class Timing:
    sampler: str
    sweep_seconds: float
    effective_per_second: float | None
    """Of the term that mixes worst, with the warm-up's time included."""


def measure(rows: int = 1000, cells: int = 3000) -> list[Timing]:
    """The peer first, then the paper method's sampler and auto's. All are CPU times on one thread."""
    system = _system(rows, cells)
    return [_time_peer(system), _time_paper(system), _time_auto(system)]


def table(timings: list[Timing]) -> str:
    lines = ["| Sampler | A sweep | Times as fast | Effective samples a second |", "|---|---|---|---|"]
    for timing in timings:
        seconds, effective = timing.sweep_seconds, timing.effective_per_second
        rate = f"{effective:.0f}" if effective else f"{1 / seconds:.1f} if its draws were independent"
        ratio = timings[0].sweep_seconds / seconds
        lines.append(f"| {timing.sampler} | {1000 * seconds:.3g} ms | {ratio:.0f} | {rate} |")
    return "\n".join(lines)


def _system(rows: int, cells: int) -> Floats:
    """[A b] on the true regions, from the grips and a random choice of free components."""
    simulation = he.simulate(he.read_case(CASE, cells=cells, steps=1))
    plate = flatten(he.add_noise(simulation.experiment, 0.002))
    frame = plate.frames[0]
    balance = assemble(Partition(plate), frame, choose_library(), simulation.truth.cell_material)
    free = np.random.default_rng(0).permutation(np.flatnonzero(frame.codes == FREE))
    nodal = balance.partition.whole(balance.nodal.toarray()).reshape(frame.codes.size, -1)
    A = np.vstack([balance.grips, nodal[free[: rows - len(frame.forces)]]])
    return np.column_stack([A * _MODULUS, np.pad(frame.forces, (0, len(A) - len(frame.forces)))])


def _time_paper(system: Floats) -> Timing:
    start, sizes = time.process_time(), he.PaperSettings()
    problem = Regression(system.T @ system, len(system))
    samples = sample_gibbs(problem, chains=sizes.chains, burn_in=sizes.burn_in, draws=sizes.draws, seed=0)
    return _timing("`paper`", samples, sizes.burn_in + sizes.draws, time.process_time() - start)


def _time_auto(system: Floats) -> Timing:
    start, columns = time.process_time(), system.shape[1] - 1
    gram = system.T @ system / (positive_solution(system)[1] / len(system))
    samples = sample_posterior(
        gram[:-1, :-1], gram[:-1, -1], np.ones(columns), np.arange(columns) // _TERMS, seed=0
    )
    return _timing("`auto`", samples, samples.shape[1] * (1 + WARM_UP_SHARE), time.process_time() - start)


def _timing(sampler: str, samples: Floats, sweeps: float, seconds: float) -> Timing:
    return Timing(sampler, seconds / (len(samples) * sweeps), mixing(samples).effective_samples / seconds)


def _time_peer(system: Floats) -> Timing:
    """Only its indicators are updated, by one Cholesky factorisation each; a whole sweep costs more."""
    random, columns = np.random.default_rng(0), system.shape[1] - 1
    active = positive_solution(system)[0] > 0
    current, start = _log_evidence(system, active), time.process_time()
    for column in np.concatenate([random.permutation(columns) for _ in range(_PEER_SWEEPS)]):
        flipped = active ^ (np.arange(columns) == column)
        other = _log_evidence(system, flipped)
        if random.random() < special.expit(other - current):
            active, current = flipped, other
    name = f"Factorising {len(system):,} × {len(system):,} for each of {columns} columns"
    return Timing(name, (time.process_time() - start) / _PEER_SWEEPS, None)


def _log_evidence(system: Floats, active: Bools, slab: float = 1.0) -> float:
    """ln p(b | terms), up to a constant, from the covariance I + ν A Aᵀ of all rows."""
    A, b, (shape, rate) = system[:, :-1][:, active], system[:, -1], Hyperpriors().noise
    covariance = (slab * A) @ A.T
    covariance.flat[:: len(b) + 1] += 1
    factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    white = linalg.solve_triangular(factor, b, lower=True, check_finite=False)
    return float(-np.log(factor.diagonal()).sum() - (shape + len(b) / 2) * math.log(rate + white @ white / 2))


if __name__ == "__main__":
    print(table(measure()))
