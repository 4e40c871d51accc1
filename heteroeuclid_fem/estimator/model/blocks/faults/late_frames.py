"""Frames that were dropped with no gap in their numbers, or a camera that slowed down."""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.faults.fault import Departure, Fault
from heteroeuclid_fem.estimator.model.loading import Loading
from heteroeuclid_fem.experiment.findings import Finding, limit
from heteroeuclid_fem.support.arrays import Floats

_BY_TRAVEL = 0.03
"""How well the travel tells the time that was lost, as a share."""


class LateFrames(Fault):
    """The travel says where time was lost. The unknown is the factor on that, which the forces test."""

    kind, cause, chance = "late frames", "late-frames", 0.99

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        return bool(loading.lost_times.any())

    def usual_sizes(self) -> Floats:
        self.mean = 1.0
        return np.array([_BY_TRAVEL])

    def departure(self, values: Floats, times: Floats) -> Departure:
        stated, lost = self.loading.course[0], self.loading.lost_times
        return Departure(
            delay=values[0] * np.interp(times, np.append(0, stated), np.append(0, np.cumsum(lost)))
        )

    def finding(self) -> Finding:
        stated, lost = self.loading.course[0], self.loading.lost_times
        return limit(
            self.cause,
            "Frames were dropped or came late: by the log's travel, the camera lost "
            f"{self.centre[0] * lost.sum():.3g} s, first before the frame that is stated at "
            f"{stated[lost > 0][0]:.4g} s. Each frame gets the force of its true time. Time stamps from the "
            "camera would be surer.",
        )
