"""Charts of the posterior samples."""

import numpy as np
from matplotlib.figure import Figure

from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.style import colour, panels, shade

_COLUMNS = 4
_MOST_TERMS = 24
_TRACE_POINTS = 400


def inclusion(content: Content) -> Figure:
    names = [feature.name for feature in content.result.features]
    figure, (axis,) = panels(1, 1, 1.2, header=0.12)
    width = 0.8 / len(content.charted)
    for material in content.charted:
        places = np.arange(len(names)) - 0.4 + width * (material.id + 0.5)
        heights = [material.coefficients[name].inclusion for name in names]
        axis.bar(places, heights, width, color=colour(material.id), label=f"material {material.id}")
    axis.set_xticks(range(len(names)), names)
    axis.set(ylim=(0, 1.02), yticks=[0, 0.5, 1], ylabel="probability", xlabel="term")
    figure.legend(loc="upper center", ncols=8, columnspacing=1, handlelength=1)
    return figure


def posteriors(content: Content) -> Figure:
    """All histograms share one panel, each on a scale of its own: a panel for each would be slow to draw."""
    result = content.result
    shown = [
        (material.id, column, name, value)
        for material in content.charted
        for column, (name, value) in enumerate(material.coefficients.items())
        if name in material.law.coefficients
    ][:_MOST_TERMS]
    matches = content.comparison.matches if content.comparison else ()
    truths = {(m.found, name): term.true for m in matches for name, term in m.coefficients.items()}
    rows = max(1, -(-len(shown) // _COLUMNS))
    figure, (axis,) = panels(1, 1, 0.95 * rows, margins=(0.05, 0.05, 0.05, 0.05))
    for place, (material, column, name, value) in enumerate(shown):
        left, base = place % _COLUMNS + 0.08, -(place // _COLUMNS) - 0.78
        draws = result.draws[:, material, column]
        true = truths.get((material, name))
        ends = [*np.quantile(draws, [0.001, 0.999]), *([] if true is None else [true])]
        counts, edges = np.histogram(draws, 32, (min(ends), max(ends)))
        outline = np.r_[0, counts.repeat(2), 0] / max(counts.max(), 1)
        across = np.linspace(left, left + 0.84, len(edges))
        shade(axis, across.repeat(2), base + 0.52 * outline, color=colour(material), linewidth=0.4)
        low, high = np.interp([value.low, value.high], edges, across)
        axis.plot([low, high], [base - 0.03] * 2, color="black", linewidth=1)
        if true is not None:
            axis.plot([np.interp(true, edges, across)] * 2, [base, base + 0.54], ":", color="black")
        axis.text(left + 0.42, base + 0.59, f"material {material}, {name}", ha="center")
        axis.text(
            left + 0.42, base - 0.08, "{1} to {2}".format(*value.figures()), ha="center", va="top", size=7
        )
    axis.set(xlim=(0, _COLUMNS), ylim=(-rows, 0))
    axis.set_axis_off()
    return figure


def chains(content: Content) -> Figure:
    traces = content.shear_traces[: len(content.charted)]
    figure, (axis,) = panels(1, 1, 0.25 + 0.45 * len(traces), margins=(0.85, 0.42, 0.14, 0.28))
    kept = np.arange(0, traces.shape[2], -(-traces.shape[2] // _TRACE_POINTS))
    for material, trace in enumerate(traces):
        scaled = (trace[:, kept] - trace.mean()) / (7 * trace.std() or 1)
        for chain, values in enumerate(scaled):
            axis.plot(kept, values.clip(-0.5, 0.5) - material, color=colour(chain + 8), linewidth=0.4)
    axis.set_yticks(-np.arange(len(traces)), [f"material {number}" for number in range(len(traces))])
    axis.set(xlabel="draw", title="shear modulus in each chain, about its mean")
    axis.locator_params("x", nbins=5)
    return figure
