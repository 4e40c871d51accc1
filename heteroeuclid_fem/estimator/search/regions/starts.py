"""The first segmentation: from a map of the stiffness, from the kinks in the displacement, or from the user."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.dictionary import including, shape_atoms
from heteroeuclid_fem.estimator.search.fibres import in_all_directions
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.cutting import cut_map
from heteroeuclid_fem.estimator.search.regions.kinks import patches
from heteroeuclid_fem.estimator.search.regions.morphing import follow_labels
from heteroeuclid_fem.estimator.search.regions.pieces import without_specks
from heteroeuclid_fem.estimator.search.regions.settling import merged
from heteroeuclid_fem.estimator.search.regions.stiffness_map import mapped
from heteroeuclid_fem.estimator.search.stages import FIRST_MAP, PATCHES, REGIONS, SHAPED_MAP, SHARP_PATCHES
from heteroeuclid_fem.estimator.solver.descent import accepted, descend, linearised, reweighed
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Ints

_FAINT = 0.015
"""Errors in the gradient, as a share of it, above which a false patch could not be told from a true one later."""
_PATCH_STEPS, _SETTLED = 6, 10.0


def first_regions(problem: Problem, start: State) -> State:
    """`start` has one law, and the strongest frames as they were measured."""
    fit = mapped(System(problem, replace(start, materials=start.materials.with_blank_map()).entering(FIRST_MAP)), 10, 0.3)
    state, frame = fit.state, fit.state.frames[0]
    if frame.discrepancy > 2 * FIRST_MAP.discrepancy_floor(frame):
        patched = with_laws_for(problem, start, kinks(problem, start), fibres=True)
        rough = patched and (merged(patched) or patched).with_state(weight=state.weight)
        if patched and (better := accepted(fit, rough, "kinks")):
            # Beside a map the noise may not fall, and that hides weak contrasts.
            sharp = linearised(problem, replace(patched.state, stage=SHARP_PATCHES, history=better.state.history))
            sharp = sharp and reweighed(descend(sharp, best_weights, _PATCH_STEPS // 2, _SETTLED).system)
            return follow_labels(problem, replace(((sharp and merged(sharp)) or better).state, stage=REGIONS))
    if frame.strain_noise + problem.usual_discrepancy > _FAINT:
        shaped = replace(state, materials=including(state.materials, shape_atoms()), stage=SHAPED_MAP)
        state = mapped(System(problem, shaped), 5, 0.04).state
    return cut(problem, state)


def given_regions(problem: Problem, start: State, labels: Ints) -> State:
    fit = with_laws_for(problem, start, labels, fibres=False)
    if fit is None or fit.state.frames[0].discrepancy > 2 * PATCHES.discrepancy_floor(fit.state.frames[0]):
        fibred = with_laws_for(problem, start, labels, fibres=True)
        fit = accepted(fit, fibred and fibred.with_state(weight=fit.state.weight), "fibres") or fit if fit else fibred
    laws = np.tile(start.materials.coefficients, (labels.max() + 1, 1))
    return replace(fit.state if fit else replace(start, materials=start.materials.relabelled(labels, laws)), stage=REGIONS)


def kinks(problem: Problem, start: State) -> Ints:
    body = start.body
    strains = np.hstack([body.cell_means(frame.grad_u) / frame.scale[:, None] for frame in start.frames])
    return without_specks(body.mesh, patches(body.mesh, strains), problem.specimen.margin)


def with_laws_for(problem: Problem, start: State, labels: Ints, fibres: bool) -> System | None:
    materials = including(start.materials, in_all_directions(problem.catalogue) if fibres else shape_atoms())
    materials = materials.relabelled(labels, np.tile(materials.coefficients, (labels.max() + 1, 1)))
    problem.progress(f"Fitting {materials.count} first law(s)")
    system = linearised(problem, replace(start, materials=materials).entering(PATCHES))
    return system and descend(system, best_weights, _PATCH_STEPS, _SETTLED).system


def cut(problem: Problem, state: State) -> State:
    materials = cut_map(state.body.mesh, state.materials, problem.specimen.margin, state.view.sd)
    return follow_labels(problem, replace(state, materials=materials, stage=REGIONS))
