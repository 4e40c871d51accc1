"""The standard tests in which an identified law is a guess."""

import re

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.fem.responses import energies
from heteroeuclid_fem.laws.modes import MODES, isochoric_gradients
from heteroeuclid_fem.laws.terms import find_term
from heteroeuclid_fem.support.arrays import Floats

_STRETCHES = np.linspace(1, 2, 26)


def unreached_tests(found: Estimate, material: int, approximate: bool) -> list[str]:
    """The tests that leave the strains which the material saw, if its law is doubtful beyond them.

    It is so when it is known to be `approximate`, when it looks like a series that stands in for another
    function, or when the posterior's laws part company in that test.
    """
    library, laws = found.library, found.laws[:, :, material]
    inclusion = (laws.coefficients > 0).mean(axis=(0, 1))
    used = [name for name, share in zip(library.names, inclusion, strict=True) if share > 0.5]
    # Once the terms are settled, their intervals tell the doubt well enough.
    tolerance = 0.1 if (np.abs(inclusion - 0.5) < 0.25).any() else 0.3
    stand_in = approximate or _looks_like_series(used)
    families = {find_term(name).fibre for name in used} - {0}
    angles = tuple(float(np.median(laws.parameters[..., 2 * family - 2])) for family in families)
    seen = _measures(found.gradients[:, found.labels == material].reshape(-1, 3, 3), angles)
    low, high = np.minimum(seen.min(axis=0), _measures(np.eye(3)[None], angles)), seen.max(axis=0)
    draws = (found.ensemble or found.laws)[:, :: max(found.samples.shape[1] // 50, 1), material]
    unreached = []
    for mode in MODES:
        F = isochoric_gradients(mode, _STRETCHES)
        curves = energies(draws, F).reshape(-1, len(F))
        along, typical = _measures(F, angles), np.median(curves, axis=0)
        scatter = np.quantile(np.mean((curves - typical) ** 2, axis=1), 0.7) / typical.var()
        if ((along < low - 1e-9) | (along > high + 1e-9)).any() and (stand_in or scatter > tolerance**2):
            unreached.append(mode)
    return unreached


def _looks_like_series(names: list[str]) -> bool:
    degrees = [
        int(match[1]) + int(match[2]) for name in names if (match := re.fullmatch(r"[CP](\d)(\d)", name))
    ]
    fibre_powers = {name[1] for name in names if re.fullmatch(r"A\d(_\d)?", name)}
    return len(degrees) > 5 or max(degrees, default=0) > 3 or bool(fibre_powers - {"2"})


def _measures(gradients: Floats, fibre_angles: tuple[float, ...]) -> Floats:
    """Rows of the isochoric principal stretches, J, and the fibres' isochoric stretches."""
    volume = np.linalg.det(gradients)
    isochoric = gradients / np.cbrt(volume)[:, None, None]
    angles = np.radians(fibre_angles)
    fibres = np.linalg.norm(isochoric @ np.array([np.cos(angles), np.sin(angles), 0 * angles]), axis=1)
    stretches = np.sqrt(np.linalg.eigvalsh(isochoric.transpose(0, 2, 1) @ isochoric).clip(min=0))
    return np.column_stack([stretches, volume, fibres])
