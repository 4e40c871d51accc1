"""Treloar's curves of 1944, as homogeneous tests."""

from pathlib import Path

import numpy as np

import heteroeuclid_fem as he

_ACROSS = {"uniaxial": -0.5, "equibiaxial": 1.0, "pure_shear": 0.0}
"""The strain across the load, as a share of that along it."""
_SIDE = 20.0


def tests(folder: Path) -> list[he.Experiment]:
    """Pure shear is left out, to be predicted."""
    points, rng = np.mgrid[0:21:2, 0:21:2].reshape(2, -1).T * _SIDE / 20, np.random.default_rng(0)
    experiments = []
    for name, axes in (("uniaxial", "y"), ("equibiaxial", "xy")):
        stretches, stresses = _curve(folder, name)
        fields = np.array([points * [own ** _ACROSS[name] - 1, own - 1] for own in stretches])
        fields += rng.normal(0, 0.002, fields.shape)
        forces = dict.fromkeys(axes, _SIDE * stresses)
        experiments.append(he.from_arrays(points, fields, forces, thickness=1, width=_SIDE, grip="roller"))
    return experiments


def errors(result: he.Result, folder: Path) -> dict[str, list[float]]:
    """The relative rms error of each curve's stress, above a stretch of 1.02."""
    found = []
    for name, across in _ACROSS.items():
        stretches, stresses = (own[_curve(folder, name)[0] > 1.02] for own in _curve(folder, name))
        ahead, behind = (
            result.energy(
                np.array([np.diag(own ** np.array([across, 1, -1 - across])) for own in stretches + step])
            ).mean(axis=0)[0]
            for step in (1e-4, -1e-4)
        )
        found.append(
            float(np.sqrt(np.mean(((ahead - behind) / 2e-4 / (1 + (across == 1)) / stresses - 1) ** 2)))
        )
    return {"curve_errors": found}


def _curve(folder: Path, name: str) -> np.ndarray:
    return np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1).T
