"""Choose the frames to fit."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.experiment.findings import limit as limit_of_test
from heteroeuclid_fem.experiment.steps import at_even_steps
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

LEAST_SHARE = 0.3
"""A frame with fewer good points than this share of the best frame's has lost its correlation."""
AT_REST = 0.005
"""As a share of the largest motion: a frame with less shows little but noise."""
_NO_LOAD = 0.005
"""As a share of the largest force: within the drift of a load cell's zero."""
_TURN, _FULL = 0.25, 0.6
"""As shares of it too: the fall and the rise between two loadings, and the least peak of a full one."""
_HIGHER = 1.05
"""The least factor from one peak to the next, in cycles to rising loads."""


def named_frames(series: Series, steps: Sequence[str]) -> dict[str, int]:
    """The frame that each step names: by its file, by the number in its name, or else by its place from 1."""
    numbers = series.numbers or range(1, len(series.files) + 1)
    known = {str(number): frame for frame, number in enumerate(numbers)}
    known |= {file.name: frame for frame, file in enumerate(series.files) if not series.in_one_file}
    known |= {file.stem: frame for frame, file in enumerate(series.files) if not series.in_one_file}
    known |= {name: frame for frame, name in enumerate(series.names)}
    spellings = {step: step if step in known else step.strip().lstrip("0") or "0" for step in steps}
    return {step: known[spelling] for step, spelling in spellings.items() if spelling in known}


def useful_frames(
    series: Series, forces: Floats, wanted: Ints, limit: int | None, notes: Remarks, most: int = 0
) -> list[int]:
    """The `wanted` frames that carry a load.

    Of more than `limit`, it takes `max(limit, most)` at even steps of force up to its peak.
    """
    load = np.abs(forces[wanted]).sum(axis=1)
    if np.isnan(load).all() or not np.nanmax(load):
        raise InputError(f"{series.source}: none of the chosen frames has a force")
    logged = any(isinstance(own.force, ForceSource) for own in series.settings.load)
    if limit is not None and (logged or len(wanted) > limit or series.settings.loading):
        one = _one_loading(series, wanted, load, notes)
        wanted, load = wanted[one], load[one]
    loaded = load > _NO_LOAD * np.nanmax(load)
    if limit is None or loaded.sum() <= limit:
        for reason, left in (("no load", ~loaded & ~np.isnan(load)), ("no force in the log", np.isnan(load))):
            if left.any():
                notes.append(f"Frames with {reason} are left out: {listing(series, wanted[left])}.")
        if loaded.sum() > MAX_FRAMES:
            raise InputError(
                f"{series.source}: {loaded.sum():,} frames are chosen, and the limit is {MAX_FRAMES}"
            )
        return wanted[loaded].tolist()
    # After a peak the specimen unloads, relaxes or tears, and none of that is hyperelastic.
    rising = np.flatnonzero(loaded & (load >= 0.99 * np.fmax.accumulate(load)))
    rising = rising[rising <= np.nanargmax(load)]
    frames = wanted[rising[at_even_steps(load[rising], max(limit, most))]].tolist()
    if len(frames) < len(wanted):
        notes.append(
            f"Of {len(wanted):,} frames, {len(frames)} are used, at even steps of force up to its peak: "
            f"{listing(series, frames, len(frames))}. max_frames or --steps chooses others."
        )
    return frames


def _one_loading(series: Series, wanted: Ints, load: Floats, notes: Remarks) -> slice | Ints:
    """Cycles soften a specimen, so their frames follow no one law.

    Cycles to one load precondition it, and the last full one is taken. Cycles to rising loads never do. They
    return to the first loading wherever they pass the earlier ones.
    """
    loadings, chosen = _loadings(load), series.settings.loading
    if chosen and chosen > len(loadings):
        raise InputError(f"{series.source}: 'loading' is {chosen}, but the frames show {len(loadings)}")
    if len(loadings) == 1:
        return slice(None)
    sizes = np.array([(np.nanmax(load[rise]), np.isfinite(load[rise]).sum()) for rise in loadings])
    if not chosen and (sizes[1:, 0] > _HIGHER * sizes[:-1, 0]).all():
        frames = np.flatnonzero(load >= np.fmax.accumulate(load))
        text = (
            ". Their peaks rise, so the laws are those of the first loading, and of where the others pass it"
        )
    else:
        full = (sizes[:, 0] >= _FULL * sizes[:, 0].max()) * np.minimum(sizes[:, 1], 4)
        number = chosen or int(np.flatnonzero(full == full.max())[-1]) + 1
        frames = np.arange(len(load))[loadings[number - 1]]
        first, last = (series.names[frame] for frame in wanted[frames[[0, -1]]])
        text = f". The laws are those of loading {number}, from frame {first} to {last}"
    text = f"The test has {len(loadings)} loadings{text}; the key 'loading' chooses another."
    notes.append(limit_of_test("loading", text))
    return frames


def _loadings(load: Floats) -> list[slice]:
    """Each runs from a trough to the next peak."""
    turn, known = _TURN * np.nanmax(load), np.flatnonzero(np.isfinite(load))
    loadings, trough, peak, rising = [], known[0], known[0], True
    for k in known:
        if rising and load[k] > load[peak]:
            peak = k
        elif rising and load[k] < load[peak] - turn:
            loadings.append(slice(trough, peak + 1))
            trough, rising = k, False
        elif not rising and load[k] <= load[trough]:
            trough = k
        elif not rising and load[k] > load[trough] + turn:
            peak, rising = k, True
    return [*loadings, slice(trough, peak + 1)] if rising else loadings


def listing(series: Series, frames: Sequence[int] | Ints, most: int = 6) -> str:
    """The frames' names, for a message."""
    rest = f" and {len(frames) - most:,} more" if len(frames) > most else ""
    return ", ".join(series.names[frame] for frame in frames[:most]) + rest
