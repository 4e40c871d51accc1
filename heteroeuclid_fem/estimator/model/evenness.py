"""Linearise an even specimen at even gradients.

Fitted gradients hold some of the noise. Where the true ones are even, that is all their variation, and a
law's tangent would be fitted to it. So the rough part of a gradient is dropped if it varies less than its
errors, and both parts are if the smooth one does.
"""

import numpy as np

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import FrameState, State
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats

SMOOTHING, ERROR_LEFT = 8, 0.3
"""Passes over the cells, and the share of white errors that they leave."""


def evened(problem: Problem, state: State, frame: FrameState, grad_u: Floats) -> Floats:
    """A gradient of that frame. The strongest frame of its test tells how even it is."""
    if state.materials.count > 1 or state.materials.log_map is not None:
        return grad_u
    measured = problem.experiment.frames
    alike = (other for other in state.frames if measured[other.index].test == measured[frame.index].test)
    strongest = max(alike, key=lambda other: other.mean_strain)
    shares = np.array([strongest.strain_noise / 2, 2 * strongest.discrepancy, problem.usual_discrepancy])
    errors = np.sum((strongest.mean_strain * shares) ** 2) * np.array([ERROR_LEFT**2, 1])
    # The frame's own gradient may have been evened already. That of its displacement never is.
    parts = _parts(state.body, state.body.grad_u(strongest.displacement))
    excess = np.minimum.accumulate(parts.var(axis=1).sum(axis=1) / errors)
    return grad_u - np.tensordot(1 / (1 + excess**4), _parts(state.body, grad_u), 1)


def _parts(body: Body, grad_u: Floats) -> Floats:
    """The smooth one about the mean, and the rough one."""
    smooth = body.mesh.smoothed(body.cell_means(grad_u), SMOOTHING)[body.point_cells]
    return np.array([smooth - grad_u.mean(axis=0), grad_u - smooth])
