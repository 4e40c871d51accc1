"""A forward case: a specimen, its materials and how it is loaded."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, PrivateAttr, field_validator, model_validator

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.laws.law import Law
from heteroeuclid_fem.laws.terms import find_term
from heteroeuclid_fem.simulation.geometry import Geometry
from heteroeuclid_fem.simulation.loading import Loading
from heteroeuclid_fem.simulation.optics import Camera
from heteroeuclid_fem.simulation.ranges import has_ranges
from heteroeuclid_fem.simulation.tables import (
    CaseTable,
    Number,
    Point,
    Positive,
    load_toml,
    suggestion,
    validated,
)
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

FORMAT = 1
MOST_CELLS = 2_000_000
MOST_OUTPUT = 50_000_000
"""Cells times steps, and DIC points times steps. That is up to 9 GB of text."""
SOLID_MODELS = {4: Model.SOLID, 6: Model.WEDGE}
"""By nodes per cell."""

Formulation = Literal["auto", "displacement", "mixed"]
"""By default it is mixed wherever the displacement form would lock."""

_ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, dict) else given)


class OgdenTable(CaseTable):
    mu: Number
    alpha: Number

    @field_validator("alpha")
    @classmethod
    def _in_range(cls, alpha: float) -> float:
        if not 0.01 <= abs(alpha) <= 50:
            raise ValueError(f"its size must be between 0.01 and 50, not {alpha:g}")
        return alpha


class HGOTable(CaseTable):
    k1: Positive
    k2: Positive
    angle: Number
    compression: bool = True


class GentTable(CaseTable):
    mu: Positive
    Jm: Positive


class ArrudaBoyceTable(CaseTable):
    mu: Positive
    lambda_m: Positive


class BranchTable(CaseTable):
    time: Positive
    modulus: Positive


class Material(CaseTable):
    """Every other key names a library term."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]
    ogden: Annotated[tuple[OgdenTable, ...], _ONE_OR_MORE] = ()
    hgo: Annotated[tuple[HGOTable, ...], _ONE_OR_MORE] = ()
    gent: Annotated[tuple[GentTable, ...], _ONE_OR_MORE] = ()
    arruda_boyce: Annotated[tuple[ArrudaBoyceTable, ...], _ONE_OR_MORE] = ()
    relaxation: Annotated[tuple[BranchTable, ...], Field(max_length=20), _ONE_OR_MORE] = ()
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Of the named terms."""
    identified: Annotated[int, Field(strict=True, ge=0)] | str | None = Field(default=None, exclude=True)
    """The material of a result, or of a study, that takes its place in `predict`."""

    @model_validator(mode="before")
    @classmethod
    def _known_terms(cls, entries: Any) -> Any:
        for key, value in entries.items() if isinstance(entries, dict) else ():
            if key not in cls.model_fields:
                if isinstance(value, dict | list):
                    raise ValueError(f"unknown key {key!r}; {suggestion(key, list(cls.model_fields))}")
                find_term(key)
        return entries

    @model_validator(mode="after")
    def _every_parameter(self) -> Self:
        needed = [own.name for name in self.law.coefficients for own in find_term(name).parameters]
        if missing := [name for name in needed if name not in self.parameters]:
            raise ValueError(f"give {', '.join(missing)} in its table of parameters")
        if unknown := [name for name in self.parameters if name not in needed]:
            raise ValueError(f"none of its terms has the parameter {unknown[0]!r}")
        return self

    @property
    def law(self) -> Law:
        return Law.from_dict(self.model_dump())

    def stiffness(self, kind: str) -> float:
        """The sum of its coefficients on one kind of term."""
        return sum(value for name, value in self.law.named()[0].items() if find_term(name).kind == kind)


class Grading(CaseTable):
    """A factor on every law, which is 1 at `start` and changes linearly to `factor` at `end`."""

    start: Point
    end: Point
    factor: Positive
    radial: bool = False
    """It changes with the distance from `start`, not along the line to `end`."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start == self.end:
            raise ValueError("start and end are the same point")
        return self

    def factors(self, points: Floats) -> Floats:
        span, offsets = np.subtract(self.end, self.start), points[:, :2] - self.start
        length = np.linalg.norm(span)
        distance = np.linalg.norm(offsets, axis=1) if self.radial else offsets @ span / length
        return np.interp(distance, [0, length], [1, self.factor])


