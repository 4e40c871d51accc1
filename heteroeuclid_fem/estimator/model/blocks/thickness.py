"""A sheet whose thickness the user has mapped. To equilibrium, a thinner place is just a softer one."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.support.arrays import Floats

_RELIEF_SD = 0.05


class Thickness(Block):
    """The unknown is the share by which the map understates the ups and downs of the thickness's log."""

    name, sd = "thickness", np.array([_RELIEF_SD])

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if context.problem.experiment.thickness_map else []

    @classmethod
    def log_stiffness(cls, problem: Problem, state: State) -> Floats | float:
        if (mapped := problem.experiment.thickness_map) is None:
            return 0.0
        logs = np.log(mapped.on_cells(state.body.mesh))
        return logs + state.values.get(cls.name, 0.0) * (logs - logs.mean())

    def effect(self, frame: FrameContext) -> Effect:
        assert self.problem.experiment.thickness_map is not None
        logs = np.log(self.problem.experiment.thickness_map.on_cells(self.state.body.mesh))
        return Effect(
            stiffening=self.state.body.scaled_forces(frame.stress.total, (logs - logs.mean())[:, None])
        )
