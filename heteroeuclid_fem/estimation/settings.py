"""How closely a Gauss-Helmert iteration follows the data, at each stage of the fit.

All were set on the meshed specimens and the tuning films of `benchmarks.accuracy`.
"""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class IterationSettings:
    least_discrepancy: float
    discrepancy_per_noise: float
    """The least ρ again, as a multiple of the noise in a cell's gradient."""
    fastest_fall: float
    """The least factor on a variance component's sd in one iteration."""
    noise_may_fall: bool
    """Not while a map is free to fit the noise."""
    reading_error: float | None
    """The sd of each force, as a share of its frame's largest. None learns it from the forces' scatter."""
    probes: int
    """Simulated errors from which the variance components are learnt; 0 leaves them as they are."""
    correlated: bool = False
    """Whether the noise's correlation is learnt in any case. That of windows is, but for a map."""
    interface_ratio: float = math.inf
    """The most that ρ at an interface may be, as a multiple of that elsewhere."""
    firm: bool = True
    """Whether even smooth steps of a plate are damped. Its thickness and its image's size can trade."""
    shape: bool = False
    """Whether the places of interfaces and edges are unknowns."""
    window: bool = True
    """Whether the window is one too. A map would mimic it."""
    coherence: bool = False
    """Whether the discrepancy's coherence is measured."""
    mishaps: bool = False
    """Whether the reference image may be loaded or slack. That needs all frames."""

    def discrepancy_floor(self, strain_noise: float) -> float:
        return max(self.least_discrepancy, self.discrepancy_per_noise * strain_noise)


SEARCH = IterationSettings(
    least_discrepancy=0.002,
    discrepancy_per_noise=0.03,
    fastest_fall=0.25,
    noise_may_fall=True,
    reading_error=0.03,
    probes=1,
)
MAPPING = replace(
    SEARCH,
    window=False,
    least_discrepancy=0.01,
    discrepancy_per_noise=0.3,
    fastest_fall=0.5,
    noise_may_fall=False,
)
FIRST_MAP = replace(MAPPING, least_discrepancy=0.02, discrepancy_per_noise=1.5)
"""One neo-Hookean shape stands for every law."""
FINAL = IterationSettings(
    least_discrepancy=1e-7,
    discrepancy_per_noise=1e-3,
    fastest_fall=0.1,
    noise_may_fall=True,
    reading_error=None,
    probes=2,
    correlated=True,
    shape=True,
    coherence=True,
    mishaps=True,
)
