"""What the positions in two files say about the image that the later one is measured from.

A program that follows its points starts each motion where the reference's motion ended.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import nearest, sample, spacing
from heteroeuclid_fem.io.exports import Export
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.tracking import shown_deformed
from heteroeuclid_fem.preparation.references.adding import starts_after
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_CLOSE = 0.02
"""In point spacings."""


class Gaps(NamedTuple):
    """From the later file's starts, in point spacings; each if positions are starts, and if they are ends."""

    to_starts: Floats
    to_ends: Floats


def gaps_between(earlier: Export, later: Export) -> Gaps | None:
    if earlier.displacement is None or later.displacement is None:
        return None
    if min(len(earlier.positions), len(later.positions)) < 4:
        return None
    here, moves = earlier.positions, earlier.displacement
    fixed, back, forth = (KDTree(places) for places in (here, here - moves, here + moves))
    starts, step = (later.positions, later.positions - later.displacement), max(spacing(fixed), 1e-100)

    def gaps(*trees: KDTree) -> Floats:
        found = [np.median(nearest(t, sample(s, 500), 1)[0]) for t, s in zip(trees, starts, strict=True)]
        return np.array(found) / step

    return Gaps(gaps(fixed, back), gaps(forth, fixed))


def followed_starts(series: Series, last: int) -> Ints | None:
    """`starts` of `References`, where each file's points are those of the one before, or where they went."""
    with suppress(InputError):
        previous = series.export(0)
        overall = gaps_between(previous, series.export(last))
        if overall is None or overall.to_starts.min() < _CLOSE:
            return None
        pairs = []
        for frame in range(1, len(series.files)):
            gaps = gaps_between(previous, previous := series.passing(frame))
            if gaps is None or np.min(gaps) > _CLOSE:
                return None
            pairs.append(gaps)
        to_starts, to_ends = np.transpose(pairs, (1, 2, 0))
        worst = np.minimum(to_starts, to_ends).max(axis=1)
        kind = int(_holds_ends(series, worst))
        renewals = np.flatnonzero(to_ends[kind] < to_starts[kind])
        if worst[kind] < _CLOSE and len(renewals):
            return starts_after(renewals, len(series.files))
    return None


def layout_of(series: Series, starts: Ints, later: int) -> tuple[bool, bool | None]:
    """`deformed` and `material` of `References`, from a frame that is measured from another.

    `material` is None where both files have the same positions: those may be a fixed grid's.
    """
    stated, export = series.settings.positions, series.export(later)
    if export.displacement is None:
        raise InputError(f"{export.path}: holds positions only, which 'measured_from' does not apply to")
    gaps = gaps_between(series.export(int(starts[later])), export)
    if stated == "deformed" or gaps is None:
        return stated == "deformed", False
    if gaps.to_starts[0] < _CLOSE and gaps.to_starts[0] <= gaps.to_ends.min():
        return False, stated == "reference" if stated or export.format.piv else None
    return stated is None and _holds_ends(series, gaps.to_ends), False


def _holds_ends(series: Series, misfits: Floats) -> bool:
    """At an even rate both kinds of positions fit. Then the first file's starts are the ones on a grid."""
    if series.settings.positions is not None:
        return series.settings.positions == "deformed"
    if misfits.min() < _CLOSE < misfits.max() / 2:
        return bool(misfits[1] < misfits[0])
    first = series.export(0)
    shown = shown_deformed(first, first) if len(first.positions) else None
    if shown is None and misfits.min() < min(_CLOSE, float(misfits.max()) / 5):
        return bool(misfits[1] < misfits[0])
    return first.format.deformed if shown is None else shown
