"""The keys of experiment.toml, and the refusal of a file that gets one wrong."""

import difflib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    Discriminator,
    Field,
    Tag,
    ValidationError,
)

from heteroeuclid_fem.experiment.accuracy import WORST_PERCENT, Accuracy
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.image_files import IMAGES, VIDEOS
from heteroeuclid_fem.io.keys import Column, Files, Keys, LengthUnit, Positive, as_list, in_lower_case
from heteroeuclid_fem.io.limits import MAX_CORNERS, MAX_FRAMES, MAX_HOLES, MAX_SETTINGS_BYTES, MAX_TESTS
from heteroeuclid_fem.io.solver_keys import ENDINGS, Box, Reactions, SolverLoad, SolverSettings, Support
from heteroeuclid_fem.io.text import read_text
from heteroeuclid_fem.io.toml import parse_toml
from heteroeuclid_fem.support.errors import InputError

Percent = Annotated[float, Field(ge=0, le=WORST_PERCENT)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Line = Annotated[list[Pair], Field(min_length=2, max_length=2)]
Polygon = Annotated[list[Pair], Field(min_length=3, max_length=MAX_CORNERS)]


class Grips(Keys):
    """How one load holds the specimen: a [[load]] table without its force and its drawn grips."""

    axis: Annotated[Literal["x", "y", "z"], in_lower_case]
    grip: Annotated[Literal["clamped", "roller", "rakes"], in_lower_case] = "clamped"
    direction: Annotated[Literal["x", "y", "z"], in_lower_case] | None = None
    sides: Annotated[Literal["free", "cut"], in_lower_case] = "free"
    width: Positive | None = None
    grip_depth: Positive | None = None


class Load(Grips):
    grips: Annotated[list[Line], Field(min_length=2, max_length=2)] | None = None
    force: Annotated[
        Annotated[list[float], as_list, Tag("<list>")] | Annotated[ForceSource, Tag("<table>")],
        Discriminator(lambda value: "<table>" if isinstance(value, dict | ForceSource) else "<list>"),
    ]


class Columns(Keys):
    x: Column | None = None
    y: Column | None = None
    z: Column | None = None
    u: Column | None = None
    v: Column | None = None
    w: Column | None = None
    id: Column | None = None
    quality: Column | None = None
    frame: Column | None = None


class Crop(Keys):
    x: Pair | None = None
    y: Pair | None = None
    z: Pair | None = None


class MeshFiles(Keys):
    nodes: str
    cells: str


class ExportOptions(Keys):
    """How to read one frame's file."""

    mm_per_pixel: Positive | None = None
    length_unit: LengthUnit | None = None
    displacement_unit: LengthUnit | None = None
    positions: Annotated[Literal["reference", "deformed", "grid"], in_lower_case] | None = None
    columns: Columns = Columns()
    negate: Annotated[list[Annotated[Literal["u", "v", "w"], in_lower_case]], as_list] = []
    min_quality: float = 0.0
    grid_step: Positive | None = None
    window: Positive | None = None


class AccuracyKeys(Keys):
    """The [accuracy] table. Its defaults are those of an ordinary rig, in percent."""

    force: Percent = 0.5
    thickness: Percent = 2.0
    scale: Percent = 0.5
    width: Percent = 0.5

    def as_accuracy(self) -> Accuracy:
        return Accuracy(**self.model_dump())


class SpecimenOptions(Keys):
    """How measured points become a specimen."""

    thickness: Positive | None = None
    compressible: bool | None = None
    gaps: Annotated[Literal["auto", "holes", "bridge", "convex"], in_lower_case] = "auto"
    crop: Crop = Crop()
    max_points: Annotated[int, Field(ge=100)] | None = None
    accuracy: AccuracyKeys = AccuracyKeys()


class Settings(ExportOptions, SpecimenOptions):
    """One test of a specimen."""

    frames: Files = []
    images: Files | None = None
    force_frames: Annotated[list[Annotated[int, Field(ge=0)]], as_list, Field(min_length=1)] | None = None
    mask: str | None = None
    load: Annotated[list[Load], as_list, Field(min_length=1, max_length=3)]
    thickness_map: str | None = None
    back_frames: Files | None = None
    reference: (
        Annotated[
            Annotated[str, Tag("<name>")] | Annotated[int, Tag("<place>")],
            Discriminator(lambda value: "<name>" if isinstance(value, str) else "<place>"),
        ]
        | None
    ) = None
    measured_from: (
        Annotated[
            Annotated[list[str | int], as_list, Tag("<list>")]
            | Annotated[Literal["first", "previous"], in_lower_case, Tag("<word>")],
            Discriminator(lambda value: "<word>" if isinstance(value, str) else "<list>"),
        ]
        | None
    ) = None
    mesh: MeshFiles | None = None
    max_frames: Annotated[int, Field(ge=1, le=MAX_FRAMES)] = 6
    loading: Annotated[int, Field(ge=1)] | None = None
    outline: (
        Annotated[
            Annotated[Polygon, Tag("<list>")] | Annotated[str, Tag("<file>")],
            Discriminator(lambda value: "<file>" if isinstance(value, str) else "<list>"),
        ]
        | None
    ) = None
    holes: Annotated[list[Polygon], Field(max_length=MAX_HOLES)] = []
    outline_shift: Pair | None = None
    turn: float = 0.0
    shift: Pair = [0.0, 0.0]


_TABLES: dict[str, type[Keys]] = {
    "load": Load,
    "force": ForceSource,
    "columns": Columns,
    "mesh": MeshFiles,
    "crop": Crop,
    "accuracy": AccuracyKeys,
}
_SOLVER_TABLES: dict[str, type[Keys]] = {
    "load": SolverLoad,
    "support": Support,
    "force": Reactions,
    "on": Box,
}
_FOR_TABLES = {"frames", "mesh", "measured_from", "gaps", *ExportOptions.model_fields} - {"mm_per_pixel"}
_OTHER_WORDS = {
    **dict.fromkeys(["video", "film", "movie", "pictures", "photos"], "images"),
    **dict.fromkeys(["scale", "pixel_size", "mm_per_voxel", "voxel_size"], "mm_per_pixel"),
    **dict.fromkeys(["fps", "rate"], "frame_rate"),
    **{"roi": "crop", "flip": "negate", "forces": "force", "incompressible": "compressible"},
    **{"file": "log", "files": "frames", "units": "length_unit", "offset": "tare"},
    **dict.fromkeys(["incremental", "cumulative", "renewed"], "measured_from"),
}


def read_settings(path: Path, **defaults: Any) -> dict[str, Settings | SolverSettings]:
    """Each [[test]] table with the keys above it, or else the whole file, by its name in messages."""
    text = read_text(path, MAX_SETTINGS_BYTES).replace("\u00a0", " ")  # As copied from a web page.
    keys = defaults | parse_toml(text, path)
    tests = keys.pop("test", [{}])
    if not (isinstance(tests, list) and tests and all(isinstance(test, dict) for test in tests)):
        raise InputError(f"{path}: 'test' must be one or more [[test]] tables")
    if len(tests) > MAX_TESTS:
        raise InputError(f"{path}: has {len(tests):,} [[test]] tables, and the limit is {MAX_TESTS}")
    where = [f"{path}, test {k + 1}" if len(tests) > 1 else str(path) for k in range(len(tests))]
    return {name: _settings(keys | test, name) for test, name in zip(tests, where, strict=True)}


def _settings(keys: dict[str, Any], source: str) -> Settings | SolverSettings:
    frames = keys.get("frames")
    first = frames[0] if isinstance(frames, list) and frames else frames
    if isinstance(first, str) and first.lower().endswith(ENDINGS):
        return validated(SolverSettings, keys, source)
    settings = validated(Settings, keys, source)
    if settings.images is None:
        if frames is None:
            raise InputError(f"{source}: the key 'frames' is missing; or 'images', for a camera's own")
        if isinstance(first, str) and first.lower().endswith((*IMAGES, *VIDEOS)):
            raise InputError(
                f"{source}: 'frames' is for tables of displacements. For these, use the key 'images'"
            )
        if settings.force_frames or isinstance(settings.reference, int):
            raise InputError(f"{source}: 'force_frames', and a number as 'reference', need the key 'images'")
    elif "back_frames" in keys:
        raise InputError(
            f"{source}: stereo images are not correlated. Give a DIC program's exports as 'frames'"
        )
    elif unused := sorted(keys.keys() & _FOR_TABLES):
        raise InputError(
            f"{source}: '{unused[0]}' is for tables of displacements, and cannot go with 'images'"
        )
    elif settings.force_frames and sorted(set(settings.force_frames)) != settings.force_frames:
        raise InputError(f"{source}: 'force_frames' must rise, as in [12, 24, 36]")
    return settings


def validated[T: BaseModel](model: type[T], keys: dict[str, Any], source: str) -> T:
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explain(dict(first), solved=model is SolverSettings)}") from None


