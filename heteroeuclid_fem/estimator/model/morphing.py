"""Move the nodes of a sheet's mesh."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Floats, Ints

_FLATTEST = 0.25
"""The least size of a cell, as a share of that which it had at first."""


def morphed(problem: Problem, state: State, motion: Floats) -> State:
    """On the mesh whose nodes have moved, less where a cell would flatten."""
    mesh, motion = state.body.mesh, motion.copy()
    least = np.minimum(_FLATTEST * problem.experiment.mesh.sizes, 0.95 * mesh.sizes)
    for factor in (*[0.7] * 12, *[0.0] * 100):
        if not (flat := Mesh(mesh.points + motion, mesh.cells).sizes < least).any():
            break
        motion[mesh.cells[flat]] *= factor
    mesh = mesh.moved(motion)
    return replace(state, body=state.body.moved(mesh), view=replace(state.view, mesh=mesh))


def extended(mesh: Mesh, nodes: Ints, moves: Floats) -> Floats:
    """The moves (… × directions × modes) of some nodes, spread harmonically. Straight edges slide."""
    whole = np.zeros((len(mesh.points), 2, moves.shape[2]))
    whole[nodes] = moves
    if not whole.size:
        return whole
    normals = edge_normals(mesh, mesh.boundary_facets)
    laplacian = sparse.csr_array(sparse.csgraph.laplacian(mesh.node_graph))
    for axis in range(2):
        free = normals[:, axis, axis] < 1e-6
        free[nodes] = False
        rows = laplacian[free]
        factor = splu(sparse.csc_array(rows[:, free]), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        whole[free, axis] = -factor.solve(rows[:, nodes] @ moves[:, axis])
    return whole


def edge_normals(mesh: Mesh, facets: Ints) -> Floats:
    """Nodes × 2 × 2: the sum of n nᵀ over the given facets at each node."""
    normals = (mesh.points[facets[:, 1]] - mesh.points[facets[:, 0]])[:, ::-1] * [1, -1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sums = np.zeros((len(mesh.points), 2, 2))
    for end in facets.T:
        np.add.at(sums, end, normals[:, :, None] * normals[:, None])
    return sums
