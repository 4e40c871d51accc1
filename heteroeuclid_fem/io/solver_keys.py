"""The keys of an experiment.toml whose frames are another solver's solution."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from heteroeuclid_fem.experiment.elements import MAX_DEGREE
from heteroeuclid_fem.io.keys import Column, Files, Keys, LengthUnit, Positive, as_list, in_lower_case

ENDINGS = ".xdmf", ".xmf", ".vtu", ".pvtu", ".pvd"

Axis = Annotated[Literal["x", "y", "z"], in_lower_case]
Range = Annotated[list[float], as_list, Field(min_length=1, max_length=2)]


class Box(Keys):
    """The nodes at this place on each axis that is given, or between two places."""

    x: Range | None = None
    y: Range | None = None
    z: Range | None = None


Nodes = Annotated[
    Annotated[int, Tag("<tag>")] | Annotated[str, Tag("<name>")] | Annotated[Box, Tag("<table>")],
    Discriminator(lambda value: {int: "<tag>", str: "<name>"}.get(type(value), "<table>")),
]
"""A facet tag, the name of a nodal field that marks them, or where they lie."""


class Reactions(Keys):
    """A column with one row for each step."""

    log: str
    column: Column | None = None
    unit: str | None = None


class SolverLoad(Keys):
    axis: Axis
    grip: Annotated[Literal["clamped", "roller"], in_lower_case] = "clamped"
    on: Nodes | None = None
    force: Annotated[
        Annotated[list[float], as_list, Tag("<list>")] | Annotated[Reactions, Tag("<table>")],
        Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<list>"),
    ]


class Support(Keys):
    on: Nodes
    holds: Annotated[list[Axis], as_list, Field(min_length=1)] | None = None


class SolverSettings(Keys):
    frames: Files
    load: Annotated[list[SolverLoad], as_list, Field(min_length=1)]
    support: Annotated[list[Support], as_list] = []
    field: str | None = None
    length_unit: LengthUnit = "mm"
    thickness: Positive | None = None
    compressible: bool = True
    quadrature: Annotated[int, Field(ge=1, le=MAX_DEGREE)] | Literal["c3d6", "full"] = "c3d6"
