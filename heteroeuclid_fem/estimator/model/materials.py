"""The present belief about which law each cell follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.support.arrays import Floats, Ints

TURN = 30.0
"""In degrees. Fibres that turn so far change the stress about as much as a factor of e does."""


@dataclass(frozen=True, eq=False)
class Materials:
    atoms: tuple[Atom, ...]
    coefficients: Floats
    """Materials × atoms; none is negative."""
    shares: Floats
    """Materials × branches: the stiffness of each branch of the relaxation, over that at rest."""
    fractions: Floats
    """Cells × materials. They are mixed only where a mesh does not follow an interface."""
    log_map: Floats | None = None
    """While regions are sought: for each cell, the log of a factor on each of the `layers` of its law. Where
    there are fibres, a last column turns them, in units of `TURN`."""
    stiffness: Floats | None = None
    """Of each law, on any common scale; needed only for mixed cells."""
    forms: tuple[Candidate, ...] = ()
    """The named law of each material, once those have been chosen."""

    @property
    def count(self) -> int:
        return len(self.coefficients)

    def law(self, index: int) -> Law:
        return Law(self.atoms, self.coefficients[index])

    @cached_property
    def parts(self) -> Ints:
        """For each atom: 0 where it resists a change of shape, and 1 where it resists one of volume."""
        return np.array([atom.is_bulk for atom in self.atoms], dtype=int)

    @cached_property
    def layers(self) -> Ints:
        """For each atom: the layer of a map that scales it. Shear comes first, then bulk, then fibres."""
        return np.where([atom.direction is None for atom in self.atoms], self.parts, self.parts.max() + 1)

    @property
    def turns(self) -> Floats | None:
        """Of each cell's fibres by the map, in degrees."""
        return TURN * self.log_map[:, -1] if self.log_map is not None and self.directions else None

    @cached_property
    def directions(self) -> list[float]:
        """Of the atoms' fibres."""
        return sorted({atom.direction for atom in self.atoms if atom.direction is not None})

    @cached_property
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

    def by_fraction(self, cells: Ints, laws: Ints) -> Floats:
        """The derivative of each given cell's coefficients by its fraction of the given law."""
        gap = self.coefficients[laws] - self.mixture[cells] @ self.coefficients
        return gap * (self._leverage[laws] / (self.fractions[cells] @ self._leverage))[:, None]

    @property
    def _leverage(self) -> Floats:
        return np.ones(self.count) if self.stiffness is None else self.stiffness**-0.5

    def relabelled(self, labels: Ints, coefficients: Floats | None = None) -> "Materials":
        """With one law in each cell, and no map. Laws that no cell has are dropped."""
        kept, labels = np.unique(labels, return_inverse=True)
        laws = (self.coefficients if coefficients is None else coefficients)[kept]
        return Materials(self.atoms, laws, np.zeros((len(kept), 0)), np.eye(len(kept))[labels])

    def with_blank_map(self, log_stiffness: Floats | float = 0.0) -> "Materials":
        log_map = np.zeros((self.layers.max() + 1, len(self.fractions))) + log_stiffness
        return replace(self, log_map=np.pad(log_map.T, ((0, 0), (0, int(bool(self.directions))))))

    def with_laws(self, laws: Sequence[Law]) -> "Materials":
        atoms = tuple(dict.fromkeys(atom for law in laws for atom in law.atoms))
        coefficients = np.zeros((len(laws), len(atoms)))
        for row, law in zip(coefficients, laws, strict=True):
            np.add.at(row, [atoms.index(atom) for atom in law.atoms], law.coefficients)
        return replace(self, atoms=atoms, coefficients=coefficients)

    def plus(self, other: "Materials", weights: Floats, other_weights: Floats) -> "Materials":
        """With laws that are weighted sums of these and those. The weights are materials × parts."""
        first, second = (
            self.coefficients * weights[:, self.parts],
            other.coefficients * other_weights[:, other.parts],
        )
        used = second.any(axis=0)
        atoms = (*self.atoms, *(atom for atom, kept in zip(other.atoms, used, strict=True) if kept))
        return self.with_laws([Law(atoms, row) for row in np.hstack([first, second[:, used]])])

    def towards(self, target: "Materials", share: float) -> "Materials":
        """That share of the way to other laws, fractions and map, of as many materials."""
        if share == 1:
            return target
        weights = np.full((self.count, 2), share)
        mapped = target.log_map is not None and self.log_map is not None
        return replace(
            target.plus(self, weights, 1 - weights),
            shares=self.shares + share * (target.shares - self.shares),
            fractions=self.fractions + share * (target.fractions - self.fractions),
            log_map=self.log_map + share * (target.log_map - self.log_map) if mapped else None,  # type: ignore[operator]
        )
