"""The lines of the draft for a specimen's images. A few of them are correlated, to show its loads."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from heteroeuclid_fem.experiment.cloud import largest_frame
from heteroeuclid_fem.images.film import Film
from heteroeuclid_fem.io.image_files import times_of
from heteroeuclid_fem.io.logs import Log, Rig, read_log
from heteroeuclid_fem.io.mask import outline_of
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.preparation.drafting.entries import load_keys, log_keys, one_or_all
from heteroeuclid_fem.preparation.drafting.force_table import column_keys, pairing_keys, settled
from heteroeuclid_fem.preparation.drafting.key import IMAGE_SCALE, THICKNESS, Key
from heteroeuclid_fem.preparation.drafting.loads import SeenLoad, seen_loads
from heteroeuclid_fem.preparation.drafting.survey import Specimen
from heteroeuclid_fem.preparation.filmed.order import Order
from heteroeuclid_fem.preparation.filmed.series import FilmedSeries
from heteroeuclid_fem.preparation.log_rows import named_rows
from heteroeuclid_fem.preparation.points.masked import without_tines
from heteroeuclid_fem.preparation.points.rakes import rake_bands
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress

_LOOKED_AT = 12


def filmed_entries(specimen: Specimen, draft: Path, progress: Progress) -> Iterator[Key | str]:
    film, patterns = Film(specimen.exports.files, str(draft)), specimen.exports.patterns(draft)
    reference, looked_at = _reference(specimen, film, draft), np.linspace(0, film.count - 1, _LOOKED_AT + 1)
    keys = {"reference": reference, "force_frames": np.unique(looked_at.round().astype(int)).tolist()}
    series = FilmedSeries(draft, _settings(patterns, [], **keys), str(draft), progress)
    loads = seen_loads(series)[0]
    yield THICKNESS
    yield IMAGE_SCALE
    yield Key("images", one_or_all(patterns), f"{film.count:,} images")
    if reference:
        yield Key("reference", series.order.names[reference], "the log shows that this one is unloaded")
    if not specimen.logs:
        yield Key(
            "force_frames", [10, 20], "the images of the forces, from 0, if not all have one", "optional"
        )
    is_raked = len(loads) > 1 and _is_raked(series)
    for load in loads:
        yield from load_keys(load)
        if is_raked:
            yield Key("grip", "rakes", "the specimen is slack beyond a line inside each edge")
        elif len(loads) > 1:
            yield Key(
                "grip", "roller", 'for edges that slide; or "clamped" for a cruciform, or "rakes"', "open"
            )
        if specimen.logs:
            rig = Rig(len(loads), load.direction != load.axis)
            log, asked = settled(partial(read_log, specimen.logs[0], axis=load.direction, rig=rig))
            yield from log_keys(specimen, draft)
            yield from column_keys(log, asked, load)
            yield from _pairing(series, log, load)
        else:
            yield Key("force", [1.5, 2.8], "no log was found: give a force for each image", "open")


def _settings(patterns: list[str], loads: list[dict[str, Any]], **keys: Any) -> Settings:
    given = Settings.model_validate(
        {"images": patterns, "load": loads or {"axis": "x", "force": 1.0}, **keys}
    )
    return given if loads else given.model_copy(update={"load": []})


def _reference(specimen: Specimen, film: Film, draft: Path) -> int:
    """By the log, if it can be paired with no further keys. It has one load, or two."""
    for log in specimen.logs[:1]:
        for axes in ("x", "xy"):
            loads = [{"axis": axis, "force": {"log": str(log.absolute())}} for axis in axes]
            with suppress(InputError):
                return Order(film, draft, _settings([log.name], loads), str(draft)).reference
    return 0


def _is_raked(series: FilmedSeries) -> bool:
    cloud = series.cloud(range(len(series.files)), [])
    cloud = cloud.keep(shapely.contains_xy(without_tines(outline_of(series.mask)), cloud.points[:, :2]))
    return all(rake_bands(cloud.points, largest_frame(cloud.displacement), axis, None) for axis in range(2))


def _pairing(series: FilmedSeries, log: Log, load: SeenLoad) -> Iterator[Key]:
    film = series.film
    if film.frame_rate:
        yield Key("frame_rate", float(f"{film.frame_rate:.6g}"), "the video's; correct it if it plays faster")
    elif not named_rows(series, log) and (stamps := times_of(film.files)):
        yield Key("pair", "time", f"by the times in the images' {stamps[1]}")
    else:
        keys = log.keys.model_copy(update={"first_frame": int(series.order.numbers[0])})
        yield from pairing_keys(series, replace(log, keys=keys), load, False)
