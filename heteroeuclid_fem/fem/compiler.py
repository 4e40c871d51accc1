"""Compile UFL and C once, and keep them in DOLFINx's cache."""

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ufl
from ffcx.codegeneration import get_include_path

from heteroeuclid_fem.fem.stack import MPI, fem, jit
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_FLAGS = "-O3", "-fno-math-errno", "-fopenmp-simd", "-fPIC", "-shared"


def compile_form(form: ufl.Form) -> fem.Form:
    with _cache() as options:
        return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def compile_expression(expression: ufl.core.expr.Expr, points: Floats) -> fem.Expression:
    with _cache() as options:
        return fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options)


def compile_library(name: str, key: str, code: Callable[[], str]) -> ctypes.CDLL:
    """The C `code` is asked for only if none with this `key` was compiled before."""
    digest = hashlib.sha256(f"{key} {platform.machine()} {_FLAGS}".encode()).hexdigest()[:32]
    with _cache() as options:
        if not (library := options["cache_dir"] / f"{name}_{digest}.so").exists():
            draft = library.with_suffix(".part")
            command = [*_compiler(), *_FLAGS, f"-I{get_include_path()}", "-xc", "-", "-o", draft, "-lm"]
            subprocess.run(command, input=code().encode(), check=True)
            draft.replace(library)
    return ctypes.CDLL(str(library))


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def _offer_own_compiler() -> None:
    """That of a conda environment, for this process and its children, where it has not been activated."""
    own, path = Path(sys.prefix, "bin"), os.environ.get("PATH", os.defpath)
    if Path(sys.prefix, "conda-meta").is_dir() and str(own) not in path.split(os.pathsep):
        os.environ["PATH"] = f"{own}{os.pathsep}{path}"


def _lacking() -> str:
    if not shutil.which(compiler := _compiler()[0]):
        return f"a C compiler, and {compiler} was not found"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return "Python's C headers, which are not installed"
    return ""


@contextmanager
def _cache() -> Iterator[dict[str, Any]]:
    """Hold the cache for one process at a time, and clear what a killed compiler left in it."""
    folder = Path(jit.get_options()["cache_dir"]) / "heteroeuclid"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for source in folder.glob("*.c"):
            # The form compiler would wait for ever for such a file to be finished.
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        try:
            yield {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0", "-fno-math-errno"]}
        except Exception as error:  # cffi and setuptools raise several kinds
            if lacking := _lacking():
                raise ComputationError(f"to compile its forms DOLFINx needs {lacking}") from error
            raise


_offer_own_compiler()
