"""DOLFINx, PETSc and MPI, loaded in the order that they need, and refused if they are not the right build."""

import os
from pathlib import Path

from heteroeuclid_fem.support.errors import ComputationError
from heteroeuclid_fem.support.native import outside_working_folder

_RELEASE = "0.11"

# With no InfiniBand to use, UCX may still try transports that the host then refuses. A cluster keeps its own.
if not any(os.access(device, os.W_OK) for device in Path("/dev/infiniband").glob("uverbs*")):
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")

with outside_working_folder():
    # DOLFINx finds libmpi only once mpi4py has loaded it.
    from mpi4py import MPI

    # isort: split
    import dolfinx
    from petsc4py import PETSc

if dolfinx.__version__.split(".")[:2] != _RELEASE.split("."):
    raise ComputationError(f"this package needs DOLFINx {_RELEASE}, and {dolfinx.__version__} is installed")
if PETSc.ScalarType(0).dtype != "float64":
    raise ComputationError(
        "this package needs PETSc built for real numbers in double precision, not "
        f"{PETSc.ScalarType(0).dtype}"
    )

with outside_working_folder():
    from dolfinx import fem, graph, io, jit, la, mesh
    from dolfinx.fem import petsc

__all__ = ["MPI", "PETSc", "fem", "graph", "io", "jit", "la", "mesh", "petsc"]
