"""Linearise an even specimen at even gradients.

Fitted gradients hold some of the noise. Where the true ones are even, that is all their variation, and a
law's tangent would be fitted to it. So they are shrunk to their mean, as in regression calibration.
"""

import numpy as np

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import FrameState, State
from heteroeuclid_fem.support.arrays import Floats


def evened(problem: Problem, state: State, frame: FrameState, grad_u: Floats) -> Floats:
    """A gradient of that frame. It hardly changes where it varies far more than the frame's errors do."""
    if state.materials.count > 1 or state.materials.log_map is not None:
        return grad_u
    shares = np.array([frame.strain_noise, frame.discrepancy, problem.usual_discrepancy / 2])
    errors = np.sum((2 * frame.mean_strain * shares) ** 2)
    evenness = (errors / (grad_u.var(axis=0).sum() + errors)) ** 2
    return grad_u + evenness * (grad_u.mean(axis=0) - grad_u)
