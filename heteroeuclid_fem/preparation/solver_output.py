"""Recognise a log that a solver wrote together with the frames, in units that it never names."""

from contextlib import suppress

import numpy as np

from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Load
from heteroeuclid_fem.support.errors import InputError

_EXACT = 1e-6
"""No rig's travel agrees as closely with its images."""


def written_by_solver(series: Series, log: Log, load: Load, frame: int) -> bool:
    """Nothing has a unit, and at this frame's own time the log's travel is exactly its elongation."""
    if log.keys.unit or any(log.table.layout.units) or log.motion is None:
        return False
    export, time = series.export(frame), series.time(frame)
    if export.unit or export.displacement is None or time is None:
        return False
    along = export.positions[:, "xyz".index(load.axis)]
    moves = export.displacement[:, "xyz".index(load.direction or load.axis)]
    low, high = (moves[np.abs(along - end) <= _EXACT * np.ptp(along)] for end in (along.min(), along.max()))
    with suppress(InputError):
        travel = abs(np.interp(time, log.time, log.motion))
        return bool(np.abs(np.abs(high - low.mean()) - travel).max() < _EXACT * travel)
    return False
