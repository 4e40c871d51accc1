"""The prior on a log stiffness in each cell, which allows jumps but no ripples.

A jump d across one facet costs c ln(1 + d / d₀): total variation while it is small, and little more once it
is large, so that high contrasts are not shrunk.
"""

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimator.model.blocks.block import Block
from heteroeuclid_fem.support.arrays import Floats

_JUMP_PRICE, _LARGE_JUMP = 6.0, 0.3
"""c in χ², and d₀."""
SHARPEST = 0.02
"""Below this, a jump costs as its square."""
RATIO_SD = 2.0
"""Of the log ratio of the stiffness of the bulk, or of fibres, to that in shear. It is often weakly seen, and
would soak up errors in the law's shape."""


class StiffnessMap(Block):
    name = "map"

    @property
    def log_map(self) -> Floats:
        assert self.state.materials.log_map is not None
        return self.state.materials.log_map

    @property
    def ratios(self) -> Floats:
        """Takes a cell's layers to the log of each stiffness over that in shear."""
        unit = np.eye(self.log_map.shape[1])
        return unit[: self.state.materials.layers.max() + 1] - unit[0]

    def price(self, weight: float) -> float:
        jumps = np.log((_LARGE_JUMP + self._jumps(SHARPEST)) / (_LARGE_JUMP + SHARPEST))
        ratios = self.log_map @ self.ratios.T
        rest = np.sum((ratios - ratios.mean(axis=0)) ** 2) / RATIO_SD**2 + np.sum(self.log_map**2) / len(
            ratios
        )
        return weight * float(_JUMP_PRICE * self.state.body.mesh.contact @ jumps + rest)

    def reweighted(self, rounding: float) -> sparse.csr_array:
        """Cells × cells: the precision of each layer, for jumps as large as the present ones."""
        mesh, jumps, (count, layers) = self.state.body.mesh, self._jumps(rounding), self.log_map.shape
        weights = mesh.contact * _JUMP_PRICE / (2 * jumps * (_LARGE_JUMP + jumps) * layers)
        graph = sparse.coo_array((weights, mesh.neighbours.T), shape=(count, count))
        # The small pull towards zero settles what neither the data nor the neighbours do.
        return sparse.csr_array(sparse.csgraph.laplacian(graph + graph.T) + sparse.eye_array(count) / count)

    def _jumps(self, rounding: float) -> Floats:
        first, second = self.state.body.mesh.neighbours.T
        return np.sqrt(np.mean((self.log_map[first] - self.log_map[second]) ** 2, axis=1) + rounding**2)
