"""Charts of the laws in the standard tests, and of the strains at which they are known."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from heteroeuclid_fem.laws.modes import MODES, isochoric_gradients
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.style import colour, panels, shade
from heteroeuclid_fem.result.curves import principal_stretches
from heteroeuclid_fem.support.arrays import Floats

_DOTS = 1500
_CONTRAST = 3.0
"""Between the stiffest and the softest material, from which the axis is logarithmic."""


def energy(content: Content) -> Figure:
    return _standard_tests(content, "energy", "energy (MPa)")


def stress(content: Content) -> Figure:
    return _standard_tests(content, "stress", "nominal stress (MPa)")


def strains(content: Content) -> Figure:
    result = content.result
    figure, (stretches, invariants) = panels(1, 2, 2.4, header=0.25)
    for material, seen in zip(content.charted, content.strains, strict=True):
        _dots(stretches, seen.stretches, material.id)
        _dots(invariants, seen.invariants[:, [0, 1 if result.incompressible else 2]], material.id)
    pulls = np.linspace(1, max(seen.stretches.max() for seen in content.strains), 20)
    for mode in MODES:
        first, second = principal_stretches(result, isochoric_gradients(mode, pulls))[:, :2].T
        stretches.plot(first, second, color="black", linewidth=0.5)
        stretches.text(first[-1], second[-1], mode, fontsize=7, ha="right", va="bottom")
    stretches.set(
        xlabel="largest stretch", ylabel="second stretch", title="principal stretches, and the standard tests"
    )
    invariants.set(xlabel="Ĩ1 − 3", ylabel="Ĩ2 − 3" if result.incompressible else "J", title="invariants")
    for axis in (stretches, invariants):
        axis.locator_params(nbins=5)
    _legend(figure, content, [])
    return figure


def _standard_tests(content: Content, quantity: str, label: str) -> Figure:
    """Tension; and below it compression, if the test reached at least half as far in that."""
    tests = content.tests
    assert tests is not None
    middle = len(tests.stretches) // 2
    # Sizes, so that compression fits on a logarithmic axis too. Such an axis has no unloaded state.
    curves = np.abs(getattr(tests, quantity))[: len(content.charted)]
    mild = curves[:, 0, 0, middle + 1]
    logarithmic = bool(mild.max() > _CONTRAST * mild.min())
    sides = {
        "tension": slice(middle + logarithmic, None),
        "compression": slice(middle - logarithmic, None, -1),
    }
    seen_by_any = np.any(content.covered, axis=0)
    if 2 * seen_by_any[0, sides["compression"]].sum() < seen_by_any[:, sides["tension"]].sum(axis=1).max():
        del sides["compression"]
    figure, axes = panels(len(sides), 3, 1.9, margins=(0.62, 0.4, 0.08, 0.22), header=0.42)
    truths = np.abs(_true_curves(content, quantity, tests.stretches))
    for number, axis in enumerate(axes):
        (sense, side), column = list(sides.items())[number // 3], number % 3
        stretches, shown = tests.stretches[side], curves[:, column][..., side]
        for material, (mean, *band), covered in zip(content.charted, shown, content.covered, strict=True):
            seen, tint, (low, high) = covered[column, side], colour(material.id), np.sort(band, axis=0)
            drawn = np.isfinite(high)
            outline = np.r_[stretches[drawn], stretches[drawn][::-1]], np.r_[low[drawn], high[drawn][::-1]]
            shade(axis, *outline, color=tint, alpha=0.25, linewidth=0)
            axis.plot(stretches, mean, "--", color=tint, linewidth=0.8)
            axis.plot(stretches[seen], mean[seen], color=tint, linewidth=1.8)
        for true in truths:
            axis.plot(stretches[::-2], true[column, side][::-2], ".", color="black", markersize=2.5)
        name = label if sense == "tension" or quantity == "energy" else f"− {label}"
        axis.set(title=f"{list(MODES)[column]} {sense}", xlabel="stretch", ylabel="" if column else name)
        axis.locator_params(nbins=4)
        _scale(axis, shown[:, 0], logarithmic)
    keys = [
        Line2D([], [], color="grey", linewidth=1.8, label="strains seen"),
        Line2D([], [], color="grey", linewidth=0.8, linestyle="--", label="extrapolated"),
    ]
    if content.comparison:
        keys.append(Line2D([], [], color="black", linestyle="", marker=".", markersize=2.5, label="true"))
    _legend(figure, content, keys)
    return figure


def _scale(axis: Axes, means: Floats, logarithmic: bool) -> None:
    """By the means, materials × stretches, since a band may run away."""
    positive = means[np.isfinite(means) & (means > 0)]
    if not logarithmic:
        axis.set_ylim(0, 1.15 * float(positive.max(initial=1e-9)))
        return
    axis.set(yscale="log", ylim=(positive.min(), 1.5 * positive.max()))
    axis.yaxis.set_major_locator(LogLocator(subs=(1, 3) if positive.max() < 300 * positive.min() else (1,)))
    axis.yaxis.set_major_formatter("{x:g}")
    axis.yaxis.set_minor_formatter(NullFormatter())


def _true_curves(content: Content, quantity: str, stretches: Floats) -> list[Floats]:
    """For each matched material: modes × stretches."""
    if not content.comparison:
        return []
    from heteroeuclid_fem.fem.standard_tests import standard_test  # the rest needs no DOLFINx

    def curve(law: LawTable, mode: str) -> Floats:
        return getattr(standard_test(law[None], mode, stretches, content.result.incompressible), quantity)[0]

    return [np.array([curve(match.true_law, mode) for mode in MODES]) for match in content.comparison.matches]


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
