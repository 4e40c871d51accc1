"""With the regions known, choose and fit the laws and the faults, to all frames."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.readings import Scatter
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.relaxation.recall import with_first_branches, with_past
from heteroeuclid_fem.estimator.model.state import BULK, FrameState, Stage, State
from heteroeuclid_fem.estimator.search.faults import Hypothesis, hypotheses, present_faults
from heteroeuclid_fem.estimator.search.frames import frames_between, with_all_frames
from heteroeuclid_fem.estimator.search.laws import best_forms, best_weights
from heteroeuclid_fem.estimator.search.regions.same_law import joined, likest_pair
from heteroeuclid_fem.estimator.search.regions.settling import merged_but_rough, void_cells, with_rough
from heteroeuclid_fem.estimator.search.stages import JOINING
from heteroeuclid_fem.estimator.solver.descent import (
    Descent,
    accepted,
    descend,
    linearised,
    reweighed,
)
from heteroeuclid_fem.estimator.solver.step import Move, Step
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Floats

_MOST_STEPS, _MOST_REFITS = 12, 6
_USUAL_SCATTER = 0.01
_NEAR, NEAR_ENOUGH = 10.0, 30.0
"""Gains in the score, before and after the last frames have joined. The draws come from the last
linearisation, so its own minimum need not be reached."""


@dataclass(frozen=True, eq=False)
class Fit:
    system: System
    left: float
    """The gain that one more step was foreseen to bring."""
    hypotheses: list[Hypothesis]
    """The likeliest first."""


def final_fit(
    problem: Problem, found: State, leading: State, start: State, stage: Stage, may_merge: bool
) -> Fit:
    """`leading` has the frames on which the fit settles first, and `start` has all."""
    system = _with_forms(_first_system(problem, with_all_frames(problem, found, leading), leading, stage))
    descent = descend(system, _plan, _MOST_STEPS, _NEAR)
    while may_merge and (fewer := _merged(descent.system)):
        descent = descend(fewer, _plan, _MOST_STEPS, _NEAR)
    fit = _with_faults(descent)
    state, others = fit.system.state, frames_between(problem, fit.system.state, start)
    if others and (whole := linearised(problem, state.with_frames([*state.frames, *others]), fit.system)):
        return _with_faults(descend(whole, _plan, _MOST_STEPS, NEAR_ENOUGH))
    return fit


def _merged(system: System) -> System | None:
    if len(system.state.materials.forms) < 2:
        return None
    materials, voids = system.state.materials, void_cells(system)
    if voids.any():
        fewer = joined(system, int(materials.ranks.argmin()), int(materials.labels[voids][0]))
        return linearised(system.problem, with_rough(fewer, system.state.body.mesh.touching(voids)))
    rise, fewer = likest_pair(system)
    if rise > 0:
        return None
    trial = linearised(system.problem, fewer)
    trial = trial and descend(trial, _plan, 2, bar=system.score).system
    return accepted(system, trial, "merge") or merged_but_rough(system, fewer, _plan)


def _plan(system: System) -> Move:
    state = system.state
    system.problem.progress(f"Fitting {state.materials.count} law(s) to {len(state.frames)} step(s)")
    return best_forms(system, system.problem.catalogue)


def _first_system(problem: Problem, state: State, leading: State, stage: Stage) -> System:
    more = np.full(state.materials.count - 1, BULK)

    def freed(frame: FrameState) -> FrameState:
        rho, redundancy = frame.variances.discrepancy, frame.variances.redundancy
        return replace(frame, relaxed=False).with_variances(
            discrepancy=np.append(rho, rho[more]),
            redundancy=np.append(redundancy, redundancy[more]),
            last_step=0.0,
        )

    state = replace(state, materials=state.materials.relabelled(state.materials.labels), held=frozenset())
    state = state.with_frames([freed(frame) for frame in state.frames])
    if not problem.catalogue.times:
        return System(problem, replace(state, stage=stage))
    state, sharp = _with_later_frames_sharp(problem, state)
    state = replace(with_past(problem, state, leading, sharp), stage=stage)
    elastic = System(problem, state)
    return accepted(elastic, linearised(problem, with_first_branches(state)), "relaxation") or elastic


def _with_forms(system: System) -> System:
    """The dictionary's laws are no answer, however well they fit, so the first forms need not beat them."""
    step = Step(_plan(system := reweighed(system)))
    system.release()
    lowest = None
    for share in (1.0, 1 / 3):
        trial = linearised(system.problem, step.state(share))
        if trial and (lowest is None or trial.score < lowest.score):
            lowest = trial
        if lowest and lowest.score < system.score:
            break
    return lowest or system


def _with_faults(descent: Descent) -> Fit:
    """A linearisation favours its own faults, so where any are called for, the likeliest few are refitted."""
    tried = {present_faults(descent.system)}
    ranked = hypotheses(descent.system)
    while len(tried) <= _MOST_REFITS:
        system = descent.system
        present = next(each for each in ranked if each.faults == present_faults(system))
        rivals = [each for each in ranked[:1] if each.cost < present.cost]
        if rivals or present.faults or system.amplitudes[Scatter.name] > _USUAL_SCATTER:
            rivals += [each for each in ranked if len(each.faults) == 1][:3]
        if (rival := next((each for each in rivals if each.faults not in tried), None)) is None:
            break
        tried.add(rival.faults)
        step = Step(best_forms(system, system.problem.catalogue, rival.amplitudes))
        trial = linearised(system.problem, step.state(learning=0))
        trial = trial and descend(trial, _plan, 4, bar=system.score, learning=False).system
        if better := accepted(system, trial, "faults: " + (", ".join(sorted(rival.faults)) or "none")):
            descent = descend(better, _plan, _MOST_STEPS, _NEAR)
            ranked = hypotheses(descent.system)
    return Fit(descent.system, descent.left, ranked)


def _with_later_frames_sharp(problem: Problem, state: State) -> tuple[State, dict[int, Floats]]:
    """Each frame after the peak, corrected by itself with whatever elastic laws suit it best.

    The materials' strains part ways there, and the measurement blurs that at the interfaces.
    """
    measured, sharp = problem.experiment.frames, {}
    for history in problem.experiment.histories if state.materials.count > 1 else ():
        frames = sorted(
            (f for f in state.frames if measured[f.index].test == history.test), key=lambda f: f.index
        )
        alone, peak = (
            replace(state, stage=JOINING.freed()),
            np.abs(history.forces[history.kept]).sum(axis=1).argmax(),
        )
        for frame in frames[peak + 1 :]:
            if system := linearised(problem, alone.with_frames([frame])):
                alone = descend(system, best_weights, 3).system.state
                sharp[frame.index] = replace(alone.frames[0], variances=frame.variances)
    frames = [sharp.get(frame.index, frame) for frame in state.frames]
    return state.with_frames(frames), {index: frame.grad_u for index, frame in sharp.items()}
