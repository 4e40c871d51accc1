"""A solid specimen in three dimensions. PyVista makes the surfaces, and Matplotlib draws them, since it needs
neither a display nor OpenGL."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.style import colour, panels
from heteroeuclid_fem.result.surfaces import folds, interface_surfaces, skin
from heteroeuclid_fem.support.arrays import Floats

if TYPE_CHECKING:
    import pyvista

_TURNS, _TILT = (-35, 55), 25
"""Of the two views, in degrees."""
_SKIN_OPACITY = 0.08


def volume(content: Content) -> Figure:
    """An interface has the colour of the smaller of its two materials."""
    result = content.result
    outside, inside = skin(result.experiment), interface_surfaces(result.experiment, result.labels)
    corners, colours = (
        _corners(outside),
        np.tile(to_rgba_array(colour(0), _SKIN_OPACITY), (outside.n_cells, 1)),
    )
    if inside.n_cells:
        palette = to_rgba_array([colour(material.id) for material in result.materials])
        corners = np.vstack([corners, _corners(inside)])
        colours = np.vstack([colours, palette[inside.cell_data["material_b"]]])
    edges = folds(outside, 50)
    lines = edges.points[edges.lines.reshape(-1, 3)[:, 1:]]

    figure, axes = panels(1, len(_TURNS), 2.9, margins=(0.15, 0.1, 0.15, 0.1))
    for axis, turn in zip(axes, _TURNS, strict=True):
        view = _view(turn)
        seen = corners @ view.T
        normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
        light = np.abs(normals @ [-0.35, 0.45, 0.82]) / (np.linalg.norm(normals, axis=1) + 1e-300)
        shaded = colours * np.column_stack([*[0.45 + 0.55 * light] * 3, np.ones(len(light))])
        order = np.argsort(seen[:, :, 2].mean(axis=1))
        faces = PolyCollection(list(seen[order, :, :2]), facecolors=shaded[order], antialiased=False, lw=0)
        for collection in (LineCollection(list(lines @ view[:2].T), colors="#555555", lw=0.5), faces):
            axis.add_collection(collection).set_rasterized(True)
        axis.set_aspect("equal")
        axis.autoscale()
        axis.set_axis_off()
        _draw_axes(axis, view)
    return figure


def _corners(surface: "pyvista.PolyData") -> Floats:
    return np.asarray(surface.points[surface.regular_faces])


def _view(turn: float) -> Floats:
    """Rows: to the right, upwards, and towards the viewer."""
    around, above = np.radians([turn, _TILT])
    right = np.array([np.cos(around), np.sin(around), 0])
    towards = np.array([np.sin(around) * np.cos(above), -np.cos(around) * np.cos(above), np.sin(above)])
    return np.array([right, np.cross(towards, right), towards])


def _draw_axes(axis: Axes, view: Floats) -> None:
    arrow = {"arrowstyle": "<-", "linewidth": 0.6, "shrinkB": 0}
    for name, direction in zip("xyz", view[:2].T, strict=True):
        axis.annotate(
            name,
            (0.04, 0.06),
            24 * direction,
            "axes fraction",
            "offset points",
            arrow,
            ha="center",
            va="center",
        )
