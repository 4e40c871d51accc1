"""Steps that lower the score, by backtracking."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.solver.step import Move, Step
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.search_step import SearchStep
from heteroeuclid_fem.support.errors import ComputationError

type Planner = Callable[[System], Move]
"""Says where a step should lead."""

SETTLED = 3.0
"""A gain in the score that is not worth a step."""
_WEIGHT_CHANGE, _POOR = 0.2, 0.2


@dataclass(frozen=True, eq=False)
class Descent:
    system: System
    left: float
    """The gain that one more step may bring."""
    is_over: bool = False


def linearised(problem: Problem, state: State, fewer: System | None = None) -> System | None:
    """None where the state has no finite score."""
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            system = System(problem, state, fewer)
            return system if np.isfinite(system.score) else None
    except (ComputationError, np.linalg.LinAlgError):
        return None


def accepted(before: System, after: System | None, change: str) -> System | None:
    """The one test that every change must pass. The change is then kept in the state's history."""
    if after is None or not after.score < before.score:
        return None
    entry = SearchStep(after.state.stage.name, change, after.state.materials.count, before.score, after.score)
    return after.with_state(history=(*before.state.history, entry))


def reweighed(system: System) -> System:
    """The weight follows the variances, but only by clear steps, so that scores stay comparable."""
    fair = system.fair_weight
    return (
        system.with_state(weight=fair) if abs(np.log(fair / system.state.weight)) > _WEIGHT_CHANGE else system
    )


def descend(
    system: System,
    plan: Planner,
    most: int,
    tolerance: float = SETTLED,
    bar: float | None = None,
    learning: bool = True,
) -> Descent:
    """In up to `most` steps. With a `bar` the weight stays, and it ends once the score is below that."""
    descent = Descent(system, np.inf)
    for _ in range(most):
        if bar is not None and descent.system.score < bar:
            break
        descent = stepped(
            reweighed(descent.system) if bar is None else descent.system, plan, tolerance, bar, learning
        )
        if descent.is_over:
            break
    return descent


def _corrected(trial: System, plan: Planner, bar: float) -> System | None:
    """Forces are read so exactly that a step's errors of second order can hide its gain. A second step
    removes them."""
    step = Step(plan(trial))
    trial.release()
    return linearised(trial.problem, step.state(learning=0)) if trial.score - step.gain < bar else None


def stepped(
    system: System, plan: Planner, tolerance: float, bar: float | None = None, learning: bool = True
) -> Descent:
    """By the first share of a step that lowers the score, if any is worth trying or could reach the `bar`."""
    step, final = Step(plan(system)), system.state.stage.is_final
    left = step.gain + learning * (step.telling_gain if final else step.variance_gain)
    tolerance = min(tolerance, 1.0) if final and step.is_far else tolerance
    if final and not system.problem.usual_discrepancy:
        # A low weight on a solver's mesh comes from a ρ that should still fall.
        tolerance *= min(4 * system.state.weight, 1)
    if left < tolerance or (bar is not None and system.score - 3 * left > bar):
        return Descent(system, left, is_over=True)
    if final:
        system.release()
    # The variances are learnt from what the step is foreseen to leave, and a long step leaves more.
    is_long = step.gain > step.variance_gain / 3 and not final
    whole = 1.0, 0.5 if is_long and system.state.stage.noise_may_fall else 1.0
    shorter = (0.5, 0.0) if is_long else (1 / 3, 1 / 3)
    for share, variances in [whole, shorter, (1 / 9, 0.0)][: None if bar is None else 2]:
        variances *= learning
        if share * step.gain + variances * step.variance_gain < tolerance / 2:
            continue
        trial = linearised(system.problem, step.state(share, variances))
        if final and share == 1 and trial and trial.score > system.score:
            trial = _corrected(trial, plan, system.score)
        if lower := accepted(system, trial, "step"):
            # A step that brings far less than was foreseen has a wrong model, which more steps will not mend.
            fall = system.score - lower.score
            return Descent(
                lower, min(left, 3 * fall), is_over=3 * fall < max(tolerance, _POOR * left * (not final))
            )
        if step.risky:
            return stepped(
                system.with_state(held=system.state.held | step.risky), plan, tolerance, bar, learning
            )
    return Descent(system, step.gain, is_over=True)
