"""Learn the noise and the model's error from the corrections: variance components by Fisher scoring.

Σ is a sum of parts. Each part's share of χ² is compared with that of simulated errors of the assumed size.
"""

import numpy as np
from scipy.optimize import lsq_linear

from heteroeuclid_fem.arrays import Floats
from heteroeuclid_fem.auto.care import Care
from heteroeuclid_fem.auto.linearisation import Linearisation, Response
from heteroeuclid_fem.auto.observation import BULK, INTERFACE, INTERIOR, MARGIN

_NOISE, _CORRELATION, _SLACK = slice(0, 3), 3, slice(4, None)
# Model error and correlation count only beyond this many standard errors, as both widen the intervals.
_CORRELATION_DOUBT, _SLACK_DOUBT = 2.0, 1.5
_LARGEST_SLACK = 0.5
_LEAST_WHITENESS = 2e-3


class ErrorProbe:
    """What the corrections would look like if the assumed error levels were right."""

    def __init__(self, frame: Linearisation, rng: np.random.Generator, draws: int, correlated: bool) -> None:
        self._frame, self._correlated = frame, correlated
        observation = frame.observation
        doubt = np.r_[0, 0, 0, _CORRELATION_DOUBT, np.full(len(observation.levels.slack), _SLACK_DOUBT)]
        self._doubt = doubt * np.sqrt(1 + 1 / draws)
        noise = frame.noise.draw(draws, rng) * observation.seen[:, None]
        # Drawn for all points, so that the number of ranks does not matter.
        slack = rng.standard_normal((*observation.strain.shape, draws)).take(frame.share.points, axis=0)
        slack *= np.sqrt(frame.slack)[:, None, None]
        response = frame.respond(observation.rows(frame.forces_of(frame.share.strains(noise) + slack)))
        parts = self._parts(response)
        self._expected = np.einsum("rc,prc->p", response.weighted, parts) / draws
        self._present = np.flatnonzero(parts.any(axis=(1, 2)))
        sampled = max(draws // 2, 1)
        parts = parts[self._present, :, :sampled]
        weighted = frame.respond(np.hstack(list(parts))).weighted.reshape(-1, len(parts), sampled)
        information = np.einsum("prc,rqc->pq", parts, weighted) / sampled
        self._information = _nearest_positive((information + information.T) / 2)
        self._record_noise(noise)

    def update(self, response: Response, care: Care) -> float:
        """Move the frame's error levels. Gives the largest change of one, as a share."""
        observation = self._frame.observation
        levels, present = observation.levels, self._present
        score = (self._parts(response)[:, :, 0] @ response.weighted[:, 0] - self._expected)[present]
        norm = np.sqrt(np.diag(self._information))
        root = np.linalg.cholesky(self._information / np.outer(norm, norm) + 1e-3 * np.eye(len(norm)))
        error = np.sqrt(2) * np.linalg.norm(np.linalg.inv(root), axis=0)

        # Steps are relative changes of each variance, and a change of −ln(whiteness).
        lower, upper = np.full(len(self._doubt), care.fastest_fall**2 - 1), np.full(len(self._doubt), 1e4)
        least_slack = care.slack_floor(observation.strain_noise)
        least_noise = observation.least_noise if care.noise_may_fall else observation.settled_noise
        lower[_NOISE] = np.clip((least_noise / levels.noise) ** 2 - 1, lower[_NOISE], 1e3)
        lower[_SLACK] = np.clip((least_slack / levels.slack) ** 2 - 1, lower[_SLACK], 1e3)
        lower[_CORRELATION], upper[_CORRELATION] = max(np.log(levels.whiteness), -1.0), 1.0
        target = np.linalg.solve(root, score / norm - self._doubt[present] * 2 / error)
        step = np.zeros(len(self._doubt))
        step[present] = (
            lsq_linear(root.T, target, (lower[present] * norm, upper[present] * norm), "bvls").x / norm
        )

        # Two parts that look alike would trade places in every round.
        step = np.where(step * levels.last_step < -0.05, np.expm1(np.log1p(step.clip(min=-0.999)) / 2), step)
        levels.last_step = step

        levels.noise = levels.noise * np.sqrt(1 + step[_NOISE])
        levels.slack = np.minimum(levels.slack * np.sqrt(1 + step[_SLACK]), _LARGEST_SLACK)
        cells = np.bincount(self._frame.slack_zones, minlength=len(levels.slack))
        levels.slack[cells == 0] = levels.slack[BULK] if cells[BULK] else levels.slack[cells > 0].min()
        levels.slack[[INTERFACE, MARGIN]] = levels.slack[[INTERFACE, MARGIN]].clip(min=levels.slack[BULK])
        levels.slack[INTERFACE] = min(levels.slack[INTERFACE], care.interface_ratio * levels.slack[BULK])
        whiteness = max(levels.whiteness * np.exp(-step[_CORRELATION]), _LEAST_WHITENESS)
        levels.whiteness = 1.0 if whiteness > 0.995 else float(whiteness)
        levels.marginal_noise = self._marginal_ratio * float(levels.noise[INTERIOR])
        # A level's share grows with it only until it has taken all the equations of its cells.
        most = np.full(len(cells), self._frame.body.size / cells.sum())
        most[[INTERFACE, MARGIN]] *= 2
        taken = np.clip(self._expected[_SLACK] / cells.clip(min=1) / most, 0, 1)
        levels.slack_freedom = most * taken * (1 + step[_SLACK]) / (1 + taken * step[_SLACK])
        # A part that explains next to nothing may change as it likes.
        weight = np.ones(len(self._doubt))
        weight[_SLACK] = np.minimum(np.abs(self._expected[_SLACK]) * np.maximum(1 + step[_SLACK], 1) / 20, 1)
        return float(np.max(weight * np.abs(step / np.maximum(1 + step, 1))))

    def _parts(self, response: Response) -> Floats:
        """Parts × equations × columns: the derivative of Σ by each level, times Σ⁻¹ r."""
        frame = self._frame
        observation, noise = frame.observation, frame.noise
        correction, slack = frame.noise_in(response), frame.slack_in(response)
        pull = noise.precision @ correction
        parts = np.zeros((len(self._doubt), *response.weighted.shape))
        for zone in np.unique(observation.noise_zones[observation.seen]):
            mine = ((observation.noise_zones == zone) & observation.seen)[:, None]
            change = (mine * correction + noise.covariance_times(mine * pull)) / 2
            parts[zone] = -observation.rows(frame.stiffness_times(change))
        for zone in np.unique(frame.slack_zones):
            mine = (frame.slack_zones == zone)[frame.share.cells, None, None]
            parts[_SLACK.start + zone] = -observation.rows(frame.forces_of(mine * slack))
        if self._correlated:
            seen = observation.seen[:, None]
            change = noise.by_correlation(seen * correction) * seen
            parts[_CORRELATION] = -observation.rows(frame.stiffness_times(change))
        return parts

    def _record_noise(self, draws: Floats) -> None:
        frame = self._frame
        observation, levels = frame.observation, frame.observation.levels
        self._marginal_ratio, levels.neighbour_correlation = 1.0, 0.0
        if frame.noise.whiteness < 1:
            unit = (draws / frame.noise.sd[:, None]).reshape(len(frame.body.mesh.points), -1)
            power = np.sum(unit**2)
            self._marginal_ratio = float(np.sqrt(power / (observation.seen.sum() * draws.shape[1])))
            levels.neighbour_correlation = float(1 - np.sum((frame.noise.differences @ unit) ** 2) / power)


def _nearest_positive(matrix: Floats) -> Floats:
    """Rounding can leave the information on a negligible part below zero."""
    norm = np.sqrt(np.abs(np.diag(matrix)) + 1e-30)
    values, axes = np.linalg.eigh(matrix / np.outer(norm, norm))
    return (axes * np.abs(values).clip(min=1e-9)) @ axes.T * np.outer(norm, norm)


def distrust_outliers(frame: Linearisation, response: Response) -> None:
    """Weigh each imaged value as Student's t would, by its correction beside those of its zone."""
    observation = frame.observation
    correction = np.abs(frame.noise_in(response)[:, 0])
    for zone in np.unique(observation.noise_zones[observation.seen]):
        mine = (observation.noise_zones == zone) & observation.seen
        typical = 1.4826 * np.median(correction[mine]) + 1e-300
        observation.distrust[mine] = np.clip(correction[mine] / (3 * typical), 1, 300)
