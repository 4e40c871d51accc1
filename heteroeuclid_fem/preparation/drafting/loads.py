"""The loads that the frames show."""

from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.cloud import mean_gradient, sample
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.preparation.points.spikes import without_spikes
from heteroeuclid_fem.support.errors import InputError

_SECOND_AXIS = 0.1
"""The least strain across a load, as a share of that along it, that is taken for a second load."""


@dataclass(frozen=True)
class SeenLoad:
    axis: str
    direction: str
    strain: float
    span: float
    """Of the points, across the axis."""


def seen_loads(series: Series) -> tuple[list[SeenLoad], bool]:
    """From the mean deformation of the most strained frame. Also tells whether the points fill a volume."""
    frames = np.unique(np.linspace(0, len(series.files) - 1, 7).round().astype(int))
    cloud = series.cloud([int(k) for k in frames if len(series.export(int(k)).positions)] or [0], [])
    if len(cloud.points) < 16:
        raise InputError(f"{series.files[-1]}: has only {len(cloud.points)} points that did not fail")
    cloud = without_spikes(cloud.keep(np.unique(sample(np.arange(len(cloud.points)), 6000))))[0]
    spans = np.ptp(cloud.points, axis=0)
    axes = np.flatnonzero((spans > spans.min()) | (spans.min() > 0.25 * np.median(spans)))
    gradients = [
        mean_gradient(cloud.points[:, axes], values[:, axes])
        for values, seen in zip(cloud.displacement, cloud.seen, strict=True)
        if seen.sum() > 8
    ]
    if len(axes) < 2 or not gradients or not np.isfinite(gradients).all():
        raise InputError(f"{series.files[-1]}: its points that did not fail cover no area")
    gradient = max(gradients, key=lambda mean: float(np.linalg.norm(mean.T @ mean - np.eye(len(axes)))))
    strains, products = np.log(np.linalg.norm(gradient, axis=0)), np.triu(gradient.T @ gradient, 1)

    def load(axis: int, direction: int, strain: float) -> SeenLoad:
        return SeenLoad(
            "xyz"[axes[axis]], "xyz"[axes[direction]], strain, float(np.delete(spans[axes], axis).max())
        )

    if np.abs(products).max() > 3 * np.abs(strains).max():
        slides = np.abs(gradient - np.diag(np.diag(gradient)))
        direction, axis = divmod(int(slides.argmax()), len(axes))
        return [load(axis, direction, gradient[direction, axis])], len(axes) == 3
    largest = strains[np.abs(strains).argmax()]
    # A short, wide strip hardly narrows either, so a second load has to stretch.
    loaded = np.flatnonzero(strains * largest > _SECOND_AXIS * largest**2).tolist() or [0]
    return [load(axis, axis, float(np.expm1(strains[axis]))) for axis in loaded], len(axes) == 3
