"""The marks by which DIC and PIV programs say that a point failed."""

import numpy as np

from heteroeuclid_fem.io.table import Table, plain
from heteroeuclid_fem.support.arrays import Bools

_FAILED = {"sigma": -1, "match": -1} | dict.fromkeys(["valid", "isvalid", "converged", "stereoconverged"], 0)
_DICE_FAILED = {"gamma": -1, "beta": -1}
"""Other programs have angles by these names."""
_GOOD = {"vectortype": (1, 3), "typevector": (1, 3)}
"""PIVlab has 0 for a masked vector, 2 for an interpolated one, and 3 for one from the second peak."""
_OPENPIV_GOOD = {"flags": (0,), "mask": (0,)}


def failed_points(table: Table) -> Bools:
    """The rows that any flag column marks."""
    names = [plain(name) for name in table.layout.names]
    openpiv, dice = is_openpiv(table), not {"coordinatex", "modelcoordinatesx"}.isdisjoint(names)
    bad_values = _FAILED | (_DICE_FAILED if dice else {}) | ({} if openpiv else {"mask": 0})
    good_values = _GOOD | (_OPENPIV_GOOD if openpiv else {})
    failed = np.zeros(len(table.values), dtype=bool)
    for name, column in zip(names, table.values.T, strict=False):
        if name in bad_values:
            failed |= column == bad_values[name]
        elif name in good_values:
            failed |= np.isfinite(column) & ~np.isin(column, good_values[name])
    return failed


def is_openpiv(table: Table) -> bool:
    """Its mask is 0 at a good vector, where any other program's is 1."""
    names = {plain(name) for name in table.layout.names} - {""}
    if names == {*"xyuv", "flags"} or (names >= {*"xyuv", "mask"} and names & {"flags", "sig2noise"}):
        return True
    # Its older versions wrote no flags, so only the values tell their files from a plain table.
    if names != {*"xyuv", "mask"} or not table.preamble.lstrip('" ').startswith("#"):
        return False
    u, mask = (table.values[:, table.index(name)] for name in ("u", "mask"))
    measured = np.isfinite(u) & (u != 0)
    return bool((measured & (mask == 0)).sum() > (measured & (mask != 0)).sum())
