"""The outline and the grips that the user drew, laid over the measured points."""

from dataclasses import replace

import numpy as np
import shapely
from shapely import ops

from heteroeuclid_fem.experiment.cloud import largest_frame, mean_gradient
from heteroeuclid_fem.experiment.experiment import Drawing
from heteroeuclid_fem.experiment.findings import Remarks, limit
from heteroeuclid_fem.io.dxf import Sketch, read_dxf
from heteroeuclid_fem.io.linework import Shape
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.preparation.drawn_part import drawn_part
from heteroeuclid_fem.preparation.outline import rings_of
from heteroeuclid_fem.preparation.points.specimen import FieldOfView
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_MOSTLY_SEEN = 0.7
"""As a share of the outline's area."""
_BESIDE, _FREELY = 0.1, 0.8
"""Within the first share of its width from a clamp, a strip narrows by far less than the second share."""
_SURE_NARROWING = 0.005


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
        outline = shapely.Polygon(settings.outline, settings.holes)
        if not outline.is_valid or not outline.area:
            reason = shapely.is_valid_reason(outline)
            raise InputError(f"{source}: the outline crosses itself, or a hole crosses it ({reason})")
        sketch = Sketch([Shape(shapely.Polygon(settings.outline), [])], np.zeros((0, 2, 2)))
    typed = np.reshape([line for load in settings.load for line in load.grips or ()], (-1, 2, 2))
    return replace(sketch, grips=typed if len(typed) else sketch.grips)


def placed_drawing(
    sketch: Sketch, view: FieldOfView, settings: Settings, source: str, notes: Remarks
) -> Drawing:
    points, step = view.meshed.mesh.points, view.meshed.mesh.spacing
    if points.shape[1] == 3:
        raise InputError(f"{source}: 'outline' is for a sheet. A volume takes a 'mesh'")
    part = drawn_part(sketch, view, settings, source, notes)
    outline, lines = part.outline, sketch.grips @ part.matrix + part.offset
    if len(outline.interiors) < len(part.shape.inner) + len(settings.holes):
        raise InputError(f"{source}: one of the 'holes' crosses the outline, or another hole")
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
    clamped = any(load.grip == "clamped" for load in settings.load)
    if clamped and len(grips) == 2 and _ends_narrow(view, grips, view.mesh_axis(settings.load[0].axis)):
        notes.append(
            "The outline's ends narrow as its middle does, so they are taken as rollers, not clamps."
        )
        clamped = False
    return Drawing(rings_of(outline), tuple(grips), clamped)


def _ends_narrow(view: FieldOfView, grips: list[Floats], axis: int) -> bool:
    """Whether the points beside both ends show that no clamp holds them, as where only a gauge is drawn."""
    points, moves = view.meshed.mesh.points, largest_frame(view.meshed.displacement)[:, :2]
    seen = np.isfinite(moves).all(axis=1)
    points, moves = points[seen], moves[seen]
    places = [grip[:, :, axis].mean() for grip in grips]
    reach = _BESIDE * min(np.ptp(grip[:, :, 1 - axis]) for grip in grips)
    strains = []
    for place in (*places, np.mean(places)):
        near = np.abs(points[:, axis] - place) <= reach
        if near.sum() < 5 or not np.ptp(points[near, 1 - axis]):
            return False
        strains.append(np.linalg.norm(mean_gradient(points[near], moves[near])[:, 1 - axis]) - 1)
    *ends, middle = strains
    return bool(abs(middle) > _SURE_NARROWING and min(np.array(ends) / middle) > _FREELY)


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
