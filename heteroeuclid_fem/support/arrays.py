"""Short names for the types of arrays, and for that of a progress callback."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Progress = Callable[[str], None]
"""Told, in a few words, what a long computation is doing now."""


def silent(message: str) -> None:
    """The `Progress` that shows nothing."""
