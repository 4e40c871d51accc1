"""A film's correlated images, as if they were a DIC program's exports."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.cloud import Cloud
from heteroeuclid_fem.experiment.findings import Remarks, limit
from heteroeuclid_fem.experiment.photograph import Photograph
from heteroeuclid_fem.images.correlation import CORRUPT, FOLLOWED, LOST, TORN
from heteroeuclid_fem.images.film import Film
from heteroeuclid_fem.images.kept import kept_correlation
from heteroeuclid_fem.io.exports import Export
from heteroeuclid_fem.io.formats import Format
from heteroeuclid_fem.io.frame_files import image_files, locate
from heteroeuclid_fem.io.mask import read_mask
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.io.units import PIXEL
from heteroeuclid_fem.preparation.filmed.order import Order
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.progress import Progress

_IMAGES = Format("images", y_down=True)
_LEFT_OUT = {
    CORRUPT: ("corrupt-image", "These images are corrupt, and are left out"),
    LOST: ("lost-image", "The pattern could not be followed in these images, so they are left out"),
    TORN: ("torn", "The specimen tears, so these images are left out"),
}
_MOST_NAMED = 6


class FilmedSeries(Series):
    """Its frames are the images that were followed, and its `settings` have the forces of just these."""

    def __init__(self, path: Path, settings: Settings, source: str, progress: Progress) -> None:
        self._scale = settings.mm_per_pixel or 1.0
        self.film = Film(image_files(path, settings, source), source)
        self.order = order = Order(self.film, path, settings, source)
        mask = read_mask(locate(path, settings.mask)) if settings.mask else None
        order.loads(order.wanted)  # Refuses what it can before the work starts.
        self.correlation = kept_correlation(self.film, order.reference, order.wanted, mask, progress)
        self._rows = np.flatnonzero(self.correlation.fates == FOLLOWED)
        self.indices = [order.wanted[row] for row in self._rows]
        changes = {"load": order.loads(self.indices), "reference": None, "positions": "reference"}
        self.settings = settings.model_copy(update=changes | {"measured_from": "first"})
        self.path, self.source, self._exports, self._stack = path, source, {}, None
        self.files = [self.film.file(index) for index in self.indices]
        self.names = [order.names[index] for index in self.indices]

    @property
    def in_one_file(self) -> bool:
        return self.film.in_one_file

    @property
    def numbers(self) -> list[int]:
        return self.order.numbers[self.indices].tolist()

    @property
    def values(self) -> Floats:
        """Of the correlation, for each frame."""
        return self.correlation.values[self._rows]

    def cloud(self, frames: Sequence[int], notes: Remarks) -> Cloud:
        moves = self.correlation.values[self._rows[list(frames)], :, :2]
        return Cloud(self._in_space(self.correlation.points), self._in_space(moves))

    @cached_property
    def mask(self) -> Bools:
        return self.correlation.mask

    @property
    def photograph(self) -> Photograph:
        image = next(self.film.images([self.order.reference]))
        assert image is not None
        return Photograph.of(image, self._scale)

    @property
    def notes(self) -> Remarks:
        found, notes = self.correlation, self.order.notes
        how = "as the mask gives it" if self.settings.mask else "as it was found in the images"
        notes.append(
            f"{len(found.points):,} points are followed on the specimen {how}, in windows with an sd of "
            f"{found.window:.1f} pixels. Their noise is about {np.nanmedian(found.values[:, :, 2:4]):.2g} "
            "pixels."
        )
        for fate, (code, text) in _LEFT_OUT.items():
            names = [self.order.names[self.order.wanted[row]] for row in np.flatnonzero(found.fates == fate)]
            if len(names) > _MOST_NAMED:
                names = [*names[:_MOST_NAMED], f"and {len(names) - _MOST_NAMED:,} more"]
            notes += [limit(code, f"{text}: {', '.join(names)}.")] * bool(names)
        failed = np.isnan(found.values[self._rows, :, 0]).sum(axis=1) - found.out_of_view[self._rows]
        for counts, cause in (
            (found.out_of_view[self._rows], "leave the view"),
            (failed, "are lost to glare or a changed pattern"),
        ):
            if counts.any():
                worst = self.names[int(counts.argmax())]
                notes.append(f"Points that {cause} are left out: up to {counts.max():,}, in image {worst}.")
        return notes

    def _read(self, frame: int) -> Export:
        values = self.correlation.values[self._rows[frame]]
        good = np.isfinite(values[:, 0])
        points, moves, noise = map(
            self._in_space, (self.correlation.points[good], *np.hsplit(values[good], [2, 4])[:2])
        )
        window = self._scale * self.correlation.window
        return Export(self.files[frame], _IMAGES, points, moves, PIXEL, 0, window=window, noise=noise[:, :2])

    def _in_space(self, pixels: Floats) -> Floats:
        return self._scale * np.concatenate([pixels, 0 * pixels[..., :1]], axis=-1, dtype=float)
