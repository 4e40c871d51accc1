"""A state, worked out as far as its blocks need it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.response import Response, Stress
from heteroeuclid_fem.estimator.model.state import BULK, INTERFACE, MARGIN, SHARED_ZONES, FrameState, State
from heteroeuclid_fem.experiment.experiment import Frame
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.threads import shared_property

_STEP = 0.02


class Context:
    """What all frames share."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.state = problem, state
        logs = np.zeros(len(state.materials.fractions))
        for kind in state.stage.blocks:
            logs += kind.log_stiffness(problem, state)
        self.response = Response(state, logs)

    @cached_property
    def zones(self) -> Ints:
        """Of each cell."""
        problem, state = self.problem, self.state
        materials, count = state.materials, len(state.frames[0].variances.discrepancy)
        inner = np.append(BULK, np.arange(len(SHARED_ZONES), count))
        zones = inner[np.minimum(materials.ranks, len(inner) - 1)][materials.labels]
        zones[problem.specimen.margin] = MARGIN
        # On a mesh that may follow the interfaces, a ρ of their own would hide a misplaced one.
        if problem.experiment.imaged or state.stage.is_final:
            zones[state.body.mesh.at_interface(materials.labels)] = INTERFACE
        if state.rough is not None:
            zones[state.rough] = INTERFACE
        if mapped := problem.experiment.thickness_map:
            # The mesh does not follow a step in the thickness.
            logs = np.log(mapped.on_cells(state.body.mesh))
            zones[np.abs(logs - state.body.mesh.smoothed(logs)) > _STEP] = INTERFACE
        return zones

    @cached_property
    def unmeasured(self) -> Bools:
        """The cells whose strain a camera cannot tell: at the edge of the data, and at an interface."""
        blurred = self.state.body.mesh.at_interface(self.state.materials.labels) & self.problem.is_morphed
        return self.problem.near_edge | blurred

    @shared_property
    def spans(self) -> list[Span]:
        """For each material, at the strains that it saw in all frames."""
        problem, materials, spans = self.problem, self.state.materials, []
        catalogue = problem.catalogue if self.state.past else problem.catalogue.elastic()
        for index in range(materials.count):
            varied = materials.forms[index].law.used() if materials.forms else []
            law, shares = materials.law(index), materials.shares[index]
            spans.append(
                Span(catalogue, problem.experiment.model, *self._seen_by(index), law, shares, varied)
            )
        return spans

    def took_spans_of(self, other: "Context") -> bool:
        """It does where they hold at its own strains too."""
        if holds := all(span.holds_at(*self._seen_by(index)) for index, span in enumerate(other.spans)):
            self.spans = other.spans
        return holds

    def _seen_by(self, material: int) -> tuple[Floats, Bools]:
        """Its rows of `grad_u` in all frames, and which of them lie beyond the data."""
        state, cells = self.state, self.state.body.point_cells
        points = state.materials.labels[cells] == material
        unmeasured = np.tile(self.unmeasured[cells][points], len(state.frames))
        return np.vstack([frame.grad_u[points] for frame in state.frames]), unmeasured


@dataclass(frozen=True, eq=False)
class FrameContext:
    state: FrameState
    measured: Frame
    number: int
    """Among the frames that are being fitted."""
    stress: Stress
    tangent: Floats
    readings: Floats
    """On each grip, as they were paired with the frame."""
    grip_forces: Floats
    """What the present stress gives for those."""
