"""Place the interfaces of a sheet by moving its mesh, so that no cell is cut."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimation.iteration import Iteration
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.segmentation.pieces import without_specks
from heteroeuclid_fem.estimation.settings import SEARCH
from heteroeuclid_fem.estimation.shape import extended, moved
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.experiment.curves import interface_chains, smoothed_line
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.sampling import walk
from heteroeuclid_fem.support.arrays import Floats, Ints

_SHAPING = replace(SEARCH, shape=True)
_STEPS_IN_A_ROW, _MOST_ROWS = 3, 5
_STILL, _FAR = 0.06, 1.0
"""In cells: a step that is too small to matter, and a way after which the mesh is laid anew."""
_SMOOTHING_PASSES = 3


def morph_interfaces(problem: InverseProblem, state: State) -> tuple[State, bool]:
    """Fit the window and the places of all curves. Also tells whether they failed to come to rest."""
    before = state.body.mesh
    for _ in range(_MOST_ROWS):
        if np.linalg.norm(state.body.mesh.points - before.points, axis=1).max() > _FAR * before.spacing:
            state = _laid_anew(problem, state)
        state = follow_labels(problem, state)
        before = state.body.mesh
        for _ in range(_STEPS_IN_A_ROW):
            problem.progress(f"Placing the edges and interfaces of {state.materials.count} material(s)")
            advance = Iteration(problem, state, _SHAPING).advance()
            state = advance.state
            if advance.shape_change < _STILL:
                return state, False
    return state, advance.shape_change > 3 * _STILL


def follow_labels(problem: InverseProblem, state: State) -> State:
    """Move the nodes of stepped interfaces on to smooth lines."""
    mesh = state.body.mesh
    labels = _without_teeth(mesh, state.materials.labels)
    state = _relabelled(state, without_specks(mesh, labels, np.zeros(len(labels), dtype=bool)))
    moves = np.zeros_like(mesh.points)
    for _, nodes in interface_chains(mesh, state.materials.labels):
        moves[nodes] = smoothed_line(mesh.points[nodes], _SMOOTHING_PASSES) - mesh.points[nodes]
    moves[mesh.boundary_facets] = 0
    nodes = np.flatnonzero(mesh.interface_nodes(state.materials.labels))
    if not len(nodes):
        return state
    return _carried(problem, state, extended(mesh, nodes, moves[nodes, :, None])[:, :, 0])


def _laid_anew(problem: InverseProblem, state: State) -> State:
    """Give the inner cells their first shapes back, and each the material that it then lies in."""
    mesh, first = state.body.mesh, problem.experiment.mesh
    edge = np.unique(mesh.boundary_facets)
    shift = (mesh.points - first.points)[edge] * problem.loose_edges[edge, None]  # type: ignore[index]
    points = first.points + extended(first, edge, shift[:, :, None])[:, :, 0]
    relaxed = _carried(problem, state, points - mesh.points)
    hosts = walk(mesh, relaxed.body.mesh.centroids, np.arange(len(mesh.cells)))[0]
    sources = (hosts[:, None] * state.body.points_per_cell + np.arange(state.body.points_per_cell)).ravel()
    relaxed = relaxed.with_frames([replace(frame, grad_u=frame.grad_u[sources]) for frame in relaxed.frames])
    return replace(relaxed, materials=state.materials.relabelled(state.materials.labels[hosts]))


def _carried(problem: InverseProblem, state: State, motion: Floats) -> State:
    """Move the nodes through the displacement fields, which stay as they are."""
    mesh = state.body.mesh
    state = moved(problem, state, motion, state.view.sd)
    homes = np.zeros(len(mesh.points), dtype=int)
    homes[mesh.cells] = np.arange(len(mesh.cells))[:, None]
    cells, weights = walk(mesh, state.body.mesh.points, homes)
    frames = []
    for frame in state.frames:
        corners = frame.displacement.reshape(len(mesh.points), -1)[mesh.cells[cells]]
        frames.append(replace(frame, displacement=np.einsum("nk,nkc->nc", weights, corners).ravel()))
    return state.with_frames(frames)


def _relabelled(state: State, labels: Ints) -> State:
    """A cell that changes its material takes the gradient of a neighbour that has it already."""
    mesh, old, per_cell = state.body.mesh, state.materials.labels, state.body.points_per_cell
    sources = np.arange(len(labels))
    for beyond in mesh.across.T:
        sources = np.where((labels != old) & (beyond >= 0) & (old[beyond] == labels), beyond, sources)
    points = (sources[:, None] * per_cell + np.arange(per_cell)).ravel()
    state = state.with_frames([replace(frame, grad_u=frame.grad_u[points]) for frame in state.frames])
    return replace(state, materials=state.materials.relabelled(labels))


def _without_teeth(mesh: Mesh, labels: Ints) -> Ints:
    """A cell with two sides on an interface would be flattened, so it joins the material beyond them."""
    labels = labels.copy()
    for _ in range(10):
        changed = False
        for material in np.unique(labels):
            teeth = (((labels[mesh.across] == material) & (mesh.across >= 0)).sum(axis=1) > 1) & (
                labels != material
            )
            labels[teeth], changed = material, changed or teeth.any()
        if not changed:
            break
    return labels
