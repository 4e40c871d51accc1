"""A sheet that bends out of its plane. A stereo camera sees that, and the model has no bending."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.findings import doubt
from heteroeuclid_fem.experiment.steps import with_steps


def without_buckled_frames(experiment: Experiment) -> Experiment:
    """No change of thickness moves a face by more than half of that thickness."""
    if experiment.model is not Model.PLATE or experiment.faces != 1:
        return experiment
    plane, bows = np.column_stack([np.ones(len(experiment.mesh.points)), experiment.mesh.points]), {}
    for frame in experiment.frames:
        if (seen := np.isfinite(heights := frame.displacement[:, 2])).sum() > 3:
            left = heights[seen] - plane[seen] @ np.linalg.lstsq(plane[seen], heights[seen])[0]
            bows[frame.name] = float(np.ptp(np.quantile(left, [0.02, 0.98])))
    if not (bent := [name for name, bow in bows.items() if bow > experiment.thickness / 2]):
        return experiment
    flat = [frame.name for frame in experiment.frames if frame.name not in bent]
    text = (
        f"The specimen buckles or wrinkles: it bends out of its plane by up to {max(bows.values()):.2g} mm, "
        f"in frame(s) {', '.join(bent)}. The model has no bending, so "
        f"{'those are left out' if flat else 'the laws are not to be trusted'}. "
        "Test it in tension, or use a shorter and thicker specimen."
    )
    kept = with_steps(experiment, flat or None)
    return replace(kept, findings=(*kept.findings, doubt("buckling", text)))
