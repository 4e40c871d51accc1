"""Many laws in one library, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heteroeuclid_fem.laws.library import PLAIN, Library
from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class LawTable:
    library: Library
    coefficients: Floats
    """… × terms, in MPa."""
    parameters: Floats
    """… × those of `Library.defaults`."""

    @staticmethod
    def of(library: Library, coefficients: Floats, parameters: Floats | None = None) -> "LawTable":
        shape = (*coefficients.shape[:-1], len(library.defaults))
        given = list(library.defaults.values()) if parameters is None else parameters
        return LawTable(library, coefficients, np.broadcast_to(given, shape))

    @staticmethod
    def by_name(
        library: Library,
        coefficients: Sequence[Mapping[str, float]],
        parameters: Sequence[Mapping[str, float]],
    ) -> "LawTable":
        return LawTable(
            library,
            np.array([[law.get(name, 0.0) for name in library.names] for law in coefficients]),
            np.array([[own.get(*item) for item in library.defaults.items()] for own in parameters]),
        )

    def __getitem__(self, index: Any) -> "LawTable":
        """On the leading axes."""
        return LawTable(self.library, self.coefficients[index], self.parameters[index])

    @property
    def shares(self) -> Floats:
        """… × the branches of the relaxation."""
        return self.parameters[..., len(self.library.defaults) - len(self.library.times) :]

    def isochoric(self) -> "LawTable":
        """The part that relaxes."""
        kept = [term.kind != "volumetric" for term in self.library.terms]
        return replace(self, coefficients=self.coefficients * kept)

    def times(self, factors: Floats) -> "LawTable":
        """With each law's coefficients multiplied by its factor."""
        return replace(self, coefficients=self.coefficients * factors[..., None])

    def turned(self, axes: Floats, degrees: Floats | float = 0.0) -> "LawTable":
        """With each fibre's direction, as a row, times these 2 × 2 `axes`, and then turned further."""
        parameters, columns = self.parameters.copy(), slice(0, 2 * len(self.library.fibre_angles), 2)
        angles = np.radians(parameters[..., columns])
        x, y = np.moveaxis(np.stack([np.cos(angles), np.sin(angles)], axis=-1) @ axes, -1, 0)
        parameters[..., columns] = np.degrees(np.arctan2(y, x)) + degrees
        return replace(self, parameters=parameters)

    def in_library(self, library: Library) -> "LawTable":
        """The laws in another library. Terms that it lacks are dropped, and its other terms are zero."""
        coefficients = np.zeros((*self.coefficients.shape[:-1], len(library.names)))
        parameters = np.array(LawTable.of(library, coefficients).parameters)
        for new, old, names, own in (
            (coefficients, self.coefficients, library.names, self.library.names),
            (parameters, self.parameters, library.defaults, tuple(self.library.defaults)),
        ):
            for column, name in enumerate(names):
                if name in own:
                    new[..., column] = old[..., own.index(name)]
        return LawTable(library, coefficients, parameters)

    def compact(self) -> "LawTable":
        """With only the terms, the directions and the branches that some law uses."""
        used = self.coefficients.reshape(-1, len(self.library.names)).any(axis=0)
        terms = [term for term, kept in zip(self.library.terms, used, strict=True) if kept]
        felt = self.shares.any(axis=tuple(range(self.shares.ndim - 1)))
        times = tuple(time for time, kept in zip(self.library.times, felt, strict=True) if kept)
        # A user's term may read any direction, whatever its kind.
        count = max(term.fibre if term.first or term.name in PLAIN else 99 for term in terms)
        return self.in_library(
            Library(tuple(t.name for t in terms), self.library.fibre_angles[:count], times)
        )
