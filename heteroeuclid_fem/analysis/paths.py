"""A law's energy along the paper's six paths, and how well two such curves agree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.laws.law import Law, law_table
from heteroeuclid_fem.laws.paths import PATHS, path_gradients
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError


def energy_paths(
    law: Mapping[str, Any],
    gamma: ArrayLike | None = None,
    *,
    fibre_angles: Sequence[float] = (),
    incompressible: bool = False,
) -> dict[str, Floats]:
    """The energy of a law along the paper's six paths, which are not the laboratory's standard tests.

    Args:
        law: Coefficients by name, in MPa. As in a truth file, it may hold lists of `ogden` and `hgo` terms
            too.
        gamma: The amounts γ of strain, each above −1; by default 51 from 0 to 1.
        fibre_angles: In degrees from x, for the terms `A2`, `A2_2` and so on.
        incompressible: Let the thickness keep the volume.

    Returns:
        By the paper's initials for each path: one energy for each γ, in MPa.
    """
    table = law_table([Law.from_dict(law)], fibre_angles)[0]
    points = None if gamma is None else np.asarray(gamma, dtype=float).ravel()
    if points is not None and not (len(points) and (points > -1).all()):
        raise InputError("γ needs at least one value, and every value above −1")
    from heteroeuclid_fem.fem.responses import energies  # `r_squared` needs no DOLFINx

    return dict(zip(PATHS, energies(table, path_gradients(incompressible, points)), strict=True))


def r_squared(true: ArrayLike, predicted: ArrayLike) -> float:
    """The coefficient of determination: 1 if the curves agree, and below 0 if a constant would do better.

    Args:
        true: The values of the reference curve.
        predicted: Of the same shape and unit.
    """
    true, predicted = np.asarray(true, dtype=float), np.asarray(predicted, dtype=float)
    spread, misfit = np.sum((true - true.mean()) ** 2), np.sum((true - predicted) ** 2)
    return float(1 - misfit / spread) if spread > 0 else float(misfit == 0)
