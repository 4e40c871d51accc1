"""From a film to the displacements of a grid of points on its specimen."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from heteroeuclid_fem.images.film import Film
from heteroeuclid_fem.images.grid import Grid, closed, grown, pieces, windowed
from heteroeuclid_fem.images.motion import first_motion
from heteroeuclid_fem.images.pattern import block_for
from heteroeuclid_fem.images.silhouette import silhouette
from heteroeuclid_fem.images.tracking import Field, Tracker
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.cores import cores
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Milestone, Progress

FOLLOWED, CORRUPT, LOST, TORN = range(4)
"""What became of an image."""
_STEPS = 16
"""A film is followed in at least so many, where it has the images."""
_KEPT = 0.7
"""An image is lost if it keeps less than this share of the last one's windows, as a blurred one does."""
_MOST_LOST = 8
"""In a row. The rest are then not tried."""
_DEPTH = 1.2
"""The least distance of a point from the edge, in blocks."""
_ROUGHNESS = 3.5
"""The median size of the fourth difference of unit noise, where neighbours have a correlation of 0.4."""
_AT_KINK = 0.25
_TEAR = 0.01
"""The least area of a tear, in blocks for each point."""
_ADVICE = (
    "Spray or stamp dots of about five pixels over the whole specimen, dark on light or light on dark, "
    "light it evenly, and film it with little compression"
)


@dataclass(frozen=True, eq=False)
class Correlation:
    """Lengths are in pixels, from the middle of the top left one."""

    mask: Bools
    """Where the reference image shows the specimen."""
    window: float
    """The sd of the Gaussian over which each displacement is a mean."""
    points: Floats
    fates: Ints
    """Of each image that was asked for."""
    values: Floats
    """Those images × points × (u, v, their sds, and the correlation). NaN where a point was not followed."""
    out_of_view: Ints
    """How many points have left each image."""


def correlate(
    film: Film, reference: int, wanted: Sequence[int], mask: Bools | None, progress: Progress
) -> Correlation:
    """`wanted` lead away from the reference image, forwards or backwards. A `mask` is the user's."""
    cv2.setNumThreads(cores())
    steps = list(dict.fromkeys(np.linspace(reference, wanted[-1], _STEPS + 1).round().astype(int)))
    progress("Finding the specimen")
    first, mask, block = _specimen(film, reference, steps[1:], mask)
    tracker = Tracker(Grid.around(mask, block), first, mask)
    sites, rows = _sites(tracker.grid, mask), {index: row for row, index in enumerate(wanted)}
    fates, out_of_view = np.full(len(wanted), LOST), np.zeros(len(wanted), dtype=int)
    values = np.full((len(wanted), sites.sum(), 5), np.nan, np.float32)
    order, lost = sorted({*wanted, *steps[1:]}, key=lambda index: abs(index - reference)), 0
    for number, (index, image) in enumerate(zip(order, film.images(order), strict=True), start=1):
        progress(Milestone.counting("Correlating image", number, len(order)))
        row = rows.get(index, slice(0))
        if image is None or image.shape != first.shape:
            fates[row] = CORRUPT
            continue
        field = tracker.followed(image, refinements=2 * (index in rows))
        if _is_torn(tracker, field, sites):
            fates[[abs(k - reference) >= abs(index - reference) for k in wanted]] = TORN
            break
        if field.good.sum() <= _KEPT * (tracker.field.good & field.in_view).sum():
            if (lost := lost + 1) == _MOST_LOST:
                break
            continue
        tracker.field, lost, fates[row], out_of_view[row] = field, 0, FOLLOWED, (sites & ~field.in_view).sum()
        measured = np.dstack([field.displacement, _noise(field), field.correlation])
        # A window beside a failed one holds some of what made that fail.
        clean = field.good & ~grown(~field.good & field.in_view & (tracker.template.cover > 0.99), 1)
        values[row] = np.where(clean[:, :, None], measured, np.nan)[sites]
    if not (fates == FOLLOWED).any():
        raise InputError(
            f"{film.file(wanted[0])}: the specimen cannot be followed into this image. {_ADVICE}"
        )
    return Correlation(mask, tracker.grid.window, tracker.grid.centres[sites], fates, values, out_of_view)


def _specimen(film: Film, reference: int, steps: list[int], mask: Bools | None) -> tuple[Floats, Bools, int]:
    """The reference image, the specimen in it, and the size of the blocks."""
    file, first = film.file(reference), next(film.images([reference]))
    if first is None:
        raise InputError(f"{file}: the reference image is corrupt. The key 'reference' names another")
    if mask is not None and mask.shape != first.shape:
        sizes = (f"{shape[1]:,} × {shape[0]:,}" for shape in (first.shape, mask.shape))
        raise InputError("{}: has {} pixels, but the mask has {}".format(file, *sizes))
    images = (image for image in film.images(steps) if image is not None and image.shape == first.shape)
    if (motion := first_motion(first, images, mask)) is None:
        raise InputError(
            f"{file}: no pattern moves in these images. If the specimen does, it has none. {_ADVICE}"
        )
    mask = silhouette(motion) if mask is None else mask
    if not mask.any() or (block := block_for(motion, mask)) is None:
        raise InputError(f"{file}: the specimen has too little pattern to follow. {_ADVICE}")
    return first, mask, block


def _sites(grid: Grid, mask: Bools) -> Bools:
    """Every second block each way, unless its window reaches far beyond the edge, or across a slit."""
    inside = grid.cropped(mask) > 0
    labels, sizes = pieces(closed(inside, 2 * grid.block) & ~inside)
    clear = grown(inside, -_DEPTH * grid.block) & ~grown(sizes[labels] > grid.block**2, 2.5 * grid.block)
    sites = np.zeros(grid.shape, dtype=bool)
    sites[::2, ::2] = grid.means(clear.astype(np.float32))[::2, ::2] > 0.5
    return sites


def _noise(field: Field) -> Floats:
    """At a kink, as along an interface, a window also errs by a share of what it smooths away."""
    smoothed = windowed((field.warp - field.displacement) ** 2 * field.good[:, :, None])
    return np.sqrt((_excess_noise(field) * field.sd) ** 2 + _AT_KINK**2 * smoothed)


def _excess_noise(field: Field) -> float:
    """The factor by which the points are rougher than their greys account for, as after compression."""
    moves = np.where(field.good[:, :, None], field.displacement, np.nan)[::2, ::2]
    sds = field.sd[::2, ::2]
    ratios = np.append(np.diff(moves, 4, axis=0) / sds[2:-2], np.diff(moves, 4, axis=1) / sds[:, 2:-2])
    ratios = np.abs(ratios[np.isfinite(ratios)])
    return max(float(np.median(ratios)) / _ROUGHNESS, 1.0) if len(ratios) else 1.0


def _is_torn(tracker: Tracker, field: Field, sites: Bools) -> bool:
    """Whether a line of windows has failed and opened; or a piece is gone, and the rest has sprung back."""
    grid, last = tracker.grid, tracker.field
    if (kept := field.good & last.good).sum() < 0.1 * last.good.sum():
        return False
    before, now = (np.median(grid.strains(each.warp)[kept]) for each in (last, field))
    if now < 0.9 * before and kept.sum() < 0.9 * (last.good & field.in_view).sum() and before > 0.02:
        return True
    areas = grid.areas(field.warp)
    opening = areas / np.percentile(areas[field.good], 95) - 1
    crack = (opening > 0.5) & closed(field.good, 8) & ~field.good & field.in_view & grown(sites, 1.5)
    return bool(np.bincount(pieces(crack)[0][crack], opening[crack], 1).max() > _TEAR * sites.sum())
