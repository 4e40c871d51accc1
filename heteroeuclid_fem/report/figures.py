"""The report's figures, by the names of their files."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from heteroeuclid_fem.report import charts, in_time, laws, maps, posteriors, volume
from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.style import styled
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.result.surfaces import is_solid
from heteroeuclid_fem.support.errors import InputError

if TYPE_CHECKING:
    from heteroeuclid_fem.result.comparison import Comparison

_FORWARD = "forward", "forward_2", "forward_3"
FIGURES: dict[str, Callable[[Content], Figure]] = {
    "materials": maps.materials,
    "volume": volume.volume,
    "stiffness": maps.stiffness,
    "fields": maps.fields,
    **{name: partial(maps.forward, name=name) for name in _FORWARD},
    "residuals": maps.residuals,
    "forces": charts.forces,
    "log": charts.log,
    "history": in_time.history,
    "relaxation": in_time.relaxation,
    "inclusion": posteriors.inclusion,
    "posteriors": posteriors.posteriors,
    "energy": laws.energy,
    "stress": laws.stress,
    "strains": laws.strains,
    "chains": posteriors.chains,
}


def figure_names(content: Content) -> list[str]:
    """Some need a solid, a log, a history, a material that relaxes or a forward solve."""
    result, experiment = content.result, content.result.experiment
    needs = {
        "volume": is_solid(experiment),
        "log": experiment.logs,
        "history": experiment.histories,
        "relaxation": any(own.relaxation for own in result.materials),
        "energy": content.tests,
        "stress": content.tests,
        **{name: name in content.solved_frames for name in _FORWARD},
    }
    return [name for name in FIGURES if needs.get(name, True)]


def draw(result: Record, name: str, comparison: "Comparison | None") -> Figure:
    content = Content(result, comparison)
    if name not in figure_names(content):
        raise InputError(f"there is no figure {name!r}; choose from {', '.join(figure_names(content))}")
    with styled():
        return FIGURES[name](content)
