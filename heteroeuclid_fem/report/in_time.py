"""Charts of a test's history, and of its materials' relaxation."""

import numpy as np
from matplotlib.figure import Figure

from heteroeuclid_fem.experiment.cloud import mean_gradient
from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.style import colour, panels
from heteroeuclid_fem.result.curves import bands

_MINOR_FORCE = 0.05


def history(content: Content) -> Figure:
    experiment, predicted = content.result.experiment, content.result.evidence.predicted_histories
    figure, (by_time, by_stretch) = panels(1, 2, 2.3, header=0.25)
    points, number = experiment.mesh.points, 0
    for own, fitted in zip(experiment.histories, predicted, strict=True):
        unit, frames = np.eye(points.shape[1]), experiment.frames_of(own.test)
        gradients = [mean_gradient(points, frame.displacement[:, : len(unit)]) - unit for frame in frames]
        stretches = np.linalg.svd(unit + np.tensordot(own.mixes, gradients, 1), compute_uv=False)
        stretches = stretches[:, int(np.abs(np.log(stretches)).max(axis=0).argmax())]
        measured, modelled = experiment.as_read(np.array([own.forces, fitted]), own.test)
        for code in np.flatnonzero(
            own.forces.sum(axis=0) > _MINOR_FORCE * np.abs(own.forces.sum(axis=0)).max()
        ):
            name, tint = f"test {own.test + 1}, " * (len(predicted) > 1) + f"force {code + 1}", colour(number)
            for axis, along in ((by_time, own.moments), (by_stretch, stretches)):
                axis.plot(along, measured[:, code], "o", color=tint, markerfacecolor="none", markersize=3)
                axis.plot(along, modelled[:, code], color=tint, linewidth=0.9, label=name * (axis is by_time))
            number += 1
    by_time.set(xlabel="time (s)", ylabel="N", title="measured (circles) and from the laws (lines)")
    by_stretch.set(xlabel="mean stretch", title="the same against the stretch")
    figure.legend(loc="upper center", ncols=6)
    return figure


def relaxation(content: Content) -> Figure:
    result = content.result
    figure, (axis,) = panels(1, 1, 2.3, header=0.25)
    seen = np.array(result.relaxation_times)
    times = np.geomspace(seen[0] / 10, seen[-1] * 10, 80)
    for material in content.charted:
        draws = result.evidence.moduli[:, material.id, :1] + result.branch_moduli[:, material.id] @ np.exp(
            -times / seen[:, None]
        )
        mean, low, high = bands(draws)
        axis.fill_between(times, low, high, color=colour(material.id), alpha=0.25, linewidth=0)
        axis.plot(times, mean, color=colour(material.id), label=f"material {material.id}")
    for span in ((times[0], seen[0]), (3 * seen[-1], times[-1])):
        axis.axvspan(*span, color="grey", alpha=0.12, linewidth=0)
    axis.set(
        xscale="log",
        xlim=times[[0, -1]],
        ylim=(0, None),
        xlabel="s after a sudden strain",
        ylabel="shear modulus (MPa)",
    )
    axis.xaxis.set_major_formatter("{x:g}")
    axis.set_title("with 95 % bands; the test does not reach the grey times")
    figure.legend(loc="upper center", ncols=6)
    return figure
