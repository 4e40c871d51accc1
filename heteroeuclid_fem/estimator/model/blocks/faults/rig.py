"""What the faults of one test do together to its readings and its strains."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect, Rows
from heteroeuclid_fem.estimator.model.blocks.faults import clock, drift, late_frames, offset, reference
from heteroeuclid_fem.estimator.model.blocks.faults.fault import DELAY, OFFSETS, PRELOAD, SLACK, Fault
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.loading import Loading, largest_strain, logarithm
from heteroeuclid_fem.estimator.model.observation.load_cells import on_both_ends
from heteroeuclid_fem.support.arrays import Floats, Ints

FAULTS: tuple[type[Fault], ...] = (
    offset.Offset,
    drift.Drift,
    clock.Lag,
    clock.Rate,
    late_frames.LateFrames,
    reference.Slack,
    reference.Preload,
    reference.ZeroedPreload,
    reference.LateCamera,
    reference.TaredPreload,
)
_LEAST_READ, _READ_LINK = 0.002, 0.15
"""The least force in a reference image that needs a cause, as a share of the largest; and the share of it
that its cause may leave, since a preload's force follows from a slope that is extrapolated."""


class Rig(Block):
    """Its own unknowns are the noise of the log, in sds: at the tare, and at each frame."""

    is_linear, is_error = True, True

    def __init__(self, context: Context, loading: Loading) -> None:
        super().__init__(context)
        self.loading, self.name, self._loads = loading, f"rig {loading.test}", loading.forces.shape[1]
        self.sd = np.ones(self._loads * (1 + len(self.state.frames)) * bool(loading.logs))
        self.faults = [kind(self) for kind in FAULTS if kind.can_befall(loading) and len(loading.frames) > 1]

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        rigs = [cls(context, loading) for loading in context.problem.loadings]
        return [block for rig in rigs for block in (rig, *rig.faults)]

    def table(self, times: Floats, values: Mapping[str, Floats] | None = None) -> Floats:
        """Of all faults together."""
        tables = (fault.table(times, values and values[fault.name]) for fault in self.faults)  # type: ignore[arg-type]
        return sum(tables, np.zeros((len(times), OFFSETS.start + self._loads)))

    @cached_property
    def at_start(self) -> Floats:
        return self.table(np.zeros(1))[0]

    def readings(
        self, times: Floats, values: Mapping[str, Floats] | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Times × loads: what the faults add to each force; its slopes by a departure; and its sd."""
        table = self.table(times, values)
        change, sd = table[:, OFFSETS].copy(), np.zeros((len(times), self._loads))
        slopes = np.tile(np.eye(self._loads, table.shape[1], OFFSETS.start), (len(times), 1, 1))
        for log in self.loading.logs:
            forces, rates, sd[:, log.load] = np.transpose([log.at(time) for time in times + table[:, DELAY]])
            change[:, log.load] += forces - np.interp(times, log.time, log.force)
            slopes[:, log.load, DELAY] = rates
        return change, slopes, sd

    def unseen(self, grad_u: Floats, points: Ints | slice = slice(None)) -> Floats:
        """3 × points × components: what the reference adds to this gradient, and its slopes by a preload and
        by slack."""
        kinematics = self.state.body.kinematics
        rows, columns = np.array(kinematics.entries).T
        return (kinematics.gradients(grad_u) @ self._unseen_factors[:, points])[:, :, rows, columns]

    def present(self, frame: FrameContext) -> Effect | None:
        if frame.measured.test != self.loading.test:
            return None
        change, _, _, unseen = self._at(frame)
        return Effect(gradient=unseen[0, :, :, None], readings=on_both_ends(change[:, None]))

    def effect(self, frame: FrameContext) -> Effect | None:
        if frame.measured.test != self.loading.test:
            return None
        tares = np.bincount(
            [log.load for log in self.loading.logs], [log.noise for log in self.loading.logs], self._loads
        )
        slots = (self._loads * np.array([[0], [1 + frame.number]]) + np.arange(self._loads)).ravel()
        return Effect(slots, readings=on_both_ends(np.hstack([np.diag(tares), np.diag(self._at(frame)[2])])))

    def effect_of(self, departures: Floats, frame: FrameContext) -> Effect:
        """Of columns of small departures."""
        _, slopes, _, unseen = self._at(frame)
        strains = departures[[PRELOAD, SLACK]]
        gradient = np.tensordot(unseen[1:], strains, (0, 0)) if strains.any() else None
        return Effect(gradient=gradient, readings=on_both_ends(slopes @ departures))

    def rows(self, blocks: Sequence[Block]) -> list[Rows]:
        """The force that an untared log shows at the reference image must have a cause."""
        found, loading, start = [], self.loading, np.zeros(1)
        for log in loading.logs:
            forces, read = loading.forces[:, log.load], log.at(0.0)[0]
            if (
                log.tare
                or abs(read) < max(5 * log.noise, _LEAST_READ * np.abs(forces).max())
                or not self.faults
            ):
                continue
            change, slopes, _ = (part[0, log.load] for part in self.readings(start))
            stiffness = float(loading.backwards(forces - read, max(self.at_start[PRELOAD], 0.0)))
            slopes[PRELOAD], sd = -stiffness, np.hypot(log.noise, _READ_LINK * read)
            misfit = np.interp(start, log.time, log.force) + change - stiffness * self.at_start[PRELOAD]
            found.append(
                Rows(misfit / sd, {fault.name: slopes @ fault.slopes(start) / sd for fault in self.faults})
            )
        return found

    def _at(self, frame: FrameContext) -> tuple[Floats, Floats, Floats, Floats]:
        """The frame's `readings`, and its `unseen`."""
        if vars(self).get("_frame") is not frame:
            change, slopes, sd = self.readings(np.array([frame.measured.time or 0.0]))
            self._frame, self._parts = frame, (change[0], slopes[0], sd[0], self.unseen(frame.state.grad_u))
        return self._parts

    @cached_property
    def _unseen_factors(self) -> Floats:
        """3 × points × 3 × 3: times a whole F, the part that the reference had, and its two slopes.

        A preload's pattern is that of a gentle frame as fitted. The measured one would bring its noise.
        """
        gentle = next(frame for frame in self.state.frames if frame.index == self.loading.gentle)
        pattern, axis = (
            logarithm(self.state.body.kinematics.gradients(gentle.grad_u)),
            self.loading.slack_axis,
        )
        pattern /= largest_strain(pattern.mean(axis=0)[: len(axis), : len(axis)])
        axis, half, slack = (
            np.pad(axis, (0, 3 - len(axis))),
            self.at_start[PRELOAD] * pattern / 2,
            self.at_start[SLACK],
        )
        undone, taut = (np.eye(3) - half) @ np.linalg.inv(np.eye(3) + half), np.eye(3) + slack * axis
        return np.array([np.eye(3) - undone @ taut, undone @ pattern @ taut, -undone @ axis])
