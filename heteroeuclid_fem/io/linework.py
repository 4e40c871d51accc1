"""The closed shapes among a drawing's lines, of which some are doubled, and some cross or mark the others."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.io.limits import MAX_CORNERS, MAX_HOLES
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError

TOLERANCE = 5e-4
"""For curves as lines and for gaps between ends, as a share of their size."""
_MOST_MEETINGS = 10 * MAX_CORNERS


@dataclass(frozen=True, eq=False)
class Shape:
    area: shapely.Polygon
    """With no holes."""
    inner: list["Shape"]
    """The shapes that lie in it, and in no smaller one."""


def closed_shapes(lines: list[Floats], path: Path) -> tuple[list[Shape], list[shapely.LineString]]:
    """The outermost shapes, and the lines that close none."""
    if not lines:
        return [], []
    _check_meetings(lines, path)
    tolerance = TOLERANCE * float(np.ptp(np.vstack(lines), axis=0).max())
    curves = _joined(lines, tolerance)
    closing = _closing(curves, tolerance)
    linework = shapely.union_all(curves[closing], grid_size=tolerance * 1e-4)
    faces = _filled(shapely.polygonize(shapely.get_parts(linework)))
    # A line across a shape splits it into faces, which share an edge. A face within another shares none.
    areas = [*_filled(shapely.union_all(faces)), *_islands(faces)]
    # A line from edge to edge joins a hole to the outline, which it still lies in.
    rings = [shapely.Polygon(curve) for curve in curves if curve.is_ring]
    if len(areas) > 2 * MAX_HOLES or len(rings) > 4 * MAX_HOLES:
        raise InputError(f"{path}: has too many closed shapes. The limit is {MAX_HOLES:,} holes")
    return _nested([*areas, *rings], tolerance), list(curves[~closing])


def _check_meetings(lines: list[Floats], path: Path) -> None:
    """Lines that all cross each other would take hours to split."""
    segments = shapely.linestrings(np.vstack([np.stack([line[:-1], line[1:]], axis=1) for line in lines]))
    tree, count = shapely.STRtree(segments), 0
    for start in range(0, len(segments), 100):
        if (count := count + tree.query(segments[start : start + 100]).shape[1]) > _MOST_MEETINGS:
            raise InputError(
                f"{path}: its lines cross too often. Put the specimen's edges on a layer named OUTLINE"
            )


def _joined(lines: list[Floats], tolerance: float) -> np.ndarray:
    """With ends that nearly meet made one."""
    ends = np.vstack([line[[0, -1]] for line in lines])
    # A border makes the drawing large, but no short line may shrink to a point.
    reach = np.repeat([min(tolerance, 0.2 * np.ptp(line, axis=0).max()) for line in lines], 2)
    distances, near = KDTree(ends).query(ends, k=list(range(1, 9)), distance_upper_bound=tolerance)
    near = np.minimum(near, len(ends) - 1)
    meeting = distances <= np.minimum(reach[:, None], reach[near])
    ends = ends[np.where(meeting, near, len(ends)).min(axis=1)].reshape(-1, 2, 2)
    return np.array(
        [shapely.LineString([a, *line[1:-1], b]) for line, (a, b) in zip(lines, ends, strict=True)]
    )


def _closing(curves: np.ndarray, tolerance: float) -> Bools:
    """Centre lines and dimensions have a free end, or hang on lines that have."""
    ends = np.column_stack([shapely.get_point(curves, 0), shapely.get_point(curves, -1)]).ravel()
    end, other = shapely.STRtree(curves).query(ends, "dwithin", tolerance * 1e-3)
    # A line that is drawn twice does not hold itself up.
    places = shapely.get_coordinates(ends).reshape(-1, 2, 2)
    lengths, alike = shapely.length(curves), np.sort(places, axis=1).reshape(-1, 4)
    twin = (alike[end // 2] == alike[other]).all(axis=1) & (shapely.get_num_points(curves)[other] == 2)
    twin &= np.isclose(lengths[end // 2], lengths[other])
    end, other = (indices[(end // 2 != other) & ~twin] for indices in (end, other))
    closed, kept = shapely.is_closed(curves), np.ones(len(curves), dtype=bool)
    for _ in range(50):  # A longer chain with a free end closes no face either.
        held = np.bincount(end[kept[other]], minlength=len(ends)).reshape(-1, 2).all(axis=1)
        if np.array_equal(kept, kept := kept & (held | closed)):
            break
    return kept


def _filled(areas: shapely.Geometry) -> list[shapely.Polygon]:
    return [shapely.Polygon(part.exterior) for part in shapely.get_parts(areas) if part.area]


def _islands(faces: list[shapely.Polygon]) -> list[shapely.Polygon]:
    """Groups of faces that lie within another face."""
    islands: list[shapely.Polygon] = []
    while faces:
        inside = np.unique(shapely.STRtree(faces).query(faces, "contains_properly")[1])
        faces = [faces[k] for k in inside]
        islands += _filled(shapely.union_all(faces))
        if len(islands) > 2 * MAX_HOLES:
            break
    return islands


def _nested(areas: list[shapely.Polygon], tolerance: float) -> list[Shape]:
    """A shape that touches or crosses a larger one's edge is that edge again, or a part of its shape."""
    outermost: list[Shape] = []
    for area in sorted(areas, key=lambda area: -area.area):
        level = outermost
        while True:
            met = np.flatnonzero(shapely.intersects(np.array([s.area for s in level], dtype=object), area))
            if not len(met):
                level.append(Shape(area, []))
                break
            around = level[met[0]]
            if not around.area.contains(area) or around.area.exterior.distance(area) < 0.1 * tolerance:
                break
            level = around.inner
    return outermost
