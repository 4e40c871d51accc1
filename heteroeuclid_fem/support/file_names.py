"""File names as they may stand in what is written and passed on."""

import re
from collections.abc import Iterable
from pathlib import Path

_UNDECODED = re.compile("[\udc80-\udcff]")


def legible(text: str) -> str:
    """With U+FFFD for each byte of a file name that is not UTF-8, so that it can be written and printed."""
    return _UNDECODED.sub("\ufffd", text)


def without_folders(text: str, paths: Iterable[Path]) -> str:
    """With the absolute ones of these paths, and their neighbours, cut short. They tell of the user."""
    folders = {p.parent if p.suffix and len(p.parents) > 1 else p for p in paths if p.is_absolute()}
    text = legible(text)
    for folder in sorted(folders, key=lambda folder: len(folder.parts)):
        pieces = re.split(rf"(?<![\w.]){re.escape(legible(str(folder)))}(?![\w-])", text)
        text = legible(_short(folder)).join(pieces)
    return text


def _short(folder: Path) -> str:
    if folder.is_relative_to(Path.cwd()) and not Path.home().is_relative_to(Path.cwd()):
        return str(folder.relative_to(Path.cwd()))
    return "~" if folder == Path.home() else folder.name
