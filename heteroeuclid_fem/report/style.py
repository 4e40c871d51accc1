"""The look that all figures share. Panels are placed by hand, since a layout engine triples the time."""

import io
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from heteroeuclid_fem.support.arrays import Floats

WIDTH = 7.2
"""In inches: the text width of a two-column paper."""

# Paul Tol's bright and muted schemes, which colour-blind readers can tell apart.
_COLOURS = (
    "#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377", "#888888", "#332288",
    "#44aa99", "#999933", "#882255", "#ddcc77", "#117733", "#cc6677", "#88ccee", "#aa4499",
)  # fmt: skip

_SETTINGS: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 5),
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "figure.dpi": 110,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,
    "svg.hashsalt": "heteroeuclid",
    "text.usetex": False,
    # Names from the user stay text, dollar signs and all.
    "text.parse_math": False,
}


class NotebookFigure(Figure):
    """Shows itself in a notebook that has not loaded pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=120)


def styled() -> AbstractContextManager[None]:
    return mpl.rc_context(_SETTINGS)


def colour(material: int) -> str:
    return _COLOURS[material % len(_COLOURS)]


def panels(
    rows: int,
    columns: int,
    height: float,
    *,
    count: int | None = None,
    margins: tuple[float, float, float, float] = (0.6, 0.42, 0.14, 0.28),
    header: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """Equal panels, by rows. In inches: the height of each, and its margins left, below, right, above."""
    left, below, right, above = margins
    pitch = height + below + above
    total = rows * pitch + header
    figure = NotebookFigure(figsize=(WIDTH, total))
    boxes = [
        (
            column / columns + left / WIDTH,
            ((rows - 1 - row) * pitch + below) / total,
            1 / columns - (left + right) / WIDTH,
            height / total,
        )
        for row in range(rows)
        for column in range(columns)
    ]
    return figure, [figure.add_axes(box) for box in boxes[:count]]


def shade(axis: Axes, across: Floats, up: Floats, **style: Any) -> None:
    """As `Axes.fill`, which walks along every side in Python to find its limits."""
    corners = np.column_stack([across, up])
    axis.add_artist(Polygon(corners, **style))
    axis.update_datalim(corners)


def render(figure: Figure, file_format: str, dpi: int = 300) -> bytes:
    """Without a date, so that the same result gives the same file."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=file_format, dpi=dpi, metadata=undated)
    return buffer.getvalue()
