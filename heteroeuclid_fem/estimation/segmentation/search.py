"""Find the materials' regions, from the strongest frame of each test."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimation.discrepancy import BULK, INTERFACE
from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.frames import (
    is_far,
    strongest_frames,
    with_gentler_frame,
    with_relaxed_frame,
)
from heteroeuclid_fem.estimation.iteration import Iteration, step
from heteroeuclid_fem.estimation.materials import law_parts
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.segmentation.cutting import cut_map
from heteroeuclid_fem.estimation.segmentation.refinement import (
    ROUGH,
    InterfacePlacer,
    merged,
    merged_fully,
    misfit_remains,
    refine,
)
from heteroeuclid_fem.estimation.segmentation.stiffness_map import draw_map
from heteroeuclid_fem.estimation.segmentation.terms import SHAPE_TERMS, in_all_directions, with_fibres
from heteroeuclid_fem.estimation.settings import FIRST_MAP, MAPPING, SEARCH
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.support.arrays import Floats, Ints

_FAINT = 0.015
"""Errors in the gradient, as a share of it, above which one frame is not enough."""
_UNEXPLAINED = 0.01
"""A discrepancy above which the gentler frame is mapped by itself."""
_MOST_SEARCHES = 3
_CLEAR_GAIN = 0.5
"""The discrepancy with a new law, as a share of that without."""
_CLEAR_LOSS = 3.0
"""The same, beyond what rough interfaces account for. Steps that replace a true grading give 8."""
_EXPLAINED = 0.1
_PATCH = 0.01
"""The least share of the cells whose change of material is worth another search."""
_LEAST_GRADING = 0.01
"""The sd of the log stiffness."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    state: State
    residual_map: Floats
    """The log of each cell's stiffness over that of its material."""
    wandered: bool = False

    def left_by(self, fitted: State) -> Floats:
        """The residual map, unless the fitted laws explain the misfit that the search's terms left in it."""
        explained = misfit_remains(self.state, in_bulk=True) and (
            fitted.frames[0].discrepancy < _EXPLAINED * self.state.frames[0].discrepancy
        )
        return self.residual_map * (not explained)


def find_regions(
    problem: InverseProblem, start: State, catalogue: Catalogue, place: InterfacePlacer
) -> Segmentation:
    """`start` has all frames."""
    state = draw_map(problem, strongest_frames(problem, start), FIRST_MAP, 10, rounding=0.3, tolerance=0.4)
    fibred = _mapped_with_fibres(problem, start, catalogue, state)
    state = fibred or state
    if faint := state.frames[0].strain_noise + problem.discrepancy.expected > _FAINT:
        # A wrong shape of the law, or a misplaced edge, shows as a patch that such data cannot undo later.
        shaped = state.with_materials(free=np.isin(state.materials.library.names, SHAPE_TERMS) & (not fibred))
        state = draw_map(problem, shaped, replace(FIRST_MAP, shape=True), 5, rounding=0.04, tolerance=0.08)
    state = _cut(problem, state).with_materials(free=np.ones_like(state.materials.free))
    if faint or is_far(state):
        state = with_gentler_frame(problem, state, start)
    state = merged_fully(problem, _stepped_from_cut(problem, state), ROUGH)
    # Interfaces cannot be placed between laws that lack their fibres.
    rho = state.frames[0].variances.discrepancy
    unexplained = _UNEXPLAINED + problem.discrepancy.expected
    if fibred or rho[BULK] > unexplained or rho[INTERFACE] > 3 * unexplained:
        state = with_fibres(problem, state, catalogue) or state

    residual_map: Floats = np.zeros(len(state.materials.labels))
    for search in range(_MOST_SEARCHES + 1):
        known, state = state.materials.count, with_relaxed_frame(problem, state, start)
        state, wandered = refine(problem, state, place, merge_first=bool(search))
        if misfit_remains(state) and (wider := with_gentler_frame(problem, state, start)) is not state:
            state, wandered = refine(problem, step(problem, wider, SEARCH), place)
        if misfit_remains(state) and (aimed := with_fibres(problem, state, catalogue)):
            aimed = step(problem, aimed, SEARCH)
            # Fibres are sought beside a polynomial, and may only make up for what that lacks.
            if aimed.frames[0].discrepancy < _CLEAR_LOSS * state.frames[0].discrepancy:
                state, wandered = refine(problem, aimed, place)
        last, lasted = search == _MOST_SEARCHES, not search or state.materials.count >= known
        more = None if last else _promising(_seen_in_gentler_frame(problem, state), state, lasted)
        if more is None:
            more, residual_map = _seen_in_what_is_left(problem, state)
            more = _promising(more, state, lasted)
        if more is None or last:
            break
        state = more
    return _with_grading_confirmed(problem, Segmentation(state, residual_map, wandered))


def accept_regions(problem: InverseProblem, start: State, labels: Ints) -> Segmentation:
    """Take the user's regions, and find only a first law for each."""
    laws = np.tile(start.materials.coefficients, (labels.max() + 1, 1))
    materials = replace(start.materials.relabelled(labels, laws), free=laws[0] > 0)
    state = replace(strongest_frames(problem, start), materials=materials)
    for _ in range(6):
        problem.progress(f"Fitting {materials.count} law(s)")
        state = step(problem, state, SEARCH)
    return Segmentation(state, np.zeros(len(labels)))


