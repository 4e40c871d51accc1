"""Which of a drawing's shapes is the specimen, and where it lies over the measured points."""

from dataclasses import dataclass

import numpy as np
import shapely

from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.io.dxf import Sketch
from heteroeuclid_fem.io.limits import MAX_HOLES
from heteroeuclid_fem.io.linework import Shape
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.preparation.points.specimen import FieldOfView
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_INSIDE = 0.97
"""The least share of the points that lie in the outline, or within a step of it."""
_LEAST_SEEN = 0.02
"""As a share of its area."""
_BORDER = 1.6
"""A rectangle around other things is a border if it is this many times the points' size, both ways."""
_DEEPEST = 4
"""Borders within each other."""
_LAYER = "Put the specimen's edges, and nothing else, on a layer named OUTLINE"


@dataclass(frozen=True, eq=False)
class Part:
    """A shape that holds the points."""

    shape: Shape
    outline: shapely.Polygon
    """With its holes, in the mesh's coordinates."""
    matrix: Floats
    offset: Floats
    """From the drawing's coordinates to the mesh's."""
    centred: bool


def drawn_part(sketch: Sketch, view: FieldOfView, settings: Settings, source: str, notes: Remarks) -> Part:
    """Where the drawing says, or else centred on the points."""
    # Many drawings state a unit that nobody chose.
    stated, *as_mm = (
        _Search(sketch, view, settings, source, scale).among(sketch.shapes)
        for scale in dict.fromkeys([sketch.mm_per_unit, 1.0])
    )
    others = as_mm[0] if as_mm else []
    # By too large a unit, a hole in the specimen may pass for it.
    holes = [part for part in stated if any(o.shape.area.contains_properly(part.shape.area) for o in others)]
    parts = [part for part in stated if part not in holes] or others
    if not parts:
        raise _no_fit(sketch, view, source)
    unlabelled = [part for part in parts if not shapely.contains_xy(part.shape.area, *sketch.texts.T).any()]
    parts = unlabelled or parts  # A title block has text in it.
    if any(not np.isclose(part.outline.area, parts[0].outline.area, rtol=1e-3) for part in parts):
        sizes = " and ".join(_size(part.outline) for part in parts[:4])
        raise InputError(f"{source}: several shapes of the drawing could hold the points: {sizes}. {_LAYER}")
    part = min(parts, key=lambda part: part.centred)
    how = ", and is centred on the points; outline_shift places it" * part.centred
    notes.append(f"The outline is {_size(part.outline)}{how}.")
    return part


@dataclass(frozen=True, eq=False)
class _Search:
    sketch: Sketch
    view: FieldOfView
    settings: Settings
    source: str
    scale: float

    def among(self, shapes: list[Shape], depth: int = 0) -> list[Part]:
        """The shapes in a border are parts of their own. Those in any other shape are its holes."""
        parts = []
        for shape in shapes:
            framed = _is_rectangle(shape.area) and depth < _DEEPEST
            inner = self.among(shape.inner, depth + 1) if framed else []
            if framed and self._is_border(shape, inner):
                parts += inner
            elif part := self._placed(shape):
                parts += [part, *inner]
            else:
                parts += inner
        return parts

    def _is_border(self, shape: Shape, inner: list[Part]) -> bool:
        if any(2 * part.shape.area.area < shape.area.area for part in inner):
            return not self.sketch.marked or any(_is_mostly_seen(self.view, part) for part in inner)
        sides = np.sort(np.ptp(np.reshape(shape.area.bounds, (2, 2)), axis=0)) * self.scale
        if (
            self.sketch.marked
            or (sides < _BORDER * np.sort(np.ptp(self.view.meshed.mesh.points, axis=0))).any()
        ):
            return False
        return bool(shape.inner) or bool(shapely.contains_properly(shape.area, self.sketch.loose).any())

    def _placed(self, shape: Shape) -> Part | None:
        mesh, placement = self.view.meshed.mesh, self.view.placement
        if not 0.5 < shape.area.area * self.scale**2 / mesh.sizes.sum() < 10 / _LEAST_SEEN:
            return None
        drawn = self._with_holes(shape)
        plane = _plane(self.view)
        to_mesh = np.linalg.inv(placement.rotation[plane, :2]).T
        shift = np.array(self.settings.outline_shift or [0.0, 0.0]) - placement.origin[plane]
        ways = [(self.scale * to_mesh, shift @ to_mesh, False)]
        if self.settings.outline_shift is None:
            middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
            upright = self.scale * np.diag([1.0, -1.0 if placement.y_down else 1.0])
            ways.append((upright, middle - np.reshape(drawn.bounds, (2, 2)).mean(axis=0) @ upright, True))
        for matrix, offset, centred in ways:
            outline = shapely.transform(drawn, lambda xy: xy @ matrix + offset)  # noqa: B023
            inside = shapely.contains_xy(outline.buffer(mesh.spacing), *mesh.points.T).mean()
            if inside >= _INSIDE and mesh.sizes.sum() > _LEAST_SEEN * outline.area:
                return Part(shape, outline, matrix, offset, centred)
        return None

    def _with_holes(self, shape: Shape) -> shapely.Polygon:
        holes = [*(hole.area.exterior for hole in shape.inner), *self.settings.holes]
        if len(holes) > MAX_HOLES:
            raise InputError(
                f"{self.source}: the outline has {len(holes):,} holes, and the limit is {MAX_HOLES:,}"
            )
        drawn = shapely.Polygon(shape.area.exterior, holes)
        return drawn if drawn.is_valid else shapely.Polygon(shape.area.exterior, holes[: len(shape.inner)])


def _is_mostly_seen(view: FieldOfView, part: Part) -> bool:
    return bool(view.meshed.mesh.sizes.sum() > 0.3 * part.outline.area)


def _is_rectangle(area: shapely.Polygon) -> bool:
    return bool(area.area > 0.98 * area.envelope.area)


def _plane(view: FieldOfView) -> np.ndarray:
    """The input's two axes that lie in the face."""
    return np.delete(np.arange(3), np.abs(view.placement.rotation[:, 2]).argmax())


def _size(outline: shapely.Polygon) -> str:
    width, height = np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0)
    return f"{width:.4g} × {height:.4g} mm"


def _no_fit(sketch: Sketch, view: FieldOfView, source: str) -> InputError:
    largest = max(sketch.shapes, key=lambda shape: shape.area.area).area
    drawn, seen = (
        " and ".join(f"{low:.4g} to {high:.4g}" for low, high in zip(xy.min(0), xy.max(0), strict=True))
        for xy in (
            np.reshape(largest.bounds, (2, 2)) * sketch.mm_per_unit,
            view.placement.apply(view.meshed.mesh.points)[:, _plane(view)],
        )
    )
    border = f". A rectangle far around other lines counts as a border. Close their gaps. {_LAYER}"
    return InputError(
        f"{source}: the outline must hold the points, and they must cover {_LEAST_SEEN:.0%} of it. It spans "
        f"{drawn} mm, and they span {seen} mm. Check its unit, length_unit and outline_shift"
        + border
        * (not sketch.marked and _is_rectangle(largest))
    )
