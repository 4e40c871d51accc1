"""Which frames are fitted at each stage, and how one joins a fit that is under way."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from heteroeuclid_fem.estimator.model.laws.atoms import Atom
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import FrameState, State
from heteroeuclid_fem.estimator.search.dictionary import including
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.stages import JOINING
from heteroeuclid_fem.estimator.solver.descent import linearised
from heteroeuclid_fem.estimator.solver.step import Step
from heteroeuclid_fem.experiment.steps import at_even_steps

_LEADING, _MOST_TESTS = 6, 3
_HELD, _RELAXED = 0.05, 0.02
"""The most change of the strain in a hold, and the least fall of the force."""
_PASSES = 12
_GENTLE = 0.4
"""The strain of the search's second frame, as a share of the first's."""


def leading_frames(problem: Problem, start: State) -> State:
    """With a few frames of each test, on which the fit settles before the others join it."""
    measured, chosen = problem.experiment.frames, {start.frames[0].index}
    for test in {frame.test for frame in measured}:
        mine = [index for index, frame in enumerate(measured) if frame.test == test]
        needed = {
            mine.index(k) for k in (*chosen, *(loading.gentle for loading in problem.loadings)) if k in mine
        }
        load = np.array([np.abs(measured[index].forces).sum() for index in mine])
        chosen |= {mine[place] for place in at_even_steps(load, _LEADING, sorted(needed))}
    return start.with_frames([frame for frame in start.frames if frame.index in chosen])


def strongest_frames(problem: Problem, start: State) -> State:
    """With only the most strained frame of each test."""
    by_test = {problem.experiment.frames[frame.index].test: frame for frame in reversed(start.frames)}
    return start.with_frames([frame for frame in start.frames if frame in by_test.values()][:_MOST_TESTS])


def gentler_frames(problem: Problem, state: State, start: State) -> list[FrameState]:
    """Two laws can be equally stiff at one strain, so a second frame is asked where there is only one."""
    first = problem.experiment.frames[state.frames[0].index]
    earlier = [
        frame
        for frame in _left_out(state, start)
        if (problem.experiment.frames[frame.index].time or 0) <= (first.time or np.inf)
    ]
    if sum(not frame.relaxed for frame in state.frames) > 2:
        return []
    return sorted(earlier, key=lambda frame: abs(frame.mean_strain - _GENTLE * state.frames[0].mean_strain))[
        :1
    ]


def with_gentler_frame(problem: Problem, state: State, start: State) -> State:
    if not (gentler := gentler_frames(problem, state, start)):
        return state
    wider = _joined(problem, state, start, gentler)
    return wider.with_frames(sorted(wider.frames, key=lambda frame: frame.relaxed))


def with_relaxed_frame(problem: Problem, state: State, start: State) -> State:
    """With the end of a hold, if the force fell in it. Laws can differ there and nowhere else."""
    measured, strongest = problem.experiment.frames, state.frames[0]

    def force(frame: FrameState) -> float:
        return float(np.abs(measured[frame.index].forces).sum()) / frame.mean_strain

    first = measured[strongest.index]
    held = [
        frame
        for frame in _left_out(state, start)
        if measured[frame.index].test == first.test
        and (measured[frame.index].time or 0) > (first.time or np.inf)
        and abs(frame.mean_strain / strongest.mean_strain - 1) < _HELD
        and force(frame) < (1 - _RELAXED) * force(strongest)
    ]
    if not held or any(frame.relaxed for frame in state.frames):
        return state
    state = replace(state, materials=including(state.materials, [replace(Atom.of("C10"), transient=True)]))
    return _joined(problem, state, start, [replace(min(held, key=force), relaxed=True)])


def with_all_frames(problem: Problem, state: State, start: State) -> State:
    others = _left_out(state, start)
    return _joined(problem, state, start, others) if others else state


def frames_between(problem: Problem, state: State, start: State) -> list[FrameState]:
    """The other frames, each as the mix of the fitted ones that its measurement is."""
    return [_as_mix(problem, state, start, frame) for frame in _left_out(state, start)]


def _as_mix(problem: Problem, state: State, start: State, frame: FrameState) -> FrameState:
    """With the nearest one's variances. What the mix leaves is smoothed, since it holds all their noise."""
    body, tests = state.body, [frame.test for frame in problem.experiment.frames]
    measured = {other.index: other for other in start.frames}
    alike = [other for other in state.frames if tests[other.index] == tests[frame.index]] or state.frames
    near = sorted(alike, key=lambda other: float(np.linalg.norm(measured[other.index].grad_u - frame.grad_u)))
    fields = np.array([measured[other.index].grad_u for other in near])
    weights = nnls(fields.reshape(len(near), -1).T, frame.grad_u.ravel())[0]
    rest = body.cell_means(frame.grad_u - np.tensordot(weights, fields, 1))
    rest = body.mesh.smoothed_within(state.materials.labels, rest, _PASSES)
    grad_u = np.tensordot(weights, [other.grad_u for other in near], 1) + rest[body.point_cells]
    upright = body.kinematics.size_ratio(grad_u) > 0.5 * body.kinematics.size_ratio(frame.grad_u)
    drift = frame.displacement - weights @ [measured[other.index].displacement for other in near]
    drift = np.resize(drift.reshape(-1, body.components).mean(axis=0), len(drift))
    return replace(
        frame,
        displacement=weights @ [other.displacement for other in near] + drift,
        grad_u=np.where(upright[:, None], grad_u, frame.grad_u),
        variances=near[0].variances,
    )


def _left_out(state: State, start: State) -> list[FrameState]:
    fitted = {frame.index for frame in state.frames}
    return [frame for frame in start.frames if frame.index not in fitted]


def _joined(problem: Problem, state: State, start: State, frames: list[FrameState]) -> State:
    """Correct new frames with the laws held, and give them the strongest one's variances."""
    levels, primed = state.frames[0].variances, []
    for frame in frames:
        noise = np.clip(levels.noise, 0.3 * frame.variances.noise, frame.variances.noise.max())
        frame = replace(frame, grad_u=_as_mix(problem, state, start, frame).grad_u)
        primed.append(frame.with_variances(noise=noise, discrepancy=np.maximum(levels.discrepancy, 0.01)))
    if problem.experiment.histories and (
        system := linearised(problem, replace(state.with_frames(primed), stage=JOINING))
    ):
        primed = list(Step(best_weights(system)).state(learning=0).frames)
    learnt = {"discrepancy": levels.discrepancy, "redundancy": levels.redundancy}
    return state.with_frames([*state.frames, *(frame.with_variances(**learnt) for frame in primed)])
