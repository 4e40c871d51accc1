"""The closed shapes and the grips of a DXF drawing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from heteroeuclid_fem.io.limits import MAX_CORNERS, MAX_DRAWING_BYTES
from heteroeuclid_fem.io.linework import TOLERANCE, Shape, closed_shapes
from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_CURVES = "LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"
_TEXTS = "TEXT", "MTEXT", "ATTDEF"
_MM_PER_UNIT = {1: 25.4, 2: 304.8, 4: 1.0, 5: 10.0, 6: 1e3, 8: 25.4e-6, 9: 0.0254, 10: 914.4, 12: 1e-6}
_MM_PER_UNIT |= {13: 1e-3, 14: 100.0, 21: 304.8006}
"""By the code in $INSUNITS."""
_BROKEN = re.compile(r"cent|dash|dot|hidden|phantom|divide|border|iso\d|mitte|verdeckt|strich", re.I)
"""The names of line types that no visible edge has."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """In the drawing's own numbers."""

    shapes: list[Shape]
    grips: Floats
    """Lines × 2 × 2."""
    mm_per_unit: float = 1.0
    marked: bool = True
    """The user has said that these lines are the outline."""
    loose: list[shapely.LineString] = field(default_factory=list)
    """Lines that close no shape."""
    texts: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """Where each text stands."""


def read_dxf(path: Path) -> Sketch:
    """The visible, unbroken lines, or those of the layer OUTLINE if there is one; and those of GRIPS."""
    from ezdxf.filemanagement import readfile

    lines: dict[str, list[Floats]] = {"grip": [], "outline": [], "solid": [], "broken": []}
    texts, corners = [], 0
    with refusing(path, "a DXF drawing", MAX_DRAWING_BYTES):
        drawing = readfile(path)
        for entity, layer, linetype, shown in _entities(drawing, drawing.modelspace(), "0", "", True):
            role = _role(layer, linetype, shown)
            line = _flattened(entity) if role and entity.dxftype() in _CURVES else np.zeros((0, 2))
            if (corners := corners + max(len(line), 1)) > MAX_CORNERS or not np.isfinite(line).all():
                raise InputError(f"{path}: has more than {MAX_CORNERS:,} corners, or one that is no number")
            if len(line):
                lines[role].append(line)
            elif shown and entity.dxftype() in _TEXTS:
                texts.append(tuple(entity.dxf.insert)[:2])
    shapes, loose = closed_shapes(lines["outline"] or lines["solid"] or lines["broken"], path)
    if not shapes:
        raise InputError(f"{path}: holds no closed outline. Close its gaps")
    grips = np.reshape([line[[0, -1]] for line in lines["grip"]], (-1, 2, 2))
    unit = _MM_PER_UNIT.get(drawing.units, 1.0)
    return Sketch(shapes, grips, unit, bool(lines["outline"]), loose, np.reshape(texts, (-1, 2)))


def _entities(
    drawing: Any, entities: Any, block_layer: str, block_linetype: str, block_shown: bool
) -> Iterator[tuple[Any, str, str, bool]]:
    """With blocks taken apart: each entity, its layer and line type, and whether it is shown."""
    for entity in entities:
        if not entity.dxf.is_supported("layer"):
            continue
        name = block_layer if entity.dxf.layer == "0" else entity.dxf.layer
        layer = drawing.layers.get(name) if drawing.layers.has_entry(name) else None
        inherited = {"bylayer": layer.dxf.linetype if layer else "", "byblock": block_linetype}
        linetype = inherited.get(entity.dxf.linetype.lower(), entity.dxf.linetype)
        thawed = block_shown and not entity.dxf.invisible and not (layer and layer.is_frozen())
        yield entity, name, linetype, thawed and not (layer and layer.is_off())
        if entity.dxftype() == "INSERT":
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield copy, name, linetype, False  # It counts against the limit, even if it is empty.
                yield from _entities(drawing, copy.virtual_entities(), name, linetype, thawed)


def _role(layer: str, linetype: str, shown: bool) -> str:
    """Empty for a line that is left out. A layer with just our name counts even while it is hidden."""
    name = layer.lower()
    for role in ("grip", "outline"):
        if name in (role, role + "s") or (shown and name.startswith(role)):
            return role
    if not shown or name == "defpoints":
        return ""
    return "broken" if _BROKEN.search(linetype) else "solid"


def _flattened(entity: Any) -> Floats:
    import ezdxf.path

    if entity.dxftype() == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline):
        return np.zeros((0, 2))
    curve = ezdxf.path.make_path(entity)
    size = np.ptp([(v.x, v.y) for v in curve.control_vertices()], axis=0).max() if len(curve) else 0.0
    return np.reshape([(v.x, v.y) for v in curve.flattening(TOLERANCE * size)] if size else [], (-1, 2))
