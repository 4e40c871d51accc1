"""The places of a sheet's interfaces and curved edges as unknowns. The mesh moves with them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.quadratic import Quadratic
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.experiment.curves import chains, interface_chains
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats, Ints

_MODE_LENGTH = 3.0
"""In cells, or in 0.6 of the window's sd where that is more."""
_TURN = 0.2
"""The usual change of a curve's direction from one node to the next, in radians. Corners cost little more."""
_RIM_SCATTER = 0.35
"""Of the rim's width between edges, and along each, in distances between sites."""
LONGEST_MOVE = 0.7
"""In one iteration, in cells."""
_FLATTEST = 0.25
"""The least size of a cell, as a share of that which it had at first."""


@dataclass(frozen=True, eq=False)
class _Curve:
    nodes: Ints
    closed: bool
    normals: Floats
    basis: Floats
    """Nodes × modes, whose rows sum to 1."""


class ShapeModes:
    """Each mode is a bump along one curve, which moves its nodes along their normals."""

    def __init__(self, problem: InverseProblem, state: State) -> None:
        assert problem.loose_edges is not None
        self._problem, self._mesh, self._window = problem, state.body.mesh, state.view.sd
        facets = self._mesh.boundary_facets
        loose = problem.loose_edges[facets].any(axis=1)
        self._fixed_facets = facets[~loose]
        length = _MODE_LENGTH * max(self._mesh.spacing, 0.6 * self._window)
        self._edges = [self._curve(nodes, length) for nodes in chains(facets[loose]) if len(nodes) > 3]
        inner = interface_chains(self._mesh, state.materials.labels)
        self._curves = [*self._edges, *(self._curve(nodes, length) for _, nodes in inner)]
        self.count = sum(curve.basis.shape[1] for curve in self._curves)

    @cached_property
    def motions(self) -> Floats:
        """Nodes × directions × modes."""
        pushes, first = np.zeros((len(self._mesh.points), 2, self.count)), 0
        normals = np.zeros((len(self._mesh.points), 2, 2))
        for curve in self._curves:
            last = first + curve.basis.shape[1]
            pushes[curve.nodes, :, first:last] = curve.normals[:, :, None] * curve.basis[:, None]
            normals[curve.nodes] += curve.normals[:, :, None] * curve.normals[:, None]
            first = last
        on_curves = np.flatnonzero(normals.any(axis=(1, 2)))
        # Where curves meet, a node obeys them all as well as it can, and stays on a fixed edge.
        meeting = normals + 1e3 * _edge_normals(self._mesh, self._fixed_facets)
        ridge = np.where(np.trace(meeting, axis1=1, axis2=2) > 1.5, 0.15, 1e-3)[:, None, None] * np.eye(2)
        moves = np.linalg.solve((meeting + ridge)[on_curves], pushes[on_curves])
        return extended(self._mesh, on_curves, moves)

    def prior(self) -> Quadratic:
        """On the modes' weights, from where the curves are now."""
        blocks = [self._curve_prior(curve) for curve in self._curves]
        hessian = linalg.block_diag(np.zeros((0, 0)), *(block for block, _ in blocks))
        gradient = np.concatenate([np.zeros(0), *(own for _, own in blocks)])
        if self._edges:
            precision, so_far = self._rim_prior()
            hessian[: len(so_far), : len(so_far)] += precision
            gradient[: len(so_far)] += precision @ so_far
        return Quadratic(np.zeros(len(gradient)), hessian, gradient, 0.0)

    def _rim_prior(self) -> tuple[Floats, Floats]:
        """The precision of the edges' moves, and those moves so far. The unseen rim is alike all around."""
        mesh, step = self._mesh, self._problem.observation.measurements.spacing
        moved, owners, so_far, outwards = mesh.points - self._problem.experiment.mesh.points, [], [], []
        for number, curve in enumerate(self._edges):
            along = np.einsum("ni,ni->n", moved[curve.nodes], curve.normals)
            inwards = mesh.node_mean(mesh.centroids)[curve.nodes] - mesh.points[curve.nodes]
            so_far += list(along @ curve.basis / curve.basis.sum(axis=0))
            outwards += [-np.sign(np.vdot(inwards, curve.normals))] * curve.basis.shape[1]
            owners += [number] * curve.basis.shape[1]
        covariance = max(step, self._window) ** 2 * np.outer(outwards, outwards)
        covariance += (_RIM_SCATTER * step) ** 2 * (np.equal.outer(owners, owners) + np.eye(len(owners)))
        return np.linalg.inv(covariance), np.array(so_far)

    def _curve(self, nodes: Ints, length: float) -> _Curve:
        points, closed = self._mesh.points[nodes], bool(nodes[0] == nodes[-1])
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
        count = max(round(along[-1] / length), 4 if closed else 1)
        gaps = along[:, None] / along[-1] * count - np.arange(count + (not closed))
        if closed:
            nodes, points, gaps = nodes[:-1], points[:-1], (gaps[:-1] + count / 2) % count - count / 2
        ahead = (
            np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)
            if closed
            else np.gradient(points, axis=0)
        )
        bumps = np.exp(-((gaps / 0.55) ** 2) / 2)
        normals = ahead[:, ::-1] * [1, -1] / np.linalg.norm(ahead, axis=1, keepdims=True)
        return _Curve(nodes, closed, normals, bumps / bumps.sum(axis=1, keepdims=True))

    def _curve_prior(self, curve: _Curve) -> tuple[Floats, Floats]:
        size, count = self._mesh.spacing, curve.basis.shape[1]
        at = self._mesh.points[curve.nodes] @ np.array([1, 1j])
        inner = slice(None) if curve.closed else slice(1, -1)
        turns = np.angle((np.roll(at, -1) - at) / (at - np.roll(at, 1) + 1e-300))[inner]
        bends = (2 * curve.basis - np.roll(curve.basis, 1, axis=0) - np.roll(curve.basis, -1, axis=0))[
            inner
        ] / size
        weights = 1 / (_TURN**2 + turns**2)
        hessian = bends.T * weights @ bends + np.eye(count) / (2 * size) ** 2
        gradient = bends.T @ (weights * turns)
        return hessian, gradient


