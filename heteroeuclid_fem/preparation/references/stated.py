"""The image that each frame is measured from, where the key `measured_from` or the files' headers say it."""

import numpy as np

from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.preparation.choice import listing, named_frames
from heteroeuclid_fem.preparation.references.adding import UNLOADED, starts_after
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.errors import InputError


def stated_starts(series: Series, sample_frame: int) -> tuple[Ints, str] | None:
    """`starts` of `References`, and who says so."""
    count, stated = len(series.files), series.settings.measured_from
    if stated is not None:
        renewals = {"first": [], "previous": range(count - 1)}.get(str(stated))
        if renewals is None:
            renewals = _named(series, [str(name) for name in stated])
        return starts_after(list(renewals), count), "'measured_from' says so"
    export = series.export(sample_frame)
    if export.images is not None:
        return _by_images(series), "the files name their images"
    if export.per_frame:
        _check_no_gap(series)
        return starts_after(range(count - 1), count), "their unit says so"
    return None


def _named(series: Series, names: list[str]) -> list[int]:
    frames = named_frames(series, names)
    if unknown := [name for name in names if name not in frames]:
        raise InputError(
            f"{series.source}: 'measured_from' names '{unknown[0][:60]}', which is no frame. "
            f"The frames are {listing(series, range(len(series.files)))}"
        )
    return list(set(frames.values()))


def _by_images(series: Series) -> Ints:
    """PIVlab compares each image with the one before, all with the first, or separate pairs."""
    frame_of: dict[str, int] = {}
    starts = []
    for frame, file in enumerate(series.files):
        if (images := series.passing(frame).images) is None:
            raise InputError(f"{file}: does not name its two images as the others do. Give 'measured_from'")
        frame_of = frame_of or {images[0]: UNLOADED}
        if images[0] not in frame_of:
            raise InputError(
                f"{file}: is the motion from the image {images[0]}, which no earlier frame leads to. "
                "'frames' must name every file from the unloaded image on; --steps then chooses among them"
            )
        starts.append(frame_of[images[0]])
        frame_of[images[1]] = frame
    return np.array(starts)


def _check_no_gap(series: Series) -> None:
    steps = np.diff(series.numbers or [])
    if len(steps) and (steps != steps.min()).any():
        frame = int((steps != steps.min()).argmax())
        raise InputError(
            f"{series.source}: each frame is the motion since the image before, but some are missing after "
            f'{series.names[frame]}. Name every file, or give measured_from = "previous" if none is'
        )
