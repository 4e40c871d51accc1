"""The outline and the grips that the user drew, laid over the measured points."""

from dataclasses import replace

import numpy as np
import shapely
from shapely import ops

from heteroeuclid_fem.experiment.experiment import Drawing
from heteroeuclid_fem.experiment.findings import Remarks, limit
from heteroeuclid_fem.io.dxf import Sketch, read_dxf
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.preparation.points.specimen import FieldOfView
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_INSIDE = 0.97
"""The least share of the points that lie in the outline, or within a step of it."""
_LEAST_SEEN, _MOSTLY_SEEN = 0.02, 0.7
"""Shares of its area."""


def read_sketch(series: Series) -> Sketch | None:
    settings, source = series.settings, series.source
    if settings.outline is None:
        if settings.holes or settings.outline_shift or any(load.grips for load in settings.load):
            raise InputError(f"{source}: 'holes', 'outline_shift' and 'grips' need the key 'outline'")
        return None
    if any(load.sides == "cut" for load in settings.load):
        raise InputError(f'{source}: an outline has the true edges, so it cannot go with sides = "cut"')
    if isinstance(settings.outline, str):
        sketch = read_dxf(series.locate(settings.outline))
    else:
        sketch = Sketch(shapely.Polygon(settings.outline), np.zeros((0, 2, 2)))
    outline = shapely.Polygon(sketch.outline.exterior, [*sketch.outline.interiors, *settings.holes])
    if not outline.is_valid or not outline.area:
        raise InputError(
            f"{source}: the outline crosses itself, or a hole crosses it ({shapely.is_valid_reason(outline)})"
        )
    typed = np.reshape([line for load in settings.load for line in load.grips or ()], (-1, 2, 2))
    return replace(sketch, outline=outline, grips=typed if len(typed) else sketch.grips)


def placed_drawing(
    sketch: Sketch, view: FieldOfView, settings: Settings, source: str, notes: Remarks
) -> Drawing:
    points, step = view.meshed.mesh.points, view.meshed.mesh.spacing
    if points.shape[1] == 3:
        raise InputError(f"{source}: 'outline' is for a sheet. A volume takes a 'mesh'")
    outline, lines = _over_points(sketch, view, settings, source, notes)
    for line in lines:
        reach = (line[1] - line[0]) / (np.linalg.norm(line[1] - line[0]) + 1e-300) * step
        pieces = ops.split(outline, shapely.LineString([line[0] - reach, line[1] + reach])).geoms
        outline = max(pieces, key=lambda piece: shapely.contains_xy(piece, *points.T).sum())
    grips = [
        grip
        for load in settings.load
        for grip in _ends(outline, lines, view.mesh_axis(load.axis), step, f"{source}: along {load.axis}")
    ]
    if (seen := view.meshed.mesh.sizes.sum() / outline.area) < _MOSTLY_SEEN:
        text = (
            f"The points cover {seen:.0%} of the outline. The rest is taken to be as thick, and of the "
            "nearest material that was seen."
        )
        notes.append(limit("unseen-part", text))
    rings = tuple(shapely.get_coordinates(ring)[:-1] for ring in (outline.exterior, *outline.interiors))
    return Drawing(rings, tuple(grips), any(load.grip == "clamped" for load in settings.load))


def _over_points(
    sketch: Sketch, view: FieldOfView, settings: Settings, source: str, notes: Remarks
) -> tuple[shapely.Polygon, Floats]:
    """In the mesh's coordinates: where the drawing says, or else centred on the points."""
    mesh, placement = view.meshed.mesh, view.placement
    plane = np.delete(np.arange(3), np.abs(placement.rotation[:, 2]).argmax())
    to_mesh = np.linalg.inv(placement.rotation[plane, :2]).T
    middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
    centre = np.reshape(sketch.outline.bounds, (2, 2)).mean(axis=0)
    # Many drawings state a unit that nobody chose.
    for scale in dict.fromkeys([sketch.mm_per_unit, 1.0]):
        shift = np.array(settings.outline_shift or [0.0, 0.0]) - placement.origin[plane]
        ways = {"": (scale * to_mesh, shift @ to_mesh)}
        if settings.outline_shift is None:
            upright = scale * np.diag([1.0, -1.0 if placement.y_down else 1.0])
            centred = ", and is centred on the points; outline_shift places it"
            ways[centred] = upright, middle - centre @ upright
        for how, (matrix, offset) in ways.items():
            outline = shapely.transform(sketch.outline, lambda xy: xy @ matrix + offset)  # noqa: B023
            inside = shapely.contains_xy(outline.buffer(mesh.spacing), *mesh.points.T).mean()
            if inside >= _INSIDE and mesh.sizes.sum() > _LEAST_SEEN * outline.area:
                width, height = np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0)
                notes.append(f"The outline is {width:.4g} × {height:.4g} mm{how}.")
                return outline, sketch.grips @ matrix + offset
    drawn, seen = (
        " and ".join(
            f"{low:.4g} to {high:.4g}" for low, high in zip(own.min(axis=0), own.max(axis=0), strict=True)
        )
        for own in (
            np.reshape(sketch.outline.bounds, (2, 2)) * sketch.mm_per_unit,
            placement.apply(mesh.points)[:, plane],
        )
    )
    raise InputError(
        f"{source}: the outline must hold the points, and they must cover {_LEAST_SEEN:.0%} of it. It spans "
        f"{drawn} mm, and they span {seen} mm. Check its unit and outline_shift"
    )


def _ends(outline: shapely.Polygon, lines: Floats, axis: int, step: float, where: str) -> list[Floats]:
    """The edges of the low and the high grip: those on the given lines, or else the outermost."""
    ring = shapely.get_coordinates(outline.exterior.segmentize(step))
    edges = np.stack([ring[:-1], ring[1:]], axis=1)
    spans, middle = np.abs(lines[:, 1] - lines[:, 0]), outline.centroid.coords[0][axis]
    ends = []
    for side, name in ((-1, "low"), (1, "high")):
        own = lines[
            (spans[:, axis] < spans[:, 1 - axis]) & (side * (lines[:, :, axis].mean(axis=1) - middle) > 0)
        ]
        if len(own):
            distances = shapely.distance(shapely.multilinestrings(own), shapely.points(edges))
        else:
            distances = (side * ring[:, axis]).max() - side * edges[:, :, axis]
        ends.append(edges[distances.max(axis=1) < 0.3 * step])
        if np.linalg.norm(ends[-1][:, 1] - ends[-1][:, 0], axis=1).sum() < 3 * step:
            raise InputError(
                f"{where}, the outline has no straight {name} end to hold. Give 'grips' as two lines "
                "across it"
            )
    return ends
