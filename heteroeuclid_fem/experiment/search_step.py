"""One entry in the history of a fit's score."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchStep:
    """A change that was accepted. Its two scores are of the same frames, so they can be compared."""

    stage: str
    change: str
    materials: int
    """How many there were after it."""
    before: float
    after: float
