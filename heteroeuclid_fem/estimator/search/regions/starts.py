"""The first segmentation: from a map of the stiffness, from a map of the fibres, or from the user."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import Stage, State
from heteroeuclid_fem.estimator.search.dictionary import fibre, including, shape_atoms
from heteroeuclid_fem.estimator.search.fibres import in_all_directions
from heteroeuclid_fem.estimator.search.frames import gentler_frames
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.cutting import cut_map
from heteroeuclid_fem.estimator.search.regions.morphing import follow_labels
from heteroeuclid_fem.estimator.search.regions.settling import merged
from heteroeuclid_fem.estimator.search.regions.stiffness_map import mapped
from heteroeuclid_fem.estimator.search.stages import (
    FIBRE_MAP,
    FIRST_FIBRES,
    FIRST_LAWS,
    FIRST_MAP,
    REGIONS,
    SHAPED_MAP,
)
from heteroeuclid_fem.estimator.solver.descent import accepted, descend, linearised
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Ints

_FAINT = 0.015
"""Errors in the gradient, as a share of it, above which a false patch could not be told from a true one
later."""
_FIRST_STEPS, _SETTLED = 8, 10.0
_FEW = 3
"""Materials."""
_EACH_TERM = 1 / 3
"""The coefficients of a first law with fibres, as shares of the C10 that would give the forces."""


def first_map(problem: Problem, start: State, stage: Stage = FIRST_MAP) -> State:
    """`start` has one law, and the strongest frames as they were measured."""
    blank = replace(start, materials=start.materials.with_blank_map()).entering(stage)
    return mapped(System(problem, blank), 10, 0.3, 0.4 if _needs_shape(problem, start) else 0.3)


def _needs_shape(problem: Problem, state: State) -> bool:
    return state.frames[0].strain_noise + problem.usual_discrepancy > _FAINT


def shaped_map(problem: Problem, state: State) -> State:
    if not _needs_shape(problem, state):
        return state
    shaped = replace(state, materials=including(state.materials, shape_atoms()), stage=SHAPED_MAP)
    return mapped(System(problem, shaped), 5, 0.04, 0.08)


def first_regions(problem: Problem, start: State, strongest: State, with_map: State) -> State:
    """From that map, or else from one with fibres. `start` has all frames."""
    state = cut(problem, with_map)
    state = replace(state, materials=including(state.materials, shape_atoms()))
    if (fit := _first_laws(problem, state, merging=True)) is None:
        return state
    if _fits_poorly(fit):
        fit = _or_with_fibres(fit, strongest, state.materials.labels, "fibres", merging=True)
    if _needs_fibre_map(fit, state.materials.count):
        both = strongest.with_frames([*strongest.frames, *gentler_frames(problem, strongest, start)])
        if fibred := _fibre_map(problem, both):
            labels = cut(problem, fibred).materials.labels
            fit = _or_with_fibres(fit, strongest, labels, "fibre map", merging=True)
    return follow_labels(problem, replace(fit.state, stage=REGIONS))


def _fibre_map(problem: Problem, start: State) -> State | None:
    """Of a matrix, and of one family that starts in the mean direction of one law's fibres."""
    labels, fan = start.materials.labels, in_all_directions(problem.catalogue)
    if not (
        fit := _first_laws(problem, _in_regions(start.with_frames(start.frames[:1]), labels, fan), False)
    ):
        return None
    found, plain = fit.state.materials, start.materials
    stresses = (found.coefficients * fit.context.response.atom_sizes)[0, : len(fan)]
    doubled = np.exp([2j * np.radians(atom.values["angle"]) for atom in fan])
    angle = float(np.degrees(np.angle(stresses @ doubled))) / 2
    weights = plain.coefficients[0] * np.where(plain.parts, 1, _EACH_TERM)
    fibres = fibre("A2", (angle, 0.0)), fibre("A4", (angle, 0.0))
    law = Law((*plain.atoms, *fibres), np.append(weights, weights[[0, 0]]))
    state = replace(start, materials=plain.with_laws([law]).with_blank_map()).entering(FIBRE_MAP)
    return mapped(system, 20, 0.3, 0.1) if (system := linearised(problem, state)) else None


def given_regions(problem: Problem, start: State, labels: Ints) -> State:
    state = _in_regions(start, labels, shape_atoms())
    if (fit := _first_laws(problem, state, merging=False)) and _fits_poorly(fit):
        fit = _or_with_fibres(fit, start, labels, "fibres", merging=False)
    return replace(fit.state if fit else state, stage=REGIONS)


def _fits_poorly(fit: System) -> bool:
    return fit.state.frames[0].discrepancy > FIRST_MAP.least_discrepancy


def _needs_fibre_map(fit: System, pieces: int) -> bool:
    """A map of one isotropic law may miss regions that differ in their fibres, or break them into pieces."""
    materials, rho = fit.state.materials, fit.state.frames[0].discrepancy
    # On a solver's mesh, a small ρ leaves nothing for fibres. In images they can hide below it.
    if materials.directions or not fit.problem.experiment.imaged:
        return _fits_poorly(fit)
    return pieces > 2 * _FEW or materials.count > _FEW or rho > FIBRE_MAP.largest_discrepancy


def _or_with_fibres(fit: System, start: State, labels: Ints, name: str, merging: bool) -> System:
    atoms = [*in_all_directions(fit.problem.catalogue), *shape_atoms()]
    trial = _first_laws(fit.problem, _in_regions(start, labels, atoms), merging)
    return accepted(fit, trial and trial.with_state(weight=fit.state.weight), name) or fit


def _in_regions(start: State, labels: Ints, atoms: list[Atom]) -> State:
    materials = including(start.materials, atoms)
    return replace(
        start, materials=materials.relabelled(labels, np.tile(materials.coefficients, (labels.max() + 1, 1)))
    )


def _first_laws(problem: Problem, state: State, merging: bool) -> System | None:
    problem.progress(f"Fitting {state.materials.count} first law(s)")
    if state.materials.directions and (fit := linearised(problem, replace(state, stage=FIRST_FIBRES))):
        state = descend(fit, best_weights, _FIRST_STEPS, _SETTLED).system.state
    if (fit := linearised(problem, replace(state, stage=FIRST_LAWS))) is None:
        return None
    fit = descend(fit, best_weights, _FIRST_STEPS, _SETTLED).system
    return descend(fewer, best_weights, 2, _SETTLED).system if merging and (fewer := merged(fit)) else fit


def cut(problem: Problem, state: State) -> State:
    materials = cut_map(state.body.mesh, state.materials, problem.blurred_edge(state.view.sd), state.view.sd)
    return follow_labels(problem, replace(state, materials=materials, stage=REGIONS))
