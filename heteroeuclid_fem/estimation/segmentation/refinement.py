"""From rough regions to exact ones: merge laws and place interfaces in turn."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimation.iteration import Iteration, step
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.segmentation.merging import merge_materials
from heteroeuclid_fem.estimation.segmentation.pieces import same_partition, separate_pieces, without_specks
from heteroeuclid_fem.estimation.settings import SEARCH
from heteroeuclid_fem.estimation.state import State

type InterfacePlacer = Callable[[InverseProblem, State], tuple[State, bool]]
"""Moves the interfaces to where they fit best, and tells whether they wandered instead."""

_MOST_PASSES = 4
_RUINED, _NEGLIGIBLE = 4.0, 0.01
"""The rise of ρ at which a placement is undone. Between laws that lack a term, it can erase a material."""
ROUGH, STRICT = 1.0, 4.0
"""How much a second law must explain beside the discrepancy, before and after the interfaces are placed."""


def refine(
    problem: InverseProblem, state: State, place: InterfacePlacer, merge_first: bool = True
) -> tuple[State, bool]:
    """Until no more laws merge. Also tells whether the interfaces wandered."""
    if merge_first:
        state = merged_fully(problem, state, ROUGH)
    for number in range(_MOST_PASSES):
        before, (state, wandered) = state, place(problem, state)
        limit = _RUINED * max(before.frames[0].discrepancy, _NEGLIGIBLE) + problem.discrepancy.expected
        if state.frames[0].discrepancy > limit:
            return before, True
        while state.materials.count > 1:
            placed = state.materials.labels
            labels = without_specks(state.body.mesh, placed, problem.discrepancy.margin)
            state = replace(state, materials=state.materials.relabelled(labels))
            if (labels == placed).all():
                break
            state, wandered = place(problem, state)
        placed, count = state.materials.labels, state.materials.count
        if number == 0:
            state = replace(state, materials=separate_pieces(state.body.mesh, state.materials))
        if state.materials.count > count:
            for _ in range(2 * misfit_remains(state)):
                state = step(problem, state, SEARCH)
            state = merged_fully(problem, state, STRICT)
        else:
            state = merged(problem, state, STRICT)
        if same_partition(placed, state.materials.labels):
            break
    return state, wandered


def merged(problem: InverseProblem, state: State, strictness: float) -> State:
    """After one iteration in which laws may merge, and in which a grading competes with them."""
    problem.progress(f"Comparing {state.materials.count} law(s)")
    if not len(state.materials.grading):
        state = state.with_materials(grading=np.zeros(problem.equilibrium.smooth_modes.shape[1]))
    settings = replace(SEARCH, coherence=True, shape=strictness == STRICT)
    state = merge_materials(Iteration(problem, state, settings), strictness)
    return state if state.materials.grading.any() else state.with_materials(grading=np.zeros(0))


def misfit_remains(state: State, in_bulk: bool = False) -> bool:
    """Whether the discrepancy stands above the least that the search allows."""
    return bool(state.materials.grading.any()) or any(
        (frame.discrepancy if in_bulk else frame.variances.discrepancy.max())
        > 1.5 * SEARCH.discrepancy_floor(frame.strain_noise)
        for frame in state.frames
    )


def merged_fully(problem: InverseProblem, state: State, strictness: float) -> State:
    while True:
        count, state = state.materials.count, merged(problem, state, strictness)
        if state.materials.count == count:
            return state