def _explain(fault: dict[str, Any], solved: bool) -> str:
    top, tables = (
        (SolverSettings.model_fields, _SOLVER_TABLES) if solved else (Settings.model_fields, _TABLES)
    )
    unknown = fault["type"] == "extra_forbidden"
    known = {*top, *(key for model in tables.values() for key in model.model_fields)}
    names = [part for part in fault["loc"][:-1] if part in known]
    names += [fault["loc"][-1]] if unknown or fault["loc"][-1] in known else []
    key, table = str(names[-1]), names[-2] if len(names) > 1 else None
    where = {None: "", "load": " in [[load]]"}.get(table, f" in the table '{table}'")
    if fault["type"] == "missing":
        return "needs a [[load]] table" if key == "load" else f"the key '{key}' is missing{where}"
    if key == "force" and isinstance(fault["input"], str):
        return (
            f"'force' holds '{fault['input'][:60]}', but it should be numbers in N, as in [6.7, 11.2], "
            'or a table, as in { log = "machine.csv", frame_rate = 5 }'
        )
    if fault["type"] == "too_short" and not fault["input"]:
        return f"'{key}'{where} is empty"
    if fault["type"] == "too_long" and key == "holes" and len(fault["loc"]) == 1:
        return f"has {len(fault['input']):,} holes, and the limit is {MAX_HOLES:,}"
    if not unknown:
        return f"'{key}'{where} is {repr(fault['input'])[:60]}, but {fault['msg'].replace('Input', 'it', 1)}"
    allowed = list(tables[table].model_fields) if table else [*top, "test"]
    close = [word for word in [_OTHER_WORDS.get(key)] if word in allowed]
    if table and key in top:
        hint = "It belongs at the top of the file, above the first table"
    elif table != "load" and key in tables["load"].model_fields:
        hint = "It belongs in a [[load]] table"
    elif close := close or difflib.get_close_matches(key.lower(), allowed, n=1):
        hint = f"Did you mean '{close[0]}'?"
    else:
        hint = f"The keys are {', '.join(allowed)}"
    return f"unknown key '{key}'{where}. {hint}"
