"""What a log does not say about its test."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rig:
    """What experiment.toml says about one load, as far as the reading of its log depends on it."""

    loads: int = 1
    shear: bool = False
    thickness: float | None = None
    width: float | None = None
