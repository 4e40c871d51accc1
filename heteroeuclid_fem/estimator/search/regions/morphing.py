"""Lay the mesh of a sheet along its interfaces, so that no cell is cut."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.morphing import extended, morphed
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.regions.pieces import without_specks
from heteroeuclid_fem.experiment.curves import interface_chains, smoothed_line
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.sampling import walk
from heteroeuclid_fem.support.arrays import Floats, Ints

_SMOOTHING_PASSES = 3


def follow_labels(problem: Problem, state: State) -> State:
    """Move the nodes of stepped interfaces on to smooth lines."""
    if not problem.is_morphed:
        return state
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


def relaxed(problem: Problem, state: State) -> State:
    """Give the inner cells their first shapes back, and each the material that it then lies in."""
    mesh, first = state.body.mesh, problem.experiment.mesh
    edge = np.unique(mesh.boundary_facets)
    shift = (mesh.points - first.points)[edge] * problem.specimen.loose_edges[edge, None]  # type: ignore[index]
    points = first.points + extended(first, edge, shift[:, :, None])[:, :, 0]
    even = _carried(problem, state, points - mesh.points)
    hosts = walk(mesh, even.body.mesh.centroids, np.arange(len(mesh.cells)))[0]
    sources = (hosts[:, None] * state.body.points_per_cell + np.arange(state.body.points_per_cell)).ravel()
    even = even.with_frames([replace(frame, grad_u=frame.grad_u[sources]) for frame in even.frames])
    materials = state.materials.relabelled(state.materials.labels[hosts])
    return replace(even, materials=materials)


def _carried(problem: Problem, state: State, motion: Floats) -> State:
    """Move the nodes through the displacement fields, which stay as they are."""
    mesh = state.body.mesh
    state = morphed(problem, state, motion)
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
