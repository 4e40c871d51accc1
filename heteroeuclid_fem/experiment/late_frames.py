"""Frames that were dropped or came late, as the travel of the grips shows them."""

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

_STEADY, _LATE = 0.04, 0.12
"""How closely the strain follows the travel while frames are on time, and by how much it leads a late one."""


def lost_times(times: Floats, strains: Floats, clock: Floats, travel: Floats) -> Floats:
    """For each frame: the time that passed since the one before it, beyond what their stated `times` say.

    While frames are on time, the strain grows by the same amount for each mm of travel. Where it suddenly
    grows by more, more time has passed. A slow change is no sign of that, since a specimen may neck or slip.
    """
    moves, lost = np.diff(np.interp(times, clock, travel), prepend=np.interp(0, clock, travel)), 0 * times
    spans = np.diff(times, prepend=0.0)
    speeds = np.abs(moves) / np.where(spans > 0, spans, np.inf)
    moving = np.flatnonzero(speeds > 0.9 * np.quantile(speeds, 0.75))
    gains = np.abs(np.diff(strains, prepend=0.0)[moving] / moves[moving])
    steady = (np.abs(np.diff(gains)) < _STEADY * gains[1:]) & (gains[1:] > 0.3 * np.median(gains))
    if len(gains) < 4 or not steady.any():
        return lost
    leads = gains / np.median(gains[1:][steady & (gains[1:] < (1 + _STEADY) * gains[1:][steady].min())]) - 1
    late = leads > _LATE
    if (np.diff(leads) > _LATE).any() and np.mean(np.abs(leads[~late]) < _STEADY) > 0.75 and not late[0]:
        lost[moving] = late * leads * spans[moving]
    return lost
