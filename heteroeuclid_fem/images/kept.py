"""Correlations are kept in the user's cache, so that a second run does not repeat one."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from heteroeuclid_fem.fem.cache import cached, keep_newest
from heteroeuclid_fem.images.correlation import Correlation, correlate
from heteroeuclid_fem.images.film import Film
from heteroeuclid_fem.support.arrays import Bools
from heteroeuclid_fem.support.progress import Progress

_PREFIX, _FILE, _MOST_KEPT = "images-", "correlation.npz", 100


def kept_correlation(
    film: Film, reference: int, wanted: Sequence[int], mask: Bools | None, progress: Progress
) -> Correlation:
    def build(folder: Path) -> Correlation:
        found = correlate(film, reference, wanted, mask, progress)
        (folder / _FILE).touch(0o600)
        np.savez_compressed(folder / _FILE, **vars(found))
        keep_newest(_PREFIX, _MOST_KEPT)
        return found

    def load(folder: Path) -> Correlation:
        with np.load(folder / _FILE) as stored:
            return Correlation(**{**stored, "window": float(stored["window"])})

    return cached(_PREFIX + _key(film, [reference, *wanted], mask), build, load)


def _key(film: Film, indices: list[int], mask: Bools | None) -> str:
    """It changes with the files, and with the code that correlates them."""
    files = [(os.fsencode(file.resolve()), (s := file.stat()).st_size, s.st_mtime_ns) for file in film.files]
    digest = hashlib.sha256(repr([files, indices]).encode() + (b"" if mask is None else mask.tobytes()))
    for module in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(module.read_bytes())
    return digest.hexdigest()[:32]
