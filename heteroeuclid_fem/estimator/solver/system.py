"""The score of a state, and the quadratic that says how it would change.

    score = w Σ frames (χ² + log-determinants) + χ² of other data − 2 log prior + Occam's factors

That is −2 log of the state's probability, with the displacements and the nuisances integrated out. Scores can
be compared where they have the same frames, the same blocks and the same weight w.

w is below 1 because the errors of a mesh and of a speckle are not drawn anew in every cell and frame, as χ²
assumes. Blocks hold the part of them that looks like a change of the laws. The rest makes a sum over n cells
uncertain in proportion to n, and not to its root.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, blocks_of
from heteroeuclid_fem.estimator.model.blocks.grading import Grading
from heteroeuclid_fem.estimator.model.blocks.laws import LawPrior, Laws
from heteroeuclid_fem.estimator.model.context import Context
from heteroeuclid_fem.estimator.model.evenness import evened
from heteroeuclid_fem.estimator.model.misfits import Correction, Reduced
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.quadratic import Quadratic
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.solver.evidence import Evidence
from heteroeuclid_fem.estimator.solver.frame_system import FrameSummary, FrameSystem
from heteroeuclid_fem.fem.parallel import Dealt
from heteroeuclid_fem.support.arrays import Bools, Floats

_COHERENT = 0.005, 0.1
"""The least and the most share of the model's error that is alike in any two cells."""
_LEAST_WEIGHT = 0.1
"""While regions are sought on a solver's mesh. A large ρ there is most likely a region that is still
missing."""
_KEPT_BYTES = 5e8
"""Of the frames' factors in the final fit. A frame beyond that finishes all its solves at once."""


