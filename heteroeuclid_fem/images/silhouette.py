"""Which pixels of the reference image show the specimen.

The blocks that were followed give it roughly. Near its edge, a pixel's grey tells it from a plain background.
From a patterned one, it differs by moving with the specimen.
"""

import cv2
import numpy as np
from scipy.ndimage import binary_fill_holes

from heteroeuclid_fem.images.grid import Grid, closed, filled, grown, largest_piece, opened, pieces, windowed
from heteroeuclid_fem.images.motion import Motion
from heteroeuclid_fem.support.arrays import Bools, Floats

_RIGID = 0.05
"""A jaw strains by less than this share of the specimen's strain."""
_UNSURE = 2.5
"""In blocks: how far the edge may lie from that of the followed ones."""
_ROUNDS = 3
"""In each, the motion near the edge is measured with less of the background in its windows."""
_PLAIN = 12.0
"""A plain background's greys scatter so many times less than the specimen's differ from them."""
_DISTINCT = 3.0
"""A patterned one must match so many times worse than the specimen does."""
_OPENING = 1.5
"""A hole grows at least so many times as much as the specimen around it."""
_ALIKE = 0.25
"""How far the greys of one pattern may differ from place to place, as a share of their sd."""
_LEAST_SLIT = 20
"""In blocks."""
_NARROW = 5.0
"""Half the width of the widest slit, in blocks."""


def silhouette(motion: Motion) -> Bools:
    grid, shape, jaws = motion.grid, motion.reference.shape, _jaws(motion)
    view = grid.cropped(np.ones(shape)) > 0
    possible, moving = view & ~_pixels(grid, jaws), motion.moving & ~jaws
    sure, mask = (_pixels(grid, grown(moving, radius)) & possible for radius in (-_UNSURE, 0))
    background = view & ~_pixels(grid, grown(motion.moving, _UNSURE))
    if sure.any() and background.any():
        is_plain, unlike = _beside_plain(motion, sure, background)
        for _ in range(1 if is_plain[grown(mask, 2) & ~mask].mean() > 0.9 else _ROUNDS):
            motion = motion.within(grid.pasted(grown(mask, -2), shape))
            found = np.where(is_plain, unlike, _moving_along(motion, sure, background, mask))
            mask = largest_piece(opened(found & possible & ~background, 2) | sure)
    mask = _with_true_gaps(motion, mask & ~_parting(motion, mask), closed(mask, _NARROW * grid.block))
    mask = largest_piece(mask)
    return grid.pasted(_with_true_gaps(motion, mask, binary_fill_holes(mask)), shape)


def _pixels(grid: Grid, blocks: Bools) -> Bools:
    return grid.spread(blocks) > 0.5


def _jaws(motion: Motion) -> Bools:
    """The blocks around those that move rigidly. A stiff part between deforming ones is no jaw."""
    core = grown(motion.moving, -2)
    rigid = opened(core & (motion.strain < _RIGID * motion.usual_strain), 2)
    labels, sizes = pieces(opened(core & ~grown(rigid, 4), 2))
    hull = np.zeros(core.shape, np.uint8)
    if sizes.any():
        corners = cv2.findNonZero((sizes[labels] > 0.1 * sizes.max()).astype(np.uint8))
        cv2.fillConvexPoly(hull, cv2.convexHull(corners), (1,))
    return grown(rigid & ~grown(hull > 0, 3), 6) & (hull == 0)


def _nearest_mean(grid: Grid, values: Floats, side: Bools) -> Floats:
    cover = windowed(grid.means(side.astype(np.float32)), 2)
    means = windowed(grid.means(side * values), 2) / (cover + 1e-9)
    return grid.spread(filled(means, cover * (cover > 0.05)))


def _beside_plain(motion: Motion, sure: Bools, background: Bools) -> tuple[Bools, Bools]:
    """Where the background is plain, and what is specimen there. Speckles may be all that differs from it,
    so that is their envelope."""
    grid, greys = motion.grid, motion.grid.cropped(motion.reference)
    squares = (greys - _nearest_mean(grid, greys, background)) ** 2
    step = _nearest_mean(grid, squares, sure)
    spread = np.exp(_nearest_mean(grid, np.log(squares + 1e-4 * step + 1e-12), background))
    # Half way up the step, as a blurred edge is.
    found, is_plain = squares > step / 4, step > _PLAIN**2 * spread
    for radius in (2, 3, 5, 8, 12, 18):
        if (whole := closed(found, radius)).sum(where=sure & is_plain) >= 0.998 * (sure & is_plain).sum():
            break
    return is_plain, whole


def _moving_along(motion: Motion, sure: Bools, background: Bools, otherwise: Bools) -> Bools:
    mismatch = motion.mismatch
    inner, outer = (_nearest_mean(motion.grid, mismatch, side) for side in (sure, background))
    shares = ((mismatch - inner) / np.abs(outer - inner).clip(min=1e-9)).clip(max=1)
    return np.where(
        outer > _DISTINCT * inner, opened(cv2.GaussianBlur(shares, (0, 0), 2) < 0.35, 3), otherwise
    )


def _parting(motion: Motion, mask: Bools) -> Bools:
    """The bands that open wide, and that could not be followed for much of their length."""
    grid = motion.grid
    wide = grid.areas(motion.field.warp) - 1 > 2 * _OPENING * motion.usual_strain
    labels = pieces(band := grown(wide & (grid.means(mask.astype(np.float32)) > 0.5), 1))[0]
    failed = np.bincount(labels.ravel(), (band & ~motion.field.good).ravel())
    return _pixels(grid, failed[labels] > _LEAST_SLIT)


def _with_true_gaps(motion: Motion, mask: Bools, whole: Bools) -> Bools:
    """`whole` has some gaps of `mask` filled. Holes and slits open under load; glare and bare patches do
    not."""
    grid, (labels, sizes) = motion.grid, pieces(whole & ~mask)
    growth = grid.areas(motion.field.warp) - 1
    greys = grid.cropped(motion.reference)
    depths = cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    for label in np.flatnonzero(sizes > 4 * grid.block**2):
        pixels = labels == label
        gap, half_width = grid.means(pixels.astype(np.float32)) > 0.3, float(depths[pixels].max())
        around = grown(gap, 4 + np.sqrt(gap.sum())) & ~grown(gap, 2) & motion.moving
        if not (gap.any() and around.any()) or growth[gap].mean() / growth[around].mean() < _OPENING:
            continue
        # A gap with the specimen's own pattern is no hole. A narrow one is a slit that was closed at first.
        inside, beside = greys[pixels], greys[_pixels(grid, around)]
        is_alike = (
            np.hypot(inside.mean() - beside.mean(), inside.std() - beside.std()) < _ALIKE * beside.std()
        )
        if is_alike:
            is_slit = sizes[label] > 4 * half_width**2 and half_width < _NARROW * grid.block
            pixels &= is_slit & grown(depths > cv2.dilate(depths, np.ones((5, 5))) - 1.5, 1)
        whole = whole & ~pixels
    return whole
