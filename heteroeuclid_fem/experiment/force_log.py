"""A load cell's record over time, from which a frame's force can be read at any lag."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

_WINDOWS = 201, 81, 31, 13, 7
"""In rows, the widest first."""


@dataclass(frozen=True, eq=False)
class ForceLog:
    time: Floats
    """In s after the reference image, on the clock of `Frame.time`. It never falls."""
    force: Floats
    """On the whole section, in N, less the tare."""
    tare: float = 0.0
    lag: float = 0.0
    """In s: how much later than stated the frames had to be put, to follow the log at all."""
    lag_sd: float | None = None
    """How large a further lag may be, in s, where the log's travel tells."""
    rate_known: bool = False
    """The frames' own times, or the log's travel, bear out how fast they follow each other."""
    load: int = 0
    """Load k acts on the codes 2k + 1 and 2k + 2."""
    test: int = 0
    travel: Floats | None = None
    """Of the grips, in any unit."""

    @cached_property
    def noise(self) -> float:
        """The sd of one row, in N, from third differences, which a smooth curve hardly has."""
        if len(self.force) < 20:
            return 0.0
        return float(1.4826 * np.median(np.abs(np.diff(self.force, 3))) / 20**0.5)

    def at(self, time: float) -> tuple[float, float, float]:
        """The force, its rate and its sd, from the widest parabola that fits the rows within their noise."""
        if time < self.time[0]:
            return float(self.force[0]), 0.0, self.noise
        if (beyond := time - self.time[-1]) > 0:
            force, rate, sd = self.at(self.time[-1])
            return force + rate * beyond, rate, sd + abs(rate * beyond)
        row = int(np.searchsorted(self.time, time).clip(1, len(self.time) - 1))
        for count in _WINDOWS:
            rows = slice(max(row - count // 2, 0), row + count // 2 + 1)
            offsets, forces = self.time[rows] - time, self.force[rows]
            if not self.noise or len(np.unique(offsets)) < 5:
                break
            inverse = np.linalg.pinv(design := np.vander(offsets / np.ptp(offsets), 3, increasing=True))
            parabola = inverse @ forces
            if np.std(forces - design @ parabola, ddof=3) < self.noise * (1.1 + 1.5 / count**0.5):
                sd = self.noise * float(np.linalg.norm(inverse[0]))
                return float(parabola[0]), float(parabola[1] / np.ptp(offsets)), sd
        rate = (self.force[row] - self.force[row - 1]) / (self.time[row] - self.time[row - 1] or np.inf)
        # A straight line between two rows cuts the curve's bend.
        bend = np.abs(np.diff(self.force[max(row - 2, 0) : row + 2], 2)).max(initial=0.0)
        share = np.interp(time, self.time[row - 1 : row + 1], [0, 1])
        sd = float(np.hypot(self.noise, bend * share * (1 - share) / 2))
        return float(np.interp(time, self.time, self.force)), float(rate), sd
