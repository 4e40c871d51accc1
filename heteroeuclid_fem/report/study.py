"""A study's figures and its page."""

import shlex
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from heteroeuclid_fem.laws.modes import MODES
from heteroeuclid_fem.report.page import filled
from heteroeuclid_fem.report.style import colour, panels, render, styled
from heteroeuclid_fem.result.materials import Interval
from heteroeuclid_fem.result.study import StudyRecord, Trace
from heteroeuclid_fem.support.errors import InputError

_MARGINS = 0.62, 0.4, 0.08, 0.25
_STRESS = "nominal stress (MPa)"
_ROW, _LONGEST_LABEL = 0.19, 40


def laws(study: StudyRecord) -> Figure:
    figure, axes = panels(len(study.materials), 3, 1.6, margins=_MARGINS, header=0.25)
    for number, axis in enumerate(axes):
        material, mode = study.materials[number // 3], list(MODES)[number % 3]
        traces = [t for t in study.traces if (t.material, t.mode) == (material.name, mode)]
        for trace in traces:
            if trace.kind == "law":
                _band(axis, trace.stretches, trace, colour(material.id))
            elif trace.kind == "specimen":
                axis.plot(trace.stretches, trace.stresses, color="black", linewidth=0.5)
            else:
                axis.plot(trace.stretches, trace.stresses, ".", color="black", markersize=2.5)
        _limits(axis, traces)
        axis.set(
            title=f"{_short(material.name, 20)}: {mode}", xlabel="stretch", ylabel=_STRESS * (not number % 3)
        )
    keys = [
        Line2D([], [], color="grey", linewidth=1.8, label="the law at rest, with its 95 % band"),
        Line2D([], [], color="black", linewidth=0.5, label="a specimen's own law"),
        Line2D([], [], color="black", linestyle="", marker=".", markersize=2.5, label="a measured curve"),
    ]
    kinds = {trace.kind for trace in study.traces}
    shown = [key for key, kind in zip(keys, ("law", "specimen", "curve"), strict=True) if kind in kinds]
    figure.legend(handles=shown, loc="upper center", ncols=3)
    return figure


def curves(study: StudyRecord) -> Figure:
    """Against the time where most of a test is a hold."""
    traces, names = [t for t in study.traces if t.kind == "curve"], [m.name for m in study.materials]
    columns = min(len(traces), 3)
    figure, axes = panels(-(-len(traces) // columns), columns, 1.8, count=len(traces), margins=_MARGINS)
    for number, (axis, trace) in enumerate(zip(axes, traces, strict=True)):
        holds = (
            trace.times
            and np.diff(trace.times) @ (np.abs(np.diff(trace.stretches)) < 1e-3) > trace.times[-1] / 2
        )
        across = trace.times if holds else trace.stretches
        _band(axis, across, trace, colour(names.index(trace.material)))
        axis.plot(across, trace.stresses, ".", color="black", markersize=2.5)
        _limits(axis, [trace])
        axis.set(title=_short(trace.name, 100 // columns), ylabel=_STRESS * (not number % columns))
        axis.set(xlabel="time (s)" if holds else "stretch")
    return figure


def scatter(study: StudyRecord) -> Figure:
    names = [material.name for material in study.materials]
    members = [m for m in study.summary.members if study.materials[names.index(m.material)].replicates]
    labels = [f"{_short(member.material, 14)}: {member.name}" for member in members]
    tints = [colour(names.index(member.material)) for member in members]
    return _intervals(
        labels, [member.stiffness for member in members], tints, "stiffness over that of the material's law"
    )


def comparisons(study: StudyRecord) -> Figure:
    pairs = study.comparisons
    labels = [" / ".join(_short(name, 18) for name in pair.names) for pair in pairs]
    tints = ["grey" if pair.probability_same > 0.05 else "black" for pair in pairs]
    figure = _intervals(labels, [pair.ratio for pair in pairs], tints, "ratio of stiffnesses")
    axis = figure.axes[0]
    if np.ptp(np.log([1, *(end for pair in pairs for end in (pair.ratio.low, pair.ratio.high))])) > np.log(
        10
    ):
        axis.set_xscale("log")
        axis.xaxis.set_major_formatter("{x:g}")
    return figure


FIGURES: dict[str, Callable[[StudyRecord], Figure]] = {
    "laws": laws,
    "curves": curves,
    "scatter": scatter,
    "comparisons": comparisons,
}


def figure_names(study: StudyRecord) -> list[str]:
    needs = {
        "curves": any(trace.kind == "curve" for trace in study.traces),
        "scatter": any(material.replicates for material in study.materials),
        "comparisons": study.comparisons,
    }
    return [name for name in FIGURES if needs.get(name, True)]


def draw(study: StudyRecord, name: str) -> Figure:
    if name not in figure_names(study):
        raise InputError(f"there is no figure {name!r}; choose from {', '.join(figure_names(study))}")
    with styled():
        return FIGURES[name](study)


def study_files(study: StudyRecord, figure_format: str) -> dict[str, bytes]:
    """By their paths in the study's folder."""
    figures = {name: draw(study, name) for name in figure_names(study)}
    shown = {name: render(figure, "svg") for name, figure in figures.items()}
    files = {
        f"figures/{name}.{figure_format}": shown[name]
        if figure_format == "svg"
        else render(figure, figure_format)
        for name, figure in figures.items()
    }
    seed = [f"--seed={study.summary.seed}"] * bool(study.summary.seed)
    command = shlex.join(["heteroeuclid", "study", study.summary.source, *seed, "--out", "study"])
    page = filled("study.html", shown, study=study, command=command)
    return files | {"report.html": page.encode(errors="replace")}


def _band(axis: Axes, across: Sequence[float], trace: Trace, tint: str) -> None:
    mean, low, high = trace.band
    axis.fill_between(across, low, high, color=tint, alpha=0.25, linewidth=0)
    axis.plot(across, mean, color=tint, linewidth=1.5)
    axis.locator_params(nbins=4)


def _limits(axis: Axes, traces: Sequence[Trace]) -> None:
    """By the means and the data, since a band may run away."""
    values = np.concatenate([[0], *(part for trace in traces for part in (trace.stresses, *trace.band[:1]))])
    values = values[np.isfinite(values)]
    axis.set_ylim(1.1 * values.min(), 1.15 * values.max() + 1e-9)


def _intervals(labels: Sequence[str], values: Sequence[Interval], tints: Sequence[str], title: str) -> Figure:
    figure, (axis,) = panels(1, 1, _ROW * (len(labels) + 1), margins=(2.7, 0.42, 0.2, 0.1))
    places = np.arange(len(labels))
    axis.axvline(1, color="grey", linewidth=0.5)
    axis.hlines(places, [value.low for value in values], [value.high for value in values], list(tints))
    axis.scatter([value.mean for value in values], places, 14, list(tints), zorder=3)
    axis.set_yticks(places, [_short(label, _LONGEST_LABEL) for label in labels])
    axis.set(xlabel=f"{title}, with its 95 % interval", ylim=(len(labels) - 0.4, -0.6))
    return figure


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