class Part(Loading):
    """All of a case file but what its materials are."""

    format: int = FORMAT
    model: Model = Model.PLATE
    quadrature: Literal["c3d6", "full"] = "c3d6"
    formulation: Formulation = "auto"
    geometry: Geometry
    cells: int = Field(default=2500, ge=2, le=MOST_CELLS)
    """About how many triangles cover the specimen."""
    layers: int = Field(default=1, ge=1, le=100)
    """Of cells through the thickness, for the wedge and solid models."""
    material: Mapping[str, Material]
    """The first one fills whatever no region covers."""
    fibre_angles: tuple[Number, ...] = ()
    grading: Grading | None = None
    grid: int | None = Field(default=None, ge=3, le=1000)
    """Report the solution on a regular grid with this many points each way, which ignores the interfaces."""
    camera: Camera = Camera()
    """For `forward --images`."""
    _source: str = PrivateAttr("case")

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, entries: Any) -> Any:
        if isinstance(entries, dict) and entries.get("format", FORMAT) != FORMAT:
            raise ValueError(f"this version reads cases of format {FORMAT}, not {entries['format']!r}")
        return entries

    @model_validator(mode="after")
    def _can_be_meshed(self) -> Self:
        if self.grid and (
            self.geometry.hole or not self.geometry.size or self.model in SOLID_MODELS.values()
        ):
            raise ValueError("grid needs a rectangle without holes, and a model on triangles")
        if self.layers > 1 and self.model not in SOLID_MODELS.values():
            raise ValueError('layers needs model = "wedge" or "solid"')
        if not self.geometry.mesh:
            self.check_size(max(self.cells * self.cells_per_triangle, 2 * ((self.grid or 1) - 1) ** 2))
        return self

    def check_size(self, cells: int) -> None:
        """Refuse a mesh of that many cells, if it or its solutions would pass a limit."""
        if cells > MOST_CELLS:
            raise InputError(f"the mesh has {cells:,} cells in all its layers; the limit is {MOST_CELLS:,}")
        if cells * self.solved_steps > MOST_OUTPUT:
            raise InputError(
                f"{cells:,} cells in {self.solved_steps:,} steps are too much to write: the limit on cells "
                f"times steps is {MOST_OUTPUT:,}; take fewer cells, fewer steps or a longer time_step"
            )

    @property
    def cells_per_triangle(self) -> int:
        return self.layers * (3 if self.model is Model.SOLID else 1)

    @property
    def source(self) -> str:
        return self._source

    @classmethod
    def read(cls, entries: Mapping[str, Any], source: str, folder: Path) -> Self:
        """`source` names it in messages, and its paths are relative to `folder`."""
        entries = dict(entries)
        if has_ranges(entries) or (isinstance(shape := entries.get("geometry"), dict) and "pattern" in shape):
            raise InputError(
                f"{source}: has ranges or a random pattern, so it stands for many specimens. Give forward "
                "--samples N, or call draw_case"
            )
        if isinstance(entries.get("geometry"), str | Path):
            path = folder / entries["geometry"]
            entries["geometry"] = validated(Geometry, load_toml(path), str(path), path.parent)
        part = validated(cls, entries, source, folder)
        part._source = source
        return part


class Case(Part):
    material: dict[str, Material] = Field(min_length=1)

    @model_validator(mode="after")
    def _whole_laws(self) -> Self:
        for region in self.geometry.region:
            if region.material not in self.material:
                hint = suggestion(region.material, list(self.material))
                raise ValueError(f"a region has the unknown material {region.material!r}; {hint}")
        for name, material in self.material.items():
            if material.stiffness("isochoric") <= 0:
                raise ValueError(f"the material {name!r} has no shear stiffness; add a term such as C10")
            if material.stiffness("volumetric") <= 0 and self.model is not Model.PLANE_STRESS:
                raise ValueError(f"the material {name!r} has no bulk stiffness; add a term such as V2")
            if material.relaxation and material.law.shear_modulus <= 0:
                raise ValueError(f"the material {name!r} relaxes, so it needs a shear modulus at rest")
            if material.relaxation and self.times is None:
                raise ValueError(f"the material {name!r} relaxes, so the loading needs its times")
            for term in map(find_term, material.law.coefficients):
                if term.fibre > len(self.fibre_angles):
                    raise ValueError(f"the term {term.name} needs {term.fibre} angle(s) in fibre_angles")
        return self

    @property
    def laws(self) -> tuple[Law, ...]:
        return tuple(material.law for material in self.material.values())


def read_case(source: str | os.PathLike[str] | Mapping[str, Any], **changes: Any) -> Case:
    """Read the description of a test to simulate. Its units are mm, N, MPa and s.

    Args:
        source: A case file, or a dictionary of the same shape.
        **changes: Replace its keys, as in `cells=500`.
    """
    return Case.read(*case_entries(source, changes))


def case_entries(
    source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], str, Path]:
    """Its keys, its name in messages, and the folder of the files that it names."""
    if isinstance(source, Mapping):
        return {**source, **changes}, "case", Path()
    return {**load_toml(Path(source)), **changes}, str(source), Path(source).parent
