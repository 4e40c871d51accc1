"""How the mishaps of a test change its readings and its displacements.

    force_k = log((1 + rate) t_k + lag) + offset        F_k = F_k,measured F0(preload, slack)

F0 is the deformation that the reference image already had.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.experiment.cloud import mean_gradient
from heteroeuclid_fem.experiment.experiment import Experiment, Frame
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.experiment.specimen import Measurements
from heteroeuclid_fem.support.arrays import Floats

LAG, RATE, PRELOAD, SLACK, OFFSET = range(5)
SIZE = OFFSET + 3
"""A test's mishaps are a vector of this size: in s, as a share, as two strains, and in N for each load."""
REFERENCE = np.array([PRELOAD, SLACK])
"""Those that deform the reference image."""
_GENTLE = 0.12
"""The least strain of the frame that stands for a preload, as a share of the largest."""
_LEAST_READ, _READ_LINK = 0.002, 0.15
"""The least force in a reference image that needs a cause, as a share of the largest; and the share of it
that its cause may leave, since a preload's force follows from a slope that is extrapolated."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Of one frame, for each load."""

    change: Floats
    """From the force as it was paired, in N."""
    slopes: Floats
    """Loads × `SIZE`."""
    sd: Floats


@dataclass(frozen=True, eq=False)
class Mishaps:
    """Of one test, whose loads each pull on a pair of opposite grips."""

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
    def times(self) -> Floats:
        return np.array([frame.time or 0.0 for frame in self.frames.values()])

    def readings(self, index: int, values: Floats) -> Readings:
        return self.readings_at(self.frames[index].time or 0.0, values)

    def readings_at(self, time: float, values: Floats) -> Readings:
        loads = self.forces.shape[1]
        change, slopes, sd = values[OFFSET:][:loads].copy(), np.eye(loads, SIZE, OFFSET), np.zeros(loads)
        for log in self.logs:
            force, rate, sd[log.load] = log.at(on_log_clock(time, values))
            change[log.load] += force - np.interp(time, log.time, log.force)
            slopes[log.load, [LAG, RATE]] = rate, rate * time
        return Readings(change, slopes, sd)

    def at_reference(self, values: Floats) -> tuple[Floats, Floats]:
        """The misfit, in sds, of each force that an untared log shows at the reference; and its slopes."""
        misfits, slopes = [], []
        for log in self.logs:
            forces, read = self.forces[:, log.load], log.at(0.0)[0]
            if log.tare or abs(read) < max(5 * log.noise, _LEAST_READ * np.abs(forces).max()):
                continue
            force, rate, _ = log.at(on_log_clock(0.0, values))
            stiffness = float(self.backwards(forces - read, max(values[PRELOAD], 0.0)))
            slope = np.zeros(SIZE)
            slope[[LAG, PRELOAD, OFFSET + log.load]] = rate, -stiffness, 1
            sd = np.hypot(log.noise, _READ_LINK * read)
            misfits.append((force + values[OFFSET + log.load] - stiffness * values[PRELOAD]) / sd)
            slopes.append(slope / sd)
        return np.array(misfits), np.reshape(slopes, (-1, SIZE))

    def unseen_factors(self, gentle: Floats, values: Floats) -> Floats:
        """3 × points × 3 × 3: times a whole F, the part that the reference had, and its two slopes.

        A preload's pattern is that of the `gentle` frame as fitted. The measured one would bring its noise.
        """
        dimension, pattern = len(self.slack_axis), _logarithm(gentle)
        pattern /= _size(pattern.mean(axis=0)[:dimension, :dimension])
        axis, half = np.pad(self.slack_axis, (0, 3 - dimension)), values[PRELOAD] * pattern / 2
        undone = (np.eye(3) - half) @ np.linalg.inv(np.eye(3) + half)
        measured = undone @ (np.eye(3) + values[SLACK] * axis)
        return np.array(
            [np.eye(3) - measured, pattern, np.broadcast_to(-axis / (1 + values[SLACK]), half.shape)]
        )

    @cached_property
    def gentle(self) -> int:
        """The frame whose deformation stands for that of a preload."""
        sizes = {index: _size(own) for index, own in self._logarithms.items()}
        return min((k for k in sizes if sizes[k] >= _GENTLE * max(sizes.values())), key=sizes.__getitem__)

    @cached_property
    def strains(self) -> Floats:
        """Of each frame, on the scale of the preload."""
        along = self._logarithms[self.gentle] / _size(self._logarithms[self.gentle])
        return np.array([np.sum(own * along) for own in self._logarithms.values()]) / np.sum(along**2)

    def from_unloaded(
        self, index: int, points: Floats, fields: Mapping[int, Floats], values: Floats
    ) -> Floats:
        """A frame's displacement at the nodes, as if from the true reference. It is right to first order."""
        dimension, gentle, total = points.shape[1], self._logarithms[self.gentle], fields[index].copy()
        to_logarithm = gentle @ np.linalg.pinv(self.gradients[self.gentle] - np.eye(dimension), rcond=1e-2)
        before = (
            values[PRELOAD]
            / _size(gentle)
            * np.nan_to_num(fields[self.gentle][:, :dimension])
            @ to_logarithm.T
        )
        before -= values[SLACK] / (1 + values[SLACK]) * (points - points.mean(axis=0)) @ self.slack_axis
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
        between = points[(codes == 2).any(axis=1)].mean(axis=0) - points[(codes == 1).any(axis=1)].mean(
            axis=0
        )
        pulled = self.forces.shape[1] == 1 and self.forces.sum() > 0 and held[np.abs(between).argmax()]
        return np.diag(held * float(pulled and points.shape[1] == 2))

    @cached_property
    def gradients(self) -> dict[int, Floats]:
        """Each frame's mean deformation gradient, as it was measured."""
        sites, values = self.measurements.sites, self.measurements.values
        return {index: mean_gradient(sites, values[index, :, : sites.shape[1]]) for index in self.frames}

    @cached_property
    def _logarithms(self) -> dict[int, Floats]:
        return {index: _logarithm(gradient) for index, gradient in self.gradients.items()}


def on_log_clock(time: float, values: Floats) -> float:
    return float((1 + values[RATE]) * time + values[LAG])


def _logarithm(gradients: Floats) -> Floats:
    """By a series that holds to a percent up to a stretch of 3."""
    unit = np.eye(gradients.shape[-1])
    ratio = (gradients - unit) @ np.linalg.inv(gradients + unit)
    square = ratio @ ratio
    return 2 * ratio @ (unit + square / 3 + square @ square / 5)


def _size(logarithm: Floats) -> float:
    """The largest principal strain."""
    return float(np.linalg.norm(logarithm + logarithm.T, 2) / 2 + 1e-12)
