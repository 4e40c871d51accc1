"""Which rows of a curve a law should follow, and a few points that stand for them all."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.studies.curve import Curve
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_POINTS = 30
"""Along one loading to the largest strain and stress."""
_MOST_POINTS = 300
_TURN = 0.05
"""The share of the largest strain by which a curve must go back, to count as unloading."""
_SOFTER, _SLACK = 0.03, 0.015
"""As shares of the peak stress."""
_HOLD = 0.1
"""The least share of the time."""


def until_rupture(curve: Curve) -> Curve:
    """A specimen that breaks loses half of its stress at once, while the grips go on."""
    sizes, strains = np.linalg.norm(curve.stresses, axis=1), np.abs(curve.strains)
    peak = int(sizes.argmax())
    gone = peak + int((sizes[peak:] < sizes[peak] / 2).argmax())
    sudden = curve.times is None or np.ptp(curve.times[[peak, gone]]) < 0.1 * np.ptp(curve.times[: peak + 1])
    goes_on = curve.strains[gone] * curve.strains[peak] > 0.99 * strains[peak] ** 2
    return curve.taking(slice(peak + 1)) if gone > peak and sudden and goes_on else curve


def runs_of(curve: Curve) -> Ints:
    """For each row. A biaxial table may hold several paths, each from the unloaded state."""
    restarts = (curve.strains[1:] < 0.1 * curve.strains[:-1]) & (
        curve.strains[:-1] > 0.2 * curve.strains.max()
    )
    return np.append(0, np.cumsum(restarts & (curve.mode == "biaxial")))


def is_virgin(curve: Curve) -> Bools:
    """The rows at a strain that the specimen had not passed before."""
    slack, runs = 0.002 * np.ptp(curve.strains), runs_of(curve)
    parts = np.split(curve.strains, np.flatnonzero(np.diff(runs)) + 1)
    # A return to the start is no new strain, though no row lies beyond it.
    return np.concatenate(
        [
            ((part >= np.maximum.accumulate(part) - slack) & (np.maximum.accumulate(part) >= 0))
            | ((part <= np.minimum.accumulate(part) + slack) & (part < -slack))
            | (np.maximum.accumulate(part) - part <= slack) * (part <= 0) * (part[0] < -slack)
            | (part - np.minimum.accumulate(part) <= slack) * (part >= 0) * (part[0] > 0.5 * part.max())
            for part in parts
        ]
    )


def unloads(curve: Curve) -> bool:
    """Whether it comes back from a strain, on its way through the rows."""
    sizes = np.abs(curve.strains)
    back = np.maximum.accumulate(sizes) - sizes > _TURN * sizes.max()
    return bool((back & ~is_virgin(curve)).sum() > 1)


def loops(curve: Curve) -> bool:
    """Whether the stress at an earlier strain is not what it was on the first loading."""
    virgin, runs, sizes = is_virgin(curve), runs_of(curve), curve.stresses.sum(axis=1)
    for run in np.unique(runs[~virgin]):
        first, later = (np.flatnonzero((runs == run) & rows) for rows in (virgin, ~virgin))
        first = first[np.argsort(curve.strains[first])]
        gaps = np.interp(curve.strains[later], curve.strains[first], sizes[first]) - sizes[later]
        if np.quantile(np.abs(gaps), 0.8) > _SOFTER * curve.peak:
            return True
    return False


def first_loading(curve: Curve) -> Curve:
    """One that is pieced together from several cycles has no history that its times could describe."""
    virgin = is_virgin(curve)
    first = curve.taking(virgin)
    return replace(first, times=None) if unloads(curve) and not virgin[: virgin.sum()].all() else first


def with_history(curve: Curve) -> Curve:
    """With its times from the unloaded state. A table that starts under load got there at its first speed."""
    if curve.times is None or runs_of(curve).any():
        return replace(curve, times=None)
    early = max(int(np.argmax(np.abs(curve.strains) > 0.3 * np.abs(curve.strains).max())), 1)
    took, gain = curve.times[early] - curve.times[0], abs(curve.strains[early]) - abs(curve.strains[0])
    before = took * (min(abs(curve.strains[0]) / gain, 1.0) if gain > 0 else 1.0)
    return replace(curve, times=curve.times - curve.times[0] + before)


def rise_time(curve: Curve) -> float:
    """In s; infinite where it has no times."""
    sizes = np.abs(curve.strains)
    return np.inf if curve.times is None else float(curve.times[np.argmax(sizes > 0.98 * sizes.max())])


def shows_time(curve: Curve) -> bool:
    """One steady loading cannot tell relaxation from elasticity. A hold or an unloading can."""
    return curve.times is not None and bool(
        rise_time(curve) < (1 - _HOLD) * curve.times[-1] or unloads(curve)
    )


def is_slack(curve: Curve) -> Bools:
    """A strip that has crept buckles before the grips are back, and then carries nothing."""
    stresses = curve.stresses.max(axis=1)
    can_push = curve.stresses.min() < -5 * _SLACK * curve.peak
    unloaded = np.maximum.accumulate(stresses) > 0.2 * curve.peak
    return (stresses < _SLACK * curve.peak) & unloaded & ~is_virgin(curve) & (not can_push)


def path_lengths(curve: Curve) -> Floats:
    """At each row, where one loading to the largest strain and stress is 1 long."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(_places(curve), axis=0), axis=1)))


def thinned(curve: Curve) -> Curve:
    """Points that are evenly spread along it, each a mean of the rows nearby."""
    if len(curve.stresses) <= 2 * _POINTS:
        return curve
    places, step = _places(curve), 1 / _POINTS
    # Noise must not pass for progress along the curve.
    step = max(
        step, 4 * float(np.median(np.linalg.norm(np.diff(places, axis=0), axis=1))) * (len(places) > 500)
    )
    while len(spread := _spread(places, step)) > _MOST_POINTS:
        step *= 1.5
    runs = np.flatnonzero(np.diff(runs_of(curve)))
    kept = np.unique([*spread, *runs, *(runs + 1), len(places) - 1])
    gaps = np.diff(kept)
    reach = np.minimum(np.append(0, gaps), np.append(gaps, 0)) // 3

    def means(values: Floats) -> Floats:
        return np.array([values[k - r : k + r + 1].mean(axis=0) for k, r in zip(kept, reach, strict=True)])

    times = None if curve.times is None else means(curve.times)
    return replace(curve, stretches=means(curve.stretches), stresses=means(curve.stresses), times=times)


def _places(curve: Curve) -> Floats:
    logs = np.log(curve.stretches)
    parts = [logs / np.abs(curve.strains).max(), curve.stresses / curve.peak]
    if curve.times is not None:
        parts.append(0.5 * curve.times[:, None] / curve.times[-1])
    return np.hstack(parts) / np.sqrt(2)


def _spread(places: Floats, step: float) -> list[int]:
    kept = [0]
    while len(kept) <= _MOST_POINTS:
        far = np.sum((places[kept[-1] :] - places[kept[-1]]) ** 2, axis=1) > step**2
        if not far.any():
            break
        kept.append(kept[-1] + int(far.argmax()))
    return kept
