"""The prior on the materials' regions. `search.regions` moves them, cell by cell."""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block
from heteroeuclid_fem.estimator.model.blocks.shape import Shape
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import State

MATERIAL_PRICE = 30.0
"""Of one more law, in the score."""
ROUNDING = 0.15
"""Below this, a jump of a fraction costs as its square."""


def facet_price(problem: Problem, state: State) -> float:
    """Of each facet of an interface, in χ². A mesh that ignores the interfaces has many more of them, and
    one that is moved on to them pays for their bends instead."""
    return (
        0.0
        if problem.is_morphed and Shape in state.stage.blocks
        else 0.6
        if problem.experiment.imaged
        else 3.0
    )


def mixing_price(problem: Problem) -> float:
    """Of 1 − Σ fractions² in a cell, in χ². A solver's mesh is likely to follow the interfaces."""
    return 0.0 if problem.experiment.imaged else 4.0


class Regions(Block):
    name = "regions"

    def price(self, weight: float) -> float:
        fractions, mesh = self.state.materials.fractions, self.state.body.mesh
        jumps = fractions[mesh.neighbours[:, 0]] - fractions[mesh.neighbours[:, 1]]
        perimeter = mesh.contact @ (np.hypot(jumps, ROUNDING) - ROUNDING).sum(axis=1) / 2
        cells = facet_price(self.problem, self.state) * perimeter + mixing_price(self.problem) * np.sum(
            fractions - fractions**2
        )
        return MATERIAL_PRICE * (fractions.shape[1] + self._transitions()) + weight * float(cells)

    def _transitions(self) -> float:
        """How many of the lesser materials lie between a softer and a stiffer one.

        A real joint is seldom sharp, and such a layer is more likely its blur than a material.
        """
        materials, mesh = self.state.materials, self.state.body.mesh
        if materials.count < 3 or not self.problem.experiment.imaged:
            return 0.0
        sides = materials.labels[mesh.neighbours]
        steps = np.diff(self.context.response.moduli[sides]) * [1, -1]
        softer, stiffer = (
            np.bincount(sides[way], minlength=materials.count) for way in (steps < 0, steps > 0)
        )
        between = 4 * softer * stiffer / np.maximum(softer + stiffer, 1) ** 2
        return float(between[materials.ranks > 0].sum())
