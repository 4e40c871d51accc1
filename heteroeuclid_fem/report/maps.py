"""Pictures of the specimen."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FormatStrFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.section import PixelCut
from heteroeuclid_fem.report.style import WIDTH, colour, panels
from heteroeuclid_fem.support.arrays import Floats, Ints

_LEGEND_ENTRIES, _STROKES = 12, 18
_DIGIT = 0.062
"""The width of one in a label, in inches."""
_OVER_PHOTOGRAPH = 0.6
_UNMATCHED, _LOST = "#222222", "#cccccc"


def materials(content: Content) -> Figure:
    result, comparison, photograph = content.result, content.comparison, content.result.experiment.photograph
    views = [(section, result.labels, "identified") for section in content.sections]
    if comparison:
        true_title = "true, under the identified interfaces" if result.interfaces else "true"
        views += [(section, comparison.expected_labels, true_title) for section in content.sections]
    handles = [
        Patch(color=colour(m.id), label=f"material {m.id}, μ = {m.shear_modulus.mean:.3g} MPa")
        for m in result.materials[:_LEGEND_ENTRIES]
    ]
    if comparison and (comparison.expected_labels < 0).any():
        handles.append(Patch(color=_UNMATCHED, label="not found"))
    columns = 3 if len(content.sections) == 3 else len(views)
    legend_columns = min(3, len(handles))
    header = 0.08 + 0.19 * np.ceil(len(handles) / legend_columns)
    height = _height(content.sections, WIDTH / columns - 0.75)
    figure, axes = panels(len(views) // columns, columns, height, header=header)
    for axis, (section, labels, title) in zip(axes, views, strict=True):
        opacity = [1, 1, 1, 1 if photograph is None else _OVER_PHOTOGRAPH]
        _show(axis, section, _label_colours(labels) * opacity, title if comparison else "", ticks=True)
        if photograph is not None:
            photograph.draw_behind(axis)
        _draw_interfaces(axis, content, section, "black")
        if labels is result.labels:
            _draw_fibres(axis, content, section)
    figure.legend(handles=handles, loc="upper center", ncols=legend_columns)
    return figure


def stiffness(content: Content) -> Figure:
    values = content.result.stiffness
    low, high = _range(values)
    # A uniform specimen should look uniform, and not like its noise.
    widening = np.sqrt(max(1.5 * low / high, 1)) if low > 0 else 1
    norm = LogNorm(low, high) if 0 < 20 * low < high else Normalize(low / widening, high * widening)
    count = len(content.sections)
    height = _height(content.sections, WIDTH / count - 0.75)
    figure, axes = panels(1, count, height, margins=(0.6, 0.95, 0.14, 0.28))
    for axis, section in zip(axes, content.sections, strict=True):
        _show(axis, section, _value_colours(values, norm, "viridis"), "", ticks=True)
        _draw_interfaces(axis, content, section, "white")
    _scale(figure, (0.33, 0.4), norm, "viridis", above=0.38).set_xlabel("shear modulus (MPa)")
    return figure


def fields(content: Content) -> Figure:
    shown = content.measured_fields
    return _row(
        content, [(name, values, Normalize(*_range(values)), "viridis") for name, values in shown.items()]
    )


def forward(content: Content, name: str) -> Figure:
    measured, solved, gaps = content.forward_fields(content.solved_frames[name])
    norm, largest = Normalize(*_range(measured)), _range(np.abs(list(gaps.values())))[1]
    maps = [("measured |u| (mm)", measured, norm, "viridis"), ("solved |u| (mm)", solved, norm, "viridis")]
    maps += [
        (f"difference in u{axis} (mm)", gap, Normalize(-largest, largest), "RdBu_r")
        for axis, gap in gaps.items()
    ]
    return _row(content, maps)


def residuals(content: Content) -> Figure:
    before, after, whitened = content.residuals
    norm = Normalize(0, _range(before)[1])
    maps = [("one law (N)", before, norm, "magma"), ("identified materials (N)", after, norm, "magma")]
    if whitened is not None:
        maps.append(("misfit, in units of the noise", whitened, Normalize(0, 4), "magma"))
    return _row(content, maps)


def _row(content: Content, maps: list[tuple[str, Floats, Normalize, str]]) -> Figure:
    count, section = len(maps), content.sections[0]
    height = _height([section], WIDTH / count - 0.2)
    figure, axes = panels(1, count, height, margins=(0.1, 0.42, 0.1, 0.42 if section.caption else 0.28))
    for place, (axis, (title, values, norm, palette)) in enumerate(zip(axes, maps, strict=True)):
        _show(axis, section, _value_colours(values, norm, palette), title, ticks=False)
        _scale(figure, ((place + 0.15) / count, 0.7 / count), norm, palette, above=0.24)
    return figure


def _height(sections: list[PixelCut], width: float) -> float:
    ratio = max((top - bottom) / (right - left) for left, right, bottom, top in (s.extent for s in sections))
    return float(np.clip(width * ratio, 0.6, 3.4))


def _range(values: Floats) -> tuple[float, float]:
    """Leaves out the few extreme cells that would take all of the colours."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.002, 0.998]).tolist() if finite.size else (0.0, 1.0)
    # A uniform field needs a range too.
    missing = max(0.01 * abs(high) - (high - low), 0) if high or low else 1
    return low - missing / 2, high + missing / 2


