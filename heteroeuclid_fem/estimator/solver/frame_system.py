"""One frame's misfit, and its derivative by each block's unknowns, as columns of the linearised equations."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.linearisation import Linearisation
from heteroeuclid_fem.estimator.model.misfits import Correction, Misfits, Reduced
from heteroeuclid_fem.estimator.model.quadratic import solve_scaled
from heteroeuclid_fem.estimator.model.response import Stress
from heteroeuclid_fem.estimator.solver.correction import upright
from heteroeuclid_fem.estimator.solver.variances import TraceEstimator, outlier_price
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import ComputationError


@dataclass(frozen=True, eq=False)
class FrameSummary:
    """The little that all ranks need of a frame."""

    gram: Floats
    """Of the present misfit, and then of the columns."""
    unknowns: Ints
    """That each column belongs to."""
    volume: float
    """What −2 log likelihood has beside χ²."""
    unsettled: float
    """The χ² by which the linearisation may be off."""


class FrameSystem:
    def __init__(
        self,
        context: Context,
        blocks: Sequence[Block],
        places: Mapping[str, Ints],
        number: int,
        every_atom: bool,
    ) -> None:
        """`places` are those of the unknowns of each block that may move."""
        state, response = context.state, context.response
        body, frame, self._stage = state.body, state.frames[number], state.stage
        measured, stress = context.problem.experiment.frames[frame.index], response.stress(frame, every_atom)
        if not np.isfinite(np.square(stress.total).sum()):
            raise ComputationError(f"the stresses of frame {measured.name} are not finite")
        self.linear = linear = Linearisation(context, frame, response.tangent(frame))
        imbalance = body.forces(stress.total[:, :, None])
        on_grips = linear.on_grips(imbalance)[:, 0]
        self.frame = FrameContext(frame, measured, number, stress, linear.tangent, linear.readings, on_grips)

        self.readings, left = linear.readings, linear.measured - state.view.values(frame.displacement)
        self.unseen: Floats | float = 0.0
        """The gradient that the material has, and the displacement does not."""
        for now in filter(None, (block.present(self.frame) for block in blocks)):
            self.unseen = self.unseen + (0.0 if now.gradient is None else now.gradient[:, :, 0])
            self.readings = self.readings + (0.0 if now.readings is None else now.readings[:, 0])
        self._gap = body.grad_u(frame.displacement) + self.unseen - frame.grad_u
        forces = imbalance + linear.forces_of(self._gap[:, :, None])
        self.present = Misfits(forces, self.readings[:, None], left[:, None])

        moving = [block for block in blocks if block.name in places]
        effects = {b.name: effect for b in moving if not b.stiffens and (effect := b.effect(self.frame))}
        self._gradients = {name: e.gradient for name, e in effects.items() if e.gradient is not None}
        self._remainder: list[Reduced] = []
        parts = (misfits_of(effect, linear) for effect in effects.values())
        self._place(effects, places, linear.reduce([self.present, *filter(lambda part: part.count, parts)], present=True))
        change = self._first_change(context, moving, effects)
        self.corrected = self._corrected(context, change, every_atom)
        laws = {b.name: effect for b in moving if b.stiffens and (effect := b.effect(self.corrected))}
        if laws:
            self._place(effects | laws, places, linear.joined(self.columns, self._of_laws(laws, places)))
        if not state.stage.keeps_gradient:
            self._allow_for_curvature(context, self._first_change(context, moving, effects | laws))

    def placed(self, places: Mapping[str, Ints]) -> "FrameSystem":
        """In a system with more frames."""
        moved = copy(self)
        moved.summary = replace(self.summary, unknowns=self._unknowns(places))
        return moved

    def correction(self, steps: Floats, *added: Reduced) -> Correction:
        """For these steps of all unknowns."""
        column = self.columns.column(np.append(1.0, steps[self.summary.unknowns]))
        return self.linear.respond(column, *self._remainder, *added)

    def innovation(self, steps: Floats) -> Floats:
        """The readings less the forces that the displacements alone give."""
        column = self.columns.column(np.append(1.0, steps[self.summary.unknowns]))
        return sum(part.border[:, 0] for part in self._remainder) + column.border[:, 0]

    def gradient_change(self, steps: Floats, correction: Correction) -> Floats:
        """That goes with them."""
        change = self._gap + self.linear.body.grad_u(correction.displacement[:, 0])
        change += self.linear.gradient_of(self.linear.discrepancy_in(correction)[:, :, 0])
        for name, columns in self._gradients.items():
            change += columns @ steps[self.summary.unknowns[self.slices[name]]]
        return change

    def plus(self, column: Reduced) -> FrameSummary:
        """With that column, which has no values, added to the present misfit."""
        cross, gram = self.linear.products(self.columns, column)[:, 0], self.summary.gram.copy()
        cross[0] += sum(self.linear.products(remainder, column)[0, 0] for remainder in self._remainder)
        gram[0] += cross
        gram[:, 0] += cross
        gram[0, 0] += self.linear.gram(column)[0, 0]
        return replace(self.summary, gram=gram)

    @cached_property
    def traces(self) -> TraceEstimator:
        return TraceEstimator(self.linear, self._stage)

    def drop_factor(self) -> None:
        _ = self.traces
        self.linear.drop_factor(self.columns, *self._remainder)

    def _unknowns(self, places: Mapping[str, Ints]) -> Ints:
        return np.concatenate(
            [np.zeros(0, dtype=int), *(places[name][slots] for name, slots in self._slots.items())]
        )

    def _place(self, effects: Mapping[str, Effect], places: Mapping[str, Ints], columns: Reduced) -> None:
        self._slots = {name: np.arange(len(places[name]))[effect.slots] for name, effect in effects.items()}
        ends = np.cumsum([0, *map(len, self._slots.values())])
        self.slices = {name: slice(*ends[k : k + 2]) for k, name in enumerate(effects)}
        """Of each block's columns."""
        self.columns, volume = columns, self.linear.volume + outlier_price(self.linear)
        self.summary = FrameSummary(self.linear.gram(columns), self._unknowns(places), volume, 0.0)

    def _of_laws(self, effects: Mapping[str, Effect], places: Mapping[str, Ints]) -> Reduced:
        """Copies are mixed from their source's columns, and need no solves."""
        stored = {name: effect.forces for name, effect in effects.items() if effect.forces is not None}
        ends = np.cumsum([0, *(forces.shape[1] for forces in stored.values())])
        units = dict(zip(stored, np.split(np.eye(ends[-1]), ends[1:-1], axis=1), strict=True))
        mixes, on_grips = [], []
        for name, effect in effects.items():
            if effect.copies is None:
                mixes.append(units[name])
            else:
                source, weights = effect.copies
                mixes.append(units[source] @ weights[effects[source].slots])
            on_grips.append(np.broadcast_to(effect.on_grips, mixes[-1].shape[1]))
        reduced = self.linear.reduce([Misfits(forces) for forces in stored.values()]).mixed(np.hstack(mixes))
        return replace(reduced, border=reduced.border * np.concatenate(on_grips))

    def _first_change(self, context: Context, blocks: Sequence[Block], effects: Mapping[str, Effect]) -> Floats:
        """Of the gradient, with the linear ones of these blocks at their best for this frame."""
        summary = self.summary
        sd = np.zeros(len(summary.unknowns))
        for block in (block for block in blocks if block.is_linear and block.name in effects):
            sd[self.slices[block.name]] = block.amplitude * block.sd[effects[block.name].slots]
        free, steps = np.flatnonzero(sd), np.zeros(summary.unknowns.max(initial=0) + 1)
        hessian = summary.gram[np.ix_(free + 1, free + 1)] + np.diag(sd[free] ** -2.0) / context.state.weight
        steps[summary.unknowns[free]] = -solve_scaled(hessian, summary.gram[free + 1, :1])[:, 0]
        return self.gradient_change(steps, self.correction(steps))

    def _corrected(self, context: Context, change: Floats, every_atom: bool) -> FrameContext:
        frame, stress = self.linear.frame, self.frame.stress
        near = context.response.stress(replace(frame, grad_u=frame.grad_u + 1e-4 * change), every_atom)
        ahead = Stress(*(a + 1e4 * (b - a) for a, b in zip(vars(stress).values(), vars(near).values())))
        state = replace(frame, grad_u=frame.grad_u + upright(frame, self.linear.body, change))
        return replace(self.frame, state=state, stress=ahead)

    def _allow_for_curvature(self, context: Context, change: Floats) -> None:
        """Add what the laws' curvature leaves after the frame's correction, so that χ² is not too hopeful."""
        frame, body = self.linear.frame, self.linear.body
        change = upright(frame, body, change)
        foreseen = (self.linear.tangent @ change[:, :, None])[:, :, 0]
        left = context.response.stress(replace(frame, grad_u=frame.grad_u + change)).total
        left = np.nan_to_num(left - self.frame.stress.total - foreseen)
        # A law that is steep at a few points would otherwise decide the whole score.
        sizes = np.linalg.norm(foreseen, axis=1) / (np.linalg.norm(left, axis=1) + 1e-300)
        remainder = self.linear.reduce(
            [Misfits(body.forces((left * sizes.clip(max=1)[:, None])[:, :, None]))]
        )
        self.summary = replace(self.plus(remainder), unsettled=float(remainder.inner_gram[0, 0]))
        self._remainder = [remainder]


def misfits_of(effect: Effect, linear: Linearisation) -> Misfits:
    by_gradient = None if effect.gradient is None else linear.forces_of(effect.gradient)
    forces = [part for part in (effect.forces, by_gradient) if part is not None]
    values = None if effect.values is None else -effect.values
    return Misfits(sum(forces[1:], forces[0]) if forces else None, effect.readings, values)
