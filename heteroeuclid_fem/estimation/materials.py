"""The present belief about which law each cell follows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


def law_parts(library: Library) -> Ints:
    """For each term: 0 where it resists a change of shape, 1 where it resists a change of volume."""
    return np.array([term.kind == "volumetric" for term in library.terms], dtype=int)


@dataclass(frozen=True, eq=False)
class Materials:
    library: Library
    coefficients: Floats
    """Materials × terms."""
    parameters: Floats
    """Materials × the library's. While regions are sought, all laws share one row, so that they can mix."""
    fractions: Floats
    """Cells × materials: the phase fractions. They are mixed only while an interface is being placed."""
    free: Bools
    """The terms that may be used."""
    log_map: Floats
    """Cells × `layers`: the log of a factor on the cell's law."""
    grading: Floats
    """The weight of each smooth mode in one more log factor; empty where none is fitted."""
    stiffness: Floats | None = None
    """Of each law, on any common scale; needed only for mixed cells."""

    @property
    def count(self) -> int:
        return len(self.coefficients)

    @property
    def laws(self) -> LawTable:
        return LawTable.of(self.library, self.coefficients, self.parameters)

    @property
    def layers(self) -> Ints:
        """For each term: its part of the law, or the layer of its fibre direction if the map has one."""
        parts, fibres = law_parts(self.library), np.array([term.fibre for term in self.library.terms])
        return np.where((fibres > 0) & (self.log_map.shape[1] > parts.max() + 1), parts.max() + fibres, parts)

    def parameters_in(self, cells: Ints) -> Floats:
        return self.parameters if len(self.parameters) == 1 else self.parameters[self.labels[cells]]

    @property
    def labels(self) -> Ints:
        return self.fractions.argmax(axis=1)

    @property
    def ranks(self) -> Ints:
        """Of each material by its number of cells; 0 for the largest."""
        return np.argsort(np.argsort(-self.fractions.sum(axis=0), kind="stable"))

    @cached_property
    def mixture(self) -> Floats:
        """Cells × materials: the weight of each law. Equal fractions give the geometric mean stiffness."""
        weights = self.fractions * self._leverage
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def cell_coefficients(self) -> Floats:
        return self.mixture @ self.coefficients

    def by_fraction(self, cells: Ints, laws: Ints) -> Floats:
        """The derivative of each given cell's coefficients by its fraction of the given law."""
        gap = self.coefficients[laws] - self.mixture[cells] @ self.coefficients
        return gap * (self._leverage[laws] / (self.fractions[cells] @ self._leverage))[:, None]

    @property
    def _leverage(self) -> Floats:
        return np.ones(self.count) if self.stiffness is None else self.stiffness**-0.5

    def relabelled(self, labels: Ints, coefficients: Floats | None = None) -> "Materials":
        """With one law in each cell. Laws that no cell has are dropped."""
        kept, labels = np.unique(labels, return_inverse=True)
        laws = (self.coefficients if coefficients is None else coefficients)[kept]
        fractions = np.eye(len(kept))[labels]
        parameters = self.parameters_in(fractions.argmax(axis=0))
        return replace(self, coefficients=laws, parameters=parameters, fractions=fractions, stiffness=None)

    def with_laws(self, laws: LawTable, free: Bools, layers: int = 0) -> "Materials":
        """In another library, with so many more layers in a new map."""
        log_map = np.zeros((len(self.fractions), law_parts(laws.library).max() + 1 + layers))
        shared = (laws.parameters == laws.parameters[0]).all()
        parameters = laws.parameters[: 1 if shared else None]
        return replace(
            self,
            library=laws.library,
            coefficients=laws.coefficients,
            parameters=parameters,
            free=free,
            log_map=log_map,
        )

    def without_map(self) -> "Materials":
        return replace(self, log_map=np.zeros_like(self.log_map))
