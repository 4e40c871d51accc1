"""The MATLAB files of VIC and Ncorr, of any version."""

import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from heteroeuclid_fem.io import hdf5
from heteroeuclid_fem.io.formats import Format
from heteroeuclid_fem.io.frame_tables import FrameTable, Stack
from heteroeuclid_fem.io.limits import MAX_FILE_BYTES, MAX_POINTS
from heteroeuclid_fem.io.table import Table
from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.support.errors import InputError

_KIND, _NCORR = "a MATLAB file", "data_dic_save"
_FIELDS = "plot_u_ref_formatted", "plot_v_ref_formatted"
_SETTINGS = "radius", "spacing", "pixtounits", "units"
_COMPRESSED = 15


def read_matlab(path: Path) -> Stack:
    with refusing(path, _KIND, limit=hdf5.LARGEST_FILE), path.open("rb") as file:
        header = file.read(128)
    if header[126:128] in (b"IM", b"MI"):
        tag = "<II" if header.endswith(b"IM") else ">II"
        return _from_hdf5(path) if b"\2" in header[124:126] else _from_older(path, tag)
    if 0 in header[:4]:  # Version 4, which VIC writes, has no header and no compression.
        return _from_older(path, None)
    raise InputError(f"{path}: is not {_KIND}, or is cut short")


def _from_older(path: Path, tag: str | None) -> Stack:
    from scipy.io import loadmat

    with refusing(path, _KIND):
        if tag:
            _check_unpacked_size(path, tag)
        variables = loadmat(path, simplify_cells=True)
        if _NCORR not in variables:
            return _matrices(path, variables)
        frames, settings = (variables[_NCORR].get(key) for key in ("displacements", "dispinfo"))
        frames = [frames] if isinstance(frames, dict) else list(frames)
        if not frames or any(name not in frames[0] for name in _FIELDS):
            raise _unformatted(path)
        return _ncorr(path, settings, len(frames), lambda k: [frames[k][name] for name in _FIELDS])


def _check_unpacked_size(path: Path, tag: str) -> None:
    """Each variable states its size in its first bytes, and SciPy would unpack it unasked."""
    total, end = 0, path.stat().st_size
    with path.open("rb") as file:
        place = file.seek(128)
        while place + 8 <= end:
            kind, size = struct.unpack(tag, file.read(8))
            place += 8 + size
            if place > end:
                raise InputError(f"{path}: is cut short: its last variable lacks {place - end:,} bytes")
            if kind == _COMPRESSED:
                size = struct.unpack(tag, zlib.decompressobj().decompress(file.read(min(size, 4096)), 8))[1]
            if (total := total + size) > MAX_FILE_BYTES:
                raise InputError(f"{path}: unpacks to more than {MAX_FILE_BYTES / 1e6:.0f} MB, the limit")
            file.seek(place)


def _from_hdf5(path: Path) -> Stack:
    with hdf5.opened(path, _KIND) as file:
        if hdf5.member(file, _NCORR) is None:
            members = {name: hdf5.member(file, name) for name in file}
            arrays = {name: own for name, own in members.items() if hasattr(own, "shape")}
            if sum(own.nbytes for own in arrays.values()) > MAX_FILE_BYTES:
                raise InputError(f"{path}: unpacks to more than {MAX_FILE_BYTES / 1e6:.0f} MB, the limit")
            return _matrices(path, {name: hdf5.array(path, own).T for name, own in arrays.items()})
        if any(hdf5.member(file, f"{_NCORR}/displacements/{name}") is None for name in _FIELDS):
            raise _unformatted(path)
        given = {key: hdf5.array(path, hdf5.member(file, f"{_NCORR}/dispinfo/{key}")) for key in _SETTINGS}
        settings = given | {"units": "".join(map(chr, given["units"].ravel()[:20]))}
        first = hdf5.array(path, file[f"{_NCORR}/displacements/{_FIELDS[0]}"])

    def fields(frame: int) -> list[np.ndarray]:
        """Of several frames, each field is a list of references. MATLAB writes its matrices transposed."""
        with hdf5.opened(path, _KIND) as file:
            own = [hdf5.array(path, file[f"{_NCORR}/displacements/{name}"]) for name in _FIELDS]
            return [(hdf5.array(path, file[a.ravel()[frame]]) if a.dtype == object else a).T for a in own]

    return _ncorr(path, settings, first.size if first.dtype == object else 1, fields)


def _unformatted(path: Path) -> InputError:
    return InputError(f"{path}: holds no displacements. In Ncorr, run Format Displacements before you save")


def _ncorr(path: Path, settings: dict[str, Any], count: int, fields: Callable[[int], list[Any]]) -> Stack:
    """Its matrices cover the reference image, with zeros outside the region of interest."""

    def read(frame: int) -> FrameTable:
        with refusing(path, "a file of Ncorr", limit=hdf5.LARGEST_FILE):
            radius, spacing, scale = (float(np.ravel(settings[key])[0]) for key in _SETTINGS[:3])
            u, v = fields(frame)
            y, x = np.indices(u.shape) * (spacing + 1) * scale
            inside = (u != 0) | (v != 0)
            unit = "pixel" if scale == 1 else settings["units"]
            columns = {f"{key} [{unit}]": own[inside] for key, own in zip("xyuv", (x, y, u, v), strict=True)}
            return FrameTable(
                Table.of(path, columns), Format("Ncorr", y_down=True), window=radius * scale / 2
            )

    numbers = list(range(1, count + 1))
    return Stack(list(map(str, numbers)) if count > 1 else [""], numbers, read)


def _matrices(path: Path, variables: dict[str, Any]) -> Stack:
    """VIC saves one matrix for each column of its table."""
    arrays = {k: v for k, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.kind in "fiub"}
    size = max((own.size for name, own in arrays.items() if name.lower() == "x"), default=0)
    if not size:
        names = ", ".join(name[:30] for name in list(variables)[:15] if name[0] != "_") or "none"
        raise InputError(f"{path}: is no export of VIC or Ncorr. Its variables are {names}")
    if size > MAX_POINTS:
        raise InputError(f"{path}: has {size:,} points, and the limit is {MAX_POINTS:,}")
    table = Table.of(path, {name: own for name, own in arrays.items() if own.size == size})
    return Stack([""], [1], lambda _: FrameTable(table))
