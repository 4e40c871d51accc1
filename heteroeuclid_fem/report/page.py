"""report.html, and the short form of it that a notebook shows."""

import base64
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import jinja2

from heteroeuclid_fem.fem.ranks import each
from heteroeuclid_fem.laws.modes import MODES
from heteroeuclid_fem.laws.paths import PATHS
from heteroeuclid_fem.paper.settings import PaperSettings
from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.figures import FIGURES, figure_names
from heteroeuclid_fem.report.style import colour, render, styled
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.cores import cores
from heteroeuclid_fem.support.forks import in_forks

_DEFAULTS = {"method": "auto", "seed": 0, "quadrature": "c3d6"}
_RASTER_DPI = 200


def report_files(content: Content, figure_format: str, may_fork: bool = False) -> dict[str, bytes]:
    """By their paths in the result. The page holds its pictures, and `figures/` has each as a file."""

    def draw(name: str) -> tuple[bytes, bytes]:
        with styled():
            figure = FIGURES[name](content)
            shown = render(figure, "svg", _RASTER_DPI)
            return shown, shown if figure_format == "svg" else render(figure, figure_format)

    names, share_out = figure_names(content), in_forks if may_fork and cores() > 1 else each
    drawn = dict(zip(names, share_out(draw, names), strict=True))
    page = _fill("report.html", content, {name: shown for name, (shown, _) in drawn.items()})
    files = {f"figures/{name}.{figure_format}": saved for name, (_, saved) in drawn.items()}
    return files | {"report.html": page.encode(errors="replace")}


def notebook_summary(result: Record) -> str:
    content, name = Content(result), "stiffness" if result.graded else "materials"
    with styled():
        return _fill("summary.html", content, {name: render(FIGURES[name](content), "svg")})


def repeat_command(options: Mapping[str, Any]) -> str:
    return shlex.join(["heteroeuclid", "identify", *_arguments(options), "--out", "result"])


def _arguments(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if value in (None, [], _DEFAULTS.get(name)):
            continue
        if name == "source":
            yield from value
        elif name == "fibre_angles":
            yield from (f"--fibre-angle={angle}" for angle in value)
        elif name == "paper_settings":
            changed = (key for key in value if value[key] != getattr(PaperSettings, key, None))
            yield from (f"--paper-setting={key}={value[key]}" for key in changed)
        else:
            yield from (
                f"--{name.replace('_', '-')}",
                ",".join(value) if isinstance(value, list) else str(value),
            )


def _fill(template: str, content: Content, pictures: Mapping[str, bytes]) -> str:
    result = content.result
    shown = {"content": content, "result": result, "comparison": content.comparison}
    return filled(template, pictures, command=repeat_command(result.options), **shown)


def filled(template: str, pictures: Mapping[str, bytes], **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("heteroeuclid_fem.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = lambda share, digits=1: f"{100 * share:.{digits}f} %"
    environment.filters["squared"] = lambda value: value**2
    environment.filters["g"] = lambda value, digits=3: f"{value:.{digits}g}"
    return environment.get_template(template).render(
        pictures={name: base64.b64encode(picture).decode() for name, picture in pictures.items()},
        colour=colour,
        paths=PATHS,
        modes=MODES,
        **values,
    )
