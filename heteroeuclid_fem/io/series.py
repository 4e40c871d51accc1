"""The files of one test, in order, read when they are first needed."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heteroeuclid_fem.experiment.cloud import Cloud
from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.photograph import Photograph
from heteroeuclid_fem.io.cells import build_mesh
from heteroeuclid_fem.io.deformed_grid import from_deformed_grid, on_deformed_grid
from heteroeuclid_fem.io.exports import (
    Export,
    Nodes,
    export_of,
    read_export,
    read_node_displacements,
    read_node_positions,
    read_stack,
)
from heteroeuclid_fem.io.frame_files import (
    DIGITS,
    counter_place,
    counters,
    frame_files,
    frame_name,
    frame_names,
    locate,
)
from heteroeuclid_fem.io.frame_tables import Stack
from heteroeuclid_fem.io.limits import MAX_FILES, MAX_ROWS
from heteroeuclid_fem.io.mask import read_mask
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.io.table import read_table
from heteroeuclid_fem.io.tracking import are_deformed, follow_ids, follow_positions
from heteroeuclid_fem.support.arrays import Bools, Ints
from heteroeuclid_fem.support.errors import InputError


class GivenMesh(NamedTuple):
    """From a [mesh] table."""

    nodes: Nodes
    ids: Ints
    """Of all rows of the nodes' file."""
    mesh: Mesh
    used: Ints
    """The row of each of the mesh's nodes."""


class Series:
    """The frames that one test's `frames` or `back_frames` name. `path` is that of its experiment.toml."""

    def __init__(self, path: Path, settings: Settings, patterns: Sequence[str], source: str) -> None:
        self.path, self.settings, self.source = path, settings, source
        self.files = frame_files(path, settings, list(patterns), source)
        if len(self.files) > MAX_FILES:
            raise InputError(f"{source}: names {len(self.files):,} frames, and the limit is {MAX_FILES:,}")
        self.names = frame_names(self.files)
        if len(set(self.files)) < len(self.files):
            twice = Counter(self.files).most_common(1)[0][0]
            raise InputError(f"{source}: names the frame {twice.name} twice")
        self._exports: dict[int | Path, Export] = {}
        self._stack: Stack | None = None
        if len(self.files) == 1 and settings.mesh is None:
            self._stack = read_stack(self.files[0], settings, MAX_ROWS)
            self.files *= len(self._stack.names)
            self.names = [name or self.names[0] for name in self._stack.names]

    @property
    def in_one_file(self) -> bool:
        return self._stack is not None and len(self.files) > 1

    @property
    def notes(self) -> Remarks:
        """On how the displacements were measured, where that was done here."""
        return []

    @property
    def photograph(self) -> Photograph | None:
        return None

    def locate(self, name: str) -> Path:
        return locate(self.path, name)

    @cached_property
    def mask(self) -> Bools | None:
        """Where the unloaded image shows the specimen."""
        return read_mask(self.locate(self.settings.mask)) if self.settings.mask else None

    @property
    def numbers(self) -> list[int] | None:
        """The number in each file's name."""
        if self._stack and self.in_one_file:
            return self._stack.numbers
        return counters(self.names)

    @property
    def counts_from_zero(self) -> bool:
        """Whether a frame numbered 0 is among the frames or lies beside them."""
        if self.in_one_file or 0 in (self.numbers or ()):
            return True
        if (counter := counter_place(self.names)) is None:
            return False
        if any(export.per_frame for export in self._exports.values()):
            return True  # The first file already compares two images.
        parts = [re.escape(part) for part in DIGITS.split(self.names[0])]
        parts[counter] = "0+"
        return any(re.fullmatch("".join(parts), frame_name(file)) for file in self.files[0].parent.iterdir())

    @cached_property
    def given_mesh(self) -> GivenMesh | None:
        if self.settings.mesh is None:
            return None
        given = read_node_positions(self.locate(self.settings.mesh.nodes), self.settings)
        points, nodes = given.points, given.table
        table = read_table(self.locate(self.settings.mesh.cells))
        cells = table.values[:, table.unnumbered]
        if cells.shape[1] != 4 or np.isnan(cells).any():
            raise InputError(f"{table.path}: each row must hold the four nodes of one tetrahedron")
        numbers = np.arange(len(points)) if nodes.id_column is None else nodes.values[:, nodes.id_column]
        if len(np.unique(numbers[np.isfinite(numbers)])) < len(points):
            raise InputError(f"{nodes.path}: some node has no id, or the id of another")
        ids = numbers.astype(np.int64)
        order = np.argsort(ids)
        mesh, used = build_mesh(points[order], cells, str(table.path), ids[order])
        return GivenMesh(given, ids, mesh, order[used])

    def export(self, frame: int | Path) -> Export:
        if isinstance(frame, Path) and frame in self.files:
            frame = self.files.index(frame)
        if frame not in self._exports:
            self._exports[frame] = self._read_file(frame) if isinstance(frame, Path) else self._read(frame)
        return self._exports[frame]

    def passing(self, frame: int) -> Export:
        """As `export`, but a frame is not kept for it. That suits a pass through all of them."""
        return self._exports.get(frame) or self._read(frame)

    def _read(self, frame: int) -> Export:
        if self._stack:
            return export_of(self._stack.read(frame), self.settings)
        return self._read_file(self.files[frame])

    def _read_file(self, file: Path) -> Export:
        if given := self.given_mesh:
            return read_node_displacements(file, given.nodes, given.ids, self.settings)
        return read_export(file, self.settings)

    def time(self, frame: int) -> float | None:
        """In s after the start, where the exports tell it."""
        own = self.export(frame)
        if own.clock is not None and (first := self.export(0).clock) is not None:
            return own.clock - first
        return own.time

    def reference(self, frame: int) -> Export | None:
        """The unloaded state, where a frame holds positions only."""
        if self.export(frame).displacement is not None:
            return None
        return self.export(self.locate(str(self.settings.reference)) if self.settings.reference else 0)

    def cloud(self, frames: Sequence[int], notes: Remarks) -> Cloud:
        exports = [self.export(frame) for frame in frames]
        if self.given_mesh is not None:
            _, _, mesh, used = self.given_mesh
            return Cloud(mesh.points, np.array([export.displacement for export in exports])[:, used])
        if (reference := self.reference(frames[0])) is not None:
            key = "on their id" if reference.rows is None else "row by row"
            notes.append(f"Points are joined {key}, and measured from {reference.path.name}.")
            return follow_ids(exports, reference)
        other = exports[0] if len(exports) > 1 else self.export(0)
        stated = self.settings.positions
        if stated == "grid" or (stated != "reference" and on_deformed_grid(other, exports[-1], bool(stated))):
            notes.append("The fields lie on a fixed grid over the deformed specimen, and are interpolated.")
            return from_deformed_grid(exports)
        return follow_positions(exports, are_deformed(other, exports[-1], self.settings.positions, notes))
