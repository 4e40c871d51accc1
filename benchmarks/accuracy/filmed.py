"""Filmed and real tests: altered on their way in, and scored where the truth is known."""

import json
import re
import shutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import heteroeuclid_fem as he
from benchmarks.films import designs
from benchmarks.films.camera import view_of
from benchmarks.films.correlation import smoothed
from benchmarks.films.film import filmed, solved
from benchmarks.films.scores import mirrored, score

type Scorer = Callable[[he.Result], dict[str, Any]]


def film_of(design: designs.Design, cache: Path) -> tuple[Path, Scorer]:
    view = view_of(solved(design, cache), design.camera)

    def material_at(points: np.ndarray) -> np.ndarray:
        return design.material_at(view.places(points / design.camera.mm_per_pixel))

    return filmed(design, cache), lambda result: score(result, list(map(mirrored, design.laws)), material_at)


def outside_scorer(folder: Path) -> Scorer:
    """A film of the outside data sets has its laws and shapes in its own axes, with y upwards."""
    if not (folder / "truth.json").exists():
        return _stresses
    truth = json.loads((folder / "truth.json").read_text())
    laws = tuple(map(as_in_case_files, truth["laws"]))
    regions = tuple(enumerate(map(shapely.Polygon, truth["shapes"]), start=1))
    design = designs.Design(shapely.box(0, 0, *truth["size"]), laws, regions)
    origin, lens = np.array(truth["origin_in_image_mm"]), truth["camera"]["lens"]
    # The camera looks at the middle of the stretched specimen, and the origin is that of the distorted image.
    half = np.multiply(truth["size"], [truth["stretch"].get("x", 1), -truth["stretch"]["y"]]) / 2
    centre = origin + half
    centre += half * lens * (half @ half) / (centre @ centre)

    def material_at(points: np.ndarray) -> np.ndarray:
        offsets = points - centre
        offsets /= 1 + lens * np.sum(offsets**2, axis=1, keepdims=True) / (centre @ centre)
        return design.material_at((offsets + half) * [1, -1])

    return lambda result: score(result, list(map(mirrored, laws)), material_at)


def _stresses(result: he.Result) -> dict[str, Any]:
    """Nominal ones of the largest material at a stretch of 1.3, where its law reaches that."""
    with suppress(he.InputError):
        return {
            "uniaxial": result.stress("uniaxial", 1.3)[:, 0].mean(),
            "equibiaxial": result.stress("equibiaxial", 1.3)[:, 0].mean(),
        }
    return {}


def as_in_case_files(law: dict[str, Any]) -> dict[str, Any]:
    tables = {"ogden": [{"mu": mu, "alpha": alpha} for mu, alpha in law.get("ogden", ())]}
    if "hgo" in law:
        tables["hgo"] = [dict(zip(("k1", "k2", "angle"), law["hgo"], strict=True), compression=False)]
    return law | tables


def altered(folder: Path, change: str, scratch: Path) -> Path:
    """A copy with `half` of the points, or smoothed over two steps with the edges that `change` names."""
    shutil.copyfile(folder / "experiment.toml", scratch / "experiment.toml")
    for table in folder.rglob("*.csv"):
        header, *rows = table.read_text(encoding="latin-1").splitlines()
        if "force" in table.name or "output_" in table.name:
            continue
        (copy := scratch / table.relative_to(folder)).parent.mkdir(exist_ok=True)
        if change == "half":
            copy.write_text("\n".join([header, *filter(_is_kept, rows)]), encoding="latin-1")
        else:
            values = smoothed(np.loadtxt(rows, delimiter=",", usecols=range(4)), 2, change)
            np.savetxt(copy, values, delimiter=",", header=",".join(header.split(",")[:4]), comments="")
    return scratch


def _is_kept(row: str) -> bool:
    """By chance, but alike in every frame."""
    position = [float(cell) for cell in re.split("[,;]", row)[:2]]
    return bool(zlib.crc32(repr(position).encode()) // 7 % 2)
