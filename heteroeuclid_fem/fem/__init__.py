"""The finite-element layer: the only code that knows DOLFINx, PETSc and MPI.

Meshes, assembly and factorisations are distributed. Arrays that enter or leave this layer are whole,
in the input's numbering, and the same on every rank, so the code above it reads as serial code.
The exception is `Share`, through which the estimator works on this rank's quadrature points alone.
"""

import os

# Some hosts offer transports that then fail to open.
os.environ.setdefault("UCX_TLS", "self,sm,tcp")

# DOLFINx finds libmpi only once mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401
