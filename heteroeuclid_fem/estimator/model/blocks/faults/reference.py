"""A reference image in which the specimen was already loaded, or still slack."""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.faults.fault import Departure, Fault
from heteroeuclid_fem.estimator.model.loading import Loading
from heteroeuclid_fem.experiment.findings import Finding, limit
from heteroeuclid_fem.support.arrays import Floats

_USUAL_STRAIN = 0.03
_LINK = 0.05
"""How well a preload's force or time follows from its strain, as a share."""
_FARTHEST = 0.25
"""An offset can cancel any preload, so a fit could run away."""


class Reference(Fault):
    """The first unknown is a strain."""

    one_sided = True

    def usual_sizes(self) -> Floats:
        return np.array([_USUAL_STRAIN])

    def limited(self, values: Floats) -> Floats:
        return np.append(values[0].clip(0, _FARTHEST), values[1:])


class Slack(Reference):
    kind, cause, chance = "slack", "slack", 0.05

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        return bool(loading.slack_axis.any())

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(slack=values[0])

    def finding(self) -> Finding:
        return limit(
            self.cause,
            f"The specimen was slack in the reference image: the first {self.centre[0]:.1%} of strain "
            "carried no force. That is taken out, and the intervals allow for the correction.",
        )


class Preload(Reference):
    """The load cell shows its force."""

    kind, cause, chance = "preload", "preload", 0.05

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(preload=values[0])

    def finding(self) -> Finding:
        return limit(
            self.cause,
            f"The reference image was already loaded: a preload of {np.expm1(self.centre[0]):.1%} strain. "
            "The laws are those of the unloaded specimen, and the intervals allow for the correction.",
        )


class ZeroedPreload(Preload):
    """The load cell was zeroed under it."""

    kind, chance = "zeroed preload", 0.1

    def usual_sizes(self) -> Floats:
        return _USUAL_STRAIN * np.array([1, _LINK])

    def departure(self, values: Floats, times: Floats) -> Departure:
        hidden = self.loading.backwards(self.loading.forces, values[0])
        return Departure(preload=values[0], offsets=values.sum() * hidden)


class LateCamera(ZeroedPreload):
    """The machine was moving when the camera started."""

    kind, chance = "late camera", 0.03

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        return bool(loading.logs)

    def departure(self, values: Floats, times: Floats) -> Departure:
        wait = self.loading.backwards(self.loading.times, values[0])
        return Departure(preload=values[0], delay=values.sum() * wait)


class TaredPreload(Preload):
    """The log's first force, which was taken for its zero, is a preload's. The second unknown is the share of
    it that is given back."""

    # Even odds, times the Occam factor of about 20 that its strain pays although the tare fixes it.
    kind, chance = "tared preload", 0.95

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        return _strain_of_tare(loading) > 0.1 * _USUAL_STRAIN

    def usual_sizes(self) -> Floats:
        self.mean = np.array([_strain_of_tare(self.loading), 1.0])
        return self.mean * [2 * _LINK, 1e-3]

    def departure(self, values: Floats, times: Floats) -> Departure:
        return Departure(preload=values[0], offsets=values[1] * _tares(self.loading))


def _tares(loading: Loading) -> Floats:
    return np.bincount(
        [log.load for log in loading.logs], [log.tare for log in loading.logs], loading.forces.shape[1]
    )


def _strain_of_tare(loading: Loading) -> float:
    strain = 0.0
    for _ in range(3 * bool(loading.logs)):
        hidden = loading.backwards(loading.forces, strain)
        strain = float(np.clip(hidden @ _tares(loading) / (hidden @ hidden + 1e-300), 0, _FARTHEST))
    return strain
