"""Read a data set folder in the EUCLID layout: one subfolder of three tables for each load step."""

import filecmp
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Frame, Model
from heteroeuclid_fem.experiment.findings import from_reading
from heteroeuclid_fem.experiment.pieces import IN_TURN, as_tetrahedra, as_wedges
from heteroeuclid_fem.io.cells import build_mesh
from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.io.soundness import check_not_inverted, checked_codes, loaded_frames
from heteroeuclid_fem.io.table import Table, plain, read_table
from heteroeuclid_fem.io.text import in_any_case
from heteroeuclid_fem.io.units import FORCE, LENGTH
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

NODES, ELEMENTS, REACTIONS = "output_nodes.csv", "output_elements.csv", "output_reactions.csv"
MODELS = {3: Model.PLANE_STRAIN, 4: Model.SOLID, 6: Model.WEDGE, 8: Model.SOLID}
"""By nodes per cell."""
_CELLS = "Cells must be triangles, tetrahedra, wedges or eight-node bricks"


@dataclass(frozen=True, eq=False)
class _Nodes:
    """One step's nodes, in the order of their ids."""

    path: Path
    ids: Ints
    points: Floats
    displacement: Floats
    codes: Floats


def read_dataset(folder: str | Path, steps: Sequence[str] | None = None) -> Experiment:
    """Read the named steps, or all of them. Cells keep the order of their file."""
    folder = Path(folder)
    every_step = step_folders(folder)
    chosen = _chosen(folder, every_step, steps)
    elements, cells = _read_shared_cells(chosen, every_step)
    axes = "xy" if cells.shape[1] == 3 else "xyz"
    first = _read_nodes(in_any_case(chosen[0] / NODES), axes)
    if cells.shape[1] == 4 and np.ptp(first.points[:, 2]) == 0:
        raise InputError(f"{elements}: holds quadrilaterals. {_CELLS}")
    bricks = cells.shape[1] == 8 and not _is_solved(_read_nodes(in_any_case(chosen[-1] / NODES), axes))
    if cells.shape[1] == 8 and not bricks:
        cells = cells[:, IN_TURN]
    elif bricks:
        # One layer shares no node between the two faces of its bricks.
        layer = (
            len(np.unique(first.points[:, 2])) == 2 and not np.intersect1d(cells[:, :4], cells[:, 4:]).size
        )
        cells = as_wedges(cells) if layer else as_tetrahedra(cells)
    mesh, used = build_mesh(
        first.points, cells, str(elements) + ", with its bricks cut up" * bricks, first.ids
    )
    frames, sources = [], []
    for step in chosen:
        nodes = first if step is chosen[0] else _read_nodes(in_any_case(step / NODES), axes)
        _check_same_nodes(nodes, first)
        reactions = read_table(in_any_case(step / REACTIONS))
        forces = _columns(reactions, ["forces"], FORCE)[:, 0]
        codes = checked_codes(nodes.codes[used], len(forces), str(nodes.path), str(reactions.path))
        frames.append(Frame(step.name, nodes.displacement[used], codes, forces))
        check_not_inverted(mesh, frames[-1], str(nodes.path))
        sources.append(str(reactions.path))
    loaded = loaded_frames(mesh, frames, sources)
    notes = [f"Step {frame.name} has no load and is left out." for frame in frames if frame not in loaded]
    if unused := len(first.ids) - len(used):
        notes.append(f"Nodes that belong to no cell are left out: {unused:,}.")
    if cells.shape[1] == 3:
        notes.append("Triangles are taken as plane strain, with a thickness of 1 mm.")
    if bricks:
        notes.append(f"Each brick is cut into {'two wedges' if cells.shape[1] == 6 else 'six tetrahedra'}.")
    model, findings = MODELS[cells.shape[1]], from_reading(notes)
    # A camera's or a scanner's grid does not follow the interfaces.
    return Experiment(mesh, model, loaded, imaged=bricks, source=str(folder), findings=findings)


def _is_solved(nodes: _Nodes) -> bool:
    """A solver moves the nodes of a grip exactly as one, and thins a sheet. A camera sees neither."""
    grips = [nodes.displacement[nodes.codes == code] for code in np.unique(nodes.codes[nodes.codes > 0])]
    size = np.abs(nodes.displacement).max()
    return bool(nodes.displacement[:, 2].any()) and all(np.ptp(moves) <= 1e-6 * size for moves in grips)


