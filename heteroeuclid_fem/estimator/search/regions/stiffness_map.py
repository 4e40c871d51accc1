"""Fit a log stiffness to each cell, by reweighted Gauss-Newton steps."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree

from heteroeuclid_fem.estimator.model.blocks.stiffness_map import RATIO_SD, SHARPEST, StiffnessMap
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.materials import TURN
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.cell_changes import CellChanges
from heteroeuclid_fem.estimator.solver.descent import reweighed, stepped
from heteroeuclid_fem.estimator.solver.step import Move, Step
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Inverse
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_CONJUGATE_STEPS = 15
_DAMPING = 0.1
"""Levenberg's, as a share of the gradient's rms. With fibres, the layers cancel each other in a long
step, and cutting it short would undo that."""
_SETTLED = 10.0
"""A gain in the score. The cut needs no finer map."""


def mapped(system: System, steps: int, rounding: float, least_change: float) -> State:
    """Jumps below `rounding` first cost as their squares. Each step halves it, so that they sharpen slowly.

    A step that changes the map by less than `least_change` is its last, and is too small to need a score.
    """
    problem, state, mesh = system.problem, system.state, system.state.body.mesh
    leaders = _leaders(mesh, problem.specimen.margin)
    graph = sparse.csr_array(
        (np.ones(len(mesh.neighbours)), leaders[mesh.neighbours].T), (leaders.max() + 1,) * 2
    )
    places = mesh.centroids[np.unique(leaders, return_index=True)[1]]
    assert state.materials.log_map is not None
    analysis = Analysis(graph + graph.T, places, state.materials.log_map.shape[1])

    for number in range(steps):
        problem.progress("Mapping the stiffness")
        system = reweighed(system)
        move = _improved(system, leaders, analysis, max(rounding * 0.5**number, SHARPEST))
        change = move.materials.log_map - system.state.materials.log_map  # type: ignore[operator]
        if np.abs(mesh.smoothed(change)).max() < least_change and rounding * 0.5**number < 4 * SHARPEST:
            return Step(move).state()
        descent = stepped(system, lambda _, move=move: move, _SETTLED)  # type: ignore[misc]
        system = descent.system
        if descent.is_over:
            break
    return system.state


def _leaders(mesh: Mesh, margin: Bools) -> Ints:
    """The load hardly sees a strip along a free edge, so the margin has one value through its depth."""
    leaders, inner = np.arange(len(margin)), np.flatnonzero(~margin)
    if len(inner) > 0.3 * len(margin):
        leaders[margin] = len(margin) + inner[KDTree(mesh.centroids[inner]).query(mesh.centroids[margin])[1]]
    return np.unique(leaders, return_inverse=True)[1]


def layer_changes(system: System) -> CellChanges:
    """Of each layer of the map in turn, in every cell."""
    materials = system.state.materials
    laws = (materials.mixture @ best_weights(system).materials.coefficients)[system.state.body.point_cells]
    cells, scaled = len(materials.labels), materials.layers.max() + 1
    layers = scaled + bool(materials.directions)

    def stresses(frame: FrameContext) -> Floats:
        by_atom = frame.stress.by_atom
        parts = [np.einsum("pt,ptc->pc", laws * (materials.layers == k), by_atom) for k in range(scaled)]
        if materials.directions:
            turned = system.context.response.by_turn(frame.state)
            parts.append(TURN * np.einsum("pt,ptc->pc", laws, turned))
        return np.reshape(parts, (layers * cells, -1, by_atom.shape[2]))

    return CellChanges(system, np.tile(np.arange(cells), layers), stresses)


def _improved(system: System, leaders: Ints, analysis: Analysis, rounding: float) -> Move:
    materials, block = system.state.materials, system.blocks["map"]
    assert isinstance(block, StiffnessMap)
    cells, layers = block.log_map.shape
    changes, scaled = layer_changes(system), materials.layers.max() + 1
    prior = sparse.block_diag([block.reweighted(rounding)] * layers, format="csc")
    ratio = sparse.kron(block.ratios, sparse.eye_array(cells), "csr") / RATIO_SD

    def prior_times(x: Floats) -> Floats:
        ratios = (ratio @ x).reshape(-1, cells)
        return prior @ x + ratio.T @ (ratios - ratios.mean(axis=1, keepdims=True)).ravel()

    effects = changes.strain_effects.reshape(layers, cells, -1)
    local = sparse.block_array(
        [[sparse.diags_array(np.sum(a * b, axis=1)) for b in effects] for a in effects]
    )
    follow = sparse.eye_array(layers * (leaders.max() + 1), format="csr")[
        (layers * leaders + np.arange(layers)[:, None]).ravel()
    ]
    slope = float(np.sqrt(np.mean(changes.gradient**2)))
    damping = _DAMPING * slope * bool(materials.directions) * sparse.eye_array(layers * cells)
    rough = sparse.csr_array(follow.T @ (damping + prior + local + ratio.T @ ratio) @ follow)

    def hessian_times(x: Floats) -> Floats:
        return follow.T @ (
            changes.hessian_times(follow @ x) + prior_times(follow @ x) + damping @ (follow @ x)
        )

    solution = cg(
        LinearOperator(rough.shape, hessian_times, dtype=float),
        -follow.T @ (changes.gradient + prior_times(block.log_map.T.ravel())),
        M=LinearOperator(rough.shape, Inverse(rough, analysis), dtype=float),
        rtol=0.02,
        maxiter=_CONJUGATE_STEPS,
    )[0]
    step = (follow @ solution).reshape(layers, cells)
    step[:scaled], step[scaled:] = step[:scaled].clip(-0.75, 1.5), step[scaled:].clip(-0.5, 0.5)
    materials = replace(
        materials, log_map=block.log_map + np.vstack([np.log1p(step[:scaled]), step[scaled:]]).T
    )
    price = StiffnessMap(Context(system.problem, replace(system.state, materials=materials))).price
    changed, weight = changes.made(step.ravel()), system.state.weight
    gain = system.score - changed.score + block.price(weight) - price(weight)
    return replace(best_weights(changed, materials), gain=gain)
