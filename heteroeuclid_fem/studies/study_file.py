"""The keys of a study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, ValidationInfo, model_validator

from heteroeuclid_fem.experiment.accuracy import WORST_PERCENT
from heteroeuclid_fem.io.limits import MAX_STUDY_ENTRIES
from heteroeuclid_fem.io.text import in_any_case
from heteroeuclid_fem.result.advice import CURVE_ACCURACY
from heteroeuclid_fem.simulation.case import case_entries
from heteroeuclid_fem.simulation.tables import CaseTable, Number, Positive, validated
from heteroeuclid_fem.support.errors import InputError

FORMAT = 1


def _beside(path: Path, info: ValidationInfo) -> Path:
    return in_any_case(Path((info.context or {})["folder"]) / path)


def _plain(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > 60:
        raise ValueError(f"a name has 1 to 60 printable characters, unlike {name[:70]!r}")
    return name.strip()


_ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
_LOWER_CASE = BeforeValidator(lambda given: given.strip().lower() if isinstance(given, str) else given)
Name = Annotated[str, AfterValidator(_plain)]
Place = Annotated[Path, AfterValidator(_beside)]
Kind = Annotated[Literal["nominal", "true"], _LOWER_CASE]
Columns = Annotated[tuple[StrictInt | str, ...], _ONE_OR_MORE]
Sizes = Annotated[tuple[Positive, ...], Field(max_length=2), _ONE_OR_MORE]


class SpecimenKeys(CaseTable):
    test: Annotated[tuple[Place, ...], Field(min_length=1), _ONE_OR_MORE]
    """What `identify` takes, or the folder of its result."""
    materials: Annotated[tuple[Name, ...], _ONE_OR_MORE] = ()
    """From the softest."""
    name: Name | None = None
    angle: Number = 0.0
    """Of the test's x axis in the materials' own axes, in degrees."""
    regions: Place | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.materials)) < len(self.materials):
            raise ValueError("a material is named twice; separate regions of one law are one material")
        return self


class ColumnKeys(CaseTable):
    """A biaxial curve has two of each, for x and y, but for the time."""

    stress: Columns = ()
    force: Columns = ()
    stretch: Columns = ()
    strain: Columns = ()
    travel: Columns = ()
    time: StrictInt | str | None = None


class CurveKeys(CaseTable):
    material: Name
    mode: Annotated[Literal["uniaxial", "planar", "equibiaxial", "biaxial"], _LOWER_CASE]
    file: Place
    name: Name | None = None
    columns: ColumnKeys = ColumnKeys()
    unit: str | None = None
    """Of the stress or the force."""
    stress: Kind | None = None
    strain: Kind | None = None
    strain_unit: Literal["%", "1"] | None = None
    time_unit: str | None = None
    travel_unit: str | None = None
    compression: bool = False
    """The file counts a shortening and a push as positive."""
    gauge_length: Sizes = ()
    width: Sizes = ()
    thickness: Positive | None = None
    area: Sizes = ()
    sheet: str | None = None
    specimen: StrictInt | str | None = None
    angle: Number = 0.0
    accuracy: Annotated[Number, Field(ge=0, le=WORST_PERCENT)] = 100 * CURVE_ACCURACY

    @property
    def axes(self) -> int:
        return 2 if self.mode == "biaxial" else 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        named = {key: given for key, given in self.columns if key != "time" and given}
        for key, given in named.items():
            if len(given) != self.axes:
                wanted = "two columns, for x and y" if self.axes == 2 else "one column"
                raise ValueError(f"columns.{key} must be {wanted} in the mode {self.mode}")
        for keys in (("stress", "force"), ("stretch", "strain", "travel")):
            if len(named.keys() & keys) > 1:
                raise ValueError(f"columns may have only one of {', '.join(keys)}")
        if self.area and (self.width or self.thickness):
            raise ValueError("give area, or else width and thickness")
        if max(map(len, (self.gauge_length, self.width, self.area))) > self.axes:
            raise ValueError("only a biaxial curve has two lengths, widths or areas")
        return self


class CandidateKeys(CaseTable):
    case: Place
    noise: Positive = 0.005
    """Of its displacements, in mm."""


class StudyFile(CaseTable):
    format: int = Field(default=FORMAT, ge=FORMAT, le=FORMAT)
    specimen: Annotated[tuple[SpecimenKeys, ...], _ONE_OR_MORE] = ()
    curve: Annotated[tuple[CurveKeys, ...], _ONE_OR_MORE] = ()
    candidate: Annotated[tuple[CandidateKeys, ...], _ONE_OR_MORE] = ()

    @model_validator(mode="before")
    @classmethod
    def _within_limits(cls, entries: Any) -> Any:
        tables = [given for given in entries.values() if isinstance(given, list)]
        if (count := sum(map(len, tables))) > MAX_STUDY_ENTRIES:
            raise ValueError(f"has {count:,} tables, and the limit is {MAX_STUDY_ENTRIES}")
        return entries


def read_study_file(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[StudyFile, list[str]]:
    """With the materials' names, in the order in which they are first given."""
    entries, name, folder = case_entries(source, {})
    keys = validated(StudyFile, entries, name if name != "case" else "study", folder)
    if not (keys.specimen or keys.curve):
        raise InputError(f"{name}: has no [[specimen]] and no [[curve]]")
    by_kind = {
        "specimen": [material for specimen in keys.specimen for material in specimen.materials],
        "curve": [curve.material for curve in keys.curve],
    }
    return keys, list(dict.fromkeys(material for kind in entries for material in by_kind.get(kind, ())))
