"""Errors that multiply every law alike. No fit can notice them, and they cancel in a ratio of two laws."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.findings import Finding, limit
from heteroeuclid_fem.support.arrays import Floats

_AT_EDGE = 0.85
"""The chance that the points carry the whole force, as they do if they overhang or lie on the edge."""
_MOST_STEPS, _MOST_WINDOWS = 10, 9
"""The widest that both rims together may be: in distances between points, or in sds of the window. A subset
is 3.5 of those wide, and each rim is half a subset and up to a step, unless the user kept further off."""
_WIDEST = 0.25
"""The same as a share of the span. A view that is narrower still was meant as a part of the specimen."""


def rig_factors(experiment: Experiment, window: float, count: int, seed: int) -> dict[str, Floats]:
    """By source: `count` draws of the factor on the laws. `window` is the sd that the fit found, in mm."""
    accuracy, volume = experiment.accuracy, experiment.mesh.points.shape[1] == 3
    # A stress is a force over a section, and the strains do not depend on the scale.
    lengths_from_points = 2 if volume else int(bool(experiment.rim) or not experiment.width_given)
    percent = {
        "force": accuracy.force,
        "thickness": accuracy.thickness * (not volume),
        "scale": accuracy.scale * lengths_from_points,
        "width": accuracy.width * experiment.width_given,
    }
    random = np.random.default_rng([seed, 0x816])

    def quantiles() -> Floats:
        """Evenly spread, so that an interval does not change with the seed."""
        return (random.permutation(count) + 0.5) / count

    factors = {source: np.exp(sd / 100 * ndtri(quantiles())) for source, sd in percent.items() if sd}
    factors = {source: draws / draws.mean() for source, draws in factors.items()}
    if rim := experiment.rim:
        widest = min(max(_MOST_STEPS * rim.step, _MOST_WINDOWS * window) / rim.span, _WIDEST)
        factors["rim"] = 1 / (1 + np.interp(quantiles(), [_AT_EDGE, 1], [0, widest]))
    return factors


def rig_findings(experiment: Experiment, factors: Mapping[str, Floats]) -> Iterator[Finding]:
    if "rim" in factors:
        cure = (
            "Only a `mesh` settles a volume's section" if experiment.model is Model.SOLID else "Give `width`"
        )
        yield limit(
            "section",
            "The specimen may be wider than its points, which would make every modulus too high. The "
            f"intervals reach {1 - np.quantile(factors['rim'], 0.025):.0%} further down for that, and the "
            f"means are {1 - factors['rim'].mean():.1%} lower. {cure}.",
        )
