"""A smooth factor on all laws. A large one is a graded specimen, and a small one is the unevenness that
any real specimen and any real measurement have."""

from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import FrameContext
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.support.arrays import Floats

_LARGEST_STEP = 1.0
"""Of the factor's log."""


class Grading(Block):
    name = "grading"
    levels = {0.0: 0.99} | dict.fromkeys(np.geomspace(1e-4, 1, 25).tolist(), 0.01 / 25)

    @classmethod
    def log_stiffness(cls, problem: Problem, state: State) -> Floats | float:
        return problem.smooth_modes @ state.values[cls.name] if cls.name in state.values else 0.0

    @cached_property
    def sd(self) -> Floats:  # type: ignore[override]
        return np.ones(self.problem.smooth_modes.shape[1])

    def effect(self, frame: FrameContext) -> Effect:
        return Effect(stiffening=self.state.body.scaled_forces(frame.stress.total, self.problem.smooth_modes))

    def limited(self, values: Floats) -> Floats:
        size = np.abs(self.problem.smooth_modes @ (values - self.centre)).max()
        return self.centre + (values - self.centre) / max(size / _LARGEST_STEP, 1) if values.any() else values
