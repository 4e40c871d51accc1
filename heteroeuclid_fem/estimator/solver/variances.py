"""Learn the noise and the discrepancy from the corrections, by Fisher scoring (Harville, 1977).

Each component's share of χ² is compared with its share for simulated errors of the assumed size, which
stand in for the traces (Hutchinson, 1989).
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from heteroeuclid_fem.estimator.model.linearisation import Linearisation
from heteroeuclid_fem.estimator.model.misfits import Misfits
from heteroeuclid_fem.estimator.model.observation.observation import HEIGHT, INTERIOR, NOISE_ZONES
from heteroeuclid_fem.estimator.model.state import (
    BULK,
    INTERFACE,
    LARGEST_DISCREPANCY,
    MARGIN,
    SWELLING,
    FrameState,
    Stage,
    Variances,
)
from heteroeuclid_fem.support.arrays import Floats, Ints

_NOISE, _CORRELATION = slice(0, len(NOISE_ZONES)), len(NOISE_ZONES)
_DISCREPANCY = slice(_CORRELATION + 1, None)
# Correlation and discrepancy count only beyond this many standard errors, as both widen the intervals.
_CORRELATION_DOUBT, _DISCREPANCY_DOUBT = 2.0, 1.5
_LARGEST_NOISE = 8.0
"""As a multiple of what the data's roughness suggests. More is a smooth misfit, which ρ must take."""


def is_at_bound(discrepancy: float, frame: FrameState) -> bool:
    """Or so near that the bound holds it back. Below the noise, a ρ of any size says nothing."""
    return discrepancy > max(0.8 * LARGEST_DISCREPANCY, frame.strain_noise)


class TraceEstimator:
    """What the corrections would look like if the assumed variances were right."""

    def __init__(self, linear: Linearisation, stage: Stage) -> None:
        self._linear, self._stage = linear, stage
        # The same draws in every step, so that the variance components converge; and for any seed.
        rng = np.random.default_rng([0x5EED, linear.frame.index])
        draws, zones = 1 + stage.is_final, len(linear.frame.variances.discrepancy)
        doubt = np.r_[np.zeros(_CORRELATION), _CORRELATION_DOUBT, np.full(zones, _DISCREPANCY_DOUBT)]
        self._doubt = doubt * np.sqrt(1 + 1 / draws)

        noise = linear.noise.draw(draws, rng) * linear.seen[:, None]
        drawn = rng.standard_normal((*linear.variance.shape, draws)) * np.sqrt(linear.variance)[:, :, None]
        forces = linear.body.forces(linear.error_tangent @ drawn)
        correction = linear.respond(linear.reduce([Misfits(forces, None, noise)]))
        left, errors = linear.noise_in(correction), linear.discrepancy_in(correction)
        self._expected = self._shares(left, errors).mean(axis=1)
        self._present, parts = self._parts(left[:, :1], errors[:, :, :1])
        self._information = _nearest_positive(linear.gram(linear.reduce(parts)))
        self._marginal_ratio, self._correlation = linear.noise.measures(noise, linear.seen)

    def updated(self, left: Floats, errors: Floats) -> tuple[Variances, float, float]:
        """From a correction's noise and discrepancy: the next variances, the likelihood's gain, and the
        part of that which comes from large changes."""
        linear, old = self._linear, self._linear.frame.variances
        score = self._shares(left, errors)[:, 0] - self._expected
        step = self._scoring_step(score)
        # Two components that look alike would trade places in every step.
        step = np.where(step * old.last_step < 0, np.sqrt(1 + step.clip(min=-0.999)) - 1, step)
        noise, growth = old.noise * np.sqrt(1 + step[_NOISE]), step[_DISCREPANCY]
        rho = np.minimum(old.discrepancy * np.sqrt(1 + growth), self._stage.largest_discrepancy)
        cells = np.bincount(linear.zones, minlength=len(rho))
        unused = np.bincount(linear.error_zones.ravel(), minlength=len(rho)) == 0
        rho[unused] = rho[BULK] if cells[BULK] else rho[cells > 0].min()
        rho[[INTERFACE, MARGIN]] = rho[[INTERFACE, MARGIN]].clip(min=rho[BULK])
        whiteness = max(
            old.whiteness * np.exp(-step[_CORRELATION]), min(self._stage.least_whiteness, old.whiteness)
        )

        # A component's share grows with it only until it has taken all the equations of its cells.
        most = np.full(len(cells), min(linear.body.size, len(linear.seen)) / cells.sum())
        most[[INTERFACE, MARGIN]] *= 2
        cells[SWELLING] = len(linear.zones)
        taken = np.clip(self._expected[_DISCREPANCY] / cells.clip(min=1) / most, 0, 1)
        logs = np.r_[
            2 * np.log(noise / old.noise),
            np.log(old.whiteness / whiteness),
            2 * np.log(rho / old.discrepancy),
        ]
        new = replace(
            old,
            noise=noise,
            discrepancy=rho,
            redundancy=most * taken * (1 + growth) / (1 + taken * growth),
            whiteness=1.0 if whiteness > 0.995 else float(whiteness),
            marginal_noise=self._marginal_ratio * float(noise[INTERIOR]),
            neighbour_correlation=self._correlation,
            inflation=_inflation(linear, left),
            edge_inflation=_edge_inflation(linear, errors),
            last_step=step,
        )
        return new, float(score @ logs / 2), float(score * logs @ np.minimum(logs**2, 1) / 2)

    def _scoring_step(self, score: Floats) -> Floats:
        """The relative change of each variance, and the change of −ln(whiteness)."""
        frame, stage, present = self._linear.frame, self._stage, self._present
        old, norm = frame.variances, np.sqrt(np.diag(self._information))
        root = np.linalg.cholesky(self._information / np.outer(norm, norm) + 1e-3 * np.eye(len(norm)))
        error = np.sqrt(2) * np.linalg.norm(np.linalg.inv(root), axis=0)

        lower, upper = np.full(len(score), stage.fastest_fall**2 - 1), np.full(len(score), 1e4)
        least_noise = frame.least_noise if stage.noise_may_fall else old.noise
        lower[_NOISE] = np.clip((least_noise / old.noise) ** 2 - 1, lower[_NOISE], 0)
        inner = [HEIGHT] if self._linear.view.observation.windowed else [INTERIOR, HEIGHT]
        upper[inner] = np.maximum((_LARGEST_NOISE * frame.rough_noise / old.noise[inner]) ** 2 - 1, 1e-6)
        floor = (stage.discrepancy_floor(frame) / old.discrepancy) ** 2 - 1
        lower[_DISCREPANCY] = np.clip(floor, lower[_DISCREPANCY], 0)
        upper[_DISCREPANCY] = np.maximum((stage.largest_discrepancy / old.discrepancy) ** 2 - 1, 1e-6)
        lower[_CORRELATION], upper[_CORRELATION] = (
            max(np.log(old.whiteness), -1.0),
            float(np.clip(np.log(old.whiteness / stage.least_whiteness), 1e-6, 1)),
        )
        target = np.linalg.solve(root, score[present] / norm - self._doubt[present] * 2 / error)
        step = np.zeros(len(score))
        step[present] = (
            lsq_linear(root.T, target, (lower[present] * norm, upper[present] * norm), "bvls").x / norm
        )
        return step

    @property
    def _correlated(self) -> bool:
        stage = self._stage
        return stage.is_final or (self._linear.view.observation.windowed and stage.least_whiteness < 1)

    def _shares(self, left: Floats, errors: Floats) -> Floats:
        """Components × columns: each one's share of χ², for the noise and the discrepancy of corrections."""
        linear, noise, seen = self._linear, self._linear.noise, self._linear.seen[:, None]
        pull, shares = noise.precision_times(left), np.zeros((len(self._doubt), left.shape[1]))
        back = left if seen.all() else noise.covariance_times(seen * pull)
        of_values = seen * pull * (left + back) / 2
        of_points = (errors**2 / linear.variance[:, :, None]).reshape(-1, left.shape[1])
        zones = linear.error_zones.ravel()
        for k, share in enumerate(shares.T):
            share[_NOISE] = np.bincount(linear.noise_zones, of_values[:, k], _CORRELATION)
            share[_DISCREPANCY] = np.bincount(zones, of_points[:, k], len(share[_DISCREPANCY]))
        if self._correlated:
            shares[_CORRELATION] = np.einsum("vk,vk->k", noise.by_correlation(seen * left) * seen, pull)
        return shares

    def _parts(self, left: Floats, errors: Floats) -> tuple[Ints, list[Misfits]]:
        """The components that have a part in one correction, and the misfit that each cancels."""
        linear, noise, seen = self._linear, self._linear.noise, self._linear.seen[:, None]
        is_learnt = not linear.view.observation.is_told
        heard = np.flatnonzero(np.bincount(linear.noise_zones[linear.seen]) * is_learnt)
        mine = (linear.noise_zones[:, None] == heard) & seen
        values = seen * (mine * left + noise.covariance_times(mine * noise.precision_times(left))) / 2
        if self._correlated and is_learnt:
            heard = np.append(heard, _CORRELATION)
            values = np.hstack([values, noise.by_correlation(seen * left) * seen])
        zones = np.flatnonzero(np.bincount(linear.error_zones.ravel()))
        members = linear.error_zones[:, :, None] == zones
        forces = linear.body.forces(-linear.error_tangent @ (errors * members))
        return np.append(heard, _DISCREPANCY.start + zones), [Misfits(values=values), Misfits(forces)]


