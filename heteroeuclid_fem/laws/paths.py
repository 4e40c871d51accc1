"""The paper's six deformation paths."""

from collections.abc import Callable

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

PATHS = {
    "UT": "x stretched, y held",
    "UC": "x shortened, y held",
    "BT": "x and y stretched",
    "BC": "x and y shortened",
    "SS": "simple shear",
    "PS": "x stretched, y shortened as much",
}
"""By the paper's initials. They prescribe the in-plane part of F, and hold the thickness unless the material
is incompressible, so they are not the laboratory's tests of like names, which are in `modes`."""

# F11, F12 and F22.
_SHAPES: dict[str, Callable[[Floats], tuple[Floats | float, ...]]] = {
    "UT": lambda gamma: (1 + gamma, 0, 1),
    "UC": lambda gamma: (1 / (1 + gamma), 0, 1),
    "BT": lambda gamma: (1 + gamma, 0, 1 + gamma),
    "BC": lambda gamma: (1 / (1 + gamma), 0, 1 / (1 + gamma)),
    "SS": lambda gamma: (1, gamma, 1),
    "PS": lambda gamma: (1 + gamma, 0, 1 / (1 + gamma)),
}


def path_gradients(incompressible: bool, gamma: Floats | None = None) -> Floats:
    """Paths × points × 3 × 3: F at each γ, by default from 0 to 1."""
    gamma = np.linspace(0, 1, 51) if gamma is None else gamma
    paths = np.tile(np.eye(3), (len(PATHS), len(gamma), 1, 1))
    for F, shape in zip(paths, _SHAPES.values(), strict=True):
        F[:, 0, 0], F[:, 0, 1], F[:, 1, 1] = shape(gamma)
    if incompressible:
        paths[..., 2, 2] = 1 / (paths[..., 0, 0] * paths[..., 1, 1])
    return paths
