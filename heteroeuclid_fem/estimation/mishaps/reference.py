"""The deformation that a loaded or slack reference image hides."""

import numpy as np

from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.support.arrays import Floats, Ints


class Unseen:
    """In one test, at some points or at all."""

    def __init__(
        self, problem: InverseProblem, state: State, test: int, points: Ints | slice = slice(None)
    ) -> None:
        model, self._kinematics = problem.mishaps[test], state.body.kinematics
        gentle = next(own for own in state.frames if own.index == model.gentle).grad_u[points]
        self._factors = model.unseen_factors(self._kinematics.gradients(gentle), state.mishaps[test])

    def __call__(self, grad_u: Floats) -> Floats:
        """3 × points × components: what it adds to this gradient, and the slopes of that by `REFERENCE`."""
        rows, columns = np.array(self._kinematics.entries).T
        return (self._kinematics.gradients(grad_u) @ self._factors)[:, :, rows, columns]
