"""Linearise an even specimen at even gradients.

Fitted gradients hold some of the noise. Where the true ones are even, that is all their variation, and a
law's tangent would be fitted to it. So gradients that vary less than their errors are shrunk to their mean.
"""

import numpy as np

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import FrameState, State
from heteroeuclid_fem.support.arrays import Floats


def evened(problem: Problem, state: State, frame: FrameState, grad_u: Floats) -> Floats:
    """A gradient of that frame. The strongest frame of its test tells how even it is."""
    if state.materials.count > 1 or state.materials.log_map is not None:
        return grad_u
    measured = problem.experiment.frames
    alike = (other for other in state.frames if measured[other.index].test == measured[frame.index].test)
    strongest = max(alike, key=lambda other: other.mean_strain)
    shares = np.array([strongest.strain_noise / 2, 2 * strongest.discrepancy, problem.usual_discrepancy])
    excess = strongest.grad_u.var(axis=0).sum() / np.sum((strongest.mean_strain * shares) ** 2)
    return grad_u + (grad_u.mean(axis=0) - grad_u) / (1 + excess**4)
