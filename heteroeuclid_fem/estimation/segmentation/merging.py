"""Make one material of regions that one law explains as well as two."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.iteration import Iteration
from heteroeuclid_fem.estimation.materials import Materials
from heteroeuclid_fem.estimation.quadratic import Quadratic, solve_scaled
from heteroeuclid_fem.estimation.segmentation.relabelling import FACET_COST
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

FEWEST_CELLS = 25
_LAW_COST = 40.0
"""The fall in χ² that one more law must bring in any case; chance gives about 8."""


def merge_materials(iteration: Iteration, strictness: float) -> State:
    """Advance the iteration, with every pair of laws made one unless χ² says clearly that they differ.

    Errors of the model are not independent from cell to cell, so a second law must also explain `strictness`
    times as much as the model's error does in its cells near the interface.
    """
    materials, equations, mesh = iteration.state.materials, iteration.equations, iteration.state.body.mesh
    labels, terms = materials.labels, int(materials.free.sum())
    prior_sd = equations.prior_sd[equations.kinds == Unknown.LAW].reshape(materials.count, terms)
    sizes = np.bincount(labels, minlength=materials.count)
    redundancy, temperature = iteration.normal.redundancy, equations.temperature
    log_stiffness = np.log(iteration.normal.stiffness + 1e-300)
    borders = sparse.coo_array(
        (mesh.contact, labels[mesh.neighbours].T), shape=(materials.count,) * 2
    ).toarray()
    group = np.arange(materials.count)
    while True:
        members = np.eye(group.max() + 1)[group]
        leaders = (members * (sizes[:, None] + 1)).argmax(axis=0)
        centre = materials.coefficients[leaders][:, materials.free].ravel()
        merged = equations.laws.substituted(np.kron(members, np.eye(terms)), centre).with_prior(
            prior_sd[leaders].ravel()
        )
        unexplained = _unexplained(mesh, group[labels], redundancy, len(leaders))
        shared = members.T @ (borders + borders.T) @ members
        # The linearised χ² stops growing at a large contrast, and the true one does not.
        level = (sizes * log_stiffness) @ members / (sizes @ members + 1e-300)
        allowance = np.minimum(2 * np.exp(-np.abs(level[:, None] - level)), 1)
        misfit = _LAW_COST * (temperature - 1) + strictness * np.minimum.outer(unexplained, unexplained)
        needed = (_LAW_COST + 2 * FACET_COST * shared + allowance * misfit) / temperature
        if strictness > 1:
            needed[_specks(sizes @ members, shared, level)] = 1e6
        pair = _weakest_pair(merged, needed)
        if pair is None:
            break
        group = np.unique(np.where(group == pair[1], pair[0], group), return_inverse=True)[1]
    if len(leaders) == materials.count:
        return iteration.advance().state
    laws = merged.non_negative_minimum().reshape(-1, terms)
    state = iteration.advance(laws[group].ravel()).state
    return replace(state, materials=_joined(state.materials, members, leaders))


def _specks(sizes: Floats, borders: Floats, log_stiffness: Floats) -> Bools:
    """Neighbours of which one is tiny, and at a junction or like the other. It hides a wrong label."""
    touch = (borders > 0) & ~np.eye(len(sizes), dtype=bool)
    alike = np.abs(log_stiffness[:, None] - log_stiffness) < 0.3
    doubtful = touch & (sizes < FEWEST_CELLS)[:, None] & (alike | (touch.sum(axis=1) > 1)[:, None])
    return doubtful | doubtful.T


def _weakest_pair(chi2: Quadratic, needed: Floats) -> tuple[int, int] | None:
    """The pair of laws whose equality raises χ² least, beside what is needed to keep them apart."""
    count = len(needed)
    terms = len(chi2.centre) // count
    covariance = solve_scaled(chi2.hessian, np.eye(count * terms)).reshape(count, terms, count, terms)
    laws = chi2.minimum().reshape(count, terms)
    ratios = {}
    for a, b in combinations(range(count), 2):
        spread = covariance[a, :, a] + covariance[b, :, b] - covariance[a, :, b] - covariance[b, :, a]
        gap = laws[a] - laws[b]
        ratios[a, b] = gap @ solve_scaled(spread, gap[:, None])[:, 0] / needed[a, b]
    # That ranking lets coefficients be negative, which can make unlike laws look alike.
    apart = chi2.at(chi2.non_negative_minimum())
    for a, b in sorted(ratios, key=ratios.__getitem__)[: 2 * count]:
        members = np.delete(np.eye(count), b, axis=1)
        members[b, a] = 1
        centre = np.delete(chi2.centre.reshape(count, terms), b, axis=0).ravel()
        joined = chi2.substituted(np.kron(members, np.eye(terms)), centre)
        if joined.at(joined.non_negative_minimum()) - apart < needed[a, b]:
            return a, b
    return None


def _unexplained(mesh: Mesh, labels: Ints, redundancy: Floats, count: int) -> Floats:
    """The model error's share of χ² in each material's cells near an interface, where a contrast shows."""
    near = mesh.at_interface(labels)
    for _ in range(3):
        near = mesh.touching(near)
    return np.bincount(labels, redundancy * near, minlength=count)


def _joined(materials: Materials, members: Floats, leaders: Ints) -> Materials:
    return materials.relabelled(
        (materials.fractions @ members).argmax(axis=1), materials.coefficients[leaders]
    )
