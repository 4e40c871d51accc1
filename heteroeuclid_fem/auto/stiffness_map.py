"""A log-stiffness for each cell, under a prior that allows jumps but no ripples."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from heteroeuclid_fem.arrays import Floats
from heteroeuclid_fem.auto.cell_changes import CellChanges
from heteroeuclid_fem.auto.materials import Materials, channels
from heteroeuclid_fem.auto.rounds import Round
from heteroeuclid_fem.fem.factors import inverse_of
from heteroeuclid_fem.specimen.mesh import Mesh

# A jump d across one facet costs _JUMP_COST × ln(1 + d / _LARGE_JUMP): total variation while it is small,
# and little more once it is large, so that high contrasts are not shrunk.
_JUMP_COST = 3.0
_LARGE_JUMP = 0.3
_LARGEST_LOG = 6.0
_RATIO_SD = 2.0


def improve_map(round_: Round, rounding: float, iterations: int = 15) -> tuple[Materials, float]:
    """One reweighted Gauss-Newton step. Jumps below `rounding` cost quadratically.

    Gives the new materials, and the size of the step where it was largest.
    """
    materials, mesh = round_.materials, round_.specimen.mesh
    count, layers = materials.log_map.shape
    cell_laws = materials.mixture @ materials.coefficients
    laws = np.vstack([cell_laws * (channels(materials.library) == layer) for layer in range(layers)])
    changes = CellChanges(round_, np.tile(np.arange(count), layers), laws)
    prior = sparse.block_diag([_reweighted_prior(mesh, materials, rounding)] * layers, format="csc")
    # The ratio of bulk to shear stiffness is often weakly seen, and would soak up errors in the law's shape.
    ratio = sparse.kron([[-1.0, 1.0]] if layers == 2 else [[0.0]], sparse.eye_array(count), "csr") / _RATIO_SD

    def prior_times(x: Floats) -> Floats:
        return prior @ x + ratio.T @ (ratio @ x - np.mean(ratio @ x))

    effects = np.hstack(changes.strain_effects).reshape(layers, count, -1)
    local = sparse.block_array(
        [[sparse.diags_array(np.sum(a * b, axis=1)) for b in effects] for a in effects]
    )
    # A strip along a free edge is nearly invisible to the load, so the margin follows the cells inside it.
    leaders = np.unique(round_.specimen.anchors, return_inverse=True)[1]
    follow = sparse.eye_array(layers * (leaders.max() + 1), format="csr")[
        (layers * leaders + np.arange(layers)[:, None]).ravel()
    ]
    rough = sparse.csr_array(follow.T @ (prior + local + ratio.T @ ratio) @ follow)

    def curvature_times(x: Floats) -> Floats:
        return follow.T @ (changes.curvature_times(follow @ x) + prior_times(follow @ x))

    with inverse_of(rough, layers) as precondition:
        solution = cg(
            LinearOperator(rough.shape, curvature_times, dtype=float),
            -follow.T @ (changes.slope + prior_times(materials.log_map.T.ravel())),
            M=LinearOperator(rough.shape, precondition, dtype=float),
            rtol=0.02,
            maxiter=iterations,
        )[0]
    step = follow @ solution.clip(-0.75, 1.5)
    round_.add_residuals(changes.residuals(step))
    log_step = np.log1p(step).reshape(layers, count).T
    log_map = np.clip(materials.log_map + log_step, -_LARGEST_LOG, _LARGEST_LOG)
    return replace(round_.advance(), log_map=log_map), float(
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
