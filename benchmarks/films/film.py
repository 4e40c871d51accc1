"""A design as a laboratory would hand it over: DIC tables and an experiment.toml. Films are kept."""

import hashlib
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.films.camera import surface_of, view_of
from benchmarks.films.correlation import correlate, smoothed
from benchmarks.films.designs import Camera, Design
from benchmarks.films.solid import Face, solve
from heteroeuclid_fem.simulation.camera import EXACT_RIG
from heteroeuclid_fem.simulation.rendering import covered, render

_EDGES = ("mean", "nearest", "plane")


def solved(design: Design, cache: Path) -> Face:
    file = cache / f"solid-{_key(replace(design, camera=Camera(), seed=0))}.npz"
    if not file.exists():
        face = solve(design)
        cache.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}.npz")
        np.savez(draft, face.points, face.triangles, face.labels, face.displacements, **face.forces)
        draft.replace(file)
    with np.load(file) as stored:
        points, triangles, labels, displacements = (stored[f"arr_{k}"] for k in range(4))
        return Face(points, triangles, labels, displacements, {a: stored[a] for a in design.stretches})


def filmed(design: Design, cache: Path) -> Path:
    """The folder of the film, which is made unless `cache` has it."""
    folder, face = cache / f"film-{_key(design)}", solved(design, cache)
    if not folder.exists():
        _film(design, face, folder)
    # A kept film gets today's description.
    draft = folder / f"experiment.{os.getpid()}"
    draft.write_text(_description(design, face))
    draft.replace(folder / "experiment.toml")
    return folder


def _film(design: Design, face: Face, folder: Path) -> None:
    camera = design.camera
    surface = surface_of(face, view := view_of(face, camera))
    images = list(render([surface], view, design.seed))
    shown = covered(view.pixels(surface.points), surface.cells[:, ::-1], view.shape)
    draft = folder.with_suffix(f".{os.getpid()}")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    for number, table in enumerate(correlate(images, shown, camera), start=1):
        if camera.smoothing:
            table = smoothed(table, camera.smoothing, _EDGES[design.seed % len(_EDGES)])
        header = "x [px],y [px],u [px],v [px]"
        np.savetxt(draft / f"frame_{number}.csv", table, "%.7g", ",", header=header, comments="")
    draft.rename(folder)


def _description(design: Design, face: Face) -> str:
    lines = [f"thickness = {design.thickness}", f"mm_per_pixel = {design.camera.mm_per_pixel}"]
    lines += ['frames = "*.csv"', EXACT_RIG.rstrip()]
    for axis, forces in face.forces.items():
        lines += ["", "[[load]]", f'axis = "{axis}"', f'grip = "{design.grip}"']
        lines += [f"width = {design.width(axis):.3f}", f"force = {forces.round(5).tolist()}"]
    return "\n".join(lines) + "\n"


def _key(design: Design) -> str:
    shapes = [design.outline, *(shape for _, shape in design.regions)]
    text = repr([replace(design, outline=None, regions=tuple(k for k, _ in design.regions))])
    return hashlib.sha256((text + "".join(shape.wkt for shape in shapes)).encode()).hexdigest()[:16]
