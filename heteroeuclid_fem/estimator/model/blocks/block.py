"""What every kind of unknown provides: its prior, its effect on a frame, and its update."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.quadratic import Quadratic
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Effect:
    """Columns of what unknowns add to a frame. A part that is None is zero."""

    slots: Ints | slice = slice(None)
    """The block's unknowns that the columns belong to."""
    stiffening: Floats | None = None
    """Nodal forces that come from a change of stiffness."""
    forces: Floats | None = None
    """Any other nodal forces."""
    gradient: Floats | None = None
    """Points × components × columns: strain that the material has, and the displacement does not."""
    values: Floats | None = None
    """To the measured displacements."""
    readings: Floats | None = None
    """To the forces that the grips should carry."""
    copies: tuple[str, Floats] | None = None
    """A block's name, and a mix of its columns."""
    on_grips: bool | Bools = True
    """Copies may act on inner equilibrium alone."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Data beside the frames, in standard deviations."""

    misfit: Floats
    slopes: Mapping[str, Floats]
    """Rows × unknowns, by the name of their block."""
    log_determinant: float = 0.0
    """Of their covariance, where that depends on the state."""


class Block:
    """Unknowns of one kind, at one state. By default their prior is normal, and `State.values` keeps them."""

    name: str
    is_linear: ClassVar[bool] = False
    """The misfit is linear in them, so the score integrates them out, and no state keeps them."""
    is_error: ClassVar[bool] = False
    """They are random errors of the readings, which a plot of the fitted forces should leave in."""
    is_proposed: ClassVar[bool] = False
    """They change what is linearised, so only a refit can tell whether they are present."""
    shapes_errors: ClassVar[bool] = False
    """They change the errors' covariance, and a step does not foresee what the score makes of that."""
    levels: Mapping[float, float] = {1.0: 1.0}
    """The amplitudes that the prior may have, each with its chance. The first holds until one is chosen."""
    sd: Floats = np.zeros(0)
    """Of each unknown, for an amplitude of 1."""
    mean: Floats | float = 0.0

    def __init__(self, context: Context) -> None:
        self.context, self.problem, self.state = context, context.problem, context.state

    @classmethod
    def of(cls, context: Context) -> Sequence["Block"]:
        """The blocks of this kind that the problem has."""
        return [cls(context)]

    @classmethod
    def log_stiffness(cls, problem: Problem, state: State) -> Floats | float:
        """Of the factor that their present values put on each cell's law."""
        return 0.0

    @property
    def is_frozen(self) -> bool:
        return type(self) in self.state.stage.frozen

    @property
    def is_optional(self) -> bool:
        return len(self.levels) > 1

    @property
    def amplitude(self) -> float:
        return self.state.amplitudes.get(self.name, next(iter(self.levels)))

    @cached_property
    def centre(self) -> Floats:
        """Their present values."""
        return self.state.values.get(self.name, np.zeros(len(self.sd)))

    def prior(self) -> Quadratic:
        """−2 log prior, for an amplitude of 1."""
        gaps = (self.centre - self.mean) / self.sd
        return Quadratic(self.centre, np.diag(self.sd**-2.0), gaps / self.sd, float(gaps @ gaps))

    def price(self, weight: float) -> float:
        """The part of −2 log prior that these unknowns do not change. `weight` is the likelihood's."""
        return 0.0

    def present(self, frame: FrameContext) -> Effect | None:
        """One column: what they add to a frame now, where the state does not hold that already."""
        return None

    def effect(self, frame: FrameContext) -> Effect | None:
        """The derivative of that by each unknown."""
        return None

    def rows(self, blocks: Sequence["Block"]) -> list[Rows]:
        return []

    def limited(self, values: Floats) -> Floats:
        """The values nearest to these that one step may go to."""
        return values

    def moved(self, state: State, values: Floats) -> State:
        return replace(state, values={**state.values, self.name: values})


def blocks_of(context: Context) -> list[Block]:
    return [block for kind in context.state.stage.blocks for block in kind.of(context)]
