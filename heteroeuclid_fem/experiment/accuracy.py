"""How well a rig measures what the laws scale with. No fit can notice an error in these."""

from dataclasses import dataclass

WORST_PERCENT = 25.0


@dataclass(frozen=True)
class Accuracy:
    """Standard deviations, in percent. 0 means exact."""

    force: float = 0.0
    thickness: float = 0.0
    scale: float = 0.0
    """Of the positions: `mm_per_pixel`, or a calibration."""
    width: float = 0.0


@dataclass(frozen=True)
class Rim:
    """Correlation stops short of every edge, and the rim that it misses carries force too. In mm."""

    step: float
    """The distance between points."""
    span: float
    """Of the points across the load. A volume has rims on four sides, and so a shorter span for two."""
