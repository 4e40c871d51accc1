"""What the camera did not see, and what it saw wrongly."""

from collections.abc import Iterator, Sequence

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.estimator.model.blocks.window import WINDOW_RANGE
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit, note

_NOTABLE, _COMPRESSIBLE = 0.05, 0.3
"""Shares of the narrowing. The real tests of printed rubber lack up to a quarter of it."""


def camera_findings(problem: Problem, found: Estimate, laws: Sequence[Candidate]) -> Iterator[Finding]:
    """`laws` are those that are shown."""
    is_sheet = found.experiment.model is Model.PLANE_STRESS
    if is_sheet and any(_has_struts(found, *pair) for pair in enumerate(laws)):
        yield doubt(
            "compressible",
            "The specimen narrows less than an incompressible one would, which is taken for fibres across "
            "the load. If it has none, give compressible = true.",
        )
    else:
        yield from _narrowing(found)
    yield from _assumptions(problem, found)


def _has_struts(found: Estimate, index: int, law: Candidate) -> bool:
    """Whether fibres were found that this test only shortens."""
    if not law.has_found_fibres:
        return False
    angles = np.radians([atom.direction for atom in law.law.used() if atom.direction is not None])
    along = np.array([np.cos(angles), np.sin(angles), 0 * angles])
    stretches = np.linalg.norm(found.gradients[:, found.labels == index] @ along, axis=-2)
    return bool(np.mean(stretches < 1) > 0.9)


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
    if any(section.cut for section in experiment.sections):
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
            "window",
            f"The fit allows for the subsets, which blur the displacements by {noise.window:.2g} mm (sd).",
        )
