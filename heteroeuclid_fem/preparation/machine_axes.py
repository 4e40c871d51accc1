"""Whether a biaxial machine's X and Y are the image's, as the names of its columns suggest."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.io.force_keys import Unsettled
from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.table import plain
from heteroeuclid_fem.preparation.elongation import elongations
from heteroeuclid_fem.support.arrays import Floats

_ALIKE, _UNLIKE = 0.02, 0.15
"""By how much the two axes may differ for a swap to be harmless, and must differ to be told apart."""
_BIOTESTER = {"setname", "xsize", "ysize"}
"""The columns of a CellScale BioTester, whose camera is built in, with its X along the image's rows."""


def check_axes(series: Series, logs: Sequence[Log], forces: Floats, travels: Floats | None) -> None:
    """Refuse columns that the frames do not bear out. `forces` and `travels` are files × loads."""
    loads, known = series.settings.load, np.flatnonzero(np.isfinite(forces).all(axis=1))
    if not len(known) or np.ptp(forces[known], axis=1).max() < _ALIKE * np.abs(forces[known]).max():
        return
    frames = known[np.unique(np.linspace(0, len(known) - 1, 9).round().astype(int))]
    agrees = None
    if all(load.direction in (None, load.axis) for load in loads):
        strains = np.column_stack([elongations(series, frames, load).strains for load in loads])
        agrees = None if travels is None else _same_order(strains, np.abs(travels[frames]))
        # Fibres can make the less strained axis carry more, so forces can only speak for the names.
        if agrees is None and _same_order(strains, forces[frames]):
            agrees = True
    table = logs[0].table
    if agrees or (agrees is None and {*map(plain, table.layout.names)} >= _BIOTESTER):
        return
    labels = " and ".join(log.table.label(log.force_column) for log in logs)
    cause = "the frames do not show that they are the image's"
    if agrees is False:
        cause = "the frames stretch most along another axis than the machine does"
    raise Unsettled(
        f"{table.path}: {labels} are along the machine's axes, and {cause}. "
        "Give 'column' in each force table",
        "column",
        table.layout.names[logs[0].force_column],
    )


def _same_order(strains: Floats, logged: Floats) -> bool | None:
    """Whether the same axis leads in both, where the strains differ most. None if no axis leads plainly."""
    strains, logged = np.abs(np.nan_to_num(strains)), np.abs(np.nan_to_num(logged))
    frame = int(np.ptp(strains, axis=1).argmax())
    if any(np.diff(np.sort(values[frame])).min() <= _UNLIKE * values.max() for values in (strains, logged)):
        return None
    return bool((strains[frame].argsort() == logged[frame].argsort()).all())
