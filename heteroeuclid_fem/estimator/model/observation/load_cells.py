"""What one load cell on an axis says of the two grips on that axis.

Clamps on another axis take a part of the load in shear, so the two forces differ, and either may be the one
that was read.
"""

import numpy as np

from heteroeuclid_fem.experiment.experiment import UNMEASURED, Frame
from heteroeuclid_fem.support.arrays import Floats, Ints

_NET_FORCE = 0.3
"""The sd of half of the difference, as a share of the largest reading. It is broad: equilibrium decides."""


def in_pairs(frame: Frame) -> bool:
    """Whether the grips are up to three pairs of a low and a high end, each with one reading."""
    count = len(frame.forces)
    used = np.array_equal(np.unique(frame.codes[frame.codes > 0]), np.arange(count) + 1)
    return used and count in (2, 4, 6) and np.array_equal(frame.forces[::2], -frame.forces[1::2])


def shares_load(codes: Ints) -> bool:
    """Whether clamps on one axis take a part of another axis's load."""
    return bool(_pairs(codes).size)


def on_both_ends(loads: Floats) -> Floats:
    """Rows of loads as rows of grips."""
    return np.stack([-loads, loads], axis=1).reshape(2 * len(loads), *loads.shape[1:])


def grip_modes(codes: Ints, readings: Floats, fitted: Floats) -> tuple[Floats, Floats]:
    """Two sets of grips × axes, with unit priors: each grip's force less its reading.

    The first is the difference, which is a frame's own. The second goes from −1 to 1 as the load cell goes
    from one end to the other, and holds for the whole test.
    """
    pairs = _pairs(codes)
    halves = (fitted @ pairs) / 2
    return _NET_FORCE * np.abs(readings).max() * pairs, np.sign(readings)[:, None] * pairs * halves


def as_read(codes: Ints, forces: Floats, ends: Floats) -> Floats:
    """What the load cells read of the grips' `forces`. `ends` are the weights of the second set of modes."""
    pairs = _pairs(codes)
    halves = (forces @ pairs) / 2
    return forces - pairs @ halves - np.sign(forces) * (pairs @ (halves * ends))


def _pairs(codes: Ints) -> Floats:
    """Grips × the axes along which other clamps carry shear."""
    grips, held = np.unique(codes[codes > 0]), (codes > 0).any(axis=1)
    sheared = [own for own in codes[held].T if (own == UNMEASURED).any() and (own > 0).any()]
    return np.array([np.isin(grips, own) for own in sheared], dtype=float).reshape(-1, len(grips)).T
