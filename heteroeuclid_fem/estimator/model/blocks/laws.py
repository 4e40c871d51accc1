"""What the two ways of stating the laws' unknowns have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from heteroeuclid_fem.estimator.model.blocks.block import Block
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class LawPrior:
    """The laws' unknowns are `offset` + `columns` z, for a standard normal z."""

    offset: Floats
    columns: Floats
    price: float = 0.0
    """−2 log of its chance."""
    misfit: float = 0.0
    """|z|² of the laws that it was made for."""


class Laws(Block, ABC):
    name = "laws"

    @property
    @abstractmethod
    def widths(self) -> Floats:
        """The usual size of each unknown."""

    @abstractmethod
    def coordinates(self, materials: Materials) -> Floats:
        """The unknowns' values for other laws."""

    @abstractmethod
    def usual(self) -> LawPrior | None:
        """Wide enough for any usual law. None where `prior` is that already."""

    @abstractmethod
    def chosen(self) -> LawPrior | None:
        """That of the present forms of law."""

    def moved(self, state: State, values: Floats) -> State:
        """A step brings its own materials, since values do not say which form a law has."""
        return state
