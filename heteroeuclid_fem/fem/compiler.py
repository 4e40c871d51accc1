"""Compile UFL and C once, with options that no file of the user's can change."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ffcx.options
import ufl
from ffcx.codegeneration import get_include_path
from ffcx.naming import compute_signature

from heteroeuclid_fem.fem.cache import cached
from heteroeuclid_fem.fem.stack import MPI, fem, jit
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_FLAGS = "-O3", "-fno-math-errno", "-fopenmp-simd", "-fPIC", "-shared"
_FORM_FLAGS = "-O2", "-g0", "-fno-math-errno"
_LIBRARY = "library.so"
COMPILING = threading.RLock()
"""UFL and FFCx are for one thread at a time."""


def compile_form(form: ufl.Form) -> fem.Form:
    return _by_dolfinx("form", form, lambda how: fem.form(form, jit_options=how, jit_comm=MPI.COMM_SELF))


def compile_unbound(form: ufl.Form) -> fem.forms.CompiledForm:
    """For `fem.create_form`, which gives it its cells."""
    return _by_dolfinx("form", form, lambda how: fem.compile_form(MPI.COMM_SELF, form, jit_options=how))


def compile_expression(expression: ufl.core.expr.Expr, points: Floats) -> fem.Expression:
    return _by_dolfinx(
        "expression",
        (expression, points),
        lambda how: fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=how),
    )


def compile_library(name: str, key: str, code: Callable[[], str]) -> ctypes.CDLL:
    """The C `code` is asked for only if none with this `key` was compiled before."""

    def load(folder: Path) -> ctypes.CDLL:
        return ctypes.CDLL(str(folder / _LIBRARY))

    def build(folder: Path) -> ctypes.CDLL:
        command = [*_compiler(), *_FLAGS, f"-I{get_include_path()}", "-xc", "-", "-o", _LIBRARY, "-lm"]
        subprocess.run(command, input=code().encode(), check=True, cwd=folder)
        return load(folder)

    digest = hashlib.sha256(f"{key} {platform.machine()} {_FLAGS}".encode()).hexdigest()[:32]
    with COMPILING, _compiling():
        return cached(f"{name}_{digest}", build, load)


def _by_dolfinx[T](name: str, source: Any, make: Callable[[dict[str, Any]], T]) -> T:
    """DOLFINx loads what it finds in its cache folder, and else compiles into it. Each gets its own."""

    def within(folder: Path) -> T:
        return make({"cache_dir": folder, "cffi_extra_compile_args": list(_FORM_FLAGS)})

    build = _FORM_FLAGS, *sysconfig.get_config_vars("CFLAGS", "SOABI")
    with COMPILING, _compiling():
        return cached(f"{name}_{compute_signature([source], str(build))}", within, within)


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
def _compiling() -> Iterator[None]:
    """Hide the option files of DOLFINx and FFCx, and name a tool that is missing.

    Those files are read from the working folder, and can name the library or the module to load. They have
    no switch, and they still apply to the forms of a program that calls this package.
    """
    modules: list[Any] = [jit, ffcx.options]
    readers = {module: module._load_options for module in modules}
    try:
        for module in readers:
            module._load_options = lambda: ({}, {})
        yield
    except Exception as error:  # cffi and setuptools raise several kinds
        if lacking := _lacking():
            raise ComputationError(f"to compile its forms DOLFINx needs {lacking}") from error
        raise
    finally:
        for module, reader in readers.items():
            module._load_options = reader


_offer_own_compiler()
