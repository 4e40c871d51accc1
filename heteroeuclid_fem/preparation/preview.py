"""The picture that `check` draws: the points, the mesh, the grips and the last frame of each test."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from heteroeuclid_fem.experiment.experiment import UNMEASURED, Experiment, Frame, Model
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.preparation.describe import grip_names
from heteroeuclid_fem.preparation.specimen import prepare_specimen
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.file_names import legible

_GRIP_COLOURS = ("#0072b2", "#56b4e9", "#009e73", "#8fd694", "#cc79a7", "#882255")
_MOST_TESTS = 6


def draw_preview(experiment: Experiment, path: str | Path) -> None:
    """One row for each test, in the input's axes. A solid is seen along its thinnest unloaded direction."""
    placed = experiment.placement.apply(experiment.mesh.points)
    shown = _view(experiment, placed)
    points = placed[:, shown]
    faces = _faces(experiment, placed[:, 3 - sum(shown)])
    last = list({frame.test: frame for frame in experiment.frames}.values())[:_MOST_TESTS]
    width, height = np.ptp(points, axis=0)
    panel = float(np.clip(3.6 * height / width, 1.6, 6.0))
    figure = Figure(figsize=(15, (panel + 1.9) * len(last)), layout="constrained")
    for row, frame in zip(figure.subfigures(len(last), squeeze=False)[:, 0], last, strict=True):
        fields = _fields(experiment, frame, shown)
        panels = row.subplots(1, 1 + len(fields), sharex=True, sharey=True)
        _draw_mesh(panels[0], experiment, frame, shown, faces)
        row.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
        kind = "frame" if experiment.imaged else "step"
        row.suptitle(f"Last {kind}: {legible(frame.name)}", parse_math=False)
        for axes, (title, values) in zip(panels[1:], fields.items(), strict=True):
            means = np.ma.masked_invalid(values[faces]).mean(axis=1)
            cells = PolyCollection(points[faces], array=means, ec="face", lw=0.3, rasterized=True)  # type: ignore[arg-type]
            axes.add_collection(cells)
            axes.set_title(title)
            row.colorbar(cells, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label="mm")
        for axes in panels:
            axes.set(aspect="equal", xlabel=f"{'xyz'[shown[0]]} (mm)")
        panels[0].set_ylabel(f"{'xyz'[shown[1]]} (mm)")
        panels[0].yaxis.set_inverted(experiment.placement.y_down)
        if experiment.photograph is not None and not frame.test:
            experiment.photograph.draw_behind(panels[0])
    figure.savefig(path, dpi=110)


def _view(experiment: Experiment, placed: Floats) -> list[int]:
    sizes = np.ptp(placed, axis=0)
    if experiment.model is Model.SOLID:
        sizes = sizes + sizes.max() * (experiment.frames[-1].codes > 0).any(axis=0)
    return [axis for axis in range(3) if axis != sizes.argmin()]


def _faces(experiment: Experiment, depth: Floats) -> Ints:
    """Triangles from the farthest to the nearest."""
    mesh = linear_pieces(experiment.mesh)[0]
    faces = mesh.boundary_facets if experiment.model is Model.SOLID else mesh.cells[:, -3:]
    return faces[np.argsort(depth[faces].mean(axis=1), kind="stable")]


def _fields(experiment: Experiment, frame: Frame, shown: list[int]) -> dict[str, Floats]:
    dimension = experiment.mesh.points.shape[1]
    moved = frame.displacement[:, :dimension] @ experiment.placement.rotation[:, :dimension].T
    fields: dict[str, Floats] = {f"Displacement along {'xyz'[axis]}": moved[:, axis] for axis in shown}
    if experiment.model is Model.PLATE and np.isfinite(frame.displacement[:, 2]).any():
        fields["Outward motion of the face"] = frame.displacement[:, 2]
    return fields


def _draw_noise(axes: Axes, experiment: Experiment, frame: Frame, points: Floats) -> None:
    assert experiment.noise is not None
    scale, unit = (experiment.mm_per_pixel, "pixels") if experiment.mm_per_pixel else (1.0, "mm")
    noise = (
        np.linalg.norm(experiment.noise.at(frame.name, experiment.placement.in_mesh(points)), axis=1) / scale
    )
    size, top = min(20_000 / len(points), 10), float(np.percentile(noise, 98))
    dots = axes.scatter(points[:, 0], points[:, 1], s=size, c=noise, cmap="plasma", vmin=0, vmax=top, lw=0)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=f"noise ({unit})")


def _draw_mesh(axes: Axes, experiment: Experiment, frame: Frame, shown: list[int], faces: Ints) -> None:
    points = experiment.placement.apply(experiment.mesh.points)[:, shown]
    size = float(np.clip(12_000 / len(points), 0.1, 6))
    cells = PolyCollection(points[faces], fc="#f1efe9", ec="#b5b5b5", lw=min(0.4, size / 8))  # type: ignore[arg-type]
    if experiment.photograph is None or frame.test:
        axes.add_collection(cells)
    axes.set_title("Points, mesh and grips")
    x, y = points.T
    missing = np.isnan(frame.displacement[:, 0])
    if experiment.imaged and experiment.model is not Model.SOLID:
        if experiment.noise is None:
            axes.scatter(x[~missing], y[~missing], s=size / 2, color="#444444", lw=0)
        else:
            _draw_noise(axes, experiment, frame, points[~missing])
        colour = "#222222" if experiment.photograph is None else "#e3001b"
        outline = prepare_specimen(experiment).experiment.mesh
        edges = experiment.placement.apply(outline.points)[:, shown][outline.boundary_facets]
        axes.add_collection(LineCollection(list(edges), color=colour, lw=0.9, label="the specimen's edge"))
    for code, name in grip_names(experiment, frame).items():
        colour = _GRIP_COLOURS[(code - 1) % len(_GRIP_COLOURS)]
        held = (frame.codes == code).any(axis=1)
        axes.scatter(x[held], y[held], s=14, color=colour, lw=0, label=name)
    unknown = (frame.codes == UNMEASURED).any(axis=1) & ~(frame.codes > 0).any(axis=1)
    if unknown.any():
        axes.scatter(x[unknown], y[unknown], s=14, color="#e69f00", lw=0, label="edge with unknown forces")
    if missing.any():
        axes.scatter(x[missing], y[missing], s=12, color="#d55e00", marker="x", lw=0.8, label="not measured")
    axes.autoscale_view()
