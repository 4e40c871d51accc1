"""The fit at one moment, as a frozen value: to undo a step is to keep the old state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.observation.observation import INTERIOR, View
from heteroeuclid_fem.estimator.model.relaxation.past import Past
from heteroeuclid_fem.experiment.search_step import SearchStep
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Bools, Floats

LARGEST_DISCREPANCY = 0.5
"""Beyond this, the strains would have little to do with the data."""
SHARED_ZONES = BULK, INTERFACE, MARGIN, SWELLING = range(4)
"""Cells share a ρ by zone. Once the regions are known, each material after the largest has a further zone.

SWELLING is no zone of cells, but a further error in the volume of each cell of a plate. Linear cells cannot
all keep their volumes, so without it a nearly incompressible material would lock."""


@dataclass(frozen=True, eq=False)
class Variances:
    """The variance components of one frame, as standard deviations."""

    noise: Floats
    """By zone of values, in mm: the sd of one value, given its neighbours' errors."""
    discrepancy: Floats
    """ρ, by zone of cells."""
    redundancy: Floats
    """The share of χ² that the discrepancy is expected to take, for each cell of a zone."""
    inflation: Floats
    """The factor on the noise of each value. It is above 1 for an outlier."""
    edge_inflation: Floats | float = 1.0
    """The same on the discrepancy of each cell near the edge of the data, where whole rows may be bad."""
    whiteness: float = 1.0
    marginal_noise: float = 0.0
    """The sd of one interior value, in mm."""
    neighbour_correlation: float = 0.0
    last_step: Floats | float = 0.0

    def towards(self, target: "Variances", share: float) -> "Variances":
        """That share of the way, in their logs."""
        names = "noise", "discrepancy", "inflation", "edge_inflation", "whiteness", "redundancy"
        changes = {
            name: getattr(self, name) ** (1 - share) * getattr(target, name) ** share for name in names
        }
        return replace(target, **changes) if share else self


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
    rough_noise: float
    """The noise that would make the measured field as rough as it is, in mm."""
    least_noise: float
    variances: Variances
    relaxed: bool = False
    """It ends a hold, so transient atoms have died away in it."""

    @property
    def strain_noise(self) -> float:
        """The noise in one cell's gradient, as a share of the mean gradient."""
        return float(self.variances.noise[INTERIOR] / self.cell_size / self.mean_strain)

    @property
    def discrepancy(self) -> float:
        """ρ away from interfaces and edges."""
        return float(self.variances.discrepancy[BULK])

    def with_variances(self, **changes: Floats | float) -> "FrameState":
        return replace(self, variances=replace(self.variances, **changes))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Stage:
    """Which unknowns a part of the fit has, and how closely it may follow the data."""

    name: str
    blocks: tuple[type[Any], ...]
    """Kinds of `Block`."""
    least_discrepancy: float
    discrepancy_per_noise: float
    """The least ρ again, as a multiple of the noise in a cell's gradient."""
    fastest_fall: float
    """The least factor on a variance component's sd in one step."""
    frozen: tuple[type[Any], ...] = ()
    """The blocks that count in the score as they stand, and do not move."""
    noise_may_fall: bool = True
    """Not while a map is free to fit the noise."""
    least_whiteness: float = 1.0
    """Noise that is smooth over the whole specimen could stand in for a region that is still missing."""
    largest_discrepancy: float = LARGEST_DISCREPANCY
    keeps_gradient: bool = False
    """The equations stay linearised at the measured gradient. Laws that are still far off would correct it
    so far that it no longer showed the regions."""
    is_final: bool = False

    def freed(self) -> "Stage":
        return replace(self, frozen=self.frozen[1:])

    def discrepancy_floor(self, frame: FrameState) -> float:
        return max(self.least_discrepancy, self.discrepancy_per_noise * frame.strain_noise)


@dataclass(frozen=True, eq=False)
class State:
    stage: Stage
    body: Body
    view: View
    materials: Materials
    frames: tuple[FrameState, ...]
    """Those that are being fitted, the strongest first."""
    values: Mapping[str, Floats] = field(default_factory=dict)
    """Of the blocks that keep their unknowns here, by name. One that is missing is at zero."""
    amplitudes: Mapping[str, float] = field(default_factory=dict)
    """The factor on each block's prior, where that is chosen. At 0 the block is absent."""
    past: Past | None = None
    """Where laws may relax."""
    weight: float = 1.0
    """Of the frames' likelihood, as `solver.score` explains."""
    rough: Bools | None = None
    """Cells that fit badly under any law. They share the ρ of the interfaces."""
    held: frozenset[str] = frozenset()
    """The blocks that steps leave as they are, since the score has refused their moves."""
    history: tuple[SearchStep, ...] = ()

    def with_materials(self, **changes: object) -> "State":
        return replace(self, materials=replace(self.materials, **changes))  # type: ignore[arg-type]

    def with_frames(self, frames: Sequence[FrameState]) -> "State":
        return replace(self, frames=tuple(frames))

    def entering(self, stage: Stage) -> "State":
        """With no ρ below that stage's floor."""
        frames = [
            frame.with_variances(
                discrepancy=np.maximum(frame.variances.discrepancy, stage.discrepancy_floor(frame))
            )
            for frame in self.frames
        ]
        return replace(self, stage=stage, frames=tuple(frames))
