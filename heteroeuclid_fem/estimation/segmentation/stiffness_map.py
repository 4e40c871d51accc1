"""A log-stiffness for each cell, under a prior that allows jumps but no ripples."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree

from heteroeuclid_fem.estimation.iteration import Iteration
from heteroeuclid_fem.estimation.materials import Materials
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.segmentation.cell_changes import CellChanges
from heteroeuclid_fem.estimation.settings import IterationSettings
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Inverse
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

# A jump d across one facet costs _JUMP_COST × ln(1 + d / _LARGE_JUMP): total variation while it is small,
# and little more once it is large, so that high contrasts are not shrunk.
_JUMP_COST = 3.0
_LARGE_JUMP = 0.3
_LARGEST_LOG = 6.0
_RATIO_SD = 2.0
"""Of the log ratio of the stiffness of the bulk, or of fibres, to that in shear."""
_SHARPEST = 0.02
_CONJUGATE_STEPS = 15


def draw_map(
    problem: InverseProblem,
    state: State,
    settings: IterationSettings,
    steps: int,
    rounding: float,
    tolerance: float,
) -> State:
    """In up to so many steps, each of which halves `rounding`, until one is smaller than `tolerance`."""
    mesh = state.body.mesh
    leaders = _leaders(mesh, problem.discrepancy.margin)
    graph = sparse.csr_array(
        (np.ones(len(mesh.neighbours)), leaders[mesh.neighbours].T), (leaders.max() + 1,) * 2
    )
    places = mesh.centroids[np.unique(leaders, return_index=True)[1]]
    analysis = Analysis(graph + graph.T, places, state.materials.log_map.shape[1])
    for number in range(steps):
        problem.progress("Mapping the stiffness")
        iteration, now = Iteration(problem, state, settings, keep_factors=True), rounding * 0.5**number
        state, change = _improved(iteration, leaders, analysis, max(now, _SHARPEST))
        if change < tolerance and now < 4 * _SHARPEST:
            break
    return state


def _leaders(mesh: Mesh, margin: Bools) -> Ints:
    """The load hardly sees a strip along a free edge, so the margin has one value through its depth."""
    leaders, inner = np.arange(len(margin)), np.flatnonzero(~margin)
    if len(inner) > 0.3 * len(margin):
        leaders[margin] = len(margin) + inner[KDTree(mesh.centroids[inner]).query(mesh.centroids[margin])[1]]
    return np.unique(leaders, return_inverse=True)[1]


def _improved(
    iteration: Iteration, leaders: Ints, analysis: Analysis, rounding: float
) -> tuple[State, float]:
    """One reweighted Gauss-Newton step. Jumps below `rounding` cost quadratically.

    Gives the new state, and the size of the step where it was largest.
    """
    materials, mesh = iteration.state.materials, iteration.state.body.mesh
    count, layers = materials.log_map.shape
    cell_laws = materials.cell_coefficients
    laws = np.vstack([cell_laws * (materials.layers == layer) for layer in range(layers)])
    changes = CellChanges(iteration, np.tile(np.arange(count), layers), laws)
    prior = sparse.block_diag([_reweighted_prior(mesh, materials, rounding)] * layers, format="csc")
    # The ratio of bulk to shear stiffness is often weakly seen, and would soak up errors in the law's shape.
    steps = (np.eye(layers) - np.eye(layers)[0])[layers > 1 :]
    ratio = sparse.kron(steps, sparse.eye_array(count), "csr") / _RATIO_SD

    def prior_times(x: Floats) -> Floats:
        ratios = (ratio @ x).reshape(-1, count)
        return prior @ x + ratio.T @ (ratios - ratios.mean(axis=1, keepdims=True)).ravel()

    effects = changes.strain_effects.reshape(layers, count, -1)
    local = sparse.block_array(
        [[sparse.diags_array(np.sum(a * b, axis=1)) for b in effects] for a in effects]
    )
    follow = sparse.eye_array(layers * (leaders.max() + 1), format="csr")[
        (layers * leaders + np.arange(layers)[:, None]).ravel()
    ]
    rough = sparse.csr_array(follow.T @ (prior + local + ratio.T @ ratio) @ follow)

    def hessian_times(x: Floats) -> Floats:
        return follow.T @ (changes.hessian_times(follow @ x) + prior_times(follow @ x))

    solution = cg(
        LinearOperator(rough.shape, hessian_times, dtype=float),
        -follow.T @ (changes.gradient + prior_times(materials.log_map.T.ravel())),
        M=LinearOperator(rough.shape, Inverse(rough, analysis), dtype=float),
        rtol=0.02,
        maxiter=_CONJUGATE_STEPS,
    )[0]
    step = follow @ solution.clip(-0.75, 1.5)
    changes.make(step)
    log_step = np.log1p(step).reshape(layers, count).T
    log_map = np.clip(materials.log_map + log_step, -_LARGEST_LOG, _LARGEST_LOG)
    return iteration.advance().state.with_materials(log_map=log_map), float(
        np.abs(mesh.incidence @ mesh.node_mean(log_step)).max() / mesh.cells.shape[1]
    )


def _reweighted_prior(mesh: Mesh, materials: Materials, rounding: float) -> sparse.csr_array:
    first, second = mesh.neighbours.T
    jump: Floats = np.sqrt(
        np.mean((materials.log_map[first] - materials.log_map[second]) ** 2, axis=1) + rounding**2
    )
    weight = mesh.contact * _JUMP_COST / (jump * (_LARGE_JUMP + jump) * materials.log_map.shape[1])
    count = len(mesh.cells)
    graph = sparse.coo_array((weight, (first, second)), shape=(count, count))
    # The small pull towards zero settles what neither the data nor the neighbours do.
    return sparse.csr_array(sparse.csgraph.laplacian(graph + graph.T) + sparse.eye_array(count) / count)