def _nearest_positive(matrix: Floats) -> Floats:
    """Rounding can leave the information on a negligible component below zero."""
    norm = np.sqrt(np.abs(np.diag(matrix)) + 1e-30)
    values, axes = np.linalg.eigh(matrix / np.outer(norm, norm))
    return (axes * np.abs(values).clip(min=1e-9)) @ axes.T * np.outer(norm, norm)


def outlier_price(linear: Linearisation) -> float:
    """The part of −2 log prior at which `_inflation` is the likeliest one."""
    variances, limit = linear.frame.variances, linear.view.observation.outlier_limit
    logs = np.log(variances.inflation).sum() + np.log(variances.edge_inflation).sum()
    return float((limit**2 - 1) * 2 * logs) if limit < np.inf else 0.0


def _inflation(linear: Linearisation, left: Floats) -> Floats:
    """Weigh each value as Student's t would. Of correlated noise, only what its neighbours do not
    foretell."""
    noise, usual = linear.noise, linear.noise.sd / linear.frame.variances.inflation
    sizes = np.abs(noise.precision_times(left)[:, 0]) * noise.sd**2 / usual * linear.seen
    return np.clip(sizes / linear.view.observation.outlier_limit, 1, 300)


def _edge_inflation(linear: Linearisation, errors: Floats) -> Floats:
    """The same for the discrepancy. Further inside, a large one may be a region that is still to be found."""
    squares = linear.body.cell_means(np.sum(errors[:, :, 0] ** 2 / linear.variance, axis=1))
    sizes = np.sqrt(squares) * linear.frame.variances.edge_inflation * linear.near_edge
    return np.clip(sizes / linear.view.observation.outlier_limit, 1, 300)
