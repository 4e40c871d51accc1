"""The laws while regions are sought: weights on atoms that all materials share, so that they can mix."""

from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Effect
from heteroeuclid_fem.estimator.model.blocks.laws import Laws
from heteroeuclid_fem.estimator.model.context import FrameContext
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.support.arrays import Floats

_WIDTH, _BULK_WIDTH = 3.0, 9.0
"""The sd of a weight, in units at which its atom alone would carry the stress. A stiffer bulk only makes J
nearer 1, so its weight can be far above its present value."""
_FIBRE_PRICE = 25.0
"""Of each direction, in the score. A fan of them stands for one in each material."""


class Dictionary(Laws):
    @cached_property
    def sd(self) -> Floats:  # type: ignore[override]
        response, parts = self.context.response, self.state.materials.parts
        stress = np.linalg.norm(response.present_sizes, axis=1, keepdims=True)
        # An atom that is all but slack, as fibres in compression are, must not get a weight without bound.
        sizes, names = response.atom_sizes, [atom.term.name for atom in self.state.materials.atoms]
        alike = (sizes[:, None] * np.equal.outer(names, names)).max(axis=2) * [
            a.term.fibre > 0 for a in self.state.materials.atoms
        ]
        sizes = np.maximum(sizes, np.maximum(0.2 * alike, 1e-4 * sizes[:, [names.index("C10")]])) + 1e-300
        return (np.where(parts, _BULK_WIDTH, _WIDTH) * stress / sizes).ravel()

    @cached_property
    def centre(self) -> Floats:
        return self.coordinates(self.state.materials)

    @property
    def widths(self) -> Floats:
        return self.sd

    def coordinates(self, materials: Materials) -> Floats:
        return materials.coefficients.ravel()

    def usual(self) -> None:
        return None

    def chosen(self) -> None:
        return None

    def price(self, weight: float) -> float:
        return _FIBRE_PRICE * min(len(self.state.materials.directions), self.state.materials.count)

    def effect(self, frame: FrameContext) -> Effect:
        return Effect(stiffening=self.state.body.columns(frame.stress.by_atom, self.state.materials.mixture))
