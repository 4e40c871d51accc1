"""A load cell whose zero drifts at a steady rate, as one does while it warms up."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Rows
from heteroeuclid_fem.estimator.model.blocks.faults.fault import USUAL_SHARE, Departure, Fault
from heteroeuclid_fem.estimator.model.loading import Loading
from heteroeuclid_fem.experiment.findings import Finding, limit
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.support.arrays import Bools, Floats

_WANDERING, _UNLOADED = 0.005, 0.02
"""As shares of the largest force."""
_FEWEST_ROWS, _SHORTEST_REST = 10, 0.1
"""The second is a share of the log's time."""


class Drift(Fault):
    """The unknowns are what each load lacks at the last frame."""

    kind, cause, chance = "drift", "force-drift", 0.03

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        """Under load, a drift is just another stiffness or relaxation. It shows only at rest."""
        return any(_at_rest(log, loading.peak).any() for log in loading.logs)

    def usual_sizes(self) -> Floats:
        return np.full(self.loading.forces.shape[1], USUAL_SHARE * self.loading.peak)

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(offsets=np.outer(times / self.loading.times.max(), values))

    def rows(self, blocks: Sequence[Block]) -> list[Rows]:
        """The slope of each log before the grips move."""
        found, duration = [], self.loading.times.max()
        for log in (log for log in self.loading.logs if _at_rest(log, self.loading.peak).any()):
            times, forces = (column[_at_rest(log, self.loading.peak)] for column in (log.time, log.force))
            # A load cell's noise is alike in neighbouring rows, and its zero wanders a little in any case.
            sd = np.hypot(
                4 * log.noise / np.ptp(times) * duration / min(len(times), 25) ** 0.5,
                _WANDERING * self.loading.peak,
            )
            misfit = np.polyfit(times, forces, 1)[:1] * duration + self.centre[log.load]
            found.append(Rows(misfit / sd, {self.name: np.eye(len(self.centre))[[log.load]] / sd}))
        return found

    def finding(self) -> Finding:
        sizes = " and ".join(f"{-lack:+.3g} N" for lack in self.centre)
        return limit(
            self.cause,
            f"The load cell's zero drifts by {sizes} over the test. The fit takes that out, as a steady "
            "drift. Let the load cell warm up before the next test.",
        )


def _at_rest(log: ForceLog, peak: float) -> Bools:
    """The rows before the grips first move, if they are enough. Under a preload the force could relax."""
    if log.travel is None or abs(log.tare + log.force[0]) > _UNLOADED * peak:
        return np.zeros(len(log.time), dtype=bool)
    still = np.maximum.accumulate(np.abs(log.travel - log.travel[0])) <= 1e-4 * np.ptp(log.travel)
    return still & (
        still.sum() >= _FEWEST_ROWS and np.ptp(log.time[still]) > _SHORTEST_REST * np.ptp(log.time)
    )