def extended(mesh: Mesh, nodes: Ints, moves: Floats) -> Floats:
    """The moves (… × directions × modes) of some nodes, spread harmonically. Straight edges slide."""
    whole = np.zeros((len(mesh.points), 2, moves.shape[2]))
    whole[nodes] = moves
    if not whole.size:
        return whole
    normals = _edge_normals(mesh, mesh.boundary_facets)
    laplacian = sparse.csr_array(sparse.csgraph.laplacian(mesh.node_graph))
    for axis in range(2):
        free = normals[:, axis, axis] < 1e-6
        free[nodes] = False
        rows = laplacian[free]
        factor = splu(sparse.csc_array(rows[:, free]), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        whole[free, axis] = -factor.solve(rows[:, nodes] @ moves[:, axis])
    return whole


def _edge_normals(mesh: Mesh, facets: Ints) -> Floats:
    """Nodes × 2 × 2: the sum of n nᵀ over the given facets at each node."""
    normals = (mesh.points[facets[:, 1]] - mesh.points[facets[:, 0]])[:, ::-1] * [1, -1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sums = np.zeros((len(mesh.points), 2, 2))
    for end in facets.T:
        np.add.at(sums, end, normals[:, :, None] * normals[:, None])
    return sums


def forces_by_motion(
    body: Body, displacement: Floats, stress: Floats, tangent: Floats, motions: Floats
) -> Floats:
    """The derivative of the nodal forces by each motion V of the nodes, which keep their displacements.

    It is the divergence of P div V − P ∇Vᵀ − 𝔸 : (∇u ∇V).
    """
    mesh, entries = body.mesh, body.kinematics.entries
    grad_u = body.grad_u(displacement)
    change, turned = np.zeros((2, len(stress), body.width, 2, 2))
    for component, (i, j) in enumerate(entries):
        for k in range(2 * (j < 2)):
            change[:, component, k, j] = -grad_u[:, entries.index((i, k))]
            turned[:, component, j, k] = -stress[:, entries.index((i, k))]
    by_slope = tangent @ change.reshape(len(stress), body.width, 4)
    by_slope += (turned + stress[:, :, None, None] * np.eye(2)).reshape(by_slope.shape)
    by_node = by_slope.reshape(len(stress), -1, 2) @ mesh.slopes[body.point_cells].mT
    dofs = 2 * mesh.cells[body.point_cells, None] + np.arange(2)[:, None]
    columns = np.repeat(dofs.reshape(-1, 6), body.width, axis=0)
    operator = sparse.csr_array(
        (by_node.ravel(), columns.ravel(), 6 * np.arange(len(columns) + 1)),
        shape=(len(columns), mesh.points.size),
    )
    return (body.divergence @ operator) @ motions.reshape(mesh.points.size, -1)


def moved(problem: InverseProblem, state: State, motion: Floats, window: float) -> State:
    """On the mesh whose nodes have moved, less where a cell would flatten."""
    mesh, motion = state.body.mesh, motion.copy()
    least = np.minimum(_FLATTEST * problem.experiment.mesh.sizes, 0.95 * mesh.sizes)
    for factor in (*[0.7] * 12, *[0.0] * 100):
        if not (flat := Mesh(mesh.points + motion, mesh.cells).sizes < least).any():
            break
        motion[mesh.cells[flat]] *= factor
    mesh = mesh.moved(motion)
    view = replace(state.view, mesh=mesh, sd=window)
    return replace(state, body=state.body.moved(mesh), view=view)
