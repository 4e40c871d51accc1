"""The MATLAB files of VIC and Ncorr, of any version."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from heteroeuclid_fem.io import hdf5
from heteroeuclid_fem.io.formats import Format
from heteroeuclid_fem.io.frame_tables import FrameTable, Stack
from heteroeuclid_fem.io.limits import MAX_POINTS
from heteroeuclid_fem.io.matlab_size import check_size, check_version_5
from heteroeuclid_fem.io.settings import ExportOptions
from heteroeuclid_fem.io.table import Table
from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.io.units import LENGTH, PIXEL, spelt
from heteroeuclid_fem.support.errors import InputError

_KIND, _NCORR = "a MATLAB file", "data_dic_save"
_FIELDS = "plot_u_ref_formatted", "plot_v_ref_formatted"
_SETTINGS = "radius", "spacing", "pixtounits", "units"
_AREA = re.compile(r"(.+?)(_[0-9]+)?")
"""VIC names the matrices of its first area of interest x, y, …, and those of the next x_0, y_0, …"""


def read_matlab(path: Path, options: ExportOptions) -> Stack:
    with refusing(path, _KIND, limit=hdf5.LARGEST_FILE), path.open("rb") as file:
        header = file.read(128)
    if header[126:128] in (b"IM", b"MI"):
        order = "<" if header.endswith(b"IM") else ">"
        return _from_hdf5(path, options) if b"\2" in header[124:126] else _from_older(path, order, options)
    if 0 in header[:4]:  # Version 4, which VIC writes, has no header and no compression.
        return _from_older(path, None, options)
    raise InputError(f"{path}: is not {_KIND}, or is cut short")


def _from_older(path: Path, byte_order: str | None, options: ExportOptions) -> Stack:
    from scipy.io import loadmat, whosmat

    with refusing(path, _KIND):
        if byte_order:
            check_version_5(path, byte_order)
        else:
            check_size(path, sum(8 * np.prod(shape, dtype=float) for _, shape, _ in whosmat(path)))
        variables = loadmat(path, simplify_cells=True)
        if _NCORR not in variables:
            return _matrices(path, variables)
        frames, settings = (variables[_NCORR].get(key) for key in ("displacements", "dispinfo"))
        frames = [frames] if isinstance(frames, dict) else list(frames)
        if not frames or any(name not in frames[0] for name in _FIELDS):
            raise _unformatted(path)
        return _ncorr(path, settings, len(frames), lambda k: [frames[k][name] for name in _FIELDS], options)


def _from_hdf5(path: Path, options: ExportOptions) -> Stack:
    with hdf5.opened(path, _KIND) as file:
        if hdf5.member(file, _NCORR) is None:
            members = {name: hdf5.member(file, name) for name in file}
            arrays = {name: array for name, array in members.items() if _is_numeric(array)}
            check_size(path, sum(8 * (array.size or 0) for array in arrays.values()))
            return _matrices(path, {name: hdf5.array(path, array).T for name, array in arrays.items()})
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

    return _ncorr(path, settings, first.size if first.dtype == object else 1, fields, options)


def _unformatted(path: Path) -> InputError:
    return InputError(f"{path}: holds no displacements. In Ncorr, run Format Displacements before you save")


def _ncorr(
    path: Path,
    settings: dict[str, Any],
    count: int,
    fields: Callable[[int], list[Any]],
    options: ExportOptions,
) -> Stack:
    """Its matrices cover the reference image, with zeros outside the region of interest."""

    def read(frame: int) -> FrameTable:
        with refusing(path, "a file of Ncorr", limit=hdf5.LARGEST_FILE):
            radius, spacing, factor = (float(np.ravel(settings[key])[0]) for key in _SETTINGS[:3])
            unit = _ncorr_unit(path, factor, str(settings["units"]), options)
            scale = 1.0 if unit == PIXEL else factor
            u, v = (field * (scale / factor) for field in fields(frame))
            y, x = np.indices(u.shape) * (spacing + 1) * scale
            inside = (u != 0) | (v != 0)
            columns = {
                f"{key} [{unit}]": grid[inside] for key, grid in zip("xyuv", (x, y, u, v), strict=True)
            }
            return FrameTable(
                Table.of(path, columns), Format("Ncorr", y_down=True), window=radius * scale / 2
            )

    numbers = list(range(1, count + 1))
    return Stack(list(map(str, numbers)) if count > 1 else [""], numbers, read)


def _ncorr_unit(path: Path, factor: float, name: str, options: ExportOptions) -> str:
    """The factor and the unit's name are separate boxes, and the factor applies even if the name stays."""
    if options.length_unit:
        return spelt(options.length_unit)
    if factor != 1 and spelt(name) in LENGTH:
        return spelt(name)
    if factor != 1 and options.mm_per_pixel is None:
        raise InputError(
            f"{path}: Ncorr has multiplied its pixels by {factor:g}, but calls the unit '{name[:20]}'. "
            f'Give length_unit = "mm" if a pixel is {factor:g} mm, or else mm_per_pixel'
        )
    return PIXEL


def _is_numeric(array: Any) -> bool:
    return hasattr(array, "shape") and hasattr(array, "dtype") and array.dtype.kind in "fiub"


def _matrices(path: Path, variables: dict[str, Any]) -> Stack:
    """VIC saves one matrix for each column of its table and each area of interest."""
    areas: dict[str, dict[str, np.ndarray]] = {}
    for name, array in variables.items():
        if _is_numeric(array) and (match := _AREA.fullmatch(name)):
            areas.setdefault(match[2] or "", {})[match[1]] = array
    sizes = {
        key: size
        for key, area in areas.items()
        if (size := max((array.size for name, array in area.items() if name.lower() == "x"), default=0))
    }
    if not sizes:
        names = ", ".join(name[:30] for name in list(variables)[:15] if name[0] != "_") or "none"
        raise InputError(f"{path}: is no export of VIC or Ncorr. Its variables are {names}")
    if (count := sum(sizes.values())) > MAX_POINTS:
        raise InputError(f"{path}: has {count:,} points, and the limit is {MAX_POINTS:,}")
    tables = [{name: a for name, a in areas[key].items() if a.size == size} for key, size in sizes.items()]
    # Beside VIC's areas, a script may have left an x_0 that is none.
    tables = [table for table in tables if table.keys() >= tables[0].keys() & {*"xyuvXYUV"}]
    if len({"sigma" in table for table in tables}) > 1:
        raise InputError(f"{path}: only some of its areas of interest have sigma, which marks failed points")
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    joined = Table.of(path, {name: np.concatenate([np.ravel(t[name]) for t in tables]) for name in shared})
    return Stack([""], [1], lambda _: FrameTable(joined))
