"""Each material along the six paths, and the strains that it really saw."""

from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.arrays import Bools, Floats

_STATES = 4000
_SLACK = 0.01
_CENTRAL = (0.005, 0.995)


@dataclass(frozen=True, eq=False)
class Curves:
    """Of one material."""

    energy: Floats
    """Paths × (mean, low, high) × points."""
    stress: Floats
    stretches: Floats
    """States × 2: the two largest principal stretches, in the plane for a flat specimen."""
    invariants: Floats
    """States × 3: Ĩ1 − 3, Ĩ2 − 3 and J."""
    seen: Floats
    """2 × 3: the bounds of the central 99 % of those."""
    reach: Floats
    """For each path, the γ up to which its invariants stay between the unloaded state and those seen."""


def path_parameter(result: Record) -> Floats:
    return np.linspace(0, 1, result.evidence.path_gradients.shape[1])


def material_curves(result: Record, material: int) -> Curves:
    evidence = result.evidence
    gradients = seen_gradients(evidence.gradients, result.labels == material)
    invariants = _invariants(gradients)
    seen = np.quantile(_measures(invariants), _CENTRAL, axis=0)
    low, high = np.minimum(seen[0], 0) - _SLACK, np.maximum(seen[1], 0) + _SLACK * np.array([0, 0, 1, 1])
    along = _measures(_invariants(evidence.path_gradients))
    within = np.logical_and.accumulate(((along >= low) & (along <= high)).all(axis=2), axis=1)
    return Curves(
        energy=evidence.energy_bands[material],
        stress=evidence.stress_bands[material],
        stretches=principal_stretches(result, gradients)[:, :2],
        invariants=invariants,
        seen=np.quantile(invariants, _CENTRAL, axis=0),
        reach=(within * path_parameter(result)).max(axis=1),
    )


def seen_gradients(gradients: Floats, chosen: Bools) -> Floats:
    """From frames × cells × 3 × 3: a sample of F in the chosen cells, and the unloaded state."""
    cells = np.flatnonzero(chosen)
    count = len(gradients) * len(cells)
    picks = np.random.default_rng(0).choice(count, min(count, _STATES), replace=False)
    sample = gradients[picks // len(cells), cells[picks % len(cells)]].astype(float)
    sample = sample[np.isfinite(sample).all(axis=(1, 2))]
    return np.vstack([sample[np.linalg.det(sample) > 0], np.eye(3)[None]])


def principal_stretches(result: Record, gradients: Floats) -> Floats:
    """Largest first; two for a flat specimen and three for a solid."""
    columns = np.nan_to_num(gradients[:, :, : result.experiment.mesh.points.shape[1]])
    return np.sqrt(np.linalg.eigvalsh(columns.mT @ columns)[:, ::-1].clip(min=0))


def bands(curves: Floats) -> Floats:
    """… × (mean, low, high) × points, from draws × … × points.

    `low` and `high` bound the central 95 %, and the mean is that of the draws clipped to them.
    """
    low, high = np.quantile(curves, [0.025, 0.975], axis=0)
    # A rare draw that locks would carry the mean far out of the band.
    return np.stack([curves.clip(low, high).mean(axis=0), low, high], axis=-2)


def _measures(invariants: Floats) -> Floats:
    """All 0 when unloaded. The last, Ĩ2 − Ĩ1, tells a pull in two directions from a pull in one."""
    first, second, volume = np.moveaxis(invariants, -1, 0)
    return np.stack([first, second, volume - 1, second - first], axis=-1)


def _invariants(gradients: Floats) -> Floats:
    volume = np.linalg.det(gradients)
    isochoric = gradients.mT @ gradients * volume[..., None, None] ** (-2 / 3)
    first = np.trace(isochoric, axis1=-2, axis2=-1)
    second = (first**2 - (isochoric**2).sum(axis=(-2, -1))) / 2
    return np.stack([first - 3, second - 3, volume], axis=-1)
