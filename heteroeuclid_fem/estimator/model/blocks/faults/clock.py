"""A camera whose clock is not the log's."""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.faults.fault import USUAL_SHARE, Departure, Fault
from heteroeuclid_fem.estimator.model.loading import Loading
from heteroeuclid_fem.experiment.findings import Finding, doubt, note
from heteroeuclid_fem.support.arrays import Floats

_USUAL_RATE = 0.15


class Lag(Fault):
    kind, cause = "lag", "lag"
    named_from = 0.5

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        return bool(loading.logs)

    def usual_sizes(self) -> Floats:
        logs = self.loading.logs
        self.chance = 1.0 if logs[0].lag else 0.3
        usual = USUAL_SHARE * float(np.ptp(self.loading.times)) or 1.0
        return np.array([next((log.lag_sd for log in logs if log.lag_sd), usual)])

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(delay=values[0])

    def finding(self) -> Finding:
        lag = self.centre[0] + self.loading.logs[0].lag
        when = "after" if lag > 0 else "before"
        return note(
            self.cause, f"The fit allows for a lag: the camera started {abs(lag):.3g} s {when} the log."
        )


class Rate(Fault):
    kind, cause, chance = "rate", "frame-rate", 0.02

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        timed = loading.lost_times.any() or any(log.rate_known for log in loading.logs)
        return bool(loading.logs) and not timed

    def usual_sizes(self) -> Floats:
        return np.array([_USUAL_RATE])

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(delay=values[0] * times)

    def finding(self) -> Finding:
        return doubt(
            self.cause,
            f"The forces fit only if the frame rate is {1 / (1 + self.centre[0]):.3g} times the one given. "
            "The fit takes it so; check the camera's frame rate.",
        )
