"""One frame of a DIC or DVC export, as points in mm."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heteroeuclid_fem.experiment.cloud import spread_along_z
from heteroeuclid_fem.io import istra, pivlab
from heteroeuclid_fem.io.flags import failed_points
from heteroeuclid_fem.io.formats import MATRICES, Format, Reading, displacement_columns, recognise
from heteroeuclid_fem.io.frame_files import MATRIX_NAME, matrix_files, rank_files
from heteroeuclid_fem.io.frame_tables import TIME_NAMES, FrameTable, Stack, stack_of_rows
from heteroeuclid_fem.io.layout import split
from heteroeuclid_fem.io.limits import MAX_POINTS
from heteroeuclid_fem.io.matlab import read_matlab
from heteroeuclid_fem.io.settings import ExportOptions
from heteroeuclid_fem.io.table import Table, read_table
from heteroeuclid_fem.io.text import to_number
from heteroeuclid_fem.io.units import LENGTH, PIXEL, TIME, spelt
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_MAYBE_PIXELS, _HARDLY_MM = 150, 500
"""Positions with no unit look like pixels from the second span on, and from the first if they are whole."""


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
    """Of the file's positions; empty where nothing gives one, and they are taken as mm."""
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
    unit_known: bool = True
    """The file, its format or a key states the unit of the positions. Otherwise it has to be borne out."""
    per_frame: bool = False
    """The header calls the displacements the motion from one image to the next."""
    images: tuple[str, str] | None = None
    """The two images that the file says it compares."""
    noise: Floats | None = None
    """The sds of u and v at each point, in mm."""


def read_stack(path: Path, options: ExportOptions, limit: int = MAX_POINTS) -> Stack:
    """The frames of a file of any kind. A table may have up to `limit` rows."""
    if path.suffix.lower() == ".mat":
        return read_matlab(path, options)
    if path.suffix.lower() in istra.SUFFIXES:
        step = istra.read_istra(path)
        return Stack([""], [1], lambda _: step)
    return stack_of_rows(_with_other_ranks(read_table(path, limit=limit)), options.columns)


def _with_other_ranks(table: Table) -> Table:
    """Under MPI, each of DICe's ranks writes its own share of a frame's points."""
    files = rank_files(table.path)
    if len(files) == 1:
        return table
    if table.find("coordinate_x", "model_coordinates_x") is None and not all(map(Path.exists, files)):
        return table
    parts: list[Table] = []
    for file in files:
        if not file.exists():
            raise InputError(f"{file}: no such file, though DICe wrote this frame in {len(files)} parts")
        parts.append(table if file == table.path else read_table(file, limit=MAX_POINTS))
        if (parts[-1].layout.names, parts[-1].layout.width) != (table.layout.names, table.layout.width):
            raise InputError(f"{file}: its columns differ from those of {table.path.name}")
        if sum(len(part.rows) for part in parts) > MAX_POINTS:
            raise InputError(f"{file}: has more than {MAX_POINTS:,} rows in one frame, which is the limit")
    rows = [row for part in parts for row in part.rows]
    return replace(table, values=np.vstack([part.values for part in parts]), rows=rows)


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
    reading = _without_lone_z(table, reading)
    per_frame = pivlab.is_per_frame(table, reading.displacement)
    if per_frame:
        table = pivlab.as_lengths(table, reading.displacement, options.displacement_unit is not None)
    columns = reading.position + reading.displacement
    units, unit_known, unitless = _units(table, reading, options)
    values = table.values[:, columns]
    good = np.isfinite(values).all(axis=1) & ~failed_points(table)
    good &= (table.values[:, reading.quality] >= options.min_quality).all(axis=1)
    if reading.id is not None and not reading.displacement:
        good &= np.isfinite(table.values[:, reading.id])
    if (blank := ~values.any(axis=1)).sum() > 1:
        good &= ~blank
    split_at = len(reading.position)
    unscaled = not (unit_known or reading.format.calibrated or units[0] == PIXEL)
    if unscaled and _look_like_pixels(values[good, :2], values[good, split_at : split_at + 2]):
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
        (options.window or (int(subset[1]) / 12**0.5 if subset else frame.window))
        * _factor(units[0], options, path),
        unitless,
        None if reading.id is not None else len(good),
        unit_known,
        per_frame,
        pivlab.compared_images(table),
        _noise(table, good, _factor(units[-1], options, path)),
    )


def _noise(table: Table, good: Bools, factor: float) -> Floats | None:
    if len(columns := [k for name in ("sd_u", "sd_v") if (k := table.find(name)) is not None]) < 2:
        return None
    if not (noise := factor * table.values[good][:, columns]).min(initial=1) > 0:
        raise InputError(f"{table.path}: the columns sd_u and sd_v must hold numbers above 0")
    return noise


