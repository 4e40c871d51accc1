"""Pair frames with a log's rows: by the images' names, one row to a frame, or from the exports."""

import re
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.table import Table
from heteroeuclid_fem.preparation.clocks import frames_since_start
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError


def named_rows(series: Series, log: Log) -> dict[int, int]:
    """Frame to row, where the log names each image and the exports are named after them."""
    stems = [_image_stem(file.name) for file in series.files]
    if len(set(stems)) < len(stems):
        return {}
    for column in np.flatnonzero(np.isnan(log.table.values).all(axis=0)):
        cells = (log.table.cell(row, int(column)).replace("\\", "/") for row in range(len(log.table.rows)))
        images = [cell.rpartition("/")[2].lower() for cell in cells]
        rows = {_image_stem(image): row for row, image in enumerate(images)}
        found = {frame: rows[stem] for frame, stem in enumerate(stems) if stem in rows}
        if found and len(rows) == len(set(images)):
            return found
    return {}


def _image_stem(name: str) -> str:
    """Without its endings, of which an export may have two. Digits after a dot are no ending."""
    return re.split(r"\.(?!\d)", name.lower())[0]


def rows_of_frames(series: Series, log: Log) -> tuple[dict[int, int], str]:
    force, rows, how = log.force, named_rows(series, log), "by the images' names"
    if not rows:
        counts, first = frames_since_start(series, log.keys)
        rows = {frame: row for frame, row in enumerate(counts) if 0 <= row < len(force)}
        how = f"one row to a frame from frame {first}"
    return rows, how


def at_rows(series: Series, column: Floats, rows: dict[int, int]) -> tuple[Floats, float]:
    """The column's value for each file, and its first value."""
    values = np.full(len(series.files), np.nan)
    values[list(rows)] = column[list(rows.values())]
    return values, float(np.append(column[np.isfinite(column)], np.nan)[0])


def rows_of_exports(series: Series, frames: Ints) -> Table:
    """A row of each of these frames, for the columns that hold one value for a whole frame."""
    rows = [series.export(frame).first_row for frame in frames.tolist()]
    found = [row for row in rows if row is not None]
    if not found:
        raise InputError(f"{series.files[frames[0]]}: has no force column. Give 'log' in the force table")
    layout = found[0].layout
    for row in found:
        if (row.layout.names, row.layout.units, row.layout.width) != (
            layout.names,
            layout.units,
            layout.width,
        ):
            raise InputError(f"{row.path}: its columns differ from those of {found[0].path.name}")
    values = np.vstack([np.full(layout.width, np.nan) if row is None else row.values for row in rows])
    return replace(found[0], values=values, rows=["" if row is None else row.rows[0] for row in rows])
