"""The store of compiled code and of correlations. An entry is a folder, used only if its checksum matches.

A truncated library would crash the process that loads it, so it is checked first. An entry is built in a
draft and then renamed, so a run that is killed leaves nothing that another would wait for or trust.
"""

import atexit
import fcntl
import hashlib
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from heteroeuclid_fem.support.errors import ComputationError

_CHECKSUM = "sha256"
_DRAFT = "draft-"
_ABANDONED = 24 * 3600
"""The age of a draft, in s, at which no compiler can still be at work on it."""


def cached[T](name: str, build: Callable[[Path], T], load: Callable[[Path], T]) -> T:
    """Load the entry of that name; or else build it in an empty folder, and keep what that then holds."""
    for folder in _folders():
        with suppress(OSError, ImportError):  # as of a library that was built on another system
            if _is_whole(folder / name):
                return load(folder / name)
        try:
            draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
        except OSError:
            continue
        try:
            with _turn(folder / f"{name}.lock"):
                with suppress(OSError, ImportError):
                    if _is_whole(folder / name):
                        return load(folder / name)
                (work := draft / "work").mkdir()
                built = build(work)
                with suppress(OSError):  # the code is loaded, whether or not it can be kept
                    _keep(work, folder / name)
                    _clear_abandoned(folder)
                return built
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    raise ComputationError(
        "no folder can hold compiled code; set XDG_CACHE_HOME to the full path of one that you may write to"
    )


def keep_newest(prefix: str, count: int) -> None:
    """Of the entries whose names start so."""
    folder = next(_folders())
    with suppress(OSError):
        entries = sorted(
            filter(Path.is_dir, folder.glob(f"{prefix}*")), key=lambda entry: entry.stat().st_mtime
        )
        for entry in entries[:-count]:
            shutil.rmtree(entry)
            entry.with_name(f"{entry.name}.lock").unlink(missing_ok=True)


def _folders() -> Iterator[Path]:
    """The user's cache, one that stays among the temporary files, and one for this run alone.

    A relative path counts as not set, since it would let the working folder supply the code.
    """
    homes = os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")  # noqa: PTH111
    usual = [Path(home, "fenics", "heteroeuclid") for home in homes if Path(home).is_absolute()][:1]
    temporary = next(path for path in map(Path, (os.environ.get("TMPDIR", ""), "/tmp")) if path.is_absolute())
    for folder in (*usual, temporary / f"heteroeuclid-cache-{os.geteuid()}"):
        with suppress(OSError):
            folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        if _is_safe(folder):
            yield folder
    with suppress(OSError):
        yield _folder_of_this_run()


@cache
def _folder_of_this_run() -> Path:
    folder = tempfile.mkdtemp(prefix="heteroeuclid-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _is_safe(folder: Path) -> bool:
    """Whether code may run from it, and no stranger can have put any there."""
    try:
        link, target, flags = folder.lstat(), folder.stat(), os.statvfs(folder).f_flag
    except OSError:
        return False
    mine = {link.st_uid, target.st_uid} <= {os.geteuid(), 0}
    return mine and not target.st_mode & stat.S_IWOTH and not flags & getattr(os, "ST_NOEXEC", 0)


def _is_whole(entry: Path) -> bool:
    return (entry / _CHECKSUM).read_bytes() == _checksum(entry)


def _checksum(entry: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(entry.iterdir()):
        if file.name != _CHECKSUM:
            digest.update(os.fsencode(file.name) + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest().encode()


def _keep(work: Path, entry: Path) -> None:
    # A copy, so that the loader does not take the entry for the library that it has already started.
    copy = Path(shutil.copytree(work, work.with_name("copy"), ignore=shutil.ignore_patterns("*.o")))
    (copy / _CHECKSUM).write_bytes(_checksum(copy))
    with suppress(FileNotFoundError):
        entry.rename(work.with_name("damaged"))
    copy.rename(entry)


def _clear_abandoned(folder: Path) -> None:
    for draft in folder.glob(f"{_DRAFT}*"):
        if time.time() - draft.stat().st_mtime > _ABANDONED:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _turn(lock: Path) -> Iterator[None]:
    """Spares the ranks compiling the same code at once. Where files cannot be locked, they all do."""
    with ExitStack() as stack:
        with suppress(OSError):
            fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
        yield
