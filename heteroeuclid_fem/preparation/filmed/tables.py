"""What `correlate` writes: a table for each image, the specimen's mask, and an experiment.toml for them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from heteroeuclid_fem.io.frame_files import locate
from heteroeuclid_fem.io.image_files import IMAGES, VIDEOS
from heteroeuclid_fem.io.settings import Settings, read_settings
from heteroeuclid_fem.io.table_writer import csv_text
from heteroeuclid_fem.preparation.drafting.key import IMAGE_SCALE, THICKNESS, Key
from heteroeuclid_fem.preparation.filmed.series import FilmedSeries
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible
from heteroeuclid_fem.support.progress import Progress

KIND, FILES = "correlation", ("experiment.toml", "mask.png")
_COLUMNS = "x [px]", "y [px]", "u [px]", "v [px]", "sd_u [px]", "sd_v [px]", "quality"
_NO_LOAD = {"axis": "x", "force": 0.0}
"""Stands in for the loads, which a correlation can do without."""
_NEEDED = {
    "thickness": THICKNESS,
    "mm_per_pixel": IMAGE_SCALE,
    "load": Key("load", [{"axis": "y", "force": [1.5, 2.8]}], "with one force for each frame", "open"),
}


def filmed_test(path: Path, progress: Progress) -> FilmedSeries:
    """Of an experiment.toml, a folder with one, a folder of images or a video."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    path = path / FILES[0] if (path / FILES[0]).is_file() else path
    if path.is_dir() or path.suffix.lower() in (*IMAGES, *VIDEOS):
        path = path.absolute()
        tests = {str(path): Settings.model_validate({"images": path.name, "load": _NO_LOAD})}
    else:
        tests = {
            k: test for k, test in read_settings(path, load=_NO_LOAD).items() if isinstance(test, Settings)
        }
    if len(tests) != 1 or (settings := next(iter(tests.values()))).images is None:
        raise InputError(f"{path}: `correlate` needs one test, with the key 'images'")
    loads = [load for load in settings.load if load.force != [0.0]]
    return FilmedSeries(path, settings.model_copy(update={"load": loads}), str(path), progress)


def write_tables(series: FilmedSeries, folder: Path, home: Path) -> None:
    """Into a `folder` that will then be `home`."""
    found, names = series.correlation, [f"{name.replace('/', '_')}.csv" for name in series.names]
    for name, values in zip(names, series.values, strict=True):
        rows = np.column_stack([found.points, values])[np.isfinite(values[:, 0])]
        (folder / name).write_text(csv_text(_COLUMNS, rows, digits=8))
    Image.fromarray(found.mask).save(folder / FILES[1])
    keys = series.settings.model_dump(
        exclude_unset=True, exclude_none=True, exclude={"images", "force_frames"}
    )
    keys |= {"frames": names, "mask": FILES[1], "window": round(found.window, 4)}
    lines = [key.line for key in _keys(_moved(keys, series.path, home))]
    (folder / FILES[0]).write_text(legible("\n".join(lines)) + "\n", encoding="utf-8")


def _keys(keys: dict[str, Any]) -> Iterator[Key]:
    yield from (key for name, key in _NEEDED.items() if not keys.get(name))
    yield from (Key(name, value) for name, value in keys.items() if value != [])


def _moved(value: Any, path: Path, home: Path, key: str = "") -> Any:
    """With the files that it names, as seen from `home`."""
    if isinstance(value, dict):
        return {name: _moved(part, path, home, name) for name, part in value.items()}
    if isinstance(value, list):
        return [_moved(part, path, home) for part in value]
    if isinstance(value, str) and key in ("log", "outline", "thickness_map"):
        return os.path.relpath(locate(path, value).resolve(), home.resolve())
    return value
