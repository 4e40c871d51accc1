"""The sd of the window over which each measured value is a mean."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.observation.window import GaussianWindow
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.support.arrays import Floats

WINDOW_RANGE = 0.15, 4.0
"""In distances between sites."""
_PASSES = 20


class Window(Block):
    name, shapes_errors = "window", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        observation = self.problem.observation
        self.centre, self.mean = np.array([self.state.view.sd]), observation.first_window
        self.sd = np.array([observation.measurements.spacing])

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        observation = context.problem.observation
        return [cls(context)] if observation.windowed and not observation.is_told else []

    def effect(self, frame: FrameContext) -> Effect:
        """On the gradient as smoothed within each material. A narrower window explains any roughness with
        less discrepancy, so roughness must have no say in it."""
        state, view = self.state, self.state.view
        assert isinstance(view.window, GaussianWindow)
        slopes = view.slopes(frame.state.displacement)
        slopes[:, :2] = state.body.cell_means(frame.state.grad_u)[:, :4].reshape(-1, 2, 2)
        smooth = state.body.mesh.smoothed_within(state.materials.labels, slopes, _PASSES)
        return Effect(values=view.window.by_sd(smooth)[:, None])

    def limited(self, values: Floats) -> Floats:
        near = values.clip(0.6 * self.centre, 1.5 * self.centre + 0.2 * self.state.body.mesh.spacing)
        return near.clip(*np.multiply(WINDOW_RANGE, self.problem.observation.measurements.spacing))

    def moved(self, state: State, values: Floats) -> State:
        return (
            state
            if values[0] == state.view.sd
            else replace(state, view=replace(state.view, sd=float(values[0])))
        )
