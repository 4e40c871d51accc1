"""The force behind a log's stresses: times the area that the machine divided it by."""

import re

import numpy as np

from heteroeuclid_fem.io.force_keys import ForceSource, Unsettled
from heteroeuclid_fem.io.logs.columns import stress_columns, unit_of
from heteroeuclid_fem.io.logs.preamble import size_above
from heteroeuclid_fem.io.logs.rig import Rig
from heteroeuclid_fem.io.table import Table, plain
from heteroeuclid_fem.io.units import AREA, LENGTH, STRESS_WORDS
from heteroeuclid_fem.support.arrays import Floats

_TRUE = re.compile("true|cauchy|wahr|vraie|hencky|^log|真")
_NOMINAL = re.compile(r"nom|engineering|(?<!l)eng|techn|nenn|piola|pk1|公称|工程")
_BY_STANDARD = re.compile(f"(tensile|compressive|zug|druck)({STRESS_WORDS}|strain)")
"""The standards for tension and compression define these on the unloaded specimen."""
STRAIN_WORDS = "strain|dehnung|ひずみ|应变"
_AREA = "area|querschnitt|querschnittsfläche|fläche|断面積|面积"
_SIDES = {"thickness": "thickness|dicke|厚さ|厚度", "width": "width|breite|幅|宽度"}
LARGEST_STRAIN = 5.0
"""With no unit, more may be a percentage."""


def kind_of(table: Table, column: int) -> str:
    """Whether a stress or a strain is "nominal" or "true". Empty where the names do not tell."""
    names = [plain(name) for name in table.layout.names]
    name = names[column] if names else ""
    if _TRUE.search(name):
        return "true"
    beside_true = any(_TRUE.search(other) and _TRUE.sub("", other) == name for other in names)
    return "nominal" if _NOMINAL.search(name) or _BY_STANDARD.search(name) or beside_true else ""


def nominal_first(table: Table) -> list[int]:
    """The nominal stresses, which need no strain, or else all."""
    columns = stress_columns(table)
    return [k for k in columns if kind_of(table, k) == "nominal"] or columns


def loaded_area(table: Table, column: int, keys: ForceSource, rig: Rig, specimen: str) -> tuple[Floats, str]:
    """For each row, the area in mm² that turns this stress into a force; and how it was found."""
    kind = keys.stress or kind_of(table, column)
    if not kind:
        raise Unsettled(
            f"{table.path}: column {table.label(column)} may be a nominal or a true stress. In the force "
            'table, give stress = "nominal" if it is the force over the unloaded area, or stress = "true"',
            "stress",
            "nominal",
        )
    area, source = unloaded_area(table, keys, rig, specimen)
    stretch = _stretch(table, column) if kind == "true" else np.ones(len(table.rows))
    return area / stretch, f"as a {kind} stress on {area:.4g} mm², {source}"


def unloaded_area(table: Table, keys: ForceSource, rig: Rig, specimen: str) -> tuple[float, str]:
    if keys.area:
        return keys.area, "as given"
    separator = table.layout.separator
    stated = size_above(table.preamble, separator, _AREA, specimen)
    if stated and stated.unit in AREA and stated.value > 0:
        return stated.value * AREA[stated.unit], "as the log states"
    sides, from_log = [], False
    for side, words in _SIDES.items():
        given, size = getattr(rig, side), size_above(table.preamble, separator, words, specimen)
        if size and size.unit in LENGTH and size.value > 0:
            given, from_log = size.value * LENGTH[size.unit], True
        elif size and not (given and abs(size.value / given - 1) < 0.01):
            given = None
        sides.append(given or 0.0)
    area = sides[0] * sides[1]
    if not area or (stated and not abs(stated.value / area - 1) < 0.01):
        raise Unsettled(
            f"{table.path}: holds stresses, and does not settle the area that the force was divided by. "
            "Give 'area' in the force table, in mm²",
            "area",
            20.0,
        )
    return area, "from the log's thickness and width" if from_log else "from thickness and width"


def _stretch(table: Table, stress: int) -> Floats:
    """A machine gets its true stress from its own strain, as if the volume stayed the same."""
    columns = [k for k, name in enumerate(table.layout.names) if re.search(STRAIN_WORDS, plain(name))]
    for kind in ("nominal", "true"):
        fitting = [k for k in columns if kind_of(table, k) == kind and np.isfinite(table.values[:, k]).any()]
        if len(fitting) != 1:
            continue
        unit, strain = unit_of(table, fitting[0]), table.values[:, fitting[0]]
        strain = strain / 100 if unit == "%" else strain
        if unit == "%" or (unit in ("", "1", "mm/mm", "m/m", "in/in") and np.nanmax(strain) < LARGEST_STRAIN):
            stretch = 1 + strain if kind == "nominal" else np.exp(strain)
            return np.where(stretch > 0, stretch, np.nan)
    raise Unsettled(
        f"{table.path}: column {table.label(stress)} is a true stress, which gives the force only with one "
        "column of true or engineering strain, in % or mm/mm. Export the force, and name it with 'column'",
        "column",
        "Force",
    )
