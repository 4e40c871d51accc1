"""Which files a command may replace: those that it wrote itself, and that nobody has changed since."""

import hashlib
import json
import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible

_FORMAT = 2
_SAME_RUN = 5.0
"""The seconds by which a copy or a checkout may have put a file after its list."""

type Digests = dict[str, list[str]]
"""By a file's path in its folder: the SHA-256 of what was written there. During a swap there are two."""


@dataclass(frozen=True)
class Protection:
    """What must survive a command."""

    force: bool = False
    """Other people's files and edited ones may be replaced. Inputs never may."""
    inputs: Collection[Path] = ()
    input_names: Collection[str] = ()
    """Of the files that a result was made from. It does not know where they are."""

    def check(self, folder: Path, kind: str, names: Iterable[str], written: Digests) -> None:
        """Refuse to replace or remove these files of a folder, where `written` lists the earlier output."""
        for name in names:
            if not os.path.lexists(path := folder / name):
                continue
            if not (path.is_file() or path.is_symlink()):
                raise InputError(f"{path}: is in the way, and is not a plain file; choose another name")
            if _identity(path) in self._inputs:
                raise InputError(f"{path}: is an input, and is never replaced; choose another name")
            if name in written and not path.is_symlink() and digest(path) in written[name]:
                continue
            if legible(path.name) in self.input_names:
                raise InputError(
                    f"{path}: has the name of one of the test's own files, which are never replaced; choose "
                    "another name"
                )
            if not self.force:
                cause = "was changed after it was written" if name in written else f"is no earlier {kind}'s"
                raise InputError(
                    f"{path}: is in the way, and {cause}. Choose another name, or give --force to replace it"
                )

    @cached_property
    def _inputs(self) -> set[tuple[int, int] | None]:
        return {_identity(path) for path in self.inputs} - {None}


def _identity(path: Path) -> tuple[int, int] | None:
    """The same through every link."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def list_file(folder: Path, kind: str) -> Path:
    return folder / f".{kind.replace(' ', '-')}-files"


def list_text(written: Digests) -> str:
    return json.dumps({"format": _FORMAT, "sha256": written}, indent=1) + "\n"


def read_list(folder: Path, kind: str, missing: bool = False) -> Digests:
    """The files of an earlier output that are still there, or with `missing` all of them.

    A damaged list owns nothing.
    """
    if not (path := list_file(folder, kind)).is_file():
        return {}
    text = path.read_text(encoding="utf-8", errors="replace")
    try:
        listed = json.loads(text)["sha256"] if text.startswith("{") else _from_format_1(path, text)
        return {name: list(digests) for name, digests in listed.items() if _lies_in(folder, name, missing)}
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}


def _from_format_1(path: Path, text: str) -> Digests:
    """It had only names, so a file counts as changed if it is younger than the list."""
    files = {name: path.parent / name for name in text.splitlines() if _lies_in(path.parent, name)}
    latest = path.stat().st_mtime + _SAME_RUN
    return {name: [digest(file)] if file.stat().st_mtime < latest else [] for name, file in files.items()}


def _lies_in(folder: Path, name: str, missing: bool = False) -> bool:
    """A list may have come with someone else's result, and must not reach beyond its folder."""
    path = folder / name
    return (missing or path.is_file()) and path.parent.resolve().is_relative_to(folder.resolve())
