"""How the load cells' readings differ from the forces on the grips, when nothing has gone wrong."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.observation.load_cells import grip_modes, on_both_ends


class Scatter(Block):
    """An error in each reading. Its amplitude is a share of the frame's largest force."""

    name, is_linear, is_error = "scatter", True, True
    # Load cells read to half a percent, so much more is a fault of its own.
    levels = {
        0.0: 0.35,
        1e-4: 0.1,
        3e-4: 0.15,
        1e-3: 0.2,
        3e-3: 0.14,
        0.01: 0.05,
        0.03: 7e-3,
        0.1: 2e-3,
        0.3: 1e-3,
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._most = max(len(frame.forces) for frame in self.problem.experiment.frames)
        self._most //= 1 + self.problem.observation.one_load_cell
        self.sd = np.ones(self._most * len(self.state.frames))

    def effect(self, frame: FrameContext) -> Effect:
        count = len(frame.readings)
        modes = on_both_ends(np.eye(count // 2)) if self.problem.observation.one_load_cell else np.eye(count)
        slots = self._most * frame.number + np.arange(modes.shape[1])
        return Effect(slots, readings=np.abs(frame.readings).max() * modes)


class RoughForces(Scatter):
    """While regions are sought, the forces need only give the laws their scale."""

    name, levels = "rough forces", {1.0: 1.0}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sd = 0.02 * self.sd


class LooseForces(Scatter):
    """For frames whose strains are corrected by laws that were fitted to others."""

    name, levels = "loose forces", {1.0: 1.0}


class GripShear(Block):
    """The two grips of an axis carry different forces where other clamps take shear; see `load_cells`."""

    name, is_linear = "grip shear", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sd = np.ones(3 * (len(self.problem.tests) + len(self.state.frames)))

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if context.problem.observation.one_load_cell else []

    def effect(self, frame: FrameContext) -> Effect:
        differences, ends = grip_modes(frame.measured.codes, frame.readings, frame.grip_forces)
        firsts = 3 * np.array([len(self.problem.tests) + frame.number, frame.measured.test])
        slots = (firsts[:, None] + np.arange(ends.shape[1])).ravel()
        return Effect(slots, readings=np.hstack([differences, ends]))
