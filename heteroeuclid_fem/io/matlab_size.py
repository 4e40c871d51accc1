"""How much memory a MATLAB file would take, found before SciPy unpacks it."""

import math
import struct
import zlib
from pathlib import Path

from heteroeuclid_fem.io.limits import MAX_MATLAB_BYTES
from heteroeuclid_fem.support.errors import InputError

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_EACH_ARRAY = 1000
"""In bytes: what an array takes in Python beside its values, with a margin."""


def check_size(path: Path, size: float) -> None:
    if size > MAX_MATLAB_BYTES:
        raise InputError(f"{path}: unpacks to more than {MAX_MATLAB_BYTES / 1e6:.0f} MB in memory, the limit")


def check_version_5(path: Path, byte_order: str) -> None:
    """Also of versions 6 and 7. A few bytes of such a file can ask for an array or a cell of any size."""
    total, end = 0, path.stat().st_size
    with path.open("rb") as file:
        place = file.seek(128)
        while place + 8 <= end:
            tag = file.read(8)
            kind, size = struct.unpack(byte_order + "II", tag)
            place += 8 + size
            if place > end:
                raise InputError(f"{path}: is cut short: its last variable lacks {place - end:,} bytes")
            variable = file.read(size)
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(variable, 8)
                size = struct.unpack(byte_order + "II", tag)[1]
                check_size(path, total + size)
                variable = zlib.decompressobj().decompress(variable, 8 + size)[8:]
            total = _with_matrix(path, memoryview(variable), byte_order, total, as_floats=True)


def _with_matrix(path: Path, data: memoryview, byte_order: str, total: int, as_floats: bool = False) -> int:
    """`total` and the size of one array with all that it holds. A table's columns become floats."""
    total += _EACH_ARRAY
    place, index, array_class, count = 0, 0, 0, 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from(byte_order + "II", data, place)
        start, following = place + 8, place + 8 + size + -size % 8
        if kind >> 16:  # Up to four bytes share their tag's eight.
            kind, size, start, following = kind & 0xFFFF, kind >> 16, place + 4, place + 8
        if start + size > len(data):
            raise InputError(f"{path}: is cut short or damaged: an array runs past the end of its variable")
        element = data[start : start + size]
        if index == 0:
            array_class = struct.unpack_from(byte_order + "I", element)[0] & 0xFF
        elif index == 1 and array_class not in (_SPARSE, _OPAQUE):
            count = math.prod(struct.unpack_from(f"{byte_order}{min(size // 4, 32)}I", element))
            containers = dict.fromkeys([_CELL, _STRUCT, _OBJECT], _EACH_ARRAY // 10)
            total += count * (containers | {_CHAR: 4}).get(array_class, 8 * as_floats)
        elif kind == _MATRIX:
            total = _with_matrix(path, element, byte_order, total)
        elif array_class in (_STRUCT, _OBJECT):
            total += size + count * (size // 4)  # Each field of each element has its place from the start.
        elif not (as_floats and count):
            total += size
        check_size(path, total)
        place, index = following, index + 1
        total += 200  # Any element takes time, however small.
    return total
