"""Real materials do not relax in just Simo's form. What they do otherwise must not bend the law at rest.

The sizes were set on strips with multiplicative Maxwell branches.
"""

import numpy as np

from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.support.arrays import Floats

OTHER_SIZE = 0.7
"""The sd of the share by which an overstress departs from Simo's, for each unit of strain."""
OTHER_DIRECTION = 0.2
"""The share of an overstress that may point elsewhere. Inner equilibrium takes that for Ĩ2."""
_MATCHED = 2 / 3
"""The share of its largest strain at which a material's branches hold as they are reported."""


def may_depart(state: State) -> bool:
    """Among several materials, one's departure would bend another's law far.

    A lone one's law must take up its own, since predictions rest on that law: a departure would stand in for
    a true Ĩ2.
    """
    return state.materials.count > 1 and bool(state.materials.laws.shares.any())


def matched_strains(state: State) -> Floats:
    """Of each material: the mean strain at which it does not depart."""
    weights = state.materials.fractions * state.body.mesh.sizes[:, None]
    return _MATCHED * state.frames[0].scale @ weights / weights.sum(axis=0)


def excess_strains(state: State, levels: Floats) -> Floats:
    """Levels × materials: each one's mean strain beyond the matched one, at these shares of its largest."""
    return np.outer(levels / _MATCHED - 1, matched_strains(state))
