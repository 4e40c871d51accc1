"""The course of one test's loads, which the faults of its rig refer to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.experiment.cloud import mean_gradient
from heteroeuclid_fem.experiment.experiment import Experiment, Frame
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.experiment.late_frames import lost_times
from heteroeuclid_fem.experiment.specimen import Measurements
from heteroeuclid_fem.support.arrays import Floats

_GENTLE = 0.12
"""The least strain of the frame that stands for a preload, as a share of the largest."""


@dataclass(frozen=True, eq=False)
class Loading:
    """Each load pulls on a pair of opposite grips."""

    experiment: Experiment
    measurements: Measurements
    test: int

    @cached_property
    def frames(self) -> dict[int, Frame]:
        return {k: frame for k, frame in enumerate(self.experiment.frames) if frame.test == self.test}

    @cached_property
    def logs(self) -> list[ForceLog]:
        """With the share of the force that the mesh carries, where it is cut."""
        shares = {(s.test, s.load): s.covered / s.width for s in self.experiment.sections}
        return [
            replace(log, force=share * log.force, tare=share * log.tare)
            for log in self.experiment.logs
            if log.test == self.test and (share := shares.get((log.test, log.load), 1.0))
        ]

    @cached_property
    def forces(self) -> Floats:
        """Frames × loads."""
        return np.array([frame.forces[1::2] for frame in self.frames.values()])

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.forces).max())

    @cached_property
    def times(self) -> Floats:
        return np.array([frame.time or 0.0 for frame in self.frames.values()])

    @cached_property
    def gradients(self) -> dict[int, Floats]:
        """Each frame's mean deformation gradient, as it was measured."""
        sites, values = self.measurements.sites, self.measurements.values
        return {index: mean_gradient(sites, values[index, :, : sites.shape[1]]) for index in self.frames}

    @cached_property
    def logarithms(self) -> dict[int, Floats]:
        return {index: logarithm(gradient) for index, gradient in self.gradients.items()}

    @cached_property
    def gentle(self) -> int:
        """The frame whose deformation stands for that of a preload."""
        sizes = {index: largest_strain(strain) for index, strain in self.logarithms.items()}
        return min((k for k in sizes if sizes[k] >= _GENTLE * max(sizes.values())), key=sizes.__getitem__)

    @cached_property
    def strains(self) -> Floats:
        """Of each frame, on the scale of a preload."""
        along = self.logarithms[self.gentle] / largest_strain(self.logarithms[self.gentle])
        return np.array([np.sum(strain * along) for strain in self.logarithms.values()]) / np.sum(along**2)

    @cached_property
    def course(self) -> tuple[Floats, Floats]:
        """The time and the largest stretch less 1, of every frame that was read."""
        stretches = np.array([np.linalg.norm(gradient, 2) - 1 for gradient in self.gradients.values()])
        for history in (history for history in self.experiment.histories if history.test == self.test):
            return history.moments[history.filmed], history.mixes[history.filmed] @ stretches
        return self.times, stretches

    @cached_property
    def lost_times(self) -> Floats:
        """Before each frame of `course`, as far as a log's travel shows."""
        for log in (log for log in self.logs if log.travel is not None):
            return lost_times(*self.course, log.time, log.travel)  # type: ignore[arg-type]
        return 0 * self.course[0]

    def from_unloaded(
        self, index: int, points: Floats, fields: Mapping[int, Floats], preload: float, slack: float
    ) -> Floats:
        """A frame's displacement at the nodes, as if from the true reference. It is right to first order."""
        dimension, gentle, total = points.shape[1], self.logarithms[self.gentle], fields[index].copy()
        to_logarithm = gentle @ np.linalg.pinv(self.gradients[self.gentle] - np.eye(dimension), rcond=1e-2)
        before = (
            preload
            / largest_strain(gentle)
            * np.nan_to_num(fields[self.gentle][:, :dimension])
            @ to_logarithm.T
        )
        before -= slack / (1 + slack) * (points - points.mean(axis=0)) @ self.slack_axis
        total[:, :dimension] += before @ self.gradients[index].T
        return total

    def backwards(self, quantity: Floats, preload: float) -> Floats:
        """The change of a quantity of the frames for each unit of strain, just before the reference."""
        first = np.argsort(np.abs(self.strains))[: max(3, len(self.strains) // 3)]
        powers = self.strains[first, None] ** np.arange(1, min(len(first), 2) + 1)
        return (-preload) ** np.arange(powers.shape[1]) @ np.linalg.lstsq(powers, quantity[first])[0]

    @cached_property
    def slack_axis(self) -> Floats:
        """The projection on the one axis along which a sheet is pulled, or zero. Only that can hang slack."""
        codes, points = next(iter(self.frames.values())).codes, self.experiment.mesh.points
        held = (codes[:, : points.shape[1]] > 0).any(axis=0)
        low, high = (points[(codes == code).any(axis=1)].mean(axis=0) for code in (1, 2))
        pulled = self.forces.shape[1] == 1 and self.forces.sum() > 0 and held[np.abs(high - low).argmax()]
        return np.diag(held * float(pulled and points.shape[1] == 2))


def logarithm(gradients: Floats) -> Floats:
    """By a series that holds to a percent up to a stretch of 3."""
    unit = np.eye(gradients.shape[-1])
    ratio = (gradients - unit) @ np.linalg.inv(gradients + unit)
    square = ratio @ ratio
    return 2 * ratio @ (unit + square / 3 + square @ square / 5)


def largest_strain(log_gradient: Floats) -> float:
    return float(np.linalg.norm(log_gradient + log_gradient.T, 2) / 2 + 1e-12)
