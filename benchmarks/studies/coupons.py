"""Curves of known laws, from the energy alone, as a laboratory would save them."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.films.scores import energy
from heteroeuclid_fem.laws.modes import MODES, isochoric_gradients

type Law = dict[str, Any]


def stress(law: Law, mode: str, stretches: np.ndarray) -> np.ndarray:
    """Nominal, of an isotropic law that keeps its volume."""
    ahead, behind = (energy(law, isochoric_gradients(mode, stretches + step)) for step in (1e-5, -1e-5))
    return (ahead - behind) / 2e-5 / (1 + (MODES[mode] == 1))


def coupon(
    file: Path, material: str, law: Law, mode: str, stretch: float, factor: float = 1.0, seed: int = 0
) -> dict[str, Any]:
    """Its table of a study. The readings have a noise of 0.3 % of their peak."""
    stretches = np.linspace(1, stretch, 41)
    stresses = factor * stress(law, mode, stretches)
    stresses += np.random.default_rng([seed, 0xC0]).normal(0, 0.003 * stresses.max(), len(stresses))
    table = np.column_stack([stretches, stresses])
    np.savetxt(file, table, "%.6g", ",", header="stretch,nominal stress [MPa]", comments="")
    return {"material": material, "mode": mode, "file": file}
