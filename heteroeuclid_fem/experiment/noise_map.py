"""The noise of each measured point, where the correlation tells it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class NoiseMap:
    points: Mapping[str, Floats]
    """By the frame's name, in the mesh's coordinates."""
    sds: Mapping[str, Floats]
    """Of both components at those points, in mm."""

    def at(self, name: str, places: Floats) -> Floats:
        return self.sds[name][np.asarray(KDTree(self.points[name]).query(places)[1])]
