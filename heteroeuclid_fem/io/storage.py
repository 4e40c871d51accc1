"""Write a file or a folder whole or not at all, and keep what others put there."""

import ctypes
import glob
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from heteroeuclid_fem.support.errors import ComputationError, InputError

_PARTIAL = ".partial-"
_CURRENT_FOLDER, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE of renameat2(2)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Give a path to write to, with the same suffix, which then takes the place of `path`."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    _check_writable(path.resolve().parent, path)
    target = path.resolve()
    with _disk_errors(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        with _staging(target.parent, target.name) as staging:
            yield staging / target.name
            _flush([staging / target.name])
            (staging / target.name).replace(target)


def check_folder(folder: Path, kind: str, names: Iterable[str] = ()) -> None:
    """Refuse, before any work is done, a folder in which `atomic_folder` could not write these files."""
    _check_writable(folder.resolve(), folder)
    ours = _listed(folder, kind)
    for name in names:
        parents = [folder / parent for parent in Path(name).parents[:-1]]
        blocked = any(parent.is_symlink() or parent.is_file() for parent in parents)
        if blocked or (folder / name).is_dir() or (name not in ours and os.path.lexists(folder / name)):
            raise InputError(
                f"{folder / name}: is in the way, and is not part of an earlier {kind}; choose another folder"
            )


@contextmanager
def atomic_folder(folder: Path, kind: str) -> Iterator[Path]:
    """Give an empty folder to fill, whose files then replace those of an earlier output of this kind.

    A hidden list in the folder says which files those are. Every other file stays.
    """
    check_folder(folder, kind)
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
            names = _files(staging)
            check_folder(folder, kind, names)
            _list_file(staging, kind).write_text("\n".join(names) + "\n", encoding="utf-8")
            _flush(path for path in staging.rglob("*") if path.is_file())
            if not exists:
                staging.rename(target)
            elif not _exchange(staging, target, kind):
                with _uninterrupted():
                    _move_files(staging, target, kind, names)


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


def _list_file(folder: Path, kind: str) -> Path:
    return folder / f".{kind.replace(' ', '-')}-files"


def _listed(folder: Path, kind: str) -> set[str]:
    path = _list_file(folder, kind)
    return set(path.read_text(encoding="utf-8", errors="replace").splitlines()) if path.is_file() else set()


def _files(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def _flush(paths: Iterable[Path]) -> None:
    """A full disk may show only now, and a rename must not reach the disk before the data."""
    for path in paths:
        with path.open("rb") as file:
            os.fsync(file.fileno())


def _exchange(staging: Path, target: Path, kind: str) -> bool:
    """Swap the two folders in one step, with the user's files linked into the new one; False if we cannot."""
    ours = _listed(target, kind)
    # A shell that stands in the folder would be left in a deleted one.
    if not ours or Path.cwd().is_relative_to(target) or not hasattr(ctypes.CDLL(None), "renameat2"):
        return False
    ours |= {staging.name, _list_file(target, kind).name}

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


def _move_files(staging: Path, target: Path, kind: str, names: list[str]) -> None:
    """Rename the finished files into place, one by one. The list covers old and new until all have moved."""
    earlier = _listed(target, kind)
    both = staging / _PARTIAL
    both.write_text("\n".join(sorted(earlier.union(names))) + "\n", encoding="utf-8")
    both.replace(_list_file(target, kind))
    # The JSON file, which readers look for first, comes last.
    for name in sorted(names, key=lambda name: name.endswith(".json")):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(target / name)
    if stale := earlier.difference(names):
        for name in stale.intersection(_files(target)):
            (target / name).unlink()
        _drop_emptied(target, stale)
    _list_file(staging, kind).replace(_list_file(target, kind))


def _drop_emptied(folder: Path, removed: set[str]) -> None:
    for parent in sorted({parent for name in removed for parent in Path(name).parents[:-1]}, reverse=True):
        if (folder / parent).resolve().is_relative_to(folder):
            with suppress(OSError):
                (folder / parent).rmdir()
