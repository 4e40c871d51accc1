"""Smooth errors of the measured displacements: those of the optics, and the drift of a face."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.experiment.experiment import Model


class Optics(Block):
    """The modes of `observation.camera`, which hold for a whole test."""

    name, is_linear = "optics", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        strains = map(self.problem.largest_strain, self.problem.tests)
        self.sd = np.concatenate([self.state.view.camera_priors(strain) for strain in strains])

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if context.problem.observation.camera else []

    def effect(self, frame: FrameContext) -> Effect:
        test = frame.measured.test
        load = frame.state.mean_strain / self.problem.largest_strain(test)
        modes = self.state.view.camera_modes(frame.state.displacement, load)
        return Effect(test * modes.shape[1] + np.arange(modes.shape[1]), values=modes)


class FaceDrift(Block):
    """One face's heights hold an unknown shift and tilt in each frame."""

    name, is_linear = "face drift", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sd = np.full(3 * len(self.state.frames), 10 * self.problem.experiment.thickness)

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if context.problem.observation.drifts else []

    def effect(self, frame: FrameContext) -> Effect:
        modes = self.state.view.drift_modes(frame.state.displacement)
        return Effect(3 * frame.number + np.arange(3), values=modes)


class Swelling(Block):
    """A material that changes its volume, where the model rules that out. It looks like a magnification."""

    name, is_linear = "swelling", True
    levels = {0.0: 0.97, 0.1: 0.02, 0.3: 0.01}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sd = np.array([min(self.problem.largest_strain(test), 1.0) for test in self.problem.tests])

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        problem = context.problem
        return [cls(context)] if problem.observation.camera and problem.experiment.model is Model.PLANE_STRESS else []

    def effect(self, frame: FrameContext) -> Effect:
        test = frame.measured.test
        load = frame.state.mean_strain / self.problem.largest_strain(test)
        places = self.problem.observation.measurements.sites + self.state.view.values(frame.state.displacement).reshape(-1, 2)
        return Effect(np.array([test]), values=load * (places - places.mean(axis=0)).reshape(-1, 1))
