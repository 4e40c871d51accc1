"""What PIVlab's title lines and units say: which two images a file compares, and its time step."""

import re
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.io.table import Table
from heteroeuclid_fem.support.errors import InputError

_IMAGES = re.compile(r"\bA: ([^\n]{1,300}?) & B: ([^\n]{1,300}?)(?:[,;\t\" ]+conversion|[,;\t\" ]*$)", re.M)
_RATE = re.compile(r"(.+?)\s*/\s*(frame|image|s)", re.I)
_FACTOR = r"conversion factor {} \([^)]*\): *(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"


def compared_images(table: Table) -> tuple[str, str] | None:
    """The names of the image that the motion starts from, and of the one that it leads to."""
    match = _IMAGES.search(table.preamble)
    if match is None:
        return None
    # A spreadsheet turns the comma before a TIFF file's layer into its own separator.
    start, end = (re.sub(r"[,;\t\" ]+", " ", name).strip() for name in match.groups())
    return start, end


def is_per_frame(table: Table, columns: list[int]) -> bool:
    """Whether the displacements are in a unit such as px/frame or m/s."""
    return any(_RATE.fullmatch(table.layout.units[column]) for column in columns)


def as_lengths(table: Table, columns: list[int], unit_given: bool) -> Table:
    """With these columns as the motion between the two images. The user's unit takes them as they stand."""
    units, factors = list(table.layout.units), np.ones(table.layout.width)
    for column in columns:
        if rate := _RATE.fullmatch(units[column]):
            units[column] = rate[1]
            if rate[2].lower() == "s" and not unit_given:
                factors[column] = _time_step(table, rate[1])
    return replace(table, layout=replace(table.layout, units=tuple(units)), values=table.values * factors)


def _time_step(table: Table, unit: str) -> float:
    """PIVlab gives the factors from px to m and from px/frame to m/s, which has the sign of an axis."""
    found = [re.search(_FACTOR.format(name), table.preamble, re.I) for name in ("xy", "uv")]
    factors = [abs(float(match[1].replace(",", "."))) for match in found if match]
    if len(factors) < 2 or not all(factors):
        raise InputError(
            f"{table.path}: holds velocities in {unit}/s, and does not give the time between its images. "
            f'Export it with PIVlab\'s file information, or give displacement_unit = "{unit}" if that was 1 s'
        )
    return factors[0] / factors[1]
