"""The loads that the frames show, and how the log goes with them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.cloud import mean_gradient, sample
from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.io.units import FORCE, spelt
from heteroeuclid_fem.preparation.clocks import comparison_of, frames_since_start
from heteroeuclid_fem.preparation.log_rows import named_rows
from heteroeuclid_fem.preparation.points.spikes import without_spikes
from heteroeuclid_fem.support.errors import InputError

_SECOND_AXIS = 0.1
"""The least strain across a load, as a share of that along it, that is taken for a second load."""


@dataclass(frozen=True)
class Key:
    """One line of the draft."""

    name: str
    value: object
    comment: str = ""
    state: str = "found"
    """Or "open", where the user has to give it, or "optional". For those two, `value` is an example."""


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
    gradient = max(gradients, key=lambda own: float(np.linalg.norm(own.T @ own - np.eye(len(axes)))))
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


def column_keys(log: Log, load: SeenLoad) -> Iterator[Key]:
    try:
        column = log.force_column
    except InputError:
        yield Key("column", "Force", f"the measured force, among {log.table.listing}", "open")
        return
    name, unit = log.table.layout.names[column], log.table.layout.units[column]
    yield Key("column", name if log.table.layout.names.count(name) == 1 else column + 1)
    if not unit:
        yield Key("unit", "kN", "the file gives no unit, so N is taken", "optional")
    elif spelt(unit) not in FORCE:
        yield Key("unit", "N", f"the column is in {unit}, which is no force", "open")
        yield Key("scale", 1.0, f"N for each {unit}", "open")
    elif len(force := log.force[np.isfinite(log.force)]) > 1:
        change = force - force[0]
        if change[np.abs(change).argmax()] * load.strain < 0:
            yield Key("scale", -1, "the log counts against the measured strain")


def pairing_key(series: Series, log: Log, load: SeenLoad, scaled: bool) -> Key:
    """`scaled` tells that the exports' lengths are in mm."""
    if named_rows(series, log):
        return Key("pair", "row", "the log names the images")
    try:
        clock = log.force_against(log.time, "time")[0]
    except InputError:
        return Key("pair", "row", "the log has no times, so it is taken to have one row for each frame")
    if series.time(len(series.files) - 1) is not None:
        return Key("pair", "time", "the exports hold their own times")
    if series.numbers is None:
        return Key("times", [1.0], "of each frame, in s after the log's start", "open")
    counts, hint = frames_since_start(series, log.keys)[0], ""
    if len(counts) > 2 and len(clock) in (counts.max(), counts.max() + 1):
        return Key("pair", "row", "the log has one row for each frame")
    grips = Load.model_validate({"axis": load.axis, "direction": load.direction, "force": 1.0})
    with suppress(InputError):
        if len(counts) > 4 and (comparison := comparison_of(series, log, grips, clock[0])):
            rate = counts.max() / np.ptp(clock)
            if factor := comparison.best_rate(counts / rate):
                return Key("frame_rate", _rounded(rate / factor), "a second: the frames then follow the log")
            if (
                comparison.is_travel
                and scaled
                and (far := np.nanmax(np.abs(comparison.seen.strains)) * comparison.seen.span)
            ):
                time = np.interp(far, np.maximum.accumulate(np.abs(comparison.values)), comparison.clock)
                hint = f"; about {counts.max() / time:.2g} if the points reach both grips"
    return Key("frame_rate", 5, f"frames a second, which no file tells{hint}", "open")


def _rounded(rate: float) -> float:
    """Cameras are set to round rates, or to round intervals."""
    near = (float(f"{rate:.1g}"), 1 / float(f"{1 / rate:.1g}"), float(f"{rate:.2g}"))
    return float(f"{next((own for own in near if abs(own / rate - 1) < 0.015), rate):.5g}")
