"""One frame of a DIC or DVC export, as points in mm."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.cloud import spread_along_z
from heteroeuclid_fem.io import istra
from heteroeuclid_fem.io.formats import MATRICES, Format, Reading, displacement_columns, recognise
from heteroeuclid_fem.io.frame_tables import TIME_NAMES, FrameTable, Stack, stack_of_rows
from heteroeuclid_fem.io.layout import split
from heteroeuclid_fem.io.limits import MAX_POINTS
from heteroeuclid_fem.io.matlab import read_matlab
from heteroeuclid_fem.io.settings import ExportOptions
from heteroeuclid_fem.io.table import Table, read_table
from heteroeuclid_fem.io.text import to_number
from heteroeuclid_fem.io.units import LENGTH, PIXEL, TIME, spelt
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

MATRIX_NAME = re.compile(r"(.*[_ .-])([uvwxyz])(\s*(?:\[([^\]]*)\])?\.\w+)", re.I)
"""A component's letter, and perhaps its unit, just before the file's ending."""
_SURELY_MM, _HARDLY_MM = 150, 500
"""Positions with no unit are in mm if they span less than the first, and in pixels from the second on."""


@dataclass(frozen=True, eq=False)
class Export:
    """The points of one frame that did not fail."""

    path: Path
    format: Format
    positions: Floats
    """As the file gives them, which may be deformed."""
    displacement: Floats | None
    """None where the file holds positions only."""
    unit: str
    """Of the file's positions; empty where mm was assumed."""
    failed: int
    ids: Floats | None = None
    time: float | None = None
    first_row: Table | None = None
    """For columns that hold one value for the whole frame, such as a force."""
    clock: float | None = None
    """In place of a `time` since the start: in s from any moment."""
    window: float = 0.0
    """The sd of a subset in mm, where the file gives its size."""
    unitless: bool = False
    """Nothing but `mm_per_pixel` says what the displacements are in."""
    rows: int | None = None
    """How many rows the file has, where it has no id column and their numbers stand in for ids."""


def read_stack(path: Path, options: ExportOptions, limit: int = MAX_POINTS) -> Stack:
    """The frames of a file of any kind. A table may have up to `limit` rows."""
    if path.suffix.lower() == ".mat":
        return read_matlab(path)
    if path.suffix.lower() in istra.SUFFIXES:
        step = istra.read_istra(path)
        return Stack([""], [1], lambda _: step)
    return stack_of_rows(read_table(path, limit=limit), options.columns)


def read_export(path: Path, options: ExportOptions) -> Export:
    """A file that holds one frame."""
    stack = read_stack(path, options)
    if len(stack.names) > 1:
        raise InputError(f"{path}: holds {len(stack.names):,} frames, so 'frames' must name it alone")
    return export_of(stack.read(0), options)


def export_of(frame: FrameTable, options: ExportOptions) -> Export:
    """Recognise a frame's columns and units, drop its failed points, and convert the rest to mm."""
    table, path = frame.table, frame.table.path
    if len(table.rows) > MAX_POINTS:
        raise InputError(f"{path}: has more than {MAX_POINTS:,} rows in one frame, which is the limit")
    if not table.layout.names and options.columns.x is None and MATRIX_NAME.fullmatch(path.name):
        return _read_matrices(path, options)
    reading = recognise(table, options.columns)
    reading = replace(reading, format=frame.format or reading.format)
    stated = re.search(r"length\s*:\s*([^\s;,\"]+)", table.preamble, re.I)
    default = stated[1] if stated else reading.format.unit
    reading = _without_lone_z(table, reading)
    columns = reading.position + reading.displacement
    default = next(filter(None, (table.layout.units[column] for column in columns)), default)
    units = [_unit(table.layout.units[column] or default, options) for column in columns]
    if options.displacement_unit:
        units[len(reading.position) :] = [spelt(options.displacement_unit)] * len(reading.displacement)
    values = table.values[:, columns]
    good = np.isfinite(values).all(axis=1)
    for column, failed in reading.flags.items():
        good &= table.values[:, column] != failed
    good &= (table.values[:, reading.quality] >= options.min_quality).all(axis=1)
    if reading.id is not None and not reading.displacement:
        good &= np.isfinite(table.values[:, reading.id])
    if (blank := ~values.any(axis=1)).sum() > 1:
        good &= ~blank
    split_at = len(reading.position)
    if not units[0] and _look_like_pixels(values[good, :2], values[good, split_at : split_at + 2]):
        raise InputError(
            f"{path}: its positions have no unit, and look like pixels. "
            'Give mm_per_pixel, or length_unit = "mm"'
        )
    values = values[good] * [_factor(unit, options, path) for unit in units]
    positions, displacement = map(_in_space, np.hsplit(values, [split_at]))
    if reading.format.tracked:
        displacement -= positions
    ids = np.flatnonzero(good).astype(float) if reading.id is None else table.values[good, reading.id]
    subset = re.search(r"subset size\s*:\s*(\d+)", table.preamble, re.I) if units[0] == PIXEL else None
    first = [int(good.argmax())] if len(good) else []
    return Export(
        path,
        replace(reading.format, y_down=reading.format.y_down or units[0] == PIXEL),
        positions,
        displacement * _signs(options) if reading.displacement else None,
        PIXEL if PIXEL in units else units[0],
        int((~good).sum()),
        ids,
        _time(table, first[0]) if first else None,
        table.taking(first) if first else None,
        frame.clock,
        (int(subset[1]) / 12**0.5 if subset else frame.window) * _factor(units[0], options, path),
        not (default or options.length_unit or options.displacement_unit),
        None if reading.id is not None else len(good),
    )


