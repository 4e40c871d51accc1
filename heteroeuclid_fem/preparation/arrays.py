"""Make an `Experiment` from NumPy arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.experiment.accuracy import Accuracy
from heteroeuclid_fem.experiment.cloud import Cloud, spread_along_z
from heteroeuclid_fem.experiment.experiment import Experiment, Frame, Model
from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.io.cells import build_mesh
from heteroeuclid_fem.io.dataset import MODELS
from heteroeuclid_fem.io.limits import MAX_FRAMES, MAX_POINTS
from heteroeuclid_fem.io.settings import Grips, SpecimenOptions, validated
from heteroeuclid_fem.io.soundness import check_not_inverted, checked_codes, loaded_frames
from heteroeuclid_fem.preparation.points.loading import loaded_experiment
from heteroeuclid_fem.preparation.points.specimen import specimen_from_points, specimen_on_mesh
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SOURCE = "arrays"


def from_arrays(
    points: ArrayLike,
    displacements: ArrayLike,
    forces: ArrayLike | Mapping[str, ArrayLike],
    *,
    cells: ArrayLike | None = None,
    codes: ArrayLike | None = None,
    thickness: float | None = None,
    grip: str = "clamped",
    compressible: bool | None = None,
    gaps: str = "auto",
    max_points: int | None = None,
    width: float | Mapping[str, float] | None = None,
    accuracy: Mapping[str, float] | None = None,
) -> Experiment:
    """Make an `Experiment` from DIC or DVC points, or from a mesh of your own.

    Args:
        points: Points × 2 or 3: the reference positions, in mm.
        displacements: Frames × points × 2 or 3, in mm. NaN marks a lost point.
        forces: In N. For points, a dictionary from each loaded axis to its force in each frame. For a mesh
            with `codes`, frames × codes.
        cells: Cells × nodes, counted from 0: triangles, tetrahedra or wedges. Triangles with `codes` are
            plane strain; plane stress with `compressible=False`; or a plate if there is a third component.
        codes: Nodes × components, as in a data set: 0 is free, k belongs to force k, and −1 is held by an
            unmeasured force.
        thickness: Of a flat specimen, in mm.
        grip: `clamped` or `roller`.
        compressible: Whether to fit the volumetric terms; by default, for all but 2D DIC.
        gaps: What a gap among the points is, as in experiment.toml.
        max_points: More points than this are averaged down to it.
        width: The specimen's full width across the load, in mm: one number, or a dictionary by loaded
            axis.
        accuracy: The rig's errors in percent, as in experiment.toml. By default, measured points have those
            of an ordinary rig, and a mesh with `codes` is exact.

    >>> from_arrays(xy, uv, {"y": [6.7, 11.2]}, thickness=2.0)
    """
    positions, moves = _numbers("points", points), _numbers("displacements", displacements)
    moves = moves[None] if moves.ndim == 2 else moves
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
        raise InputError(f"points: has the shape {positions.shape}, and must be points × 2 or points × 3")
    if moves.shape[1:] not in ((len(positions), 2), (len(positions), 3)) or not len(moves):
        raise InputError(
            f"displacements: has the shape {moves.shape}, and must be frames × {len(positions)} × 2 or 3"
        )
    if len(positions) > MAX_POINTS or len(moves) > MAX_FRAMES:
        raise InputError(f"displacements: the limits are {MAX_FRAMES} frames and {MAX_POINTS:,} points")
    keys: dict[str, Any] = {"compressible": compressible, "gaps": gaps, "max_points": max_points}
    keys["thickness"] = None if thickness is None else _numbers("thickness", thickness).squeeze().tolist()
    keys["accuracy"] = dict(accuracy or {})
    options = validated(SpecimenOptions, keys, _SOURCE)
    rig = Accuracy() if accuracy is None and codes is not None else options.accuracy.as_accuracy()
    if isinstance(forces, Mapping) and codes is None:
        return replace(_imaged(positions, moves, forces, cells, grip, width, options), accuracy=rig)
    if isinstance(forces, Mapping) or cells is None or codes is None:
        raise InputError(
            'forces: give {"y": [...]} for measured points, or an array together with cells and codes'
        )
    if width is not None:
        raise InputError("width: is for measured points. A mesh with codes has its own edges")
    coded = _coded(positions, moves, _numbers("forces", forces), cells, _numbers("codes", codes), options)
    return replace(coded, accuracy=rig)


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name}: is not an array of numbers") from None
    return np.where(np.isfinite(values), values, np.nan)


def _complete(name: str, values: Floats) -> Floats:
    if np.isnan(values).any():
        raise InputError(
            f"{name}: holds a value that is not finite at {np.argwhere(np.isnan(values))[0].tolist()}"
        )
    return values


def _cells(given: ArrayLike, widths: tuple[int, ...]) -> Floats:
    cells = _complete("cells", _numbers("cells", given))
    if cells.ndim != 2 or cells.shape[1] not in widths or not len(cells):
        raise InputError(
            f"cells: has the shape {cells.shape}, and must be cells × {' or '.join(map(str, widths))}"
        )
    return cells


def _imaged(
    points: Floats,
    moves: Floats,
    forces: Mapping[str, ArrayLike],
    cells: ArrayLike | None,
    grip: str,
    width: float | Mapping[str, float] | None,
    options: SpecimenOptions,
) -> Experiment:
    widths = (
        dict(width)
        if isinstance(width, Mapping)
        else dict.fromkeys(forces if width is not None else (), width)
    )
    if unloaded := widths.keys() - forces.keys():
        raise InputError(f"width: names the axis {min(unloaded)!r}, which has no forces")
    sizes = {axis: _numbers("width", size).squeeze().tolist() for axis, size in widths.items()}  # type: ignore[arg-type]
    loads = [
        validated(Grips, {"axis": axis, "grip": grip, "width": sizes.get(axis)}, "forces") for axis in forces
    ]
    columns = [_complete("forces", _numbers("forces", values)).ravel() for values in forces.values()]
    if not columns or any(len(column) != len(moves) or not column.any() for column in columns):
        raise InputError(f"forces: each axis needs {len(moves)} values, one for each frame, and not all zero")
    table = np.column_stack(columns)
    loaded = np.flatnonzero(table.any(axis=1))
    if points.shape[1] > moves.shape[2]:
        points = _without_relief(points)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    moves = np.pad(moves[loaded], ((0, 0), (0, 0), (0, 3 - moves.shape[2])))
    moves[np.isnan(moves + points).any(axis=2)] = np.nan
    notes: Remarks = []
    if failed := int(np.isnan(moves[:, :, 0]).sum()):
        notes.append(f"Failed points are dropped: {failed:,}.")
    if (empty := np.isfinite(moves[:, :, 0]).sum(axis=1) < 4).any():
        raise InputError(f"displacements: frame {loaded[empty][0] + 1} has almost no measured points")
    if cells is None:
        specimen = specimen_from_points(Cloud(points, moves), options, _SOURCE, notes)
    else:
        mesh, used = build_mesh(_complete("points", points), _cells(cells, (4,)), "cells")
        specimen = specimen_on_mesh(mesh, moves[:, used], notes)
    return loaded_experiment(specimen, [str(k + 1) for k in loaded], loads, table[loaded], _SOURCE, notes)


def _without_relief(points: Floats) -> Floats:
    """With no third displacement it is a 2D measurement, whatever z says of the surface."""
    if spread_along_z(points):
        raise InputError("displacements: has no component along z, but the points spread along z")
    heights = points[:, 2]
    return np.column_stack([points[:, :2], np.where(np.isnan(heights), np.nan, np.nanmedian(heights))])


def _coded(
    points: Floats, moves: Floats, forces: Floats, cells: ArrayLike, codes: Floats, options: SpecimenOptions
) -> Experiment:
    nodes = _cells(cells, (3,) if points.shape[1] == 2 else (4, 6))
    model = MODELS[nodes.shape[1]]
    if model is Model.PLANE_STRAIN and moves.shape[2] == 3:
        model = Model.PLATE
    elif model is Model.PLANE_STRAIN and options.compressible is False:
        model = Model.PLANE_STRESS
    if model in (Model.PLATE, Model.PLANE_STRESS) and options.thickness is None:
        raise InputError("thickness: is needed for a plate and for plane stress")
    shape = (len(points), model.components)
    if moves.shape[1:] != shape or codes.shape != shape:
        raise InputError(f"codes, and each frame of displacements, must have the shape {shape}")
    forces = _complete("forces", np.atleast_2d(forces))
    if forces.ndim != 2 or len(forces) != len(moves):
        raise InputError(f"forces: has the shape {forces.shape}, and must be {len(moves)} frames × codes")
    mesh, used = build_mesh(_complete("points", points), nodes, "cells")
    held = checked_codes(_complete("codes", codes)[used], forces.shape[1], "codes", "forces")
    pairs = zip(_complete("displacements", moves)[:, used], forces, strict=True)
    frames = [Frame(str(k + 1), values, held, own) for k, (values, own) in enumerate(pairs)]
    sources = [f"{_SOURCE}, frame {frame.name}" for frame in frames]
    for frame, source in zip(frames, sources, strict=True):
        check_not_inverted(mesh, frame, source)
    return Experiment(
        mesh, model, loaded_frames(mesh, frames, sources), options.thickness or 1.0, source=_SOURCE
    )
