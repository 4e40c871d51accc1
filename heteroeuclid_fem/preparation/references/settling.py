"""Settle what a test's displacements are measured from: by its key, its headers or its data. Or refuse it."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from heteroeuclid_fem.experiment.findings import Remarks, doubt
from heteroeuclid_fem.io.exports import Export
from heteroeuclid_fem.io.limits import MAX_MEASUREMENTS
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.preparation.choice import listing
from heteroeuclid_fem.preparation.references.adding import UNLOADED, AddedSeries, References
from heteroeuclid_fem.preparation.references.positions import followed_starts, layout_of
from heteroeuclid_fem.preparation.references.shown import (
    is_suspect,
    is_unexplained,
    likeliest_starts,
    shown_material,
)
from heteroeuclid_fem.preparation.references.stated import stated_starts
from heteroeuclid_fem.preparation.references.steps import Drive, Steps, probe, read_steps
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.errors import InputError

_KEYS = (
    'Give measured_from = "previous" if each file is the motion since the image before, the list of frames '
    'that became the reference, or "first" if all are measured from the unloaded image'
)


def from_unloaded(series: Series, wanted: Ints, drives: Callable[[], list[Drive]], notes: Remarks) -> Series:
    """The series itself if its frames are measured from the unloaded image, and else their sums.

    `drives` gives each way in which the frames may be paired with the forces, the likeliest first.
    """
    if (sample_frame := _readable(series, wanted)) is None:
        return series
    if series.export(sample_frame).displacement is None and series.settings.measured_from is None:
        return series
    steps = None
    if (stated := stated_starts(series, sample_frame)) is not None:
        starts, reason = stated
    elif len(series.files) == 1:
        return series
    elif (followed := followed_starts(series, sample_frame)) is not None:
        starts, reason = followed, "each motion starts where another ended"
    elif (shown := _shown_starts(series, series.export(sample_frame), wanted, drives(), notes)) is not None:
        (starts, steps), reason = shown, "only then do the strains follow the machine"
    else:
        return series
    if (starts == UNLOADED).all():
        return series
    references = _references(series, starts, lambda: steps or _every_step(series, drives()[0]))
    where = "at the same points of the material" if references.material else "along the path of each point"
    notes.append(f"Motions are added up {where}, since {_in_words(series, starts)}: {reason}.")
    return AddedSeries(series, references)


def _shown_starts(
    series: Series, export: Export, wanted: Ints, drives: list[Drive], notes: Remarks
) -> tuple[Ints, Steps] | None:
    piv, points = export.format.piv, len(export.positions)
    probes = [probe(series, drive, points) for drive in drives]
    for drive, probed in zip(drives, probes, strict=True):
        if probed is None or not is_suspect(probed, piv):
            continue
        if len(series.files) * points > MAX_MEASUREMENTS:
            break
        steps = _every_step(series, drive)
        if steps is None or (found := likeliest_starts(steps, len(series.files), piv)) is None:
            continue
        starts, sure = found
        if not sure and (starts[wanted] != UNLOADED).any():
            raise InputError(
                f"{series.source}: the strains do not follow the forces as well as they would if "
                f"{_in_words(series, starts)}. Or files are missing or out of order. {_KEYS}"
            )
        return (starts, steps) if sure else None
    if all(probed is not None and is_unexplained(probed) for probed in probes):
        text = (
            "The strain falls back or stays while the force goes on. Either the forces are paired with the "
            f"wrong frames, or not all frames are measured from the unloaded image. {_KEYS}."
        )
        notes.append(doubt("measured-from", text))
    return None


def _every_step(series: Series, drive: Drive) -> Steps | None:
    return read_steps(series, drive, np.arange(len(series.files)), series.passing)


def _readable(series: Series, wanted: Ints) -> int | None:
    """A frame to learn the format from. One that cannot be read is refused later, if it is to be fitted."""
    for frame in dict.fromkeys(wanted[[-1, len(wanted) // 2, 0]].tolist()):
        with suppress(InputError):
            series.export(frame)
            return frame
    return None


def _references(series: Series, starts: Ints, every_step: Callable[[], Steps | None]) -> References:
    if series.given_mesh is not None:
        return References(starts, deformed=False, material=True)
    links = np.flatnonzero((starts != UNLOADED) & (np.diff(starts, prepend=UNLOADED) != 0))
    deformed, material = layout_of(series, starts, int(links[len(links) // 2]))  # The first may be at rest.
    if material is None and (steps := every_step()) is not None:
        material = shown_material(steps, starts)
    if material is None:
        raise InputError(
            f"{series.source}: {_in_words(series, starts)}, and all files list the same positions. Give "
            'positions = "reference" if each row follows one point of the material, or positions = "grid" if '
            "the grid stays in its place in the image"
        )
    return References(starts, deformed, material)


def _in_words(series: Series, starts: Ints) -> str:
    if len(starts) > 2 and (starts == np.arange(len(starts)) - 1).all():
        return "each file is the motion since the image before"
    return f"the reference is renewed at {listing(series, np.unique(starts[starts != UNLOADED]))}"
