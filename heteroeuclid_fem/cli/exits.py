"""However a command ends, it ends on every rank, with one message and the right status."""

import io
import os
import sys
import traceback
import warnings
from collections.abc import Callable

from heteroeuclid_fem.cli.console import printable
from heteroeuclid_fem.support.cores import launched_by_mpirun
from heteroeuclid_fem.support.errors import ComputationError, InputError

_SOLVER_MODULES = ("basix", "dolfinx", "ffcx", "mpi4py", "petsc4py")


def run(command: Callable[[], object]) -> None:
    debug, errors, ranks = bool(os.environ.get("HETEROEUCLID_DEBUG")), sys.stderr, None
    if not debug:
        warnings.simplefilter("ignore")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        if launched_by_mpirun():
            from heteroeuclid_fem.fem.failure import Ranks

            ranks = Ranks()
            if ranks.rank:
                sys.stdout = sys.stderr = io.StringIO()
        command()
    except Exception as error:
        status = 2 if isinstance(error, InputError) else 1
        text = traceback.format_exc() if debug else f"error: {printable(_explain(error))}"

        def report() -> None:
            print(text, file=errors, flush=True)

        if ranks is None:
            report()
        else:
            ranks.fail(report, status)
        sys.exit(status)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError | ComputationError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] in _SOLVER_MODULES:
        return (
            "this command needs DOLFINx; install fenics-dolfinx from conda-forge, or heteroeuclid-fem[solver]"
        )
    if isinstance(error, MemoryError):
        return "out of memory; fewer steps (--steps), fewer points or fewer cells would need less"
    return f"the computation failed: {type(error).__name__}: {error} (HETEROEUCLID_DEBUG=1 shows where)"
