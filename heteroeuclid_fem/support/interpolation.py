"""A smooth function of one variable that is dear to evaluate, and is asked for at many nearby places."""

from collections.abc import Callable

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

_LAGRANGE = np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True))


class Interpolated:
    """Cubics through the function's values at multiples of `step`, each evaluated when first needed."""

    def __init__(self, function: Callable[[Floats], Floats], step: float) -> None:
        """`function` gives a row for each place."""
        self._function, self._step = function, step
        self._known: dict[int, Floats] = {}

    def __call__(self, places: Floats) -> Floats:
        cells, shares = np.divmod(places / self._step, 1)
        nodes, which = np.unique(cells.astype(int)[:, None] + np.arange(-1, 3), return_inverse=True)
        if new := [node for node in nodes.tolist() if node not in self._known]:
            self._known.update(zip(new, self._function(self._step * np.array(new)), strict=True))
        table = np.array([self._known[node] for node in nodes.tolist()])
        return np.einsum("pk,pkc->pc", np.vander(shares, 4, increasing=True) @ _LAGRANGE, table[which])
