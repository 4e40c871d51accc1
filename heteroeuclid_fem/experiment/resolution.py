"""The least region that a test could have shown."""

from dataclasses import dataclass

LARGE_REGION, STRONG_CONTRAST = 0.1, 2.0
"""As a share of the specimen, and as a ratio of stiffnesses."""


@dataclass(frozen=True)
class Resolution:
    """Either is infinite where no such region could be seen."""

    contrast: float
    """The least ratio of stiffnesses, for a round region that covers a tenth of the specimen."""
    size: float
    """The least diameter, in mm, for a round region that is twice or half as stiff as what surrounds it."""

    @property
    def is_poor(self) -> bool:
        """Whether even a large region of a strong contrast could have been missed."""
        return self.contrast > STRONG_CONTRAST
