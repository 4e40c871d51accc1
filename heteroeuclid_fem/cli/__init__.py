"""The `heteroeuclid` command. Nothing heavy is imported before a command needs it."""

import ctypes
import gc
import sys

from heteroeuclid_fem.support.cores import take_cores_from_blas

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def main() -> None:
    take_cores_from_blas()
    _keep_freed_memory()
    # Imports and figures make very many small objects that stay, and collecting often would cost a second.
    gc.set_threshold(50_000)
    # FFCx and DOLFINx would load Numba, for helpers that are not used here.
    sys.modules.setdefault("numba", None)  # type: ignore[arg-type]
    from heteroeuclid_fem.cli.commands import app
    from heteroeuclid_fem.cli.exits import run

    # DOLFINx and PETSc would read the arguments as their own, and fail on a name that is not UTF-8.
    arguments, sys.argv[1:] = sys.argv[1:], []
    try:
        run(lambda: app(arguments, prog_name="heteroeuclid"))
    finally:
        gc.freeze()


def _keep_freed_memory() -> None:
    """glibc would hand large blocks back to the system, and each iteration would fault them in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, -1)
