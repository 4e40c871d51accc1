"""Choose the few frames of a timed test that are fitted, and express the others as mixes of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from heteroeuclid_fem.experiment.cloud import sample
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_POINTS = 3000
_LOADED, _STRAINED = 0.08, 0.15
"""The least force and strain of a later frame that is fitted, as shares of the largest."""
_NEW = 0.03
"""How far such a frame must lie from the others in force or strain, as a share."""
_RIDGE, _NEAR = 1e-3, 0.15
"""As shares of the largest frame: the patterns that a mix need not follow, and its neighbourhood."""
_BETWEEN, _FOLLOWED = 30, 1e-3
"""The most rows of a log that are added between the frames, and how closely they follow it."""
_TRUE_TRAVEL = 0.01
"""How closely the frames' strains must follow the log's travel, as a share, for it to stand in for them."""


def check_times(source: str, names: Sequence[str], times: Floats) -> None:
    known = np.flatnonzero(np.isfinite(times))
    for before, frame in pairwise(known.tolist()):
        if times[frame] <= times[before]:
            fault = "repeats that of" if times[frame] == times[before] else "is earlier than that of"
            raise InputError(
                f"{source}: the time of frame {names[frame]}, {times[frame]:g} s, {fault} frame "
                f"{names[before]}. Times must rise"
            )


def corners(
    moments: Floats, curves: Floats, known: Sequence[int] | Ints, count: int, tolerance: float
) -> Ints:
    """`known` rows, and up to so many more, between which straight lines follow the curves (Ramer, 1972)."""
    chosen, scale = np.unique(known), np.abs(curves).max() + 1e-300
    for _ in range(count):
        lines = np.column_stack([np.interp(moments, moments[chosen], own[chosen]) for own in curves.T])
        misses = np.abs(curves - lines).max(axis=1) / scale
        if misses.max() <= tolerance:
            break
        chosen = np.union1d(chosen, misses.argmax())
    return chosen


def shapes_of(points: Floats, displacement: Floats) -> Floats:
    """Frames × values: at a sample of the points, and without rigid motion. NaN where one was lost."""
    seen = np.isfinite(displacement[:, :, : points.shape[1]]).all(axis=2)
    picks = np.unique(sample(np.flatnonzero(seen.mean(axis=0) >= 0.9 * seen.mean(axis=0).max()), _POINTS))
    shapes = np.full((len(seen), len(picks), points.shape[1]), np.nan)
    for shape, moves, own in zip(
        shapes, displacement[:, picks, : points.shape[1]], seen[:, picks], strict=True
    ):
        if own.mean() > 0.5:
            before, after = (p - p.mean(axis=0) for p in (points[picks][own], (points[picks] + moves)[own]))
            left, _, right = np.linalg.svd(after.T @ before)
            shape[own] = after @ left @ right - before
    return shapes.reshape(len(seen), -1)


@dataclass(frozen=True, eq=False)
class Course:
    """The frames of one test after its reference, in order."""

    names: Sequence[str]
    times: Floats
    shapes: Floats
    """From `shapes_of`."""
    forces: Floats
    """Frames × loads or codes."""

    @cached_property
    def strains(self) -> Floats:
        """Of each frame, as a share of the largest."""
        largest = self.shapes[np.nanmedian(np.abs(self.shapes), axis=1).argmax()]
        return np.array([_mix(largest[None], own, np.zeros(1))[0] for own in self.shapes])

    @cached_property
    def loads(self) -> Floats:
        """The forces along those of the peak, as a share of them."""
        peak = self.forces[np.nanargmax(np.abs(self.forces).sum(axis=1))]
        return self.forces @ peak / (peak @ peak)

    def to_fit(self, rising: int, later: int) -> list[int]:
        """`rising` frames at even steps of force up to its peak, and up to `later` that differ most."""
        loads, strains = self.loads, self.strains
        first = np.flatnonzero((loads > 0.005) & (loads >= 0.99 * np.fmax.accumulate(loads)))
        first = first[first <= np.nanargmax(loads)].tolist()
        chosen = [
            first.pop(int(np.abs(loads[first] - k / rising).argmin())) for k in range(rising, 0, -1) if first
        ]
        # A frame on the curve of the first loading is nothing new.
        curve = np.sort([*first, *chosen])
        places = np.column_stack([strains, self.forces / np.nanmax(np.abs(self.forces))])
        steps = np.linspace(0, 1, 20)[:, None, None]
        on_curve = places[curve] - steps * np.diff(places[curve], axis=0, prepend=0)
        known = on_curve.reshape(-1, places.shape[1])
        distances = np.linalg.norm(places[:, None] - known, axis=2).min(axis=1)
        distances[~((np.abs(loads) > _LOADED) & (np.abs(strains) > _STRAINED))] = 0
        held = strains > 0.97 * strains[chosen[0]]
        for number in range(later):
            # The end of a hold comes first, since the search for regions needs it.
            wanted = distances * held if not number and (distances * held).max() > _NEW else distances
            if wanted.max() < _NEW:
                break
            chosen.append(int(wanted.argmax()))
            distances = np.fmin(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return sorted(chosen)

    def history(self, kept: Sequence[int], logs: Sequence[ForceLog] = ()) -> History:
        """Every moment as a mix of the `kept` frames. `logs` are none, or one for each load."""
        rows, mixes = list(kept), np.zeros((len(self.times) + 1, len(kept)))
        for mix, shape, strain in zip(mixes[1:], self.shapes, self.strains, strict=True):
            mix[:] = _mix(
                self.shapes[rows], shape, _RIDGE * np.hypot(1, (self.strains[rows] - strain) / _NEAR)
            )
        mixes[1:][rows] = np.eye(len(kept))
        times, forces = np.append(0.0, self.times), np.pad(self.forces, ((1, 0), (0, 0)))
        moments = np.union1d(times, self._between(times, logs)) if logs else times
        filmed, names = np.searchsorted(moments, times), np.full(len(moments), "", dtype=object)
        names[filmed[1:]] = self.names
        mixes, all_forces = (
            np.column_stack([np.interp(moments, times, c) for c in own.T]) for own in (mixes, forces)
        )
        if logs:
            all_forces = np.column_stack([np.interp(moments, log.time, log.force) for log in logs])
            all_forces[filmed] = forces
        if logs and (travel := self._strain_by_travel(logs[0], moments)) is not None:
            # The grips may stop or turn between two frames.
            detour = travel - np.interp(moments, times, travel[filmed])
            mixes[:, np.argmax(self.strains[rows])] += detour / self.strains[rows].max()
        return History(moments, tuple(names), mixes, all_forces, filmed[1:][rows])

    def _between(self, times: Floats, logs: Sequence[ForceLog]) -> Floats:
        """Where the log has more to say than the frames, and the strain is known."""
        log = logs[0]
        rows = np.unique(log.time[(log.time > 0) & (log.time < times[-1])])
        if len(logs) > 1 or self._strain_by_travel(log, times) is None:
            still = np.abs(np.diff(self.strains, prepend=0.0)) < _FOLLOWED
            rows = rows[still[np.searchsorted(self.times, rows)]]
        moments = np.union1d(times, rows[:: len(rows) // 5000 + 1])
        forces = np.interp(moments, log.time, log.force)[:, None]
        tolerance = _FOLLOWED + 4 * log.noise / np.abs(forces).max()
        return moments[corners(moments, forces, np.searchsorted(moments, times), _BETWEEN, tolerance)]

    def _strain_by_travel(self, log: ForceLog, moments: Floats) -> Floats | None:
        """None unless the frames follow the travel closely, at some small lag."""
        if log.travel is None or len(self.times) < 4:
            return None
        travel, fits = log.travel / np.abs(log.travel).max(), []
        for lag in np.linspace(-0.05, 0.05, 201) * self.times[-1]:
            powers = np.interp(self.times + lag, log.time, travel)[:, None] ** [1, 2]
            factors = np.linalg.lstsq(powers, self.strains)[0]
            fits.append((float(np.abs(powers @ factors - self.strains).max()), lag, factors))
        misfit, lag, factors = min(fits, key=lambda fit: fit[0])
        strains = np.interp(moments + lag, log.time, travel)[:, None] ** [1, 2] @ factors
        return strains if misfit < _TRUE_TRAVEL else None


def _mix(shapes: Floats, wanted: Floats, ridge: Floats) -> Floats:
    """The factors on `shapes` whose sum is nearest to `wanted`. Outlying points lose their weight."""
    seen = np.isfinite(wanted) & np.isfinite(shapes).all(axis=0)
    design, target, weights = shapes[:, seen], wanted[seen], np.ones(seen.sum())
    prior = np.diag(ridge**2 * np.sum(design**2, axis=1).max() + 1e-300)
    for _ in range(3):
        mix = np.linalg.solve(design * weights @ design.T + prior, design * weights @ target)
        misses = np.abs(mix @ design - target)
        weights = np.maximum(misses / (5 * np.median(misses) + 1e-300), 1) ** -2.0
    return mix
