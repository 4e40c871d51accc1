"""A specimen's outline and grips from a DXF drawing."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.io.limits import MAX_CORNERS, MAX_DRAWING_BYTES
from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_CURVES = "LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"
_MM_PER_UNIT = {1: 25.4, 2: 304.8, 4: 1.0, 5: 10.0, 6: 1e3, 13: 1e-3}
"""By the code in $INSUNITS."""
_TOLERANCE = 5e-4
"""For curves as lines and for gaps between ends, as a share of their size."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """In the drawing's own numbers."""

    outline: shapely.Polygon
    grips: Floats
    """Lines × 2 × 2."""
    mm_per_unit: float = 1.0


def read_dxf(path: Path) -> Sketch:
    """The largest closed shape, of the layer OUTLINE if there is one, and the lines of the layer GRIPS."""
    import ezdxf.path
    from ezdxf.filemanagement import readfile

    layers: dict[str, list[Floats]] = {"grip": [], "outline": [], "": []}
    with refusing(path, "a DXF drawing", MAX_DRAWING_BYTES):
        drawing, corners = readfile(path), 0
        for entity in drawing.modelspace().query(" ".join(_CURVES)):
            curve = ezdxf.path.make_path(entity)
            size = np.ptp([tuple(v) for v in curve.control_vertices()], axis=0).max() if len(curve) else 0.0
            if not size:
                continue
            line = np.array([(vertex.x, vertex.y) for vertex in curve.flattening(_TOLERANCE * size)])
            if (corners := corners + len(line)) > MAX_CORNERS or not np.isfinite(line).all():
                raise InputError(f"{path}: has more than {MAX_CORNERS:,} corners, or one that is no number")
            layers[next(name for name in layers if entity.dxf.layer.lower().startswith(name))].append(line)
    lines = layers["outline"] or layers[""]
    faces = shapely.get_parts(shapely.polygonize(_joined(lines))) if lines else []
    if not len(faces):
        raise InputError(f"{path}: holds no closed outline. Close its gaps, and explode any blocks")
    outline = max(faces, key=lambda face: shapely.Polygon(face.exterior).area)
    grips = np.reshape([line[[0, -1]] for line in layers["grip"]], (-1, 2, 2))
    return Sketch(outline, grips, _MM_PER_UNIT.get(drawing.units, 1.0))


def _joined(lines: list[Floats]) -> list[shapely.LineString]:
    """With ends that nearly meet made one."""
    ends = np.vstack([line[[0, -1]] for line in lines])
    tolerance = _TOLERANCE * np.ptp(np.vstack(lines), axis=0).max()
    distances, near = KDTree(ends).query(ends, k=[1, 2, 3, 4], distance_upper_bound=tolerance)
    ends = ends[np.where(np.isfinite(distances), near, len(ends)).min(axis=1)].reshape(-1, 2, 2)
    return [shapely.LineString([a, *line[1:-1], b]) for line, (a, b) in zip(lines, ends, strict=True)]
