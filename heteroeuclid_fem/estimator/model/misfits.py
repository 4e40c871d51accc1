"""Columns of misfits on their way through a frame's linearised equations."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Misfits:
    """A part that is None is zero."""

    forces: Floats | None = None
    """Nodal. They should cancel where a component is free, and sum to the readings on the grips."""
    readings: Floats | None = None
    """Grips × columns."""
    values: Floats | None = None
    """b."""

    @property
    def count(self) -> int:
        return next(part.shape[1] for part in (self.forces, self.readings, self.values) if part is not None)


@dataclass(frozen=True, eq=False)
class Reduced:
    """Misfits after the first half of a solve, which is enough for χ². Its columns mix the stored ones."""

    inner: Floats
    """In the rows of the sparse factor."""
    inner_mix: Floats
    values: Floats
    values_mix: Floats
    border: Floats
    """In the rows of the grips, and mixed already."""
    inner_gram: Floats
    """χ² of the columns and their products, without the grips."""

    def mixed(self, weights: Floats) -> "Reduced":
        """Its columns times this matrix."""
        return replace(
            self,
            inner_mix=self.inner_mix @ weights,
            values_mix=self.values_mix @ weights,
            border=self.border @ weights,
            inner_gram=weights.T @ self.inner_gram @ weights,
        )

    def column(self, weights: Floats) -> "Reduced":
        return self.mixed(np.reshape(weights, (-1, 1)))


@dataclass(frozen=True, eq=False)
class Correction:
    """The smallest corrections that cancel columns of misfits."""

    displacement: Floats
    """δ."""
    virtual: Floats
    """The multipliers, as virtual displacements."""
    on_grips: Floats
    """Their values on the grips."""
    values: Floats
    """b."""
