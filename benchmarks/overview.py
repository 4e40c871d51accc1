"""Draw the README's picture, from the folder in which the tutorial was followed."""

import sys
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

import heteroeuclid_fem as he
from heteroeuclid_fem.report.style import colour, styled

_PICTURE = Path(__file__).resolve().parents[1] / "docs" / "overview.png"


def _photograph(axis: Axes, file: Path, scale: float) -> None:
    image = np.asarray(Image.open(file))
    axis.imshow(image, "gray", vmin=0, vmax=255, extent=(0, scale * image.shape[1], scale * len(image), 0))
    axis.set_axis_off()


def draw(folder: Path) -> Figure:
    result, images = he.load_result(folder / "result"), sorted((folder / "film").glob("image_*.png"))
    scale = tomllib.loads((folder / "experiment.toml").read_text())["mm_per_pixel"]
    figure = Figure((9, 2.9), layout="constrained")
    given, arrow, found = figure.subfigures(1, 3, width_ratios=[3.9, 0.9, 4.2])
    given.suptitle("In: the camera's images and the machine's log", weight="bold")
    found.suptitle("Out: where the materials are, and the law of each", weight="bold")
    arrow.text(0.5, 0.5, "identify\n⟶", ha="center", va="center", size=11)

    first, last, log = given.subplots(1, 3, width_ratios=[1, 1, 1.7])
    _photograph(first, images[0], scale)
    _photograph(last, images[-1], scale)
    time, _, force = np.loadtxt(folder / "film" / "machine.csv", delimiter=",", skiprows=2).T
    log.plot(time, 1000 * force, ".-", color="black")
    log.set(xlabel="time (s)", ylabel="force (N)")

    places, laws = found.subplots(1, 2, width_ratios=[1.2, 2.4])
    _photograph(places, images[0], scale)
    experiment, palette = result.experiment, ListedColormap([colour(m.id) for m in result.materials])
    x, y, _ = experiment.placement.apply(experiment.mesh.points).T
    places.tripcolor(x, y, experiment.mesh.cells, result.labels, cmap=palette, alpha=0.7, antialiased=False)
    places.set(xlim=(x.min() - 1, x.max() + 1), ylim=(y.max() + 2, y.min() - 2))
    stretches = np.linspace(1, 1.4, 20)
    for material, draws in zip(
        result.materials, result.stress("uniaxial", stretches).swapaxes(0, 1), strict=True
    ):
        tint = colour(material.id)
        laws.fill_between(stretches, *np.quantile(draws, [0.025, 0.975], axis=0), color=tint, alpha=0.3, lw=0)
        laws.plot(stretches, draws.mean(axis=0), color=tint, label=material.formula)
    laws.set(xlabel="stretch", ylabel="stress (MPa), with its 95 % band")
    laws.legend()
    return figure


if __name__ == "__main__":
    with styled():
        draw(Path(sys.argv[1])).savefig(_PICTURE, dpi=110)
