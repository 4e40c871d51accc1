"""Something that may have gone wrong between the load cell, the camera's clock and the reference image.

    force_k = log(t_k + delay(t_k)) + offset(t_k)        F_k = F_k,measured F0(preload, slack)

F0 is the deformation that the reference image already had. A fault says how its unknowns give those four, and
`rig.Rig` does the rest.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.loading import Loading
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.support.arrays import Floats

DELAY, PRELOAD, SLACK = range(3)
OFFSETS = slice(3, None)
"""The columns of a departure: in s, as two strains, and in N for each load."""
USUAL_SHARE = 0.05
"""The sd of a delay as a share of the test's time, and of an offset as a share of its force."""
SURE = 0.9
_STEP = 1e-4
"""Of a finite difference, in sds."""


@dataclass(frozen=True, eq=False)
class Departure:
    delay: Floats | float = 0.0
    preload: float = 0.0
    slack: float = 0.0
    offsets: Floats | float = 0.0
    """Times × loads, or what broadcasts to that."""

    def table(self, times: int, loads: int) -> Floats:
        table = np.empty((times, OFFSETS.start + loads))
        table[:, DELAY], table[:, PRELOAD], table[:, SLACK] = self.delay, self.preload, self.slack
        table[:, OFFSETS] = self.offsets
        return table


class Faulty(Protocol):
    """What a fault needs of its rig."""

    context: Context
    loading: Loading

    def effect_of(self, departures: Floats, frame: FrameContext) -> Effect: ...


class Fault(Block, ABC):
    is_proposed = True
    kind: ClassVar[str]
    cause: ClassVar[str]
    """The code of its finding. Faults of one cause exclude each other."""
    chance: float
    """Before the data are seen."""
    named_from: ClassVar[float] = SURE
    """The chance, after the data, from which it is reported. A mere note blames nothing, and needs less."""
    one_sided: ClassVar[bool] = False
    """Its first unknown cannot be negative."""

    def __init__(self, rig: Faulty) -> None:
        super().__init__(rig.context)
        self.rig, self.loading, self.name = rig, rig.loading, f"{self.kind} {rig.loading.test}"
        self.sd = self.usual_sizes()
        # Now and then a fault is far larger than usual.
        sizes = {1.0: 1.0} if np.any(self.mean) else {1.0: 0.85, 4.0: 0.15}
        self.levels = {0.0: 1 - self.chance} | {size: share * self.chance for size, share in sizes.items()}
        if self.chance == 1:
            self.levels = {1.0: 1.0}

    @classmethod
    def can_befall(cls, loading: Loading) -> bool:
        return True

    @abstractmethod
    def usual_sizes(self) -> Floats:
        """The sd of each unknown. It may set `mean` and `chance` too."""

    @abstractmethod
    def departure(self, values: Floats, times: Floats) -> Departure:
        """At these times. It is zero where the values are."""

    @abstractmethod
    def finding(self) -> Finding:
        """What to say if it happened."""

    def table(self, times: Floats, values: Floats | None = None) -> Floats:
        """Times × the columns of a departure."""
        departure = self.departure(self.centre if values is None else values, times)
        return departure.table(len(times), self.loading.forces.shape[1])

    def slopes(self, times: Floats) -> Floats:
        """Times × those columns × unknowns."""
        steps = _STEP * np.diag(self.sd)
        changes = [
            self.table(times, self.centre + step) - self.table(times, self.centre - step) for step in steps
        ]
        return np.stack(changes, axis=2) / (2 * _STEP * self.sd)

    def effect(self, frame: FrameContext) -> Effect | None:
        if frame.measured.test != self.loading.test:
            return None
        return self.rig.effect_of(self.slopes(np.array([frame.measured.time or 0.0]))[0], frame)
