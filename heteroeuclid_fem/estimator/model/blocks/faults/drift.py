"""A load cell whose zero drifts at a steady rate, as one does while it warms up."""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.faults.fault import USUAL_SHARE, Departure, Fault
from heteroeuclid_fem.estimator.model.loading import Loading
from heteroeuclid_fem.experiment.findings import Finding, limit
from heteroeuclid_fem.support.arrays import Floats


class Drift(Fault):
    """The unknowns are what each load lacks at the last frame."""

    kind, cause, chance = "drift", "force-drift", 0.03

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        """In a steady ramp, a drift is just another stiffness, and nothing could show it."""
        strains = np.abs(loading.strains)
        return loading.times.max() > 0 and strains[loading.times.argmax()] < 0.9 * strains.max()

    def usual_sizes(self) -> Floats:
        return np.full(self.loading.forces.shape[1], USUAL_SHARE * self.loading.peak)

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(offsets=np.outer(times / self.loading.times.max(), values))

    def finding(self) -> Finding:
        sizes = " and ".join(f"{-lack:+.3g} N" for lack in self.centre)
        return limit(
            self.cause,
            f"The load cell's zero drifts by {sizes} over the test. The fit takes that out, as a steady drift. "
            "Let the load cell warm up before the next test.",
        )
