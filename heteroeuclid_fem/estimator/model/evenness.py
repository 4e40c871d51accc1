"""Linearise an even specimen at even gradients.

Fitted gradients hold some of the noise. Where the true ones are even, that is all their variation, and a
law's tangent would be fitted to it. So the rough part of a gradient is dropped if it varies less than its
errors, and both parts are if the smooth one does.
"""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import FrameState, State
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats

SMOOTHING, ERROR_LEFT = 8, 0.3
"""Passes over the cells, and the share of white errors that they leave."""
SMOOTH_MISFIT = 0.1
"""As a share of the strain. What is left after smoothing, beyond the noise, is then no error of the
images."""
_UNEVEN = 5.0
"""The variance of the smooth part over that of its errors. An even specimen has 1 to 3. Its parts are
dropped whole, since any trace of them could be fitted by a large enough change of the tangent."""


def evened(
    problem: Problem, state: State, frames: Sequence[FrameState], gradients: Sequence[Floats]
) -> list[Floats]:
    """A gradient of each of these frames."""
    if state.materials.count > 1 or state.materials.log_map is not None:
        return list(gradients)
    tests = [problem.experiment.frames[frame.index].test for frame in frames]
    dropped = {test: _dropped_shares(problem, state, test) for test in set(tests)}
    return [
        grad_u - np.tensordot(dropped[test], _parts(state.body, grad_u), 1)
        for test, grad_u in zip(tests, gradients, strict=True)
    ]


def _dropped_shares(problem: Problem, state: State, test: int) -> Floats:
    """Of each of the `_parts`. The test's strongest frame tells how even it is."""
    frames = (frame for frame in state.frames if problem.experiment.frames[frame.index].test == test)
    strongest = max(frames, key=lambda frame: frame.mean_strain)
    shares = np.array([strongest.strain_noise / 2, 2 * strongest.discrepancy, problem.usual_discrepancy])
    errors = np.sum((strongest.mean_strain * shares) ** 2) * np.array([ERROR_LEFT**2, 1])
    # The frame's own gradient may have been evened already. That of its displacement never is.
    parts = _parts(state.body, state.body.grad_u(strongest.displacement))
    variances = parts.var(axis=1).sum(axis=1)
    smooth, rough = variances / errors
    # Dropping a true variation raises ρ, which must not then excuse it.
    most = strongest.mean_strain**2 * (SMOOTH_MISFIT**2 + _UNEVEN * (ERROR_LEFT * shares[0]) ** 2)
    return np.ones(2) if smooth < _UNEVEN and variances[0] < most else np.array([0, 1 / (1 + rough**4)])


def _parts(body: Body, grad_u: Floats) -> Floats:
    """The smooth one about the mean, and the rough one."""
    smooth = body.mesh.smoothed(body.cell_means(grad_u), SMOOTHING)[body.point_cells]
    return np.array([smooth - grad_u.mean(axis=0), grad_u - smooth])