class System:
    """A state, linearised. Each frame stays with one rank, or one team of them."""

    def __init__(self, problem: Problem, state: State, fewer: "System | None" = None) -> None:
        """`fewer` is of the same state with only its first frames. Those need not be linearised again."""
        known = len(fewer.state.frames) if fewer else 0
        new = state.frames[known:]
        gradients = evened(problem, state, new, [frame.grad_u for frame in new])
        added = [replace(frame, grad_u=grad_u) for frame, grad_u in zip(new, gradients, strict=True)]
        state = state.with_frames([*state.frames[:known], *added])
        self.state: State = state
        self.problem, self.context = problem, Context(problem, state)
        if fewer and not self.context.took_spans_of(fewer.context):
            fewer.release()
            fewer = None
        self.blocks = {block.name: block for block in blocks_of(self.context)}
        self.moving = [block for block in self.blocks.values() if len(block.centre) and not block.is_frozen]
        ends = np.cumsum([0, *(len(block.centre) for block in self.moving)])
        self.places = {block.name: np.arange(*ends[k : k + 2]) for k, block in enumerate(self.moving)}
        self.centre = np.concatenate([np.zeros(0), *(block.centre for block in self.moving)])
        self._kept: list[Dealt[FrameSystem]] = []
        """The frames, unless they were released. Copies of this system share the list."""
        if fewer:
            first = fewer.frames.changed(lambda frame: frame.placed(self.places))
            self._kept.append(first.extended(self._linearised, len(added)))
            fewer.release()
        self.summaries: list[FrameSummary] = self.frames.map(lambda _, frame: frame.summary)
        self._added: dict[int, list[Reduced]] = {}
        blocks = list(self.blocks.values())
        self._rows = [rows for block in blocks for rows in block.rows(blocks)]

    @property
    def frames(self) -> Dealt[FrameSystem]:
        if not self._kept:
            self._kept.append(Dealt(self._linearised, len(self.state.frames)))
        return self._kept[0]

    def _linearised(self, number: int) -> FrameSystem:
        final = self.state.stage.is_final
        frame = FrameSystem(self.context, list(self.blocks.values()), self.places, number, not final)
        if final and number * frame.linear.kept_bytes > _KEPT_BYTES:
            frame.drop_factor()
        return frame

    def release(self) -> None:
        """Give up the frames' factors and columns. They are made again if they are needed."""
        self._kept.clear()

    @property
    def laws(self) -> Laws:
        laws = self.blocks["laws"]
        assert isinstance(laws, Laws)
        return laws

    @property
    def amplitudes(self) -> dict[str, float]:
        return {block.name: block.amplitude for block in self.moving if block.is_optional}

    @cached_property
    def score(self) -> float:
        values = self.completed(self.centre, self.amplitudes, self.where(lambda block: block.is_linear))
        unsettled = sum(summary.unsettled for summary in self.summaries)
        return self.foreseen(values, self.amplitudes, self.laws.chosen()) + self.state.weight * unsettled

    def foreseen(self, values: Floats, amplitudes: Mapping[str, float], law_prior: LawPrior | None) -> float:
        """The score at other values, as far as this linearisation holds."""
        chi2, _ = self._with_priors(amplitudes)
        return chi2.at(values) + self._rest + self.evidence.price(law_prior, amplitudes)

    def completed(self, values: Floats, amplitudes: Mapping[str, float], free: Bools) -> Floats:
        """With the `free` unknowns at their best for the others. Those of absent blocks are zero."""
        chi2, present = self._with_priors(amplitudes)
        values = values * present
        values[free & present] = chi2.held(values, free & present).minimum()
        return values

    def where(self, wanted: Callable[[Block], bool]) -> Bools:
        """The unknowns of such blocks."""
        sizes = [len(block.centre) for block in self.moving]
        return np.repeat(np.array([wanted(block) for block in self.moving], dtype=bool), sizes)

    def hessian(self, amplitudes: Mapping[str, float]) -> tuple[Floats, Bools]:
        """Of half the score; and which unknowns are present."""
        chi2, present = self._with_priors(amplitudes)
        return chi2.hessian, present

    def correction(self, number: int, frame: FrameSystem, values: Floats) -> Correction:
        return frame.correction(values - self.centre, *self._added.get(number, ()))

    def stiffened(self, forces: Callable[[int], Floats]) -> "System":
        """With each frame's nodal forces changed, as by a change of the cells' laws."""
        changed = self._copy()
        changed._added = {}

        def summary(number: int, frame: FrameSystem) -> FrameSummary:
            changed._added[number] = [frame.of_stiffness(forces(number)[:, None])]
            return frame.plus(changed._added[number][0])

        changed.summaries = self.frames.map(summary)
        return changed

    @cached_property
    def fair_weight(self) -> float:
        """The w at which smooth changes of the stiffness gain no more than chance would give them."""
        state, values = self.state, self.problem.observation.measurements.values
        by_model = sum(float(frame.variances.redundancy[self.context.zones].sum()) for frame in state.frames)
        seen = sum(int(np.isfinite(values[frame.index]).sum()) for frame in state.frames)
        coherent = by_model + self.problem.observation.repeating * max(seen - by_model, 0)
        least, most = 1 + np.multiply(_COHERENT, coherent)
        if not (state.stage.is_final or self.problem.usual_discrepancy):
            return max(1 / least, _LEAST_WEIGHT)
        if Grading.name not in self.places:
            return 1 / least
        gains = self.evidence.gains_by_chance(Grading.name, self.laws.usual(), self.amplitudes)
        # A few large gains are a true grading.
        return float(1 / np.clip(np.minimum(gains, 12 * np.median(gains)).mean() / state.weight, least, most))

    def with_state(self, **changes: object) -> "System":
        """For changes that leave the linearisation as it is, such as the weight."""
        changed = self._copy() if "weight" in changes else copy(self)
        changed.state = replace(self.state, **changes)  # type: ignore[arg-type]
        return changed

    @cached_property
    def evidence(self) -> Evidence:
        kept = [block for block in self.moving if block.is_optional or block is self.laws]
        return Evidence(self._chi2.eliminated(~self.where(kept.__contains__)), kept)

    @cached_property
    def _chi2(self) -> Quadratic:
        """Of the data, with the priors of the blocks that are always there."""
        size, weight = len(self.centre), self.state.weight
        whole = np.zeros((size + 1, size + 1))
        for summary in self.summaries:
            places = np.append(0, summary.unknowns + 1)
            whole[np.ix_(places, places)] += weight * summary.gram
        for rows in self._rows:
            columns = np.pad(rows.misfit[:, None], ((0, 0), (0, size)))
            for name in rows.slopes.keys() & self.places.keys():
                columns[:, self.places[name] + 1] = rows.slopes[name]
            whole += columns.T @ columns
        hessian, gradient, value = whole[1:, 1:], whole[0, 1:], whole[0, 0]
        for block in self.moving:
            if not block.is_optional:
                prior, places = block.prior(), self.places[block.name]
                hessian[np.ix_(places, places)] += prior.hessian
                gradient[places] += prior.gradient
                value += prior.value
        return Quadratic(self.centre, hessian, gradient, float(value))

    @cached_property
    def _rest(self) -> float:
        weight = self.state.weight
        volumes = weight * sum(s.volume for s in self.summaries) + sum(r.log_determinant for r in self._rows)
        return volumes + sum(block.price(weight) for block in self.blocks.values())

    def _with_priors(self, amplitudes: Mapping[str, float]) -> tuple[Quadratic, Bools]:
        chi2, present = self._chi2, np.ones(len(self.centre), dtype=bool)
        precision, gaps = np.zeros((2, len(present)))
        for name, amplitude in amplitudes.items():
            block, places = self.blocks[name], self.places[name]
            present[places] = amplitude > 0
            if amplitude:
                precision[places], gaps[places] = (amplitude * block.sd) ** -2.0, block.centre - block.mean
        hessian, pull = chi2.hessian + np.diag(precision), precision * gaps
        return Quadratic(self.centre, hessian, chi2.gradient + pull, chi2.value + float(pull @ gaps)), present

    def _copy(self) -> "System":
        changed = copy(self)
        for name in ("score", "evidence", "_chi2", "_rest"):
            vars(changed).pop(name, None)
        return changed
