"""The correlation beside OpenCV's flow alone and beside pyvale: its errors, its time and its memory."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage

import heteroeuclid_fem as he
from benchmarks.accuracy.judges import percent
from benchmarks.films import correlation as pyvale
from benchmarks.films.designs import Camera
from benchmarks.images.simulated import filmed
from benchmarks.pages import Row
from benchmarks.speed.measurements import Bench
from benchmarks.speed.specimens import PROGRAM
from benchmarks.speed.stopwatch import Figures, Stopwatch
from heteroeuclid_fem.images.correlation import correlate
from heteroeuclid_fem.images.film import Film
from heteroeuclid_fem.support.progress import silent

_ORIGIN = 0.5
"""In pixels. The images of qDIC stretch about a point that far from the stated one, as any match of them
shows."""


def _ours(files: list[Path]) -> list[np.ndarray]:
    found = correlate(Film(files, "film"), 0, range(1, len(files)), None, silent)
    return [
        np.column_stack([found.points, values[:, :2]])[np.isfinite(values[:, 0])] for values in found.values
    ]


def _by_flow(images: list[np.ndarray]) -> Iterator[np.ndarray]:
    """From each image to the next, at OpenCV's finest setting."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    points = np.mgrid[16 : images[0].shape[1] - 16 : 8, 16 : images[0].shape[0] - 16 : 8].reshape(2, -1).T
    places = points.astype(float)
    for before, after in zip(images, images[1:], strict=False):  # noqa: RUF007
        flow = cv2.GaussianBlur(search.calc(before, after, None), (0, 0), 4)
        places += np.column_stack(
            [ndimage.map_coordinates(part, places.T[::-1], order=1, cval=np.nan) for part in cv2.split(flow)]
        )
        yield np.column_stack([points, places - points])[np.isfinite(places[:, 0])]


def qdic(data: Path, scratch: Path) -> Row:
    files = sorted((data / "images/qdic").glob("*.tif"))
    images, stretches = (
        [np.asarray(Image.open(file)) for file in files],
        [float(f.stem.split("_")[-1]) for f in files[1:]],
    )
    wide = sum(stretch > 0.485 for stretch in stretches)

    def misses(table: np.ndarray, stretch: float, origin: float = _ORIGIN) -> np.ndarray:
        true = (table[:, :2] - [255 + origin, origin]) * [0.5 * (1 - stretch), stretch - 1]
        return np.linalg.norm(table[:, 2:] - true, axis=1)

    def worst(tables: list[np.ndarray], origin: float = _ORIGIN) -> float:
        return max(
            np.sqrt(np.mean(misses(t, s, origin) ** 2))
            for t, s in zip(tables[:wide], stretches, strict=False)
        )

    ours = _ours(files)
    inside = np.pad(np.ones(np.subtract(images[0].shape, 2), bool), 1)  # pyvale starts at its deepest point.
    flow = list(_by_flow(images))
    subsets = pyvale.correlate(images[: wide + 1], inside, Camera(subset=17, step=8))
    beyond = np.concatenate(
        [misses(table, stretch) for table, stretch in zip(ours[wide:], stretches[wide:], strict=True)]
    )
    last = min(stretch for table, stretch in zip(ours, stretches, strict=True) if len(table))
    return (
        "qDIC's compression",
        "0.1 px rms down to a stretch of 0.5; beyond, right or flagged",
        f"{worst(ours):.3f} px at worst ({worst(ours, 0):.2f} about the stated origin), beside "
        f"{worst(subsets):.3f} for pyvale and {worst(flow):.2f} for OpenCV's flow; followed to {last}, with "
        f"no point over {beyond.max():.1f} px off",
        worst(ours) < 0.1 and beyond.max() < 1,
    )


def _stretched(folder: Path, shape: tuple[int, int], count: int) -> tuple[list[Path], np.ndarray]:
    """Images of a strip that is pulled by 40 %, and where it is in the first."""
    rng = np.random.default_rng(0)
    paint = 30 + 195 * (ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 1.7) > 0)
    mask = np.zeros(shape, dtype=bool)
    mask[shape[0] // 20 : -shape[0] // 20, 20 : int(0.69 * shape[1])] = True
    face, files = cv2.GaussianBlur(np.where(mask, paint, 15).astype(np.float32), (0, 0), 0.9), []
    for number, stretch in enumerate(np.linspace(1, 1.4, count)):
        matrix = np.array(
            [[stretch, 0, 20 * (1 - stretch)], [0, stretch**-0.5, shape[0] / 2 * (1 - stretch**-0.5)]]
        )
        image = cv2.warpAffine(face, matrix, shape[::-1], flags=cv2.INTER_CUBIC, borderValue=15)
        files.append(folder / f"{number:04}.tif")
        cv2.imwrite(
            str(files[-1]),
            (image + 1.5 * rng.standard_normal(shape, np.float32)).clip(0, 255).astype(np.uint8),
        )
    return files, mask


def speed(data: Path | None, scratch: Path) -> Row:
    files, mask = _stretched(scratch, (1200, 1680), 20)
    images, camera = [np.asarray(Image.open(file)) for file in files], Camera(subset=25, step=12)
    pyvale.correlate(images[:2], mask, camera)  # Its import is not timed.
    start = time.perf_counter()
    pyvale.correlate(images, mask, camera, threads=2)
    middle = time.perf_counter()
    _ours(files)
    ratio = (time.perf_counter() - middle) / (middle - start)
    found = f"{ratio:.2f} of pyvale's {middle - start:.1f} s, with the search for the specimen"
    return (
        "20 images of 2 megapixels, on two cores",
        "As fast as pyvale at a step of 12 px",
        found,
        ratio <= 1,
    )


def report(data: Path | None, scratch: Path) -> Row:
    bench, film = Bench(scratch, quick=False), filmed("megapixels", scratch)[0]
    watch = Stopwatch(scratch, scratch / "cache", repeat=False)

    def identified() -> Figures:
        (film / "image_0000.png").touch()  # So that it is correlated anew.
        return watch.run([*PROGRAM, "identify", film, "--out", "result"]).figures()

    identified()
    run, result = (
        replace(watch, repeat=True).in_turn(bench.calculix, identified),
        he.load_result(scratch / "result"),
    )
    found = f"{run['ratio']:.1f} solves of {run['peer']['seconds']:.1f} s"
    return (
        "20 such images of two materials, to the report",
        "4 CalculiX solves",
        f"{found}; {len(result.materials)} found, `{result.verdict}`",
        run["ratio"] <= 4 and len(result.materials) == 2,
    )


def memory(data: Path | None, scratch: Path) -> Row:
    (folder := scratch / "film").mkdir()
    mask, stretches = _stretched(folder, (2048, 2448), 500)[1], np.linspace(1, 1.4, 500)
    forces = 0.02 * mask.any(axis=1).sum() * (stretches - stretches**-2)
    (folder / "experiment.toml").write_text(
        'images = "*.tif"\nthickness = 1\nmm_per_pixel = 0.02\n'
        f'load = {{ axis = "x", force = {forces.tolist()} }}\n'
    )
    timing = Stopwatch(scratch, scratch / "cache", repeat=False).run(
        [*PROGRAM, "identify", folder, "--out", "result"]
    )
    error = abs(he.load_result(scratch / "result").materials[0].shear_modulus.mean - 1)
    found = f"{timing.gigabytes:.1f} GB to the report; the modulus within {percent(error)}"
    return "500 images of 5 megapixels", "3 GB", found, timing.gigabytes < 3 and error < 0.02
