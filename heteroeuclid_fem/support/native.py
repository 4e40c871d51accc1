"""Load native libraries where they cannot find a stranger's settings."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def outside_working_folder() -> Iterator[None]:
    """For importing what links to MPI or PETSc.

    As they load, they read `petsc.cfg`, `.petscrc`, `petscrc` and `ucx.conf` from the working folder, which
    may hold anybody's data. Each of these can name a further library to load.
    """
    # A descriptor also leads back to a folder that has no name any more.
    working = os.open(".", getattr(os, "O_PATH", os.O_RDONLY))
    try:
        os.chdir(Path(__file__).parent)
        yield
    finally:
        os.fchdir(working)
        os.close(working)
