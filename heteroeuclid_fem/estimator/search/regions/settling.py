"""Bring a segmentation to rest: merge its laws, and move its interfaces, for as long as the score falls."""

from dataclasses import replace
from functools import partial

import numpy as np

from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.merging import mergers
from heteroeuclid_fem.estimator.search.regions.morphing import follow_labels
from heteroeuclid_fem.estimator.search.regions.pieces import without_specks
from heteroeuclid_fem.estimator.search.regions.relabelling import LOOSE_STEPS, moved_interfaces
from heteroeuclid_fem.estimator.solver.descent import (
    Planner,
    accepted,
    descend,
    linearised,
    reweighed,
    stepped,
)
from heteroeuclid_fem.estimator.solver.step import completed
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.estimator.solver.variances import is_at_bound
from heteroeuclid_fem.support.arrays import Bools

_VOID, _LARGEST_VOID = 0.015, 0.1
"""As shares of the largest material's stiffness, and of the cells."""
_SETTLED, _FAR, _FIRST_STEPS = 6.0, 300.0, 3
"""Gains in the score, well below and well above the price of a material."""


def settled(fit: System, most: int, bar: float | None = None) -> System:
    """In up to `most` steps. With a `bar` the weight stays, and it ends where the score cannot get below
    that."""
    fit, number = _near_its_laws(fit, bar), 0
    for _ in range(most):
        fit = _without_specks(reweighed(fit) if bar is None else fit)
        fit.problem.progress(f"Placing the edges and interfaces of {fit.state.materials.count} material(s)")
        if fewer := merged(fit):
            fit, number = fewer, min(number, 1)
            continue
        on_cells = fit.state.materials.count > 1 and not fit.problem.is_morphed
        descent = stepped(
            fit, partial(moved_interfaces, number=number) if on_cells else best_weights, _SETTLED, bar
        )
        if descent.is_over and (not on_cells or number >= LOOSE_STEPS):
            return _without_specks(descent.system)
        fit, number = descent.system, LOOSE_STEPS if descent.is_over else number + 1
    return _without_specks(fit)


def _near_its_laws(fit: System, bar: float | None) -> System:
    """A merger brings a step of the laws with it, and must not be accepted for the gain of that."""
    for _ in range(_FIRST_STEPS):
        fit = reweighed(fit) if bar is None else fit
        move = best_weights(fit)
        values = completed(fit, move.materials, move.amplitudes)
        if fit.score - fit.foreseen(values, move.amplitudes, None) < _FAR:
            break
        descent = stepped(fit, best_weights, _SETTLED, bar)
        fit = descent.system
        if descent.is_over:
            break
    return fit


def merged(fit: System) -> System | None:
    """With all the mergers that promise a lower score, or else with fewer of them."""
    found = [merger for merger in mergers(fit) if merger.rise < 0]
    for merger in dict.fromkeys(found[-1:] + found[len(found) // 2 :][:1] + found[:1]):
        trial = linearised(fit.problem, merger.state(fit))
        trial = trial and descend(trial, best_weights, 2, bar=fit.score).system
        if better := accepted(fit, trial, "merge"):
            return better
    return merged_but_rough(fit, found[0].state(fit), best_weights) if found else None


def merged_but_rough(fit: System, fewer: State, plan: Planner) -> System | None:
    """Where one law serves as well as two, what the score misses is the larger ρ of the cells that are
    merged."""
    mesh, before, after = fit.state.body.mesh, fit.state.materials.labels, fewer.materials.labels
    if not fit.problem.experiment.imaged:
        return None
    sizes = np.bincount(before)
    parents = np.array([after[before == k][0] for k in range(len(sizes))])
    lost = sizes < [sizes[parents == parent].max() for parent in parents]
    rough = (mesh.at_interface(before) & ~mesh.at_interface(after)) | (
        lost & (sizes < _LARGEST_VOID * len(before))
    )[before]
    trial = linearised(fit.problem, with_rough(fewer, rough))
    return accepted(fit, trial and descend(trial, plan, 2, bar=fit.score).system, "merge")


def void_cells(fit: System) -> Bools:
    """Those of a small material with no stiffness, or with its ρ at the bound.

    It fits any bad points, so the score cannot refuse it.
    """
    labels, moduli, frame = fit.state.materials.labels, fit.context.response.moduli, fit.state.frames[0]
    sizes, rho = np.bincount(labels) / len(labels), frame.variances.discrepancy[fit.context.zones]
    lawless = [is_at_bound(rho[labels == k].min(), frame) for k in range(len(sizes))]
    voids = ((moduli < _VOID * moduli[sizes.argmax()]) | lawless) & (sizes < _LARGEST_VOID)
    return voids[labels] & fit.problem.experiment.imaged


def with_rough(state: State, cells: Bools) -> State:
    return (
        replace(state, rough=cells if state.rough is None else cells | state.rough) if cells.any() else state
    )


def _without_specks(fit: System) -> System:
    """Nor can it refuse a thin line of cells, which fits the blur of an interface."""
    problem, state, mesh, voids = fit.problem, fit.state, fit.state.body.mesh, void_cells(fit)
    kept = without_specks(mesh, state.materials.labels, problem.blurred_edge(state.view.sd) | voids)
    if (kept == state.materials.labels).all():
        return fit
    state = replace(with_rough(state, mesh.touching(voids)), materials=state.materials.relabelled(kept))
    return linearised(problem, follow_labels(problem, state)) or fit
