"""Charts of the forces."""

import string

import numpy as np
from matplotlib.figure import Figure

from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.style import colour, panels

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