def _mapped_with_fibres(
    problem: InverseProblem, start: State, catalogue: Catalogue, isotropic: State
) -> State | None:
    """A map with fibres, where one without them cannot balance the data and this one can."""
    before = isotropic.frames[0]
    if before.discrepancy < 2 * FIRST_MAP.discrepancy_floor(before.strain_noise):
        return None
    state = in_all_directions(problem, strongest_frames(problem, start), catalogue)
    state = draw_map(problem, state, FIRST_MAP, 10, rounding=0.3, tolerance=0.4)
    return state if state.frames[0].discrepancy < _CLEAR_GAIN * before.discrepancy else None


def _promising(more: State | None, state: State, lasted: bool) -> State | None:
    """Where the last search's new laws have not `lasted`, only a clear gain is worth another."""
    if more is None:
        return None
    before, after = state.frames[0], more.frames[0]
    floor = MAPPING.discrepancy_floor(before.strain_noise)
    bar = _CLEAR_LOSS * max(before.discrepancy, floor) if lasted else _CLEAR_GAIN * before.discrepancy
    return more if after.discrepancy < bar else None


def _cut(problem: InverseProblem, state: State) -> State:
    return replace(
        state, materials=cut_map(state.body.mesh, state.materials, problem.discrepancy.margin, state.view.sd)
    )


def _stepped_from_cut(problem: InverseProblem, cut: State) -> State:
    """Steps in place of a grading can leave so large a misfit that it hides the grading from then on."""
    state = step(problem, cut, SEARCH)
    if (left := state.frames[0].discrepancy) < _CLEAR_LOSS * cut.frames[0].discrepancy:
        return state
    smooth = merged(problem, cut, ROUGH)
    if not (smooth.materials.grading.any() and smooth.frames[0].discrepancy < _CLEAR_GAIN * left):
        return state
    # A smooth change of thickness looks like the face's tilt, so the bulk waits for the forces of all frames.
    return smooth.with_materials(free=smooth.materials.free & (law_parts(smooth.materials.library) != 1))


def _seen_in_what_is_left(problem: InverseProblem, state: State) -> tuple[State | None, Floats]:
    """Map what the materials leave unexplained. Gives the state with any new laws, and the map."""
    # A grading may be a weak interface in disguise, so the map starts from it and may sharpen it.
    graded = problem.equilibrium.log_grading(state.materials)
    mapped = state.with_materials(log_map=state.materials.log_map + graded[:, None], grading=np.zeros(0))
    mapped = draw_map(
        problem, mapped, MAPPING, 4 if misfit_remains(state) else 1, rounding=0.04, tolerance=0.03
    )
    return _with_new_laws(problem, mapped), mapped.materials.log_map[:, 0] - graded


def _seen_in_gentler_frame(problem: InverseProblem, state: State) -> State | None:
    """Two laws that are equally stiff in the strongest frame leave a misfit, but no jump in its map."""
    if len(state.frames) == 1 or (
        state.frames[0].discrepancy < _UNEXPLAINED and not state.frames[-1].relaxed
    ):
        return None
    *others, gentler = state.frames
    free = state.materials.free
    alone = state.with_frames([gentler]).with_materials(free=np.zeros_like(free), grading=np.zeros(0))
    mapped = draw_map(problem, alone, MAPPING, 4, rounding=0.1, tolerance=0.03)
    mapped = replace(
        mapped.with_frames([*others, *mapped.frames]).with_materials(free=free), camera=state.camera
    )
    return _with_new_laws(problem, mapped)


def _with_new_laws(problem: InverseProblem, mapped: State) -> State | None:
    """None unless the map shows a new law, or a patch that has another material's."""
    state, known = _cut(problem, mapped), mapped.materials
    if state.materials.count == known.count:
        return None
    state = merged(problem, step(problem, state, SEARCH), strictness=2)
    if state.materials.count == known.count:
        relabelled = np.mean(_likest(known.labels, state.materials.labels) != known.labels)
        return state if relabelled > _PATCH else None
    return state if state.materials.count > known.count else None


def _likest(old: Ints, new: Ints) -> Ints:
    """For each cell, the old label that most cells of its new label had."""
    return np.array([np.bincount(old[new == label]).argmax() for label in range(new.max() + 1)])[new]


def _with_grading_confirmed(problem: InverseProblem, found: Segmentation) -> Segmentation:
    """Keep a grading only if it explains far more than it leaves: part of any misfit is smooth."""
    state = found.state
    even = state.with_materials(grading=np.zeros(0))
    if not state.materials.grading.any():
        return replace(found, state=even)
    iteration = Iteration(problem, state, SEARCH)
    equations = iteration.equations
    with_it, without = (
        laws.at(laws.non_negative_minimum())
        for laws in (equations.laws, equations.without(Unknown.GRADING).laws)
    )
    log_grading = problem.equilibrium.log_grading(state.materials)
    gain = (without - with_it) * equations.temperature
    if gain > 100 + 4 * iteration.normal.redundancy.sum() and log_grading.std() > _LEAST_GRADING:
        return found
    return Segmentation(step(problem, even, SEARCH), found.residual_map + log_grading, found.wandered)