def _units(table: Table, reading: Reading, options: ExportOptions) -> tuple[list[str], bool, bool]:
    """The unit of each column of positions and displacements, and `unit_known` and `unitless` of `Export`."""
    of_positions, of_moves = (
        [table.layout.units[column] for column in columns]
        for columns in (reading.position, reading.displacement)
    )
    in_positions, in_moves = (next(filter(None, units), "") for units in (of_positions, of_moves))
    above = re.search(r"length\s*:\s*([^\s;,\"]+)", table.preamble, re.I)
    stated = options.length_unit or in_positions or (above[1] if above else "")
    usual = reading.format.unit
    if stated or (usual and not reading.format.calibrated):
        position_unit, known = stated or usual, True
    elif in_moves:  # Positions in pixels often go with displacements in mm.
        position_unit = PIXEL if options.mm_per_pixel and not usual else in_moves
        known = bool(usual) or spelt(in_moves) == PIXEL
    else:
        position_unit, known = usual, False
    move_unit = in_moves or position_unit
    units = [_unit(unit or position_unit, options) for unit in of_positions]
    units += [spelt(options.displacement_unit or _unit(unit or move_unit, options)) for unit in of_moves]
    given = in_moves or usual or options.length_unit or options.displacement_unit
    return units, known, not given and units[0] == PIXEL


def _without_lone_z(table: Table, reading: Reading) -> Reading:
    """With no third displacement it is a 2D measurement, whatever z says of the surface."""
    if len(reading.position) < 3 or len(reading.displacement) != 2:
        return reading
    if spread_along_z(table.values[:, reading.position]):
        raise InputError(f"{table.path}: its points spread along z, but it has no displacement along z")
    return replace(reading, position=reading.position[:2])


class Nodes(NamedTuple):
    """Of a DVC mesh."""

    points: Floats
    table: Table
    unit: str
    """As the file states it, if it does."""


def read_node_positions(path: Path, options: ExportOptions) -> Nodes:
    """The columns x, y and z, or the first three of a table with no header."""
    table = read_table(path, limit=MAX_POINTS)
    columns = [table.index(axis) for axis in "xyz"] if table.layout.names else table.unnumbered[:3]
    if len(columns) < 3:
        raise InputError(f"{path}: needs the columns x, y and z of each node")
    if np.isnan(table.values[:, columns]).any():
        row = np.isnan(table.values[:, columns]).any(axis=1).argmax()
        raise InputError(f"{table.place(int(row))}: a node's position is not a number")
    unit = next(filter(None, (table.layout.units[column] for column in columns)), "")
    factors = [_factor(_unit(table.layout.units[k] or unit, options), options, path) for k in columns]
    return Nodes(table.values[:, columns] * factors, table, unit)


def read_node_displacements(path: Path, nodes: Nodes, ids: Ints, options: ExportOptions) -> Export:
    """One row for each node of a DVC mesh. Failed nodes stay, as NaN."""
    table, points = read_table(path), nodes.points
    if len(table.rows) != len(points):
        table = read_table(path, keep_empty_rows=True)
    if len(table.rows) != len(points):
        raise InputError(f"{path}: has {len(table.rows):,} rows, but the mesh has {len(points):,} nodes")
    table = _in_order_of(ids, table)
    columns = displacement_columns(table, options.columns)
    stated = next(filter(None, (table.layout.units[column] for column in columns)), nodes.unit)
    units = [options.displacement_unit or _unit(table.layout.units[k] or stated, options) for k in columns]
    factors = [_factor(spelt(unit), options, path) for unit in units]
    displacement = table.values[:, columns] * factors * _signs(options)
    failed = np.isnan(displacement).any(axis=1)
    if options.columns.quality is not None:
        failed |= ~(table.values[:, table.index(options.columns.quality)] >= options.min_quality)
    displacement[failed] = np.nan
    return Export(
        path,
        Format("displacements of a mesh's nodes"),
        points,
        displacement,
        _unit(nodes.unit, options),
        int(failed.sum()),
        first_row=table.taking([0]),
        unit_known=bool(nodes.unit or options.length_unit),
    )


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
    files = matrix_files(path)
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
    # A typed grid_step is in mm, like any other length of experiment.toml.
    known = bool(options.length_unit or files["u"][1] or not (placed or options.mm_per_pixel))
    moves, failed = displacement[good] * _signs(options), int((~good).sum())
    return Export(path, form, positions[good], moves, units["u"], failed, unit_known=known)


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


def _look_like_pixels(positions: Floats, displacement: Floats) -> bool:
    span = np.ptp(positions, axis=0).max() if len(positions) else 0.0
    if not _MAYBE_PIXELS < span < _HARDLY_MM:
        return bool(span >= _HARDLY_MM)
    candidates = [positions, positions - displacement] if displacement.size else [positions]
    return any(map(on_whole_pixels, candidates))


def on_whole_pixels(positions: Floats) -> bool:
    """Subsets are centred on pixels or between two, before the specimen moves."""
    return bool(positions.min() >= 0 and np.abs(2 * positions - np.round(2 * positions)).max() < 0.02)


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
