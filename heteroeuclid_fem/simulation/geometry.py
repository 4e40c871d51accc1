"""The `geometry` table of a case: an outline with regions and holes, or a mesh file."""

from typing import Annotated, Self

import numpy as np
import shapely
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from heteroeuclid_fem.simulation.tables import CaseTable, File, Number, Point, Positive


def _simple(corners: tuple[Point, ...]) -> tuple[Point, ...]:
    if not (polygon := shapely.Polygon(corners)).is_valid:
        raise ValueError(f"this is no simple polygon: {shapely.is_valid_reason(polygon)}")
    return corners


Polygon = Annotated[tuple[Point, ...], Field(min_length=3), AfterValidator(_simple)]

_SLENDEREST = 1000


class Circle(CaseTable):
    centre: Point
    radius: Positive


class CahnHilliard(CaseTable):
    seed: int = Field(default=0, ge=0)
    wavelength: Positive
    """Roughly the width of two neighbouring stripes, in mm."""
    share: Number = Field(default=0.5, ge=0.25, le=0.75)
    """Roughly the share of the area that the region takes."""


class Hole(CaseTable):
    polygon: Polygon | None = None
    circle: Circle | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        self._one_of(*(key for key in type(self).model_fields if key != "material"))
        return self


class Region(Hole):
    """Later regions cover earlier ones."""

    material: Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
    bitmap: File | None = None
    """A picture stretched over the specimen, whose dark pixels are the region."""
    cahn_hilliard: CahnHilliard | None = None


class Geometry(CaseTable):
    size: tuple[Positive, Positive] | None = None
    """A rectangle with a corner at the origin, in mm."""
    outline: Polygon | None = None
    mesh: File | None = None
    """A gmsh file, whose physical groups name the materials."""
    thickness: Positive = 1.0
    region: tuple[Region, ...] = ()
    hole: tuple[Hole, ...] = ()

    @model_validator(mode="after")
    def _one_body(self) -> Self:
        self._one_of("size", "outline", "mesh")
        if self.mesh and (self.region or self.hole):
            raise ValueError("a mesh file brings its own regions and holes")
        extent = np.ptp(np.array(self.outline or [self.size or (1, 1), (0, 0)]), axis=0)
        if extent.max() > _SLENDEREST * extent.min():
            raise ValueError(
                f"it is {extent[0]:g} × {extent[1]:g} mm, and one side may be at most {_SLENDEREST:,} "
                "times the other"
            )
        return self
