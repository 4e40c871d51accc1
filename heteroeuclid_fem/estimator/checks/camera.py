"""What the camera did not see, and what it saw wrongly."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.estimator.model.blocks.window import WINDOW_RANGE
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit, note

_NOTABLE, _COMPRESSIBLE = 0.05, 0.3
"""Shares of the narrowing. The real tests of printed rubber lack up to a quarter of it."""


def camera_findings(problem: Problem, found: Estimate) -> Iterator[Finding]:
    yield from _narrowing(found)
    yield from _assumptions(problem, found)


def _narrowing(found: Estimate) -> Iterator[Finding]:
    text = f"The specimen narrows {abs(found.lacking_contraction):.0%} "
    text += f"{'less' if found.lacking_contraction > 0 else 'more'} than an incompressible one would. "
    if found.lacking_contraction > _COMPRESSIBLE:
        yield doubt("compressible", text + "Give compressible = true, unless it moved towards the camera.")
    elif found.lacking_contraction < -_NOTABLE:
        yield doubt(
            "wrinkles", text + "It may wrinkle or curl out of its plane, which one camera cannot see."
        )
    elif found.lacking_contraction > _NOTABLE:
        yield limit(
            "contraction",
            text + "The laws follow its stretch along the load, and the intervals allow for that.",
        )


def _assumptions(problem: Problem, found: Estimate) -> Iterator[Finding]:
    experiment, noise = found.experiment, found.noise
    if experiment.model is Model.PLATE and experiment.faces == 1:
        yield limit(
            "one-face",
            "The change of thickness was not measured on both faces, so the bulk modulus rests mostly on the "
            "in-plane strains, and on the camera's magnification.",
        )
    if experiment.section_error:
        yield limit(
            "section",
            "The stress beyond the cut sides is taken as that within the points, and the intervals allow "
            f"{experiment.section_error:.1%} for it.",
        )
    if np.isclose(noise.window, WINDOW_RANGE[1] * problem.observation.measurements.spacing):
        yield doubt(
            "window",
            f"The displacements are smoothed over an sd of {noise.window:.2g} mm or more, which is the bound "
            "on the fit's window. Export them with less smoothing, or with a larger step.",
        )
    elif problem.observation.windowed:
        yield note(
            "window", f"Each point is taken as a mean over a window with an sd of {noise.window:.2g} mm."
        )
