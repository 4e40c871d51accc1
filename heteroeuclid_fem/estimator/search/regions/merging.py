"""Rank the ways to make one material of two, by the linearised score."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimator.model.blocks.regions import MATERIAL_PRICE, facet_price
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.laws import best_weights, learnable
from heteroeuclid_fem.estimator.solver.step import Move, Step
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Merger:
    groups: Ints
    """The new material of each old one."""
    weights: Floats
    """Of the new laws."""
    amplitudes: dict[str, float]
    rise: float
    """In the score, from the merger before it."""
    pair: tuple[int, int]
    """Old materials from the two that it joined."""

    def state(self, system: System) -> State:
        materials = system.state.materials
        move = Move(system, replace(materials, coefficients=self.weights[self.groups]), self.amplitudes)
        state, members = Step(move).state(), np.eye(len(self.weights))[self.groups]
        leaders = (members * (materials.fractions.sum(axis=0)[:, None] + 1)).argmax(axis=0)
        labels = (materials.fractions @ members).argmax(axis=1)
        return replace(state, materials=state.materials.relabelled(labels, state.materials.coefficients[leaders]))


def mergers(system: System) -> list[Merger]:
    """One after another, each the cheapest, up to the first that raises the score."""
    materials, mesh, evidence = system.state.materials, system.state.body.mesh, system.evidence
    amplitudes, size = dict(best_weights(system).amplitudes), len(materials.atoms)
    borders = sparse.coo_array((mesh.contact, materials.labels[mesh.neighbours].T), (materials.count,) * 2).toarray()
    borders = (borders + borders.T) * facet_price(system.problem) * system.state.weight
    found: list[Merger] = []
    groups, misfit = np.arange(materials.count), evidence.of("laws", None, amplitudes)

    def fitted(groups: Ints) -> tuple[float, Floats]:
        root = misfit.root @ np.kron(np.eye(groups.max() + 1)[groups], np.eye(size))
        merged = Misfit(root, misfit.target)
        weights = merged.non_negative_minimum()
        apart = np.sum(borders * (groups[:, None] != groups)) / 2
        return merged.at(weights) + apart + MATERIAL_PRICE * (groups.max() + 1), weights.reshape(-1, size)

    cost = fitted(groups)[0]
    while groups.any() and (not found or found[-1].rise < 0):
        tried = []
        for first, second in _likest_pairs(misfit, groups, size):
            joined = np.unique(np.where(groups == second, first, groups), return_inverse=True)[1]
            tried.append((*fitted(joined), joined, (int(np.argmax(groups == first)), int(np.argmax(groups == second)))))
        lower, weights, groups, pair = min(tried, key=lambda entry: entry[0])
        found.append(Merger(groups, weights, amplitudes, lower - cost, pair))
        cost = lower
    return found


def _likest_pairs(misfit: Misfit, groups: Ints, size: int) -> list[tuple[int, int]]:
    """A few, ranked as if weights could be negative."""
    count = groups.max() + 1
    root = misfit.root @ np.kron(np.eye(count)[groups], np.eye(size))
    norm = np.linalg.norm(root, axis=0)
    inverse = np.linalg.pinv(root / norm, rcond=1e-13) / norm[:, None]
    by_law, rises = inverse.reshape(count, size, -1), {}
    for first, second in combinations(range(count), 2):
        axes = np.linalg.qr((by_law[first] - by_law[second]).T)[0]
        rises[first, second] = np.sum((misfit.target @ axes) ** 2)
    return sorted(rises, key=rises.__getitem__)[:count]
