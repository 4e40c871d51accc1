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

_NUDGE = 1e-4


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
        self._imbalance = body.forces(stress.total[:, :, None])
        self._work = float(self._imbalance[:, 0] @ frame.displacement)
        on_grips = linear.on_grips(self._imbalance)[:, 0]
        self.frame = FrameContext(frame, measured, number, stress, linear.tangent, linear.readings, on_grips)

        self.readings, left = linear.readings, linear.measured - state.view.values(frame.displacement)
        self.unseen: Floats | float = 0.0
        """The gradient that the material has, and the displacement does not."""
        for now in filter(None, (block.present(self.frame) for block in blocks)):
            self.unseen = self.unseen + (0.0 if now.gradient is None else now.gradient[:, :, 0])
            self.readings = self.readings + (0.0 if now.readings is None else now.readings[:, 0])
        self._gap = body.grad_u(frame.displacement) + self.unseen - frame.grad_u
        forces = self._imbalance + linear.forces_of(self._gap[:, :, None])
        self.present = Misfits(forces, self.readings[:, None], left[:, None])

        moving = [block for block in blocks if block.name in places]
        linear_blocks = [block for block in moving if block.is_linear]
        self._remainder: list[Reduced] = []
        if state.stage.keeps_gradient:
            self._set_columns(linear_blocks, places)
            self._correct_stress(context, self._first_change(linear_blocks, state.weight), every_atom)
        self._set_columns(moving, places)
        if not state.stage.keeps_gradient:
            self._allow_for_curvature(context, self._first_change(linear_blocks, state.weight))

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

    def of_stiffness(self, forces: Floats) -> Reduced:
        """More columns, for the nodal forces of changes of stiffness. See `_reduced`."""
        works = self.linear.frame.displacement @ forces / self._work
        return self.linear.reduce(
            [Misfits(forces - self._imbalance * works, -np.outer(self.readings, works))]
        )

    def by_stiffness(self, correction: Correction) -> Floats:
        """The derivative of χ²/2 by such forces."""
        work = self._imbalance[:, 0] @ correction.virtual[:, 0] - self.readings @ correction.on_grips[:, 0]
        return correction.virtual[:, 0] - self.linear.frame.displacement * (work / self._work)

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

    def _set_columns(self, blocks: Sequence[Block], places: Mapping[str, Ints]) -> None:
        effects = {block.name: effect for block in blocks if (effect := block.effect(self.frame))}
        self._slots = {name: np.arange(len(places[name]))[effect.slots] for name, effect in effects.items()}
        ends = np.cumsum([0, *map(len, self._slots.values())])
        self.slices = {name: slice(*ends[k : k + 2]) for k, name in enumerate(effects)}
        """Of each block's columns."""
        self._gradients = {name: e.gradient for name, e in effects.items() if e.gradient is not None}
        self.columns, volume = (
            self._reduced(effects, ends[-1]),
            self.linear.volume + outlier_price(self.linear),
        )
        self.summary = FrameSummary(self.linear.gram(self.columns), self._unknowns(places), volume, 0.0)

    def _reduced(self, effects: Mapping[str, Effect], count: int) -> Reduced:
        """Only the grips' forces should see a factor on all laws.

        Inner equilibrium holds for any such factor. While forces are still out of balance, though, a smaller
        one would seem to lessen them, and the laws could run to zero. So each change of stiffness gives up as
        much of that imbalance as it changes the work of the stress.
        """
        linear, parts, stored = self.linear, [self.present], [0]
        works = np.zeros(count + 1)
        for name, effect in effects.items():
            columns = np.arange(1, count + 1)[self.slices[name]]
            if effect.stiffening is not None:
                works[columns] = linear.frame.displacement @ effect.stiffening / self._work
            if len(columns) and effect.copies is None:
                parts.append(misfits_of(effect, linear))
                stored += columns.tolist()
        reduced = linear.reduce([*parts, Misfits(self._imbalance, self.readings[:, None])], present=True)
        mix, on_grips = np.vstack([np.eye(count + 1)[stored], -works]), np.ones(count + 1)
        for name, effect in effects.items():
            if effect.copies is not None:
                source, weights = effect.copies
                mix[:, 1:][:, self.slices[name]] = (
                    mix[:, 1:][:, self.slices[source]] @ weights[effects[source].slots]
                )
                on_grips[1:][self.slices[name]] = effect.on_grips
        reduced = reduced.mixed(mix)
        return replace(reduced, border=reduced.border * on_grips)

    def _first_change(self, blocks: Sequence[Block], weight: float) -> Floats:
        """Of the gradient, with the unknowns of these blocks at their best for this frame."""
        summary = self.summary
        sd = np.zeros(len(summary.unknowns))
        for block in (block for block in blocks if block.name in self.slices):
            sd[self.slices[block.name]] = block.amplitude * block.sd[self._slots[block.name]]
        free, steps = np.flatnonzero(sd), np.zeros(summary.unknowns.max(initial=0) + 1)
        hessian = summary.gram[np.ix_(free + 1, free + 1)] + np.diag(sd[free] ** -2.0) / weight
        steps[summary.unknowns[free]] = -solve_scaled(hessian, summary.gram[free + 1, :1])[:, 0]
        return self.gradient_change(steps, self.correction(steps))

    def _correct_stress(self, context: Context, change: Floats, every_atom: bool) -> None:
        """Give the blocks the stress after that change of the gradient, to first order.

        A law changes the errors' forces too. Only columns of this stress are the derivatives of χ², and
        others would soften a law wherever it fits badly.
        """
        frame, before = self.linear.frame, self.frame.stress
        near = context.response.stress(replace(frame, grad_u=frame.grad_u + _NUDGE * change), every_atom)
        parts = zip(vars(before).values(), vars(near).values(), strict=True)
        stress = Stress(*(old + (new - old) / _NUDGE for old, new in parts))
        corrected = replace(frame, grad_u=frame.grad_u + upright(frame, self.linear.body, change))
        self.frame = replace(self.frame, state=corrected, stress=stress)
        self._imbalance = self.linear.body.forces(self.frame.stress.total[:, :, None])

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
    forces = [part for part in (effect.stiffening, effect.forces, by_gradient) if part is not None]
    values = None if effect.values is None else -effect.values
    return Misfits(sum(forces[1:], forces[0]) if forces else None, effect.readings, values)