def step_folders(folder: Path) -> list[Path]:
    """The subfolders that are named by a number, in its order."""
    try:
        found = [
            path for path in folder.iterdir() if re.fullmatch(r"\d+(\.\d+)?", path.name) and path.is_dir()
        ]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder ({error.strerror})") from None
    return sorted(found, key=lambda path: (float(path.name), path.name))


def _chosen(folder: Path, every_step: list[Path], steps: Sequence[str] | None) -> list[Path]:
    if not every_step:
        hint = (
            ". It looks like one step: give the folder above it"
            if (folder / NODES).exists()
            else ". `heteroeuclid init` drafts one"
        )
        raise InputError(f"{folder}: has no experiment.toml, and no step folders named by a number{hint}")
    names = {path.name.lstrip("0"): path for path in every_step} | {path.name: path for path in every_step}
    wanted = [str(step).strip() for step in steps or ()]
    for step in wanted:
        if step not in names:
            listing = ", ".join(path.name for path in every_step[:30])
            raise InputError(f"{folder}: has no step '{step}'. Its steps are {listing}")
    chosen = [path for path in every_step if not wanted or path in {names[step] for step in wanted}]
    if len(chosen) > MAX_FRAMES:
        raise InputError(
            f"{folder}: has {len(chosen):,} steps, and the limit is {MAX_FRAMES}. Choose with --steps"
        )
    return chosen


def _read_shared_cells(chosen: list[Path], every_step: list[Path]) -> tuple[Path, Floats]:
    """One mesh serves all steps, so any step may hold it."""
    paths = [path for step in chosen if (path := in_any_case(step / ELEMENTS)).exists()]
    elsewhere = (
        path for step in [*every_step, chosen[0].parent] if (path := in_any_case(step / ELEMENTS)).exists()
    )
    first = paths[0] if paths else next(elsewhere, None)
    if first is None:
        raise InputError(f"{chosen[0] / ELEMENTS}: no such file, here or in any other step")
    cells = _read_cells(first)
    for path in paths[1:]:
        if not filecmp.cmp(first, path, shallow=False):
            other = _read_cells(path)
            these, those = (np.unique(np.sort(each, axis=1), axis=0) for each in (cells, other))
            if not np.array_equal(these, those):
                raise InputError(f"{path}: its cells or node indices differ from those of {first}")
    return first, cells


def _read_cells(path: Path) -> Floats:
    table = read_table(path)
    numbers = [int(m[1]) for name in table.layout.names if (m := re.fullmatch(r"node(\d+)", plain(name)))]
    count = max([3, *numbers])
    if count > 6 and count != 8:
        raise InputError(f"{path}: has cells of {count} nodes. {_CELLS}")
    return table.complete(*(f"node{k + 1}" for k in range(6 if count == 5 else count)))


def _read_nodes(path: Path, axes: str) -> _Nodes:
    table = read_table(path)
    points, displacement = (_columns(table, [prefix + axis for axis in axes], LENGTH) for prefix in ("", "u"))
    codes = table.complete(*("bc" + axis for axis in axes))
    z = table.find("z") if axes == "xy" else None
    if z is not None and np.ptp(table.values[:, z]) > 1e-6 * np.ptp(points):
        raise InputError(f"{path}: the cells are triangles, but z varies. Wedges need columns node1 to node6")
    ids = np.arange(len(points)) if table.find("id") is None else table.complete("id")[:, 0].astype(np.int64)
    order = np.argsort(ids, kind="stable")
    if len(repeats := order[1:][np.diff(ids[order]) == 0]):
        raise InputError(f"{table.place(repeats[0])}: the id {ids[repeats[0]]} is used twice")
    return _Nodes(path, ids[order], points[order], displacement[order], codes[order])


def _columns(table: Table, names: list[str], units: dict[str, float]) -> Floats:
    return table.complete(*names) * [table.factor(table.index(name), units) for name in names]


def _check_same_nodes(nodes: _Nodes, first: _Nodes) -> None:
    if len(nodes.ids) != len(first.ids):
        raise InputError(
            f"{nodes.path}: has {len(nodes.ids):,} nodes, but {first.path} has {len(first.ids):,}"
        )
    if np.abs(nodes.points - first.points).max() > 1e-4 * np.ptp(first.points, axis=0).max():
        raise InputError(
            f"{nodes.path}: its positions differ from those of {first.path}. "
            "Every step must give the same reference positions"
        )
