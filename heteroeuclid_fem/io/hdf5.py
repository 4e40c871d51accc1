"""Numbers from an HDF5 file, within the limits and from that file alone."""

import importlib
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from heteroeuclid_fem.io.limits import MAX_POINTS
from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.native import outside_working_folder

LARGEST_FILE = 100_000_000_000
"""In bytes. It can be this large because frames are read from it one at a time."""


def load_h5py() -> Any:
    """The wheel of DOLFINx offers its own HDF5 to the whole process, and h5py's must not bind to that."""
    flags = sys.getdlopenflags()
    if "dolfinx" in sys.modules:
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        with outside_working_folder():
            return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    h5py = load_h5py()
    with refusing(path, kind, LARGEST_FILE), h5py.File(path, "r", locking=False) as file:
        yield file


def member(group: Any, name: str) -> Any:
    """None where there is none. A link could lead to any other file, and is not followed."""
    h5py = load_h5py()
    for part in name.split("/"):
        if not (isinstance(group, h5py.Group) and isinstance(group.get(part, getlink=True), h5py.HardLink)):
            return None
        group = group[part]
    return group


def array(path: Path, dataset: Any, limit: int = MAX_POINTS) -> np.ndarray:
    if (size := max(dataset.size or 0, math.prod(dataset.chunks or ()))) > limit:
        raise InputError(f"{path}: {dataset.name} has {size:,} values, and the limit is {limit:,}")
    ragged = load_h5py().check_vlen_dtype(dataset.dtype) is not None
    if dataset.external or dataset.is_virtual or ragged or dataset.dtype.itemsize > 16:
        raise InputError(f"{path}: {dataset.name} is not a plain array in this file")
    return dataset[()]
