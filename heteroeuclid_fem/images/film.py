"""The images of one test: files, the pages of one TIFF, or a video. They are decoded one at a time."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags

from heteroeuclid_fem.io.image_files import IMAGES, VIDEOS, check_size, open_image
from heteroeuclid_fem.io.limits import MAX_IMAGES
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SMALLEST = 64
"""Pixels a side."""
_CAMERA = re.compile(r"(.*\d.*[-_. ](?:cam(?:era)?_?)?)([012]|l|r|left|right)", re.I)
_OPTIONS = "OPENCV_FFMPEG_CAPTURE_OPTIONS"
_ONLY_VIDEOS = "protocol_whitelist;file|format_whitelist;mov,avi,matroska,asf,mpeg,mpegts"
_GREY = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH
_QUARTER_TURNS = {3: 2, 6: -1, 8: 1}
"""For each Exif orientation."""


class Film:
    """All limits are checked from the headers."""

    def __init__(self, files: Sequence[Path], source: str) -> None:
        self.files, self.frame_rate = list(files), None
        self.is_video = files[0].suffix.lower() in VIDEOS
        for file in files:
            if file.suffix.lower() not in (*IMAGES, *VIDEOS):
                raise InputError(f"{file}: is no TIFF, PNG, JPEG or BMP image, and no video")
            if file.suffix.lower() in VIDEOS and len(files) > 1:
                raise InputError(f"{source}: 'images' may name one video, but {file.name} is among others")
        if self.is_video:
            self.count, self.frame_rate = _video_header(files[0])
        else:
            self.count = len(files) if len(files) > 1 else _pages(files[0])
        if not 2 <= self.count <= MAX_IMAGES:
            raise InputError(f"{source}: has {self.count:,} image(s), but a test needs 2 to {MAX_IMAGES:,}")
        if not self.is_video:
            _check_sizes(files)
            _check_one_camera(files, source)

    @property
    def in_one_file(self) -> bool:
        return len(self.files) == 1

    def file(self, index: int) -> Path:
        return self.files[0 if self.in_one_file else index]

    def images(self, indices: Iterable[int]) -> Iterator[Floats | None]:
        """Their greys, or None for one that is corrupt. The next is decoded while this one is used."""
        images = self._from_video(indices) if self.is_video else map(self._from_file, indices)
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(next, images, False)
            while not isinstance(image := coming.result(), bool):
                coming = reader.submit(next, images, False)
                yield None if image is None else image.astype(np.float32, order="C")

    @cached_property
    def _turns(self) -> int:
        """Those of the first image serve all: a camera that looks down may note any way up for each."""
        with suppress(OSError), open_image(self.files[0]) as image:
            return _QUARTER_TURNS.get(image.getexif().get(ExifTags.Base.Orientation, 1), 0)
        return 0

    def _from_file(self, index: int) -> Floats | None:
        with suppress(OSError, SyntaxError, cv2.error), open_image(file := self.file(index)) as image:
            if image.format in ("JPEG", "MPO"):
                # OpenCV would make up what a broken one lacks.
                image.draft("L", None)
                return np.rot90(np.asarray(image.convert("L")), self._turns)
            content = np.memmap(file, np.uint8, "r")
            if self.in_one_file:
                return next(iter(cv2.imdecodemulti(content, _GREY, range=(index, index + 1))[1]), None)
            return cv2.imdecode(content, _GREY)
        return None

    def _from_video(self, indices: Iterable[int]) -> Iterator[Floats | None]:
        video, place = _opened(self.files[0]), 0
        for index in indices:
            if index < place:
                video.set(cv2.CAP_PROP_POS_FRAMES, place := index)
            is_there = all(video.grab() for _ in range(place, index + 1))
            place, (is_whole, image) = index + 1, video.retrieve()
            yield cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if is_there and is_whole else None


def _opened(file: Path) -> cv2.VideoCapture:
    """A playlist that is named as a video could make FFmpeg open other files, or the network."""
    users, os.environ[_OPTIONS] = os.environ.get(_OPTIONS, ""), _ONLY_VIDEOS
    video = cv2.VideoCapture(str(file.absolute()), cv2.CAP_FFMPEG)
    os.environ[_OPTIONS] = users
    if not video.isOpened():
        raise InputError(f"{file}: cannot be opened as a video. Is it whole?")
    return video


def _video_header(file: Path) -> tuple[int, float | None]:
    video = _opened(file)
    check_size(file, int(video.get(cv2.CAP_PROP_FRAME_WIDTH)), int(video.get(cv2.CAP_PROP_FRAME_HEIGHT)))
    return max(int(video.get(cv2.CAP_PROP_FRAME_COUNT)), 0), video.get(cv2.CAP_PROP_FPS) or None


def _pages(file: Path) -> int:
    try:
        with open_image(file) as image:
            count = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
            for page in range(count if count <= MAX_IMAGES else 0):
                image.seek(page)
                check_size(file, *image.size)
            return count
    except OSError as error:
        raise InputError(f"{file}: cannot be read as an image ({error.strerror or 'is it whole?'})") from None


def _check_one_camera(files: Sequence[Path], source: str) -> None:
    """A stereo rig writes two files for each moment, whose names differ only in their ends."""
    names = [match.groups() for file in files if (match := _CAMERA.fullmatch(file.stem))]
    if (
        len(names) == len(files) == 2 * len({moment for moment, _ in names}) > 2
        and len({camera for _, camera in names}) == 2
    ):
        raise InputError(
            f"{source}: these are the images of two cameras, and stereo images are not correlated. Name "
            "those of one camera that faces the specimen, or give a stereo DIC program's exports as "
            "'frames'"
        )


def _check_sizes(files: Sequence[Path]) -> None:
    """A file with no header is corrupt, and is left out later."""
    sizes = {}
    for file in files:
        with suppress(OSError), open_image(file) as image:
            sizes[file] = image.size
    for usual, _ in Counter(sizes.values()).most_common(1):
        for file, size in sizes.items():
            if size != usual or min(size) < _SMALLEST:
                others = f"but the others have {usual[0]:,} × {usual[1]:,}" if size != usual else "too few"
                raise InputError(f"{file}: has {size[0]:,} × {size[1]:,} pixels, {others}")
