"""The paper's six deformation paths, and a library's energy and stress along them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.arrays import Floats
from heteroeuclid_fem.errors import InputError
from heteroeuclid_fem.laws.law import Law, common_library
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.specimen.experiment import Model

PATHS = {
    "UT": "uniaxial tension",
    "UC": "uniaxial compression",
    "BT": "biaxial tension",
    "BC": "biaxial compression",
    "SS": "simple shear",
    "PS": "pure shear",
}
"""Each prescribes the in-plane part of F, and holds the thickness unless the material is incompressible."""

# F11, F12 and F22. The second entry is the component of P that the path works on most.
_SHAPES: dict[str, tuple[Callable[[Floats], tuple[Floats | float, ...]], int]] = {
    "UT": (lambda gamma: (1 + gamma, 0, 1), 0),
    "UC": (lambda gamma: (1 / (1 + gamma), 0, 1), 0),
    "BT": (lambda gamma: (1 + gamma, 0, 1 + gamma), 0),
    "BC": (lambda gamma: (1 / (1 + gamma), 0, 1 / (1 + gamma)), 0),
    "SS": (lambda gamma: (1, gamma, 1), 1),
    "PS": (lambda gamma: (1 + gamma, 0, 1 / (1 + gamma)), 0),
}


@dataclass(frozen=True, eq=False)
class PathResponse:
    """A library along one path. Multiply `energies` or `stresses` by a law's coefficients for its curve."""

    gradients: Floats
    """Points × 3 × 3."""
    energies: Floats
    """Points × terms, for unit coefficients."""
    stresses: Floats
    """Points × terms: the nominal stress P11, or P12 in simple shear."""


def _gradients(path: str, gamma: Floats, incompressible: bool) -> Floats:
    """Points × 3 × 3: F at each γ."""
    F = np.tile(np.eye(3), (len(gamma), 1, 1))
    F[:, 0, 0], F[:, 0, 1], F[:, 1, 1] = _SHAPES[path][0](gamma)
    if incompressible:
        F[:, 2, 2] = 1 / (F[:, 0, 0] * F[:, 1, 1])
    return F


def path_responses(
    library: Library, gamma: Floats | None = None, *, incompressible: bool = False
) -> dict[str, PathResponse]:
    """Along each of `PATHS`, by default for γ from 0 to 1. An `incompressible` sheet is in plane stress."""
    # Here, so that a stored result can be drawn without DOLFINx.
    from heteroeuclid_fem.fem.constitutive import constitutive

    gamma = np.linspace(0, 1, 51) if gamma is None else gamma
    law = constitutive(library, Model.PLANE_STRESS if incompressible else Model.SOLID)
    rows, columns = zip(*law.kinematics.entries, strict=True)
    responses = {}
    for path, (_, component) in _SHAPES.items():
        F = _gradients(path, gamma, incompressible)
        strain = (F - np.eye(3))[:, rows, columns]
        responses[path] = PathResponse(F, law.energies(strain), law.stresses(strain)[:, :, component])
    return responses


def energy_paths(
    law: Mapping[str, Any],
    gamma: ArrayLike | None = None,
    *,
    fibre_angles: Sequence[float] = (),
    incompressible: bool = False,
) -> dict[str, Floats]:
    """The energy of a law along each path; by default at 51 γ from 0 to 1.

    `law` holds coefficients by name. As in a truth file, it may hold lists of `ogden` and `hgo` terms too.
    """
    library, (coefficients,) = common_library([Law.from_dict(law)], fibre_angles)
    points = None if gamma is None else np.asarray(gamma, dtype=float).ravel()
    if points is not None and not (len(points) and (points > -1).all()):
        raise InputError("γ needs at least one value, and every value above −1")
    responses = path_responses(library, points, incompressible=incompressible)
    return {path: response.energies @ coefficients for path, response in responses.items()}


def r_squared(true: ArrayLike, predicted: ArrayLike) -> float:
    """The coefficient of determination: 1 if the curves agree, and below 0 if a constant would do better."""
    true, predicted = np.asarray(true, dtype=float), np.asarray(predicted, dtype=float)
    spread, misfit = np.sum((true - true.mean()) ** 2), np.sum((true - predicted) ** 2)
    return float(1 - misfit / spread) if spread > 0 else float(misfit == 0)