def _without_lone_z(table: Table, reading: Reading) -> Reading:
    """With no third displacement it is a 2D measurement, whatever z says of the surface."""
    if len(reading.position) < 3 or len(reading.displacement) != 2:
        return reading
    if spread_along_z(table.values[:, reading.position]):
        raise InputError(f"{table.path}: its points spread along z, but it has no displacement along z")
    return replace(reading, position=reading.position[:2])


def read_node_positions(path: Path, options: ExportOptions) -> tuple[Floats, Table]:
    """The nodes of a DVC mesh: the columns x, y and z, or the first three of a table with no header."""
    table = read_table(path, limit=MAX_POINTS)
    columns = [table.index(axis) for axis in "xyz"] if table.layout.names else table.unnumbered[:3]
    if len(columns) < 3:
        raise InputError(f"{path}: needs the columns x, y and z of each node")
    if np.isnan(table.values[:, columns]).any():
        row = np.isnan(table.values[:, columns]).any(axis=1).argmax()
        raise InputError(f"{table.place(int(row))}: a node's position is not a number")
    return _lengths(table, columns, options), table


def read_node_displacements(path: Path, points: Floats, ids: Ints, options: ExportOptions) -> Export:
    """One row for each node of a DVC mesh. Failed nodes stay, as NaN."""
    table = read_table(path)
    if len(table.rows) != len(points):
        table = read_table(path, keep_empty_rows=True)
    if len(table.rows) != len(points):
        raise InputError(f"{path}: has {len(table.rows):,} rows, but the mesh has {len(points):,} nodes")
    table = _in_order_of(ids, table)
    columns = displacement_columns(table, options.columns)
    displacement = _lengths(table, columns, options) * _signs(options)
    failed = np.isnan(displacement).any(axis=1)
    if options.columns.quality is not None:
        failed |= ~(table.values[:, table.index(options.columns.quality)] >= options.min_quality)
    displacement[failed] = np.nan
    unit = _unit(table.layout.units[columns[0]], options)
    first_row = table.taking([0])
    form = Format("displacements of a mesh's nodes")
    return Export(path, form, points, displacement, unit, int(failed.sum()), first_row=first_row)


def _in_order_of(ids: Ints, table: Table) -> Table:
    """Rows that carry the nodes' own ids may come in any order."""
    if table.id_column is None:
        return table
    own = table.values[:, table.id_column]
    if not np.array_equal(np.sort(own), np.sort(ids)):
        return table
    return table.taking(np.argsort(own)[np.argsort(np.argsort(ids))])


