"""The strains that each material really saw, and bands over the draws of a curve."""

from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.record import Record, StandardTests
from heteroeuclid_fem.support.arrays import Bools, Floats

_NEAR, _SLACK = 0.12, 0.01
"""A state is near one that was seen within this share of its strain, plus this strain. The three standard
tests lie 50 % apart."""
_RARE = 0.005
"""The share of the states seen that is too small to count."""


@dataclass(frozen=True, eq=False)
class StrainsSeen:
    """By one material."""

    stretches: Floats
    """States × 2: the two largest principal stretches, in the plane for a flat specimen."""
    invariants: Floats
    """States × 3: Ĩ1 − 3, Ĩ2 − 3 and J."""
    bounds: Floats
    """2 × 3: of the central 99 % of those."""


def strains_seen(result: Record, material: int) -> StrainsSeen:
    gradients = result.seen_by(material)
    invariants = _invariants(gradients)
    bounds = np.quantile(invariants, [_RARE, 1 - _RARE], axis=0)
    return StrainsSeen(principal_stretches(result, gradients)[:, :2], invariants, bounds)


def covered(result: Record, tests: StandardTests, material: int) -> Bools:
    """Modes × stretches: whether the material came near that state of the test, and all milder ones."""
    axes, angles = result.experiment.placement.rotation, result.materials[material].fibre_angles
    seen = axes @ result.seen_by(material) @ axes.T
    states, tested = (
        _logarithmic_strains(F, [angle.mean for angle in angles])
        for F in (seen, np.nan_to_num(tests.gradients[material] - np.eye(3)) + np.eye(3))
    )
    # A cell passed through every fraction of its strain on the way.
    along, squares = tested @ states.T, np.sum(states**2, axis=1)
    fractions = (along / (squares + 1e-300)).clip(0, 1)
    sizes = np.linalg.norm(tested, axis=-1, keepdims=True)
    misses = sizes**2 - 2 * fractions * along + fractions**2 * squares
    near = np.mean(misses <= (_NEAR * sizes + _SLACK) ** 2, axis=-1) > _RARE
    near &= sizes[..., 0] <= np.quantile(np.sqrt(squares), 1 - _RARE) + _SLACK
    middle = len(tests.stretches) // 2
    for outwards in (near[:, middle:], near[:, middle::-1]):
        outwards[:] = np.logical_and.accumulate(outwards, axis=1)
    return near


def principal_stretches(result: Identified, gradients: Floats) -> Floats:
    """Largest first; two for a flat specimen and three for a solid."""
    columns = np.nan_to_num(gradients[:, :, : result.dimension])
    return np.sqrt(np.linalg.eigvalsh(columns.mT @ columns)[:, ::-1].clip(min=0))


def bands(curves: Floats) -> Floats:
    """… × (mean, low, high) × points, from draws × … × points.

    `low` and `high` bound the central 95 %, and the mean is that of the draws clipped to them.
    """
    with np.errstate(invalid="ignore"):  # a band ends where a law overflows
        low, high = np.quantile(curves, [0.025, 0.975], axis=0)
    # A rare draw that locks would carry the mean far out of the band.
    return np.stack([curves.clip(low, high).mean(axis=0), low, high], axis=-2)


def _logarithmic_strains(gradients: Floats, fibre_angles: list[float]) -> Floats:
    """In the principal directions from the largest, and along each fibre."""
    angles = np.radians(fibre_angles)
    fibres = np.linalg.norm(gradients @ [np.cos(angles), np.sin(angles), 0 * angles], axis=-2)
    return np.log(np.concatenate([np.linalg.svd(gradients, compute_uv=False), fibres], axis=-1))


def _invariants(gradients: Floats) -> Floats:
    volume = np.linalg.det(gradients)
    isochoric = gradients.mT @ gradients * volume[..., None, None] ** (-2 / 3)
    first = np.trace(isochoric, axis1=-2, axis2=-1)
    second = (first**2 - (isochoric**2).sum(axis=(-2, -1))) / 2
    return np.stack([first - 3, second - 3, volume], axis=-1)
