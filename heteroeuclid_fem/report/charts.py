"""Charts of the forces, the laws and the strains."""

import string

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.laws.paths import PATHS
from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.style import colour, panels, shade
from heteroeuclid_fem.result.curves import path_parameter, principal_stretches
from heteroeuclid_fem.support.arrays import Floats

_DOTS = 1500
_FRAME_TICKS = 6
_LOG_ROWS = 3000


def forces(content: Content) -> Figure:
    names = [frame.name for frame in content.result.experiment.frames]
    stems = {name.rstrip(string.digits) for name in names}
    if len(stems) == 1:
        names = [name.removeprefix(*stems) or name for name in names]
    figure, (values, misfits) = panels(1, 2, 1.9, header=0.25)
    for number, grip in enumerate(content.forces):
        values.plot(grip.measured, "o", color=colour(number), markerfacecolor="none")
        values.plot(grip.predicted, ".-", color=colour(number))
        misfits.plot(grip.misfit, ".-", color=colour(number), label=grip.name)
    misfits.axhline(0, color="black", linewidth=0.5)
    ticks = range(0, len(names), -(-len(names) // _FRAME_TICKS))
    for axis in (values, misfits):
        axis.set_xticks(ticks, [names[k] if len(names[k]) < 11 else "…" + names[k][-8:] for k in ticks])
        axis.set_xlabel("step")
        axis.locator_params("y", nbins=5)
    values.set(ylabel="N", title="measured (circles) and from the laws (lines)")
    misfits.set(title="difference, in % of the largest force")
    if content.forces:
        figure.legend(loc="upper center", ncols=6)
    return figure


def log(content: Content) -> Figure:
    experiment = content.result.experiment
    figure, (axis,) = panels(1, 1, 2.2, header=0.25)
    for number, own in enumerate(experiment.logs):
        rows = slice(None, None, len(own.time) // _LOG_ROWS + 1)
        name = f"test {own.test + 1}, " * (experiment.logs[-1].test > 0) + f"load {own.load + 1}"
        axis.plot(own.time[rows], own.force[rows], color=colour(number), linewidth=0.8, label=name)
        frames = [frame for frame in experiment.frames if frame.test == own.test]
        times = np.array([frame.time for frame in frames], dtype=float)
        axis.plot(
            times, np.interp(times, own.time, own.force), "o", color=colour(number), markerfacecolor="none"
        )
        if number == 0:
            for frame, time in list(zip(frames, times, strict=True))[:: -(-len(frames) // _FRAME_TICKS)]:
                place = time, float(np.interp(time, own.time, own.force))
                axis.annotate(frame.name[-10:], place, (5, -9), textcoords="offset points", fontsize=7)
    axis.set(
        xlabel="s after the start",
        ylabel="N, less the tare",
        title="the log, and the fitted frames (circles)",
    )
    figure.legend(loc="upper center", ncols=6)
    return figure


def energy(content: Content) -> Figure:
    return _paths(content, "energy", "W (MPa)")


def stress(content: Content) -> Figure:
    return _paths(content, "stress", "P (MPa)")


def strains(content: Content) -> Figure:
    result = content.result
    incompressible = result.experiment.model is Model.PLANE_STRESS
    figure, (stretches, invariants) = panels(1, 2, 2.4, header=0.25)
    for material, curves in zip(content.charted, content.curves, strict=True):
        _dots(stretches, curves.stretches, material.id)
        _dots(invariants, curves.invariants[:, [0, 1 if incompressible else 2]], material.id)
    for name, gradients in zip(PATHS, result.evidence.path_gradients, strict=True):
        first, second = principal_stretches(result, gradients)[:, :2].T
        stretches.plot(first, second, color="black", linewidth=0.5)
        stretches.text(first[-1], second[-1], f" {name}", fontsize=7, verticalalignment="center")
    stretches.set(
        xlabel="largest stretch", ylabel="second stretch", title="principal stretches, and the six paths"
    )
    invariants.set(xlabel="Ĩ1 − 3", ylabel="Ĩ2 − 3" if incompressible else "J", title="invariants")
    for axis in (stretches, invariants):
        axis.locator_params(nbins=5)
    _legend(figure, content, [])
    return figure


def _paths(content: Content, quantity: str, label: str) -> Figure:
    whole = path_parameter(content.result)
    figure, axes = panels(2, 3, 1.25, margins=(0.68, 0.4, 0.06, 0.2), header=0.42)
    for path, (axis, title, end) in enumerate(zip(axes, PATHS.values(), content.path_ends, strict=True)):
        gamma = whole[whole <= end + 1e-9]
        for material, curves in zip(content.charted, content.curves, strict=True):
            mean, low, high = getattr(curves, quantity)[path, :, : len(gamma)]
            seen, tint = gamma <= curves.reach[path], colour(material.id)
            shade(
                axis, np.r_[gamma, gamma[::-1]], np.r_[low, high[::-1]], color=tint, alpha=0.25, linewidth=0
            )
            axis.plot(gamma, mean, "--", color=tint, linewidth=0.8)
            axis.plot(gamma[seen], mean[seen], color=tint, linewidth=1.8)
        for match in content.comparison.matches if content.comparison else ():
            true = getattr(match, f"true_{quantity}")[path]
            axis.plot(whole[::5], true[::5], ".", color="black", markersize=2.5)
        axis.set(title=title, xticks=[0, end / 2, end])
        axis.set(xlabel="γ" if path > 2 else "", ylabel="" if path % 3 else label)
        axis.locator_params("y", nbins=3)
    keys = [
        Line2D([], [], color="grey", linewidth=1.8, label="strains seen"),
        Line2D([], [], color="grey", linewidth=0.8, linestyle="--", label="extrapolated"),
    ]
    if content.comparison:
        keys.append(Line2D([], [], color="black", linestyle="", marker=".", markersize=2.5, label="true"))
    _legend(figure, content, keys)
    return figure


def _dots(axis: Axes, points: Floats, material: int) -> None:
    across, up = points[-_DOTS:].T
    axis.plot(
        across, up, ".", color=colour(material), markersize=2.5, markeredgewidth=0, alpha=0.5, rasterized=True
    )


def _legend(figure: Figure, content: Content, keys: list[Line2D]) -> None:
    handles = [
        Line2D([], [], color=colour(m.id), linewidth=4, label=f"material {m.id}") for m in content.charted
    ]
    figure.legend(handles=handles + keys, loc="upper center", ncols=6, columnspacing=1.4)
