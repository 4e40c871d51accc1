"""The lines of one specimen's draft. What no file tells is left as a comment that says so."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from heteroeuclid_fem.io.logs import Log, Rig, read_log
from heteroeuclid_fem.io.logs.columns import force_columns
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.preparation.drafting.force_table import column_keys, pairing_keys, settled
from heteroeuclid_fem.preparation.drafting.key import THICKNESS, Key
from heteroeuclid_fem.preparation.drafting.loads import SeenLoad, seen_loads
from heteroeuclid_fem.preparation.drafting.survey import Specimen, relative

_LENGTH_UNIT = Key(
    "length_unit", "mm", 'of the exports, which state none; "pixel" needs mm_per_pixel', "open"
)
_STOOD_IN = {
    "mm_per_pixel": Key("mm_per_pixel", 0.05, "the exports are in pixels", "open"),
    "grid_step": Key("grid_step", 1.0, "between the points of the matrices, in their unit", "open"),
    "length_unit": _LENGTH_UNIT,
    "displacement_unit": Key(
        "displacement_unit", "m", "if the velocities are over 1 s between images", "open"
    ),
}


def entries(specimen: Specimen, draft: Path) -> Iterator[Key | str]:
    series, stood_in = specimen.exports.series(draft), specimen.exports.stand_ins
    export, (loads, volume) = series.export(len(series.files) - 1), seen_loads(series)
    if not volume:
        yield THICKNESS
    yield from (_STOOD_IN[name] for name in stood_in)
    if not export.unit_known and "mm_per_pixel" in stood_in:
        yield Key("length_unit", "um", "in place of that, if they only look like pixels", "optional")
    elif not export.unit_known:
        yield _LENGTH_UNIT
    yield Key(
        "frames", one_or_all(series.settings.frames), f"{len(series.files)}, read as {export.format.name}"
    )
    for other in specimen.other_exports[:5]:
        yield Key("frames", one_or_all(other.patterns(draft)), "these are exports too", "optional")
    for drawing in relative(specimen.drawings[:1], draft):
        yield Key("outline", drawing, "if this is a drawing of the specimen", "optional")
    scaled = export.unit_known and not stood_in
    for load in loads:
        yield from load_keys(load, is_scaled="grid_step" not in stood_in)
        if len(loads) > 1:
            yield Key("grip", "roller", 'for a sheet whose edges slide; "clamped" for a cruciform', "open")
        if not volume:
            span = f"; the points span {load.span:.4g}" * scaled
            yield Key(
                "width", 40.0, f"the true width, without which the moduli come out too high{span}", "open"
            )
        rig = Rig(len(loads), load.direction != load.axis)
        if specimen.logs:
            yield from _logged_force(specimen, series, load, rig, scaled)
        else:
            yield from _force_without_log(series, load, rig)


def load_keys(load: SeenLoad, is_scaled: bool = True) -> Iterator[Key | str]:
    yield "\n[[load]]"
    yield Key("axis", load.axis, f"the points show a strain of {load.strain:+.0%}" * is_scaled)
    if load.direction != load.axis:
        yield Key("direction", load.direction, "a shear test")
        yield Key("sides", "cut", "if the points stop short of the free sides", "optional")


def one_or_all(patterns: list[str]) -> str | list[str]:
    return patterns[0] if len(patterns) == 1 else patterns


def _logged_force(
    specimen: Specimen, series: Series, load: SeenLoad, rig: Rig, scaled: bool
) -> Iterator[Key | str]:
    log, asked = settled(partial(read_log, specimen.logs[0], axis=load.direction, rig=rig))
    yield from log_keys(specimen, series.path)
    yield from column_keys(log, asked, load)
    yield from pairing_keys(series, log, load, scaled)


def log_keys(specimen: Specimen, draft: Path) -> Iterator[Key | str]:
    first, *others = relative(specimen.logs[:5], draft)
    yield "\n[load.force]"
    if specimen.log_is_sure:
        yield Key("log", first)
    else:
        yield Key(
            "log", first, "no name tells which log is this specimen's; the keys below suit this one", "open"
        )
    yield from (Key("log", name, "this has forces too", "optional") for name in others)


def _force_without_log(series: Series, load: SeenLoad, rig: Rig) -> Iterator[Key | str]:
    row = series.export(len(series.files) - 1).first_row
    if row is not None and force_columns(row):
        yield "\n[load.force]  # a column of the exports themselves"
        yield from column_keys(*settled(partial(Log, row, axis=load.direction, rig=rig)), load)
    else:
        text = f"no log was found: give one force for each of {len(series.files)} frames"
        yield Key("force", [1.5, 2.8], text, "open")
