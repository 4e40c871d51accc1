"""The `pattern` of a case's geometry: regions, holes and cut-outs at random places."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import shapely
from pydantic import Field
from shapely import affinity

from heteroeuclid_fem.simulation.tables import CaseTable, Number
from heteroeuclid_fem.support.errors import InputError

type Regions = list[tuple[str, shapely.Polygon]]

_HOLE_SHARES, _BAND_WIDTHS, _CUTOUT_RADII = (0.01, 0.03), (0.15, 0.5), (0.12, 0.22)
"""Of the area, of its root, and of the shorter side."""
_GAP = 0.05
"""The least distance between two shapes, or to an edge, as a share of the root of the area."""
_TRIES = 60


class Pattern(CaseTable):
    least_share: Number = Field(default=0.035, gt=0, le=0.2)
    """Of the area, for each region."""
    total_share: Number = Field(default=0.3, gt=0, le=0.5)
    """Each inclusion covers up to this, over the number of materials."""
    band: bool = False
    """The second material is a straight band across the specimen."""
    twice: bool = False
    """The second material has one more region."""
    holes: int = Field(default=0, ge=0, le=10)
    cutouts: Literal["none", "notches", "corners"] = "none"


def with_cutouts(outline: shapely.Polygon, pattern: Pattern, random: np.random.Generator) -> shapely.Polygon:
    """Round ones: in the two sides along y, or at the corners, which makes a cruciform."""
    if pattern.cutouts == "none":
        return outline
    left, bottom, right, top = outline.bounds
    centres = shapely.get_coordinates(outline.envelope)
    if pattern.cutouts == "notches":
        centres = np.column_stack([[left, right], bottom + (top - bottom) * random.uniform(0.35, 0.65, 2)])
    radius = random.uniform(*_CUTOUT_RADII) * min(right - left, top - bottom)
    cut = outline.difference(shapely.MultiPoint(centres).buffer(radius, quad_segs=32))
    if not isinstance(cut, shapely.Polygon):
        raise InputError("the pattern's cutouts leave the specimen in pieces")
    return cut


def random_layout(
    outline: shapely.Polygon, materials: Sequence[str], pattern: Pattern, random: np.random.Generator
) -> tuple[Regions, list[shapely.Polygon]]:
    """A region for each of these materials, and the holes. None is thin, and no two touch."""
    names = [*materials, *materials[: pattern.twice]]
    largest = max(pattern.total_share / (len(materials) + 1), pattern.least_share)
    for _ in range(_TRIES):
        room = outline.buffer(-_GAP * outline.area**0.5)
        shapes = []
        if pattern.band and names:
            if (band := _band(outline, pattern.least_share, random)) is None:
                continue
            shapes.append(band)
            room = room.difference(band.boundary.buffer(_GAP * outline.area**0.5))
        for number in range(len(shapes), len(names) + pattern.holes):
            is_hole = number >= len(names)
            share = random.uniform(*(_HOLE_SHARES if is_hole else (pattern.least_share, largest)))
            blob = _blob(share * outline.area, is_hole or random.random() < 0.5, random)
            places = (_placed(blob, outline, random) for _ in range(_TRIES))
            if (shape := next(filter(room.contains, places), None)) is None:
                break
            shapes.append(shape)
            room = room.difference(shape.buffer(_GAP * outline.area**0.5))
        else:
            return list(zip(names, shapes, strict=False)), shapes[len(names) :]
    raise InputError(f"the pattern finds no room for {len(names)} regions and {pattern.holes} holes")


def _band(outline: shapely.Polygon, least: float, random: np.random.Generator) -> shapely.Polygon | None:
    """None if it would leave a sliver."""
    reach, width = outline.length, random.uniform(*_BAND_WIDTHS) * outline.area**0.5
    band = _placed(shapely.box(-reach, 0, reach, width), outline, random)
    parts = shapely.get_parts([outline.difference(band), outline & band])
    return band if shapely.area(parts).min() > 2 * least * outline.area else None


def _blob(area: float, rounded: bool, random: np.random.Generator) -> shapely.Polygon:
    """About the origin."""
    if rounded:
        angles = np.linspace(0, 2 * np.pi, 128, endpoint=False)
        radii = 1 + random.uniform(0, 0.15) * np.cos(3 * angles + random.uniform(0, 2 * np.pi))
    else:
        sides = random.integers(3, 8)
        angles = 2 * np.pi * (np.arange(sides) + random.uniform(-0.15, 0.15, sides)) / sides
        radii = random.uniform(0.8, 1.2, sides)
    corners = np.column_stack([random.uniform(1, 1.8) * radii * np.cos(angles), radii * np.sin(angles)])
    return shapely.Polygon(corners * (area / shapely.Polygon(corners).area) ** 0.5)


def _placed(shape: shapely.Polygon, outline: shapely.Polygon, random: np.random.Generator) -> shapely.Polygon:
    turned = affinity.rotate(shape, random.uniform(0, 360), origin=(0, 0))
    return affinity.translate(turned, *random.uniform(outline.bounds[:2], outline.bounds[2:]))
