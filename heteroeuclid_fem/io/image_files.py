"""What an image's header and its name tell. No pixel is decoded here."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from heteroeuclid_fem.io.limits import MAX_PIXELS
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

IMAGES = ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp"
VIDEOS = ".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".wmv", ".mpg", ".mts"
_SECONDS = re.compile(r".*?(\d+\.\d+)\D*")
_TIME_OF_DAY = re.compile(r".*(?<!\d)([01]\d|2[0-3])[-_:.h]([0-5]\d)[-_:.m]([0-5]\d)(?:[-_.,s](\d{3,6}))?\D*")


def open_image(file: Path) -> Image.Image:
    """Raises `OSError` where it is none, and `InputError` past the limit."""
    with warnings.catch_warnings(action="ignore"):
        try:
            image = Image.open(file, formats=("TIFF", "PNG", "JPEG", "BMP"))
        except Image.DecompressionBombError:
            raise InputError(f"{file}: has more than {MAX_PIXELS:,} pixels, which is the limit") from None
    check_size(file, *image.size)
    return image


def check_size(file: Path, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{file}: has {width:,} × {height:,} pixels, and the limit is {MAX_PIXELS:,} in all")


def times_of(files: Sequence[Path]) -> tuple[Floats, str] | None:
    """In s, with where they come from; or None unless they rise from each file to the next."""
    for read, source in ((_time_of_day, "names"), (_seconds, "names"), (_exposed, "Exif data")):
        with suppress(ValueError, KeyError, OSError):
            if len(times := np.array([read(file) for file in files])) > 1 and (np.diff(times) > 0).all():
                return times, source
    return None


def _fields(pattern: re.Pattern[str], file: Path) -> tuple[str, ...]:
    if (match := pattern.fullmatch(file.stem)) is None:
        raise ValueError
    return match.groups("0")


def _seconds(file: Path) -> float:
    return float(_fields(_SECONDS, file)[0])


def _time_of_day(file: Path) -> float:
    hours, minutes, seconds, fraction = _fields(_TIME_OF_DAY, file)
    return 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}")


def _exposed(file: Path) -> float:
    with open_image(file) as image:
        # A PNG's Exif data may follow its pixels.
        tags = image.getexif().get_ifd(ExifTags.IFD.Exif) if image.format != "PNG" else {}
    moment = datetime.strptime(str(tags[ExifTags.Base.DateTimeOriginal]), "%Y:%m:%d %H:%M:%S")
    return moment.timestamp() + float(f"0.{str(tags.get(ExifTags.Base.SubsecTimeOriginal, 0)).strip()}")