def _label_colours(labels: Ints) -> Floats:
    return to_rgba_array([*map(colour, range(labels.max() + 1)), _UNMATCHED])[labels]


def _value_colours(values: Floats, norm: Normalize, palette: str) -> Floats:
    return colormaps[palette].with_extremes(bad=_LOST)(norm(values))


def _show(axis: Axes, section: PixelCut, colours: Floats, title: str, ticks: bool) -> None:
    table = np.vstack([(255 * colours).round(), [255, 255, 255, 0]]).astype(np.uint8)
    step = 1 if ticks else 2
    axis.imshow(
        table[section.cells[::step, ::step]], origin="lower", extent=section.extent, interpolation="none"
    )
    axis.set_title((", " if ticks else "\n").join(filter(None, [title, section.caption])))
    if section.y_down:
        axis.invert_yaxis()
    if ticks:
        axis.set(xlabel=f"{'xyz'[section.axes[0]]} (mm)", ylabel=f"{'xyz'[section.axes[1]]} (mm)")
    else:
        axis.set_axis_off()


def _draw_interfaces(axis: Axes, content: Content, section: PixelCut, line_colour: str) -> None:
    gap = np.full((1, 3), np.nan)
    if lines := [part for interface in content.result.interfaces for part in (interface.points, gap)]:
        across, up = np.vstack(lines)[:, section.axes].T
        axis.plot(across, up, color=line_colour, linewidth=0.7, scalex=False, scaley=False)


def _draw_fibres(axis: Axes, content: Content, section: PixelCut) -> None:
    """Short strokes on a grid, where the section lies in the fibres' plane."""
    (left, right, bottom, top), (rows, columns) = section.extent, section.cells.shape
    step = max(rows, columns) // _STROKES
    up, across = np.mgrid[step // 2 : rows : step, step // 2 : columns : step].reshape(2, -1)
    cells, strokes = section.cells[up, across], []
    places = (
        left + (across + 0.5) * (right - left) / columns + 1j * (bottom + (up + 0.5) * (top - bottom) / rows)
    )
    for material in content.result.materials if section.axes == [0, 1] else ():
        middles = places[(cells >= 0) & (content.result.labels[cells] == material.id)]
        for angle in material.fibre_angles:
            half = 0.35 * step * (right - left) / columns * np.exp(1j * np.radians(angle.mean))
            strokes.append(np.column_stack([middles - half, middles + half, np.nan * middles]).ravel())
    if strokes:
        line = np.concatenate(strokes)
        axis.plot(
            line.real, line.imag, color="black", linewidth=0.7, scalex=False, scaley=False, gid="fibres"
        )


def _ticks(norm: Normalize, inches: float) -> list[float]:
    """As many as a bar of this length has room to label."""
    low, high = float(norm.vmin or 0), float(norm.vmax or 0)
    locators: list[Locator] = [MaxNLocator(count, min_n_ticks=min(count, 2)) for count in (4, 3, 2, 1)]
    if isinstance(norm, LogNorm):
        locators = [LogLocator(subs=(1, 3)), LogLocator(numticks=4)]
    for locator in locators:
        ticks = [own for own in locator.tick_values(low, high) if low <= own <= high]
        widest = _DIGIT * (2 + max((len(f"{own:.4g}") for own in ticks), default=0))
        if np.diff(np.asarray(norm(ticks))).min(initial=1) * inches >= widest:
            break
    return ticks


def _scale(figure: Figure, span: tuple[float, float], norm: Normalize, palette: str, above: float) -> Axes:
    """A colour bar, over a share of the figure's width and some inches above its lower edge."""
    height = figure.get_figheight()
    axis = figure.add_axes((span[0], above / height, span[1], 0.08 / height))
    ticks = _ticks(norm, span[1] * WIDTH)
    bar = ScalarMappable(norm, palette)
    figure.colorbar(bar, axis, orientation="horizontal", ticks=ticks, format=FormatStrFormatter("%.4g"))
    axis.xaxis.set_minor_locator(NullLocator())
    return axis
