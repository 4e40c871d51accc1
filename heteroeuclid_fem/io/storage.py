"""Write a file or a folder whole or not at all, and keep what others put there."""

import ctypes
import glob
import os
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from heteroeuclid_fem.io.ownership import Digests, Protection, digest, list_file, list_text, read_list
from heteroeuclid_fem.support.errors import ComputationError, InputError

_USUAL = Protection()
_PARTIAL = ".partial-"
_CURRENT_FOLDER, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE of renameat2(2)


@contextmanager
def atomic_file(path: Path, kind: str, protection: Protection = _USUAL) -> Iterator[Path]:
    """Give a path to write to, with the same suffix, which then takes the place of `path`."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    target = path.resolve() if path.is_symlink() else path
    _check_writable(target.parent.resolve(), path)
    protection.check(target.parent, kind, [target.name], read_list(target.parent, kind))
    folder, name = path.resolve().parent, path.resolve().name
    with _disk_errors(path):
        folder.mkdir(parents=True, exist_ok=True)
        with _staging(folder, name) as staging:
            yield staging / name
            _flush([staging / name])
            earlier = read_list(folder, kind)
            with _uninterrupted():
                _move_files(staging, folder, kind, earlier, {name: [digest(staging / name)]}, stale=())


def check_folder(folder: Path, kind: str, names: Iterable[str] = (), protection: Protection = _USUAL) -> None:
    """Refuse, before any work is done, a folder in which `atomic_folder` could not write these files."""
    _check_writable(folder.resolve(), folder)
    earlier = read_list(folder, kind)
    names = sorted({*names, *earlier})
    for parent in {folder / parent for name in names for parent in Path(name).parents[:-1]}:
        if parent.is_symlink() or parent.is_file():
            raise InputError(f"{parent}: is in the way, and is not a plain folder; choose another folder")
    protection.check(folder, kind, names, earlier)


@contextmanager
def atomic_folder(folder: Path, kind: str, protection: Protection = _USUAL) -> Iterator[Path]:
    """Give an empty folder to fill, whose files then replace those of an earlier output of this kind.

    A hidden list in the folder says which files those are. Every other file stays.
    """
    _check_writable(folder.resolve(), folder)
    target = folder.resolve()
    with _disk_errors(folder):
        target.parent.mkdir(parents=True, exist_ok=True)
        exists = target.exists()
        # Inside a folder that exists, since it may be a mount point or all that the user can write to.
        with _staging(target if exists else target.parent, target.name) as staging:
            try:
                yield staging
            except InputError as error:
                raise InputError(str(error).replace(str(staging), str(folder))) from None
            written = {name: [digest(staging / name)] for name in _files(staging)}
            check_folder(folder, kind, written, protection)
            list_file(staging, kind).write_text(list_text(written))
            _flush(path for path in staging.rglob("*") if path.is_file())
            earlier = read_list(target, kind)
            if not exists:
                staging.rename(target)
            elif not _exchange(staging, target, kind, earlier, written):
                with _uninterrupted():
                    _move_files(staging, target, kind, earlier, written, earlier.keys() - written)


def _check_writable(folder: Path, shown: Path) -> None:
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{shown}: cannot be written, because {nearest} is a file and not a folder")
        with _staging(nearest, "probe"):
            pass
    except OSError as error:
        raise InputError(f"{shown}: cannot be written: {error.strerror}") from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect only afterwards. It reaches no thread but the main one."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    caught = []
    usual = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if caught:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise ComputationError(f"{path}: writing failed: {cause}; what was there before is kept") from error


def _has_ended(process: int) -> bool:
    try:
        os.kill(process, 0)  # sends nothing
    except (ProcessLookupError, OverflowError):
        return True
    except PermissionError:
        pass
    return False


@contextmanager
def _staging(parent: Path, name: str) -> Iterator[Path]:
    prefix = f".{name[:50]}{_PARTIAL}"
    for left in parent.glob(glob.escape(prefix) + "*"):
        owner = left.name.removeprefix(prefix)
        if owner.isdigit() and (int(owner) == os.getpid() or _has_ended(int(owner))):
            shutil.rmtree(left, ignore_errors=True)
    staging = parent / f"{prefix}{os.getpid()}"
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _files(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def _flush(paths: Iterable[Path]) -> None:
    """A full disk may show only now, and a rename must not reach the disk before the data."""
    for path in paths:
        with path.open("rb") as file:
            os.fsync(file.fileno())


def _exchange(staging: Path, target: Path, kind: str, earlier: Digests, written: Digests) -> bool:
    """Swap the two folders in one step, with the user's files linked into the new one; False if we cannot."""
    # A shell that stands in the folder would be left in a deleted one.
    if not earlier or Path.cwd().is_relative_to(target) or not hasattr(ctypes.CDLL(None), "renameat2"):
        return False
    ours = {*earlier, *written, staging.name, list_file(target, kind).name}

    def skip(folder: str, names: list[str]) -> list[str]:
        return [name for name in names if (Path(folder) / name).relative_to(target).as_posix() in ours]

    try:
        with _staging(target.parent, target.name) as twin:
            shutil.copytree(target, twin, True, skip, os.link, dirs_exist_ok=True)
            shutil.copytree(staging, twin, copy_function=os.link, dirs_exist_ok=True)
            shutil.copymode(target, twin)
            _drop_emptied(twin, ours)
            old, new = (_CURRENT_FOLDER, os.fsencode(target)), (_CURRENT_FOLDER, os.fsencode(twin))
            return ctypes.CDLL(None).renameat2(*new, *old, _EXCHANGE) == 0
    except OSError:
        return False


def _move_files(
    staging: Path, target: Path, kind: str, earlier: Digests, written: Digests, stale: Collection[str]
) -> None:
    """Rename the finished files into place, one by one. The list covers old and new until all have moved."""

    def enter(digests: Digests) -> None:
        (staging / _PARTIAL).write_text(list_text(digests))
        (staging / _PARTIAL).replace(list_file(target, kind))

    enter(earlier | {name: [*earlier.get(name, ()), *digests] for name, digests in written.items()})
    # The JSON file, which readers look for first, comes last.
    for name in sorted(written, key=lambda name: name.endswith(".json")):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(target / name)
    for name in stale:
        (target / name).unlink()
    _drop_emptied(target, stale)
    enter({name: digests for name, digests in earlier.items() if name not in stale} | written)


def _drop_emptied(folder: Path, removed: Collection[str]) -> None:
    for parent in sorted({parent for name in removed for parent in Path(name).parents[:-1]}, reverse=True):
        if (folder / parent).resolve().is_relative_to(folder):
            with suppress(OSError):
                (folder / parent).rmdir()
