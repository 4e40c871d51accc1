"""The whole course of a test in time, of which only a few frames are kept whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class History:
    """Its moments are the reference, the frames, and some rows of the log between them."""

    moments: Floats
    """In s, rising from 0."""
    names: tuple[str, ...]
    """Of the frame at each moment; empty where there is none."""
    mixes: Floats
    """Moments × the test's frames in the experiment: the displacement, as a sum of theirs."""
    forces: Floats
    """Moments × codes, as `Frame.forces`; NaN where they are not known."""
    kept: Ints
    """The moment of each of the test's frames in the experiment."""
    test: int = 0

    @property
    def filmed(self) -> Ints:
        """The moments that have a frame."""
        return np.flatnonzero([bool(name) for name in self.names])

    def in_step_with(self, forces: Sequence[Floats]) -> "History":
        """With its forces scaled to match the kept frames' new `forces`, as after a change of section."""
        old = self.forces[self.kept]
        return replace(
            self, forces=self.forces * np.sum(old * forces, axis=0) / (np.sum(old**2, axis=0) + 1e-300)
        )
