"""The places of a sheet's interfaces and curved edges. The mesh moves with them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.morphing import edge_normals, extended, morphed
from heteroeuclid_fem.estimator.model.observation.window import GaussianWindow
from heteroeuclid_fem.estimator.model.quadratic import Quadratic
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.experiment.curves import chains, interface_chains
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.threads import shared_property

_MODE_LENGTH = 3.0
"""In cells, or in 0.6 of the window's sd where that is more."""
_TURN = 0.2
"""The usual change of a curve's direction from one node to the next, in radians. Corners cost little more."""
_RIM_SCATTER = 0.35
"""Of the rim's width between edges, and along each, in distances between sites."""
_LONGEST_MOVE = 0.7
"""In one step, in cells."""


@dataclass(frozen=True, eq=False)
class _Curve:
    nodes: Ints
    closed: bool
    normals: Floats
    basis: Floats
    """Nodes × modes, whose rows sum to 1."""


class Shape(Block):
    """Each unknown is the height of a bump along one curve, which moves its nodes along their normals."""

    name = "shape"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._mesh, loose_edges = self.state.body.mesh, self.problem.specimen.loose_edges
        assert loose_edges is not None
        facets = self._mesh.boundary_facets
        loose = loose_edges[facets].any(axis=1)
        self._fixed_facets = facets[~loose]
        # The window is an unknown too, and the number of these must not hang on it.
        self._window = self.problem.observation.first_window
        length = _MODE_LENGTH * max(self._mesh.spacing, 0.6 * self._window)
        self._edges = [self._curve(nodes, length) for nodes in chains(facets[loose]) if len(nodes) > 3]
        inner = interface_chains(self._mesh, self.state.materials.labels)
        self._curves = [*self._edges, *(self._curve(nodes, length) for _, nodes in inner)]
        self.centre = np.zeros(sum(curve.basis.shape[1] for curve in self._curves))

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if context.problem.is_morphed else []

    def prior(self) -> Quadratic:
        """Curves are smooth, but for a few corners; and edges lie where the data's rim suggests."""
        parts = [self._bends(curve) for curve in self._curves]
        hessian = linalg.block_diag(np.zeros((0, 0)), *(part.hessian for part in parts))
        gradient = np.concatenate([np.zeros(0), *(part.gradient for part in parts)])
        value = sum(part.value for part in parts)
        if self._edges:
            precision, so_far = self._rim()
            hessian[: len(so_far), : len(so_far)] += precision
            gradient[: len(so_far)] += precision @ so_far
            value += float(so_far @ precision @ so_far)
        return Quadratic(self.centre, hessian, gradient, float(value))

    def effect(self, frame: FrameContext) -> Effect | None:
        view, displacement = self.state.view, frame.state.displacement
        if not len(self.centre):
            return None
        assert isinstance(view.window, GaussianWindow)
        forces = _forces_by_motion(
            self.state.body, displacement, frame.stress.total, frame.tangent, self.motions
        )
        return Effect(forces=forces, values=view.window.by_motion(view.slopes(displacement), self.motions))

    def limited(self, values: Floats) -> Floats:
        return values.clip(-_LONGEST_MOVE * self._mesh.spacing, _LONGEST_MOVE * self._mesh.spacing)

    def moved(self, state: State, values: Floats) -> State:
        return morphed(self.problem, state, self.motions @ values) if values.any() else state

    @shared_property
    def motions(self) -> Floats:
        """Nodes × directions × modes."""
        pushes, first = np.zeros((len(self._mesh.points), 2, len(self.centre))), 0
        normals = np.zeros((len(self._mesh.points), 2, 2))
        for curve in self._curves:
            last = first + curve.basis.shape[1]
            pushes[curve.nodes, :, first:last] = curve.normals[:, :, None] * curve.basis[:, None]
            normals[curve.nodes] += curve.normals[:, :, None] * curve.normals[:, None]
            first = last
        on_curves = np.flatnonzero(normals.any(axis=(1, 2)))
        # Where curves meet, a node obeys them all as well as it can, and stays on a fixed edge.
        meeting = normals + 1e3 * edge_normals(self._mesh, self._fixed_facets)
        ridge = np.where(np.trace(meeting, axis1=1, axis2=2) > 1.5, 0.15, 1e-3)[:, None, None] * np.eye(2)
        moves = np.linalg.solve((meeting + ridge)[on_curves], pushes[on_curves])
        return extended(self._mesh, on_curves, moves)

    def _rim(self) -> tuple[Floats, Floats]:
        """The precision of the edges' moves, and those moves so far. The unseen rim is alike all around."""
        mesh, step = self._mesh, self.problem.observation.measurements.spacing
        moved, owners, so_far, outwards = mesh.points - self.problem.experiment.mesh.points, [], [], []
        inwards = mesh.node_mean(mesh.centroids) - mesh.points
        for number, curve in enumerate(self._edges):
            along = np.einsum("ni,ni->n", moved[curve.nodes], curve.normals)
            so_far += list(along @ curve.basis / curve.basis.sum(axis=0))
            outwards += [-np.sign(np.vdot(inwards[curve.nodes], curve.normals))] * curve.basis.shape[1]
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

    def _bends(self, curve: _Curve) -> Quadratic:
        size, basis = self._mesh.spacing, curve.basis
        at = self._mesh.points[curve.nodes] @ np.array([1, 1j])
        inner = slice(None) if curve.closed else slice(1, -1)
        turns = np.angle((np.roll(at, -1) - at) / (at - np.roll(at, 1) + 1e-300))[inner]
        bends = (2 * basis - np.roll(basis, 1, axis=0) - np.roll(basis, -1, axis=0))[inner] / size
        weights = 1 / (_TURN**2 + turns**2)
        hessian = bends.T * weights @ bends + np.eye(basis.shape[1]) / (2 * size) ** 2
        value = float(np.log1p((turns / _TURN) ** 2).sum())
        return Quadratic(np.zeros(len(hessian)), hessian, bends.T @ (weights * turns), value)


def _forces_by_motion(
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
