"""Rank the ways to make one material of two, by the linearised score."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimator.model.blocks.regions import MATERIAL_PRICE, facet_price
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.laws import best_weights, with_matrix
from heteroeuclid_fem.estimator.solver.step import Move, Step
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_CHECKED = 3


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
        move = Move(
            system,
            with_matrix(system, replace(materials, coefficients=self.weights[self.groups])),
            self.amplitudes,
        )
        state, members = Step(move).state(learning=0), np.eye(len(self.weights))[self.groups]
        leaders = (members * (materials.fractions.sum(axis=0)[:, None] + 1)).argmax(axis=0)
        labels = (materials.fractions @ members).argmax(axis=1)
        return replace(
            state, materials=state.materials.relabelled(labels, state.materials.coefficients[leaders])
        )


def beyond_linear(rise: float, moduli: Floats) -> float:
    """The errors of a stiff material are forces in proportion to it. So they shrink when it gets a softer
    law, and the linearised rise in the score misses that."""
    misfit = rise + MATERIAL_PRICE
    return misfit * float(moduli.max() / moduli.min()) - MATERIAL_PRICE if misfit > 0 else rise


def mergers(system: System) -> list[Merger]:
    """One after another, each the cheapest, up to the first that raises the score."""
    materials, mesh, evidence = system.state.materials, system.state.body.mesh, system.evidence
    amplitudes, size = dict(best_weights(system).amplitudes), len(materials.atoms)
    borders = sparse.coo_array(
        (mesh.contact, materials.labels[mesh.neighbours].T), (materials.count,) * 2
    ).toarray()
    borders = (borders + borders.T) * facet_price(system.problem, system.state) * system.state.weight
    found: list[Merger] = []
    groups: Ints = np.arange(materials.count)
    misfit = evidence.of("laws", None, amplitudes)
    by_law = misfit.root.reshape(-1, materials.count, size)

    def fitted(groups: Ints, allowed: Bools | None = None) -> tuple[float, Floats]:
        """`allowed` are the atoms that each new law may have."""
        root = np.einsum("rma,mg->rga", by_law, np.eye(groups.max() + 1)[groups], optimize=True)
        weights = np.zeros(root.shape[1:])
        allowed = weights == 0 if allowed is None else allowed
        merged = Misfit(root[:, allowed], misfit.target)
        weights[allowed] = merged.non_negative_minimum()
        apart = np.sum(borders * (groups[:, None] != groups)) / 2
        return merged.at(weights[allowed]) + apart + MATERIAL_PRICE * len(weights), weights

    def joined(pair: tuple[int, int]) -> Ints:
        return np.unique(np.where(groups == groups[pair[1]], groups[pair[0]], groups), return_inverse=True)[1]

    def rough_rise(pair: tuple[int, int]) -> float:
        """With the other laws kept to the atoms that they have."""
        allowed = np.delete(weights > 0, groups[pair[1]], axis=0)
        allowed[groups[pair[0]]] = True
        return fitted(joined(pair), allowed)[0] - cost

    (cost, weights), moduli = fitted(groups), system.context.response.moduli
    rises = {pair: rough_rise(pair) for pair in combinations(range(materials.count), 2)}
    while rises and (not found or found[-1].rise < 0):
        tried = {pair: fitted(joined(pair)) for pair in sorted(rises, key=rises.__getitem__)[:_CHECKED]}
        rises |= {pair: beyond_linear(lower - cost, moduli[list(pair)]) for pair, (lower, _) in tried.items()}
        pair = min(tried, key=rises.__getitem__)
        groups, (cost, weights) = joined(pair), tried[pair]
        found.append(Merger(groups, weights, amplitudes, rises[pair], pair))
        rises = {p: rough_rise(p) if pair[0] in p else rise for p, rise in rises.items() if pair[1] not in p}
    return found
