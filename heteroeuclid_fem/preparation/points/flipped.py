"""Refuse a column of displacements that counts against its axis, as v does upwards while y points down."""

import numpy as np

from heteroeuclid_fem.experiment.cloud import Cloud
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.preparation.points.trend import robust_gradient, spanned_axes
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SURE_STRAIN = 0.02
_RUBBER = 0.38, 0.6
"""Poisson's ratio, of logarithmic strains, in the middle of a rubber specimen."""


def check_signs(cloud: Cloud, forces: Floats, settings: Settings, source: str) -> None:
    """Under one load, such a specimen widens as it grows, by just as much as rubber would narrow.

    A foam narrows by less, and an auxetic material widens by a ratio of its own.
    """
    load, axes = settings.load[0], spanned_axes(cloud.points)
    plain_pull = len(settings.load) == 1 and load.direction in (None, load.axis)
    if not plain_pull or "negate" in settings.model_fields_set or "xyz".index(load.axis) not in axes:
        return
    along = axes.tolist().index("xyz".index(load.axis))
    points = cloud.points[:, axes]
    low, high = np.percentile(points[:, along], [25, 75])  # Clamps keep the ends from narrowing.
    middle = (points[:, along] >= low) & (points[:, along] <= high)
    gradients = np.array([robust_gradient(points[middle], u[middle][:, axes]) for u in cloud.displacement])
    strains = np.linalg.norm(gradients, axis=1)[:, along] - 1
    strained = np.abs(strains) > max(_SURE_STRAIN, 0.2 * np.nanmax(np.abs(strains), initial=0))
    if not strained.any():
        return
    gradients, strains, forces = gradients[strained], strains[strained], forces[strained, 0]
    peak = int(np.abs(strains).argmax())
    as_read = _poisson_ratios(gradients, along)
    if as_read[peak].min() > -0.1:
        return
    # At small strains either column would serve, and the force tells which.
    pulled_wrongly = strains[peak] * forces[peak] < 0
    for column in sorted(range(len(axes)), key=lambda column: (column == along) != pulled_wrongly):
        flipped = gradients.copy()
        flipped[:, column] = 2 * np.eye(len(axes))[column] - gradients[:, column]
        ratios = _poisson_ratios(flipped, along)
        rubber = _RUBBER[0] < ratios[peak].min() and ratios[peak].max() < _RUBBER[1]
        steadier_as_read = np.ptp(ratios, axis=0).max() > 3 * np.ptp(as_read, axis=0).max() + 0.02
        auxetic = steadier_as_read or settings.compressible
        if (rubber and not auxetic) or (pulled_wrongly and column == along and ratios[peak].min() > 0):
            across = np.delete(np.linalg.norm(gradients[peak], axis=0), along)[as_read[peak].argmin()] - 1
            letter, axis = "uvw"[axes[column]], "xyz"[axes[column]]
            raise InputError(
                f"{source}: the displacement {letter} seems to count against {axis}: as read, the length "
                f"changes by {strains[peak]:+.1%} and the width by {across:+.1%}, at {forces[peak]:.4g} N. "
                f'Give negate = ["{letter}"]. If the specimen is truly auxetic, give negate = []'
            )


def _poisson_ratios(gradients: Floats, along: int) -> Floats:
    """Frames × axes across the load."""
    strains = np.log(np.linalg.norm(gradients, axis=1).clip(1e-9))
    return -np.delete(strains, along, axis=1) / (strains[:, [along]] + 1e-300)
