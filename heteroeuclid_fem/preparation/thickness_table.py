"""A table of a sheet's thickness from place to place."""

from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.thickness_map import ThicknessMap
from heteroeuclid_fem.io.table import read_table
from heteroeuclid_fem.io.units import LENGTH, spelt
from heteroeuclid_fem.preparation.given_regions import places_in_mm
from heteroeuclid_fem.support.errors import InputError

_FARTHEST = 5.0
"""The factor by which the table's median may differ from `thickness`. More is a wrong unit."""


def read_thickness_map(path: Path, experiment: Experiment) -> ThicknessMap:
    if experiment.model is Model.SOLID:
        raise InputError(f"{path}: a map of thickness is for a sheet, and this test is of a volume")
    table = read_table(path)
    if (column := table.find("thickness", "t")) is None or None in (table.find("x"), table.find("y")):
        raise InputError(f"{path}: needs columns named x, y and thickness")
    values, unit = (
        table.complete("x", "y", table.layout.names[column])[:, 2],
        spelt(table.layout.units[column]),
    )
    if unit and unit not in LENGTH:
        raise InputError(f"{path}: '{unit}' is no unit of thickness. It may be {', '.join(LENGTH)}")
    if (values <= 0).any():
        raise InputError(f"{table.place(int(np.argmax(values <= 0)))}: a thickness must be above 0")
    ratios = values * LENGTH[unit or "mm"] / experiment.thickness
    if not 1 / _FARTHEST < np.median(ratios) < _FARTHEST:
        raise InputError(
            f"{path}: its thickness is about {np.median(ratios) * experiment.thickness:.3g} mm, and the key "
            f"'thickness' says {experiment.thickness:g} mm. Put its unit in the header, as in thickness [um]"
        )
    placement, columns = experiment.placement, [table.index("x"), table.index("y")]
    places = places_in_mm(table, columns, experiment, np.arange(2)) - placement.origin[:2]
    return ThicknessMap(np.linalg.lstsq(placement.rotation[:2, :2], places.T)[0].T, ratios)