def _read_matrices(path: Path, options: ExportOptions) -> Export:
    """MatchID's other export: one file for each component, laid out as the grid is."""
    files = _matrix_files(path)
    if "v" not in files or "u" not in files:
        raise InputError(f"{path}: is one component's matrix, and needs its U and V files beside it")
    matrices = {letter: read_table(file, keep_empty_rows=True).values for letter, (file, _) in files.items()}
    if (count := matrices["u"].size) > MAX_POINTS:
        raise InputError(f"{path}: has {count:,} points, and the limit is {MAX_POINTS:,}")
    units = {letter: _unit(unit or files["u"][1], options) for letter, (_, unit) in files.items()}
    for letter, matrix in matrices.items():
        if matrix.shape != matrices["u"].shape:
            raise InputError(f"{files[letter][0]}: its rows and columns differ from those of {path.name}")
    lengths = {key: matrix.ravel() * _factor(units[key], options, path) for key, matrix in matrices.items()}
    placed = "x" in files and "y" in files
    if not placed:
        if options.grid_step is None:
            raise InputError(f"{path}: has no X and Y matrices beside it. Export them, or give grid_step")
        step = options.grid_step * _factor(units["u"], options, path)
        lengths["y"], lengths["x"] = step * np.indices(matrices["u"].shape).reshape(2, -1)
    positions, displacement = (
        _in_space(np.column_stack([lengths[key] for key in keys if key in lengths]))
        for keys in ("xyz", "uvw")
    )
    good = np.isfinite(positions + displacement).all(axis=1)
    if (blank := ~np.hstack([positions, displacement]).any(axis=1)).sum() > 1:
        good &= ~blank
    form = replace(MATRICES, deformed=placed)
    return Export(
        path, form, positions[good], displacement[good] * _signs(options), units["u"], int((~good).sum())
    )


def _matrix_files(path: Path) -> dict[str, tuple[Path, str]]:
    """Each component's file and unit. They share a folder, or each has a folder named by its letter."""
    match = MATRIX_NAME.fullmatch(path.name)
    assert match is not None
    own_folder = path.parent.name.lower() == match[2].lower()
    folders = [f for f in path.parent.parent.iterdir() if f.is_dir()] if own_folder else [path.parent]
    matches = ((file, MATRIX_NAME.fullmatch(file.name)) for folder in folders for file in folder.iterdir())
    return {m[2].lower(): (file, m[4] or "") for file, m in matches if m and m[1] == match[1]}


def _unit(own: str, options: ExportOptions) -> str:
    return spelt(options.length_unit or own) or (PIXEL if options.mm_per_pixel else "")


def _factor(unit: str, options: ExportOptions, path: Path) -> float:
    if unit == PIXEL:
        if options.mm_per_pixel is None:
            hint = "" if options.length_unit else ". If it is not, give length_unit"
            raise InputError(f"{path}: is in pixels, so the experiment needs the key mm_per_pixel" + hint)
        return options.mm_per_pixel
    if unit and unit not in LENGTH:
        raise InputError(
            f"{path}: '{unit}' is no unit of length. length_unit may be {', '.join(LENGTH)} or pixel"
        )
    return LENGTH.get(unit, 1.0)


def _lengths(table: Table, columns: list[int], options: ExportOptions) -> Floats:
    factors = [_factor(_unit(table.layout.units[column], options), options, table.path) for column in columns]
    return table.values[:, columns] * factors


def _look_like_pixels(positions: Floats, displacement: Floats) -> bool:
    """Subsets are centred on pixels or between two, before the specimen moves."""
    span = np.ptp(positions, axis=0).max() if len(positions) else 0.0
    if not _SURELY_MM < span < _HARDLY_MM:
        return bool(span >= _HARDLY_MM)
    candidates = [positions, positions - displacement] if displacement.size else [positions]
    return any(own.min() >= 0 and np.abs(2 * own - np.round(2 * own)).max() < 0.02 for own in candidates)


def _signs(options: ExportOptions) -> Floats:
    return np.array([-1.0 if letter in options.negate else 1.0 for letter in "uvw"])


def _in_space(vectors: Floats) -> Floats:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _time(table: Table, row: int) -> float | None:
    """From a column, or from the stage table that GOM puts above the points."""
    if (column := table.find(*TIME_NAMES)) is not None and spelt(table.layout.units[column] or "s") in TIME:
        return float(table.values[row, column]) * table.factor(column, TIME)
    rows = [split(line.lower(), table.layout.separator) for line in table.preamble.split("\n")]
    for names, cells in pairwise(rows):
        if "relative_time" in names[: len(cells)]:
            cell = cells[names.index("relative_time")]
            return to_number(cell, "." if "." in cell else ",")
    return None
