"""The numbers that the figures and the page show, worked out once."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from heteroeuclid_fem.experiment.experiment import Frame, Model
from heteroeuclid_fem.report.section import PixelCut, sections
from heteroeuclid_fem.result.curves import StrainsSeen, covered, principal_stretches, strains_seen
from heteroeuclid_fem.result.materials import Material
from heteroeuclid_fem.result.record import Record, StandardTests
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError

if TYPE_CHECKING:
    from heteroeuclid_fem.result.comparison import Comparison

CHARTED = 8
"""Charts show this many materials, the largest; tables and maps show all."""
_MINOR_FORCE = 0.02
_AVERAGINGS = 4


@dataclass(frozen=True, eq=False)
class GripForces:
    """One value for each frame; NaN where the frame has no such grip."""

    name: str
    measured: Floats
    predicted: Floats
    misfit: Floats
    """In percent of the grip's largest force."""


@dataclass(frozen=True, eq=False)
class Content:
    result: Record
    comparison: "Comparison | None" = None

    @property
    def charted(self) -> tuple[Material, ...]:
        return self.result.materials[:CHARTED]

    @cached_property
    def strains(self) -> list[StrainsSeen]:
        return [strains_seen(self.result, material.id) for material in self.charted]

    @cached_property
    def tests(self) -> StandardTests | None:
        """A result that does not hold them needs DOLFINx for them, and any term of the user's own."""
        if stored := self.result.evidence.standard_tests:
            return stored
        try:
            from heteroeuclid_fem.result.standard_tests import standard_tests

            return standard_tests(self.result)
        except (ImportError, InputError):
            return None

    @cached_property
    def covered(self) -> list[Bools]:
        """For each charted material: modes × stretches."""
        return [covered(self.result, self.tests, material.id) for material in self.charted if self.tests]

    @property
    def reaches(self) -> list[Floats]:
        """For each charted material: modes × the least and the largest stretch that are covered."""
        stretches = self.tests.stretches if self.tests else np.zeros(0)
        return [np.array([stretches[row][[0, -1]] for row in modes]) for modes in self.covered]

    @cached_property
    def sections(self) -> list[PixelCut]:
        """A solid is cut through its second region, which is the largest inclusion, or else its middle."""
        result = self.result
        inside = result.centroids[result.regions == min(1, result.regions.max())]
        middle = inside[np.linalg.norm(inside - inside.mean(axis=0), axis=1).argmin()]
        return sections(result.experiment, middle)

    @property
    def frame(self) -> Frame:
        return self.result.experiment.frames[self.result.experiment.peak]

    @property
    def measured_fields(self) -> dict[str, Floats]:
        """For each cell, in the strongest frame."""
        experiment, moves = self.result.experiment, self._on_cells(self.frame.displacement)
        fields = {f"u{axis} (mm)": values for axis, values in self._in_input_axes(moves).items()}
        if experiment.model is Model.PLATE:
            fields["change of thickness (mm)"] = 2 * moves[:, 2]
        stretches = principal_stretches(self.result, self.result.evidence.gradients[experiment.peak])
        return fields | {"largest stretch, as fitted": stretches[:, 0]}

    @cached_property
    def solved_frames(self) -> dict[str, int]:
        """The indices of the frames that were solved forwards, by the names of their figures. The strongest
        comes first."""
        frames, solved = self.result.experiment.frames, self.result.evidence.solved
        order = sorted(solved, key=lambda index: -np.abs(frames[index].forces).sum())
        return {"forward" + f"_{number + 1}" * bool(number): index for number, index in enumerate(order)}

    def forward_fields(self, index: int) -> tuple[Floats, Floats, dict[str, Floats]]:
        """For each cell: the size of the measured displacement and of the solved one, and their
        difference."""
        experiment = self.result.experiment
        fields = experiment.frames[index].displacement, self.result.evidence.solved[index]
        measured, solved = (self._on_cells(field[:, : experiment.mesh.points.shape[1]]) for field in fields)
        return (
            np.linalg.norm(measured, axis=1),
            np.linalg.norm(solved, axis=1),
            self._in_input_axes(measured - solved),
        )

    def forward_misfit(self, index: int) -> float | None:
        """The rms of that difference, in mm. None where the solve found no equilibrium."""
        gaps = np.linalg.norm(list(self.forward_fields(index)[2].values()), axis=0)
        return float(np.sqrt(np.nanmean(gaps**2))) if np.isfinite(gaps).any() else None

    @property
    def residuals(self) -> tuple[Floats, Floats, Floats | None]:
        """For each cell: the size of the free nodes' forces before and after, and of the whitened misfit."""
        evidence = self.result.evidence
        before, after = map(self._unbalanced, (evidence.residual_before, evidence.residual_after))
        whitened = evidence.whitened_residual
        return (
            before,
            after,
            None if whitened is None else np.sqrt(self._on_cells((whitened**2).mean(axis=1))),
        )

    @cached_property
    def forces(self) -> list[GripForces]:
        """Without those sums, such as a roller's sideways force, that are next to nothing."""
        frames = self.result.experiment.frames
        measured, predicted = np.full((2, max(len(frame.forces) for frame in frames), len(frames)), np.nan)
        axes = {}
        for column, (frame, fitted) in enumerate(
            zip(frames, self.result.evidence.predicted_forces, strict=True)
        ):
            readings = self.result.experiment.as_read(np.array([frame.forces, fitted]), frame.test)
            for code in np.unique(frame.codes[frame.codes > 0]).tolist():
                measured[code - 1, column], predicted[code - 1, column] = readings[:, code - 1]
                axes[code - 1] = "xyz"[(frame.codes == code).sum(axis=0).argmax()]
        largest = np.nan_to_num(np.abs(measured)).max(axis=1)
        return [
            GripForces(
                f"force {k + 1} ({axis})",
                measured[k],
                predicted[k],
                100 * (predicted[k] - measured[k]) / largest[k],
            )
            for k, axis in sorted(axes.items())
            if largest[k] > _MINOR_FORCE * largest.max()
        ]

    @cached_property
    def shear_traces(self) -> Floats:
        """Materials × chains × draws. The rig's errors would hide a chain that strays."""
        evidence = self.result.evidence
        fitted = evidence.moduli[:, :, 0].T / math.prod(evidence.rig_factors.values())
        return fitted.reshape(-1, *self.result.samples.shape[:2])

    def _unbalanced(self, forces: Floats) -> Floats:
        """The forces of noise cancel among neighbours, and those of a missed interface do not."""
        mesh = self.result.experiment.mesh
        dimension = mesh.points.shape[1]
        forces = np.nan_to_num(forces)[:, :dimension]
        for _ in range(_AVERAGINGS):
            forces = mesh.node_mean(self._on_cells(forces))
        return self._on_cells(np.linalg.norm(forces, axis=1))

    def _in_input_axes(self, moves: Floats) -> dict[str, Floats]:
        experiment = self.result.experiment
        dimension = experiment.mesh.points.shape[1]
        turned = moves[:, :dimension] @ experiment.placement.rotation[:, :dimension].T
        return {
            "xyz"[axis]: turned[:, axis] for axis in (self.sections[0].axes if dimension == 2 else range(3))
        }

    def _on_cells(self, nodal: Floats) -> Floats:
        return nodal[self.result.experiment.mesh.cells].mean(axis=1)
