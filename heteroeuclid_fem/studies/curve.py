"""A test with no field: the stretch and the stress of a specimen that strains evenly."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Curve:
    label: str
    mode: str
    stretches: Floats
    """Rows × the axes that were measured: x, and in a biaxial test y too."""
    stresses: Floats
    """The same for the nominal stress, in MPa."""
    times: Floats | None
    """In s, from the unloaded state."""
    angle: float
    """Of its x in the material's axes, in degrees."""
    accuracy: float
    """The sd of its scale, as a share."""

    @property
    def strains(self) -> Floats:
        """Logarithmic. That of a biaxial test is the size of the two."""
        logs = np.log(self.stretches)
        return np.linalg.norm(logs, axis=1) if self.mode == "biaxial" else logs[:, 0]

    @property
    def peak(self) -> float:
        return float(np.abs(self.stresses).max())

    def taking(self, rows: Bools | Ints | slice) -> "Curve":
        times = None if self.times is None else self.times[rows]
        return replace(self, stretches=self.stretches[rows], stresses=self.stresses[rows], times=times)
