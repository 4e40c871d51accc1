"""Smooth errors of the measured displacements: those of the optics, a face's drift, and a lack of
narrowing."""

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


class Contraction(Block):
    """The share of its narrowing that a strip lacks, beside an incompressible one.

    The material may swell a little, or the correlation may lag across the load. Either would pass for Ĩ2, or
    for fibres across the load.
    """

    name, is_linear = "contraction", True
    levels = {0.0: 0.9, 0.05: 0.06, 0.3: 0.04}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sd = np.ones(len(self.problem.tests))

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        problem = context.problem
        return [cls(context)] if problem.loadings and problem.experiment.model is Model.PLANE_STRESS else []

    def effect(self, frame: FrameContext) -> Effect | None:
        axis, data = (
            np.diag(self.problem.loadings[frame.measured.test].slack_axis),
            self.problem.observation.measurements,
        )
        if not axis.any():
            return None
        # A smooth curve through the measured narrowing. The field itself would explain its own noise.
        places = (data.sites - data.sites.mean(axis=0)) / np.ptp(data.sites, axis=0)
        shapes = (places @ (1 - axis))[:, None] * (places @ axis)[:, None] ** [0, 2, 4]
        moves = data.values[frame.state.index] @ (1 - axis)
        seen = np.isfinite(moves)
        weights = np.linalg.lstsq(
            np.column_stack([shapes, np.ones(len(places)), places @ axis])[seen], moves[seen]
        )[0]
        return Effect(
            np.array([frame.measured.test]), values=-np.outer(shapes @ weights[:3], 1 - axis).reshape(-1, 1)
        )
