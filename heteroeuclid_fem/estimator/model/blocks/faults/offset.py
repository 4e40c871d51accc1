"""A load cell whose zero is off."""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.faults.fault import USUAL_SHARE, Departure, Fault
from heteroeuclid_fem.experiment.findings import Finding, note
from heteroeuclid_fem.support.arrays import Floats


class Offset(Fault):
    kind, cause, chance = "offset", "force-offset", 0.1
    named_from = 0.5

    def usual_sizes(self) -> Floats:
        return np.full(self.loading.forces.shape[1], USUAL_SHARE * self.loading.peak)

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(offsets=values)

    def finding(self) -> Finding:
        sizes = " and ".join(f"{-offset:+.3g} N" for offset in self.centre)
        text = (
            f"The forces have an offset of {sizes} from a law that starts at zero, which the fit takes out."
        )
        excess = self.centre[0] * self.loading.forces[:, 0].sum() < 0
        return note(
            self.cause, text + " If the load cell was zeroed, that is fast relaxation." * bool(excess)
        )
