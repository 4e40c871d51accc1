"""Reasons not to trust a prediction."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.prediction.outcome import GripForce, force_error
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.record import seen_gradients
from heteroeuclid_fem.simulation.loading import Loading
from heteroeuclid_fem.support.arrays import Floats, Ints

_MARGIN = 1.2
"""A logarithmic strain may be this many times the largest one seen."""
_SMALL_STRAIN = 0.05
_LARGE_FORCE_ERROR = 0.05
_LEAST_MISS = 0.02
"""As a share of the largest force. The first frames of a real test miss by less, through noise and slack."""


def missed_forces(rows: Sequence[GripForce]) -> list[str]:
    if (error := force_error(rows, _LEAST_MISS) or 0.0) <= _LARGE_FORCE_ERROR:
        return []
    return [
        f"The laws miss a measured force by {error:.0%}. Likely causes are a loading that the fit did not "
        "see, another rate of loading, damage, or a specimen that differs."
    ]


def buckling(body: Experiment, loading: Loading) -> tuple[str, ...]:
    """A warning where one load shortens the body past Euler's strain for a column with clamped ends."""
    if len(loading.load) > 1:
        return ()
    (load,), extents = loading.load, np.ptp(body.mesh.points, axis=0).tolist()
    length = extents.pop("xyz".index(load.axis))
    thinnest = min(*extents, body.thickness if body.model in (Model.PLATE, Model.PLANE_STRESS) else np.inf)
    critical = (np.pi * thinnest / length) ** 2 / 3
    if (shortening := -load.travels(length, loading.step_count).min() / length) <= critical:
        return ()
    return (
        f"The load shortens it by {shortening:.1%}, and unless it is guided it buckles by about "
        f"{critical:.1%}. The solution stays straight, so its forces beyond that are too high.",
    )


def beyond_strains_seen(result: Identified, solved: Experiment, labels: Ints) -> list[str]:
    """A warning for each material that is stretched or squeezed well past what the fit saw of it."""
    body = Body(solved)
    strains = np.stack([body.grad_u(frame.displacement)[:: body.points_per_cell] for frame in solved.frames])
    gradients = body.kinematics.gradients(strains)
    warnings = []
    for material in np.unique(labels).tolist():
        reached = _extremes(seen_gradients(gradients, labels == material))
        seen = _extremes(result.seen_by(material))
        if (np.abs(np.log(reached)) > _MARGIN * np.abs(np.log(seen)) + _SMALL_STRAIN).any():
            warnings.append(
                f"Material {result.materials[material].label} reaches principal stretches from "
                f"{reached[0]:.2f} to {reached[2]:.2f} (middle one {reached[1]:.2f}), and the fit saw "
                f"{seen[0]:.2f} to {seen[2]:.2f} ({seen[1]:.2f}). Its law is extrapolated, and may be off by "
                "more than the band."
            )
    return warnings


def _extremes(gradients: Floats) -> Floats:
    """The least of the smallest principal stretch, and the most of the other two, bar a few cells."""
    largest, middle, smallest = np.linalg.svd(gradients, compute_uv=False).T
    return np.array(
        [min(np.quantile(smallest, 0.01), 1), *(max(np.quantile(s, 0.99), 1) for s in (middle, largest))]
    )
