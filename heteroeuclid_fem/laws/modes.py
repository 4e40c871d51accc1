"""The laboratory's three standard tests, each a pull along x of a sheet whose faces are free."""

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

MODES = {"uniaxial": -0.5, "planar": 0.0, "equibiaxial": 1.0}
"""The logarithmic strain along y for each unit along x, in an isotropic material that keeps its volume."""


def isochoric_gradients(mode: str, stretches: Floats) -> Floats:
    """Stretches × 3 × 3: F in such a material."""
    across = MODES[mode]
    return np.eye(3) * stretches[:, None, None] ** np.array([1, across, -1 - across])
