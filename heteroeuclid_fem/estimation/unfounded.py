"""Materials of the search that the fit to all frames does not bear out."""

import numpy as np

from heteroeuclid_fem.estimation.convergence import Fit
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.segmentation.merging import FEWEST_CELLS
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit
from heteroeuclid_fem.support.arrays import Ints

_MIMICKED, _MOST_MIMICKED = 2.0, 0.2
"""The step in log stiffness that the discrepancy alone can give, in ρ and at most. Set on the real tests."""
_VOID, _LARGEST_VOID = 1e-3, 0.02
"""As shares of the stiffness around it, and of the cells."""


def without_unfounded(problem: InverseProblem, fit: Fit) -> tuple[Ints, Finding] | None:
    """The labels with one material fewer, and what to say of that. None if all stand."""
    labels, stiffness, mesh = fit.state.materials.labels, fit.iteration.normal.moduli, fit.state.body.mesh
    sizes = np.bincount(labels)
    for small in np.flatnonzero(sizes < max(FEWEST_CELLS, _LARGEST_VOID * len(labels))):
        mine = labels == small
        around = np.bincount(labels[mesh.touching(mine) & ~mine], minlength=1).argmax()
        if stiffness[small] >= _VOID * stiffness[around]:
            continue
        x, y, _ = problem.experiment.placement.apply(mesh.centroids[mine])[0]
        text = (
            f"Near ({x:.4g}, {y:.4g}) a few cells carry next to no load. They are fitted as the material "
            "around them, and may be a hole, a tear or failed points."
        )
        return np.where(mine, around, labels), doubt("void", text)

    *pair, step = fit.iteration.normal.least_contrast()
    least = min(_MIMICKED * fit.state.frames[0].discrepancy, _MOST_MIMICKED)
    if step >= least:
        return None
    smaller, larger = sorted(map(int, pair), key=sizes.__getitem__)
    text = (
        f"The misfit of these data can mimic a difference in stiffness of {np.expm1(least):.0%}. Two regions "
        f"that differed by {np.expm1(step):.0%} are therefore taken as one material."
    )
    return np.where(labels == smaller, larger, labels), limit("least-contrast", text)
