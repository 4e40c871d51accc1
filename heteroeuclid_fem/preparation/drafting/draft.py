"""The text of a drafted experiment.toml. What no file tells is left as a comment that says so."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from heteroeuclid_fem.io.dataset import NODES, step_folders
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.logs import Log
from heteroeuclid_fem.preparation.drafting.loads import Key, SeenLoad, column_keys, pairing_key, seen_loads
from heteroeuclid_fem.preparation.drafting.survey import Survey, relative, survey
from heteroeuclid_fem.support.errors import InputError

_HEADER = """\
# Drafted by `heteroeuclid init`. On each line marked FILL IN, remove the first # and give your own value.
# Then run `heteroeuclid check` on this file. Units are mm, N and s.
"""
_MISSING = {
    "mm_per_pixel": Key("mm_per_pixel", 0.05, "the exports are in pixels", "open"),
    "grid_step": Key("grid_step", 1.0, "between the points of the matrices, in their unit", "open"),
}


def write_draft(folder: Path, path: Path) -> list[str]:
    """Write a new file, and give lines that say what was found and what is open."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if any((step / NODES).exists() for step in step_folders(folder)):
        raise InputError(f"{folder}: is a data set, which `identify` reads as it is")
    if path.exists() or path.is_symlink():
        raise InputError(f"{path}: is there already, and is left as it is. --out names another file")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder")
    entries = list(_entries(survey(folder, path), path))
    text = _HEADER + "\n" + "\n".join(own if isinstance(own, str) else _line(own) for own in entries) + "\n"
    try:
        with path.open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    keys = [own for own in entries if isinstance(own, Key)]
    lines = [f"  {_line(key)}" for key in keys if key.state == "found"]
    unknown = [f"  {key.name}: {key.comment}" for key in keys if key.state == "open"]
    return ["Found:", *lines, *(["To fill in:", *unknown] if unknown else []), f"Written: {path}"]


def _entries(found: Survey, path: Path) -> Iterator[Key | str]:
    series = found.series
    export, (loads, volume) = series.export(len(series.files) - 1), seen_loads(series)
    frames = series.settings.frames
    if not volume:
        yield Key("thickness", 2.0, "of the unloaded specimen", "open")
    yield from (_MISSING[name] for name in found.missing)
    yield Key(
        "frames",
        frames[0] if len(frames) == 1 else frames,
        f"{len(series.files)}, read as {export.format.name}",
    )
    yield from (Key("frames", other, "these are exports too", "optional") for other in found.other_frames[:5])
    if not (export.unit or found.missing):
        yield Key("length_unit", "um", "the exports give no unit, so mm is taken", "optional")
    for drawing in found.drawings[:1]:
        yield Key("outline", relative(drawing, path), "if this is a drawing of the specimen", "optional")
    for load in loads:
        yield "\n[[load]]"
        strain = f"the points show a strain of {load.strain:+.0%}" * ("grid_step" not in found.missing)
        yield Key("axis", load.axis, strain)
        if load.direction != load.axis:
            yield Key("direction", load.direction, "a shear test")
            yield Key("sides", "cut", "if the points stop short of the free sides", "optional")
        if len(loads) > 1:
            yield Key("grip", "roller", 'for a sheet whose edges slide; "clamped" for a cruciform', "open")
        if not volume:
            span = "" if found.missing else f"; the points span {load.span:.4g}"
            yield Key(
                "width", 40.0, f"the true width, without which the moduli come out too high{span}", "open"
            )
        yield from _force(found, load, path)


def _force(found: Survey, load: SeenLoad, path: Path) -> Iterator[Key | str]:
    series = found.series
    if found.logs:
        log = Log(found.logs[0], ForceSource(), load.direction)
        yield "\n[load.force]"
        yield Key("log", relative(log.table.path, path))
        yield from (
            Key("log", relative(own.path, path), "this has forces too", "optional") for own in found.logs[1:5]
        )
        yield from column_keys(log, load)
        with suppress(InputError):
            yield pairing_key(series, log, load, scaled=not found.missing)
            return
        yield Key("frame_rate", 5, "frames a second", "open")
        return
    with suppress(InputError):
        if (row := series.export(len(series.files) - 1).first_row) is not None:
            own = Log(row, ForceSource(), load.direction)
            column = own.force_column
            yield f"\n[load.force]  # column {column + 1} of the exports themselves"
            yield from column_keys(own, load)
            return
    yield Key(
        "force",
        [1.5, 2.8],
        f"no log was found: give one force for each of {len(series.files)} frames",
        "open",
    )


def _line(key: Key) -> str:
    text = f"{key.name} = {json.dumps(key.value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
    comment = re.sub(r"[\x00-\x1f\x7f]", " ", "FILL IN: " * (key.state == "open") + key.comment)
    return f"{'# ' * (key.state != 'found') + text:<34}  # {comment}" if comment else text
