"""Real materials do not relax in just Simo's form. What they do otherwise must not bend the law at rest.

The sizes were set on strips with multiplicative Maxwell branches.
"""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.support.arrays import Floats

_SD = 0.7
_MATCHED = 2 / 3
"""The share of its largest strain at which a material's branches hold as they are reported."""


class Overstress(Block):
    """The share by which each material's overstress departs from Simo's, for each unit of strain."""

    name, is_linear = "overstress", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        weights = self.state.materials.fractions * self.state.body.mesh.sizes[:, None]
        self._matched = _MATCHED * self.state.frames[0].scale @ weights / weights.sum(axis=0)
        self.sd = np.full(len(self._matched), _SD)

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        """Among several materials, one's departure would bend another's law far. A lone one's law must take
        it up, since predictions rest on that law."""
        materials = context.state.materials
        return [cls(context)] if materials.count > 1 and materials.shares.any() else []

    def effect(self, frame: FrameContext) -> Effect:
        materials, over = self.state.materials, frame.stress.total - frame.stress.at_rest
        excess = frame.state.scale - self._matched[materials.labels]
        return Effect(stiffening=self.state.body.scaled_forces(over, materials.mixture * excess[:, None]))

    def excess_strains(self, levels: Floats) -> Floats:
        """Levels × materials: each one's mean strain beyond the matched one, at these shares of its
        largest."""
        return np.outer(levels / _MATCHED - 1, self._matched)
