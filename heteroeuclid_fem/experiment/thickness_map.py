"""The thickness of a sheet from place to place."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class ThicknessMap:
    points: Floats
    """In the mesh's axes."""
    ratios: Floats
    """The thickness there, over the experiment's."""

    def on_cells(self, mesh: Mesh) -> Floats:
        """The ratio in each triangle: a mean over the rows that are nearest to three points in it."""
        places = (mesh.points[mesh.cells] + mesh.centroids[:, None]) / 2
        return np.exp(np.log(self.ratios)[self._tree.query(places)[1]].mean(axis=1))

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import

        return KDTree(self.points)
