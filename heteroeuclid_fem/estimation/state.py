"""The fit at one moment, as a frozen value: to undo a step is to keep the old state."""

from dataclasses import dataclass, field, replace

import numpy as np

from heteroeuclid_fem.estimation.discrepancy import BULK
from heteroeuclid_fem.estimation.materials import Materials
from heteroeuclid_fem.estimation.mishaps.accounts import Account
from heteroeuclid_fem.estimation.observation.observation import INTERIOR, View
from heteroeuclid_fem.estimation.relaxation.past import Past
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Variances:
    """The variance components of one frame, as standard deviations."""

    noise: Floats
    """By zone of values, in mm: the sd of one value, given its neighbours' errors."""
    discrepancy: Floats
    """ρ, by zone of cells."""
    redundancy: Floats
    """The share of χ² that the discrepancy is expected to take, for each cell of a zone."""
    least_noise: Floats
    whiteness: float = 1.0
    marginal_noise: float = 0.0
    """The sd of one interior value, in mm."""
    neighbour_correlation: float = 0.0
    last_step: Floats | float = 0.0

    def with_more_zones(self, count: int) -> "Variances":
        return replace(
            self,
            discrepancy=np.append(self.discrepancy, np.full(count, self.discrepancy[BULK])),
            redundancy=np.append(self.redundancy, np.full(count, self.redundancy[BULK])),
            last_step=0.0,
        )


@dataclass(frozen=True, eq=False)
class FrameState:
    index: int
    """Among the experiment's frames."""
    displacement: Floats
    """u, as a nodal vector."""
    grad_u: Floats
    """Points × components: that of u, plus the discrepancy. The laws are evaluated here."""
    scale: Floats
    """The size of the measured displacement gradient in each cell, of which ρ is a share."""
    mean_strain: float
    """The mean of that size."""
    cell_size: float
    variances: Variances
    inflation: Floats
    """The factor on the noise of each value that has shown itself to be an outlier."""
    relaxed: bool = False
    """While regions are sought: it ends a hold, so the term `past.FLEETING` has died away in it."""

    @property
    def strain_noise(self) -> float:
        """The noise in one cell's gradient, as a share of the mean gradient."""
        return float(self.variances.noise[INTERIOR] / self.cell_size / self.mean_strain)

    @property
    def discrepancy(self) -> float:
        """ρ away from interfaces and edges."""
        return float(self.variances.discrepancy[BULK])

    def with_variances(self, **changes: Floats) -> "FrameState":
        return replace(self, variances=replace(self.variances, **changes))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class State:
    body: Body
    view: View
    materials: Materials
    frames: tuple[FrameState, ...]
    """Those that are being fitted, the strongest first."""
    camera: Floats
    """Tests × modes."""
    coherence: float
    """The share of the discrepancy's χ² that can mimic any one unknown."""
    mishaps: Floats
    """Tests × `mishaps.model.SIZE`; no rows where the data can have none."""
    account: Account = field(default_factory=Account)
    """Those that may differ from zero."""
    past: Past | None = None
    """Where laws may relax."""

    def with_materials(self, **changes: object) -> "State":
        return replace(self, materials=replace(self.materials, **changes))  # type: ignore[arg-type]

    def with_frames(self, frames: "list[FrameState]") -> "State":
        return replace(self, frames=tuple(frames))
