"""Add up motions that start from later images, so that every frame is measured from the unloaded one.

A point at X that has moved by U(X) in the reference image r, and from there by u, has moved by
U(X) + u(X + U(X)) in all. Only where a file lists its points at X is that the plain sum U(X) + u(X).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import Cloud, spacing, values_at
from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.io.exports import Export
from heteroeuclid_fem.io.limits import MAX_MEASUREMENTS
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.tracking import follow_positions
from heteroeuclid_fem.preparation.choice import LEAST_SHARE
from heteroeuclid_fem.preparation.points.spikes import without_spikes
from heteroeuclid_fem.preparation.points.trend import spanned_axes
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

UNLOADED = -1
_REACH = 1.05
"""In point spacings: how far a field is carried past its last points, or over a lost one."""


@dataclass(frozen=True, eq=False)
class References:
    starts: Ints
    """For each frame: the frame whose image it is measured from, or `UNLOADED`."""
    deformed: bool
    """A row's position is where its motion ends."""
    material: bool
    """A row's position is the unloaded one in every file. Otherwise it is a place in that file's images."""


def starts_after(renewals: Sequence[int] | Ints, count: int) -> Ints:
    """Each frame is measured from the last of the `renewals` before it."""
    references = np.array([UNLOADED, *sorted(renewals)], dtype=int)
    return references[np.searchsorted(references, np.arange(count)) - 1]


class AddedSeries(Series):
    """A series whose exports hold the unloaded positions, and the whole motion from there."""

    def __init__(self, series: Series, references: References) -> None:
        vars(self).update(vars(series))
        self.references, self._as_written, self._exports = references, series, {}

    def _read(self, frame: int) -> Export:
        """Every frame on the way from the unloaded image is read, whether or not it is fitted."""
        chain = [frame]
        while (start := int(self.references.starts[chain[-1]])) != UNLOADED and start not in self._exports:
            chain.append(start)
        total = self._exports.get(start)
        for link in reversed(chain):
            step = self._from_its_start(self._as_written.passing(link))
            if len(step.positions) * len(chain) > MAX_MEASUREMENTS:
                raise InputError(
                    f"{self.source}: adding up {len(chain):,} frames of {len(step.positions):,} points is "
                    f"past the limit of {MAX_MEASUREMENTS:,} in all"
                )
            total = step if total is None else self._added(total, step, start)
            start = link
        assert total is not None
        return total

    def cloud(self, frames: Sequence[int], notes: Remarks) -> Cloud:
        if self.given_mesh is not None:
            return super().cloud(frames, notes)
        cloud = follow_positions([self.export(frame) for frame in frames], False)
        if self.references.material:
            return cloud
        # What has left the grid takes the grip with it, so the specimen is cut where it stays in view.
        counts = cloud.seen.sum(axis=1)
        usable = np.flatnonzero(counts >= LEAST_SHARE * counts.max())
        last = usable[np.argmax(np.asarray(frames)[usable])]
        if left := int((~cloud.seen[last]).sum()):
            notes.append(f"Points that do not stay within the grid are left out: {left:,}.")
        return cloud.keep(cloud.seen[last])

    def _from_its_start(self, export: Export) -> Export:
        if export.displacement is None:
            raise InputError(f"{export.path}: holds positions only, which 'measured_from' does not apply to")
        starts = export.positions - export.displacement if self.references.deformed else export.positions
        return replace(export, positions=starts)

    def _added(self, total: Export, step: Export, start: int) -> Export:
        """`step` is measured from the frame `start`, whose whole motion is `total`."""
        assert total.displacement is not None and step.displacement is not None
        if self.given_mesh is not None:
            return replace(step, displacement=total.displacement + step.displacement)
        before = total.displacement
        if self.references.starts[start] == UNLOADED:
            before = _cleaned(total).displacement[0]
        seen = np.isfinite(before).all(axis=1)
        points, before = total.positions[seen], before[seen]
        moved = before + _field_at(step, points if self.references.material else points + before)
        kept = np.isfinite(moved).all(axis=1)
        return replace(step, positions=points[kept], displacement=moved[kept], ids=None)


def _cleaned(export: Export) -> Cloud:
    """With NaN for each spike, which would spread to its neighbours and stay in all later frames."""
    assert export.displacement is not None
    if len(export.positions) < 16:
        return Cloud(export.positions, np.full((1, *export.displacement.shape), np.nan))
    flat = Cloud(export.positions[:, spanned_axes(export.positions)], export.displacement[None])
    return Cloud(export.positions, without_spikes(flat)[0].displacement)


def _field_at(export: Export, places: Floats) -> Floats:
    field = _cleaned(export)
    if not (field.seen.any() and len(places)):
        return np.full(places.shape, np.nan)
    axes = spanned_axes(field.points)
    flat = Cloud(field.points[:, axes], field.displacement)
    return values_at(flat, places[:, axes], 3 ** len(axes), _REACH * spacing(KDTree(flat.points)))[0]
