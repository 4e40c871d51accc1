"""How many cores this process may use, and who else shares its work."""

import os
from functools import cache


def launched_by_mpirun() -> bool:
    return any(name in os.environ for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))


@cache
def cores() -> int:
    """Those that the CPU affinity and `OMP_NUM_THREADS` allow. Under mpirun the other ranks have the rest."""
    if launched_by_mpirun():
        return 1
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(usable, int(limit) or usable) if limit.isdecimal() else usable


def take_cores_from_blas() -> None:
    """Before NumPy loads. Only a rank keeps the threads that `OMP_NUM_THREADS` gives its BLAS."""
    cores()  # it remembers the user's limit
    threads = os.environ.get("OMP_NUM_THREADS", "1") if launched_by_mpirun() else "1"
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), threads))
