"""A wrong build of DOLFINx, a missing compiler, and MUMPS's failures and memory."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from heteroeuclid_fem.fem import compiler
from heteroeuclid_fem.fem.mumps import Mumps
from heteroeuclid_fem.fem.stack import PETSc
from heteroeuclid_fem.support.errors import ComputationError

FITS = """
import heteroeuclid_fem as he
from heteroeuclid_fem.fem import tangents
from heteroeuclid_fem.fem.stack import PETSc

tangents.FEW_RANKS = 1
PETSc.Log.begin()
case = {"cells": 150, "geometry": {"size": [20, 20]}, "material": {"a": {"C10": 1, "V2": 5}}}
test = he.simulate(he.read_case(case, load={"axis": "y", "grip": "clamped", "stretch": 1.3})).experiment
he.identify(he.add_noise(test, 0.002), features=["C10", "V2"])
PETSc.Log.view()
"""


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("dolfinx.__version__ = '0.10.0'", "needs DOLFINx 0.11, and 0.10.0 is installed"),
        ("PETSc.ScalarType = numpy.complex128", "real numbers in double precision, not complex128"),
    ],
)
def test_a_wrong_build_gets_one_sentence(change, cause, environment, tmp_path):
    code = "from mpi4py import MPI; import dolfinx, numpy; from petsc4py import PETSc;"
    code += f"{change}; from heteroeuclid_fem.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "demo"], capture_output=True, text=True, env=environment, cwd=tmp_path
    )
    assert done.returncode == 1 and done.stderr.splitlines()[-1].endswith(cause)
    assert "Traceback" not in done.stderr


def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    import ufl

    from heteroeuclid_fem.fem.stack import MPI, mesh

    monkeypatch.setenv("CC", "no-such-cc")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(ComputationError, match="needs a C compiler, and no-such-cc was not found"):
        compiler.compile_form(1.234 * ufl.dx(mesh.create_unit_square(MPI.COMM_SELF, 1, 1)))


def factor_of(dense, controls=()):
    rows = sparse.csr_array(dense)
    matrix = PETSc.Mat().createAIJ(
        rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_SELF
    )
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    factor = Mumps(matrix)
    factor.controls.update(controls)
    return matrix, factor


def with_late_pivots(side=20):
    """Its diagonal is so small that MUMPS must put pivots off, and needs more room than it foresaw."""
    line = sparse.diags_array([np.ones(side - 1)], offsets=[1])
    upper = sparse.csr_array(sparse.kronsum(line, line))
    upper.data = np.random.default_rng(0).uniform(1, 2, upper.nnz)
    lower = sparse.diags_array(np.where(np.arange(side**2) == 0, 1, 1e-9))
    return upper + upper.T + lower


def test_a_workspace_that_is_too_small_is_made_larger():
    matrix, factor = factor_of(with_late_pivots(), {14: 0})
    assert factor.factorise() and factor.controls[14] > 0
    side, answer = matrix.createVecs()
    side.set(1)
    factor.solve(side, answer)
    assert with_late_pivots() @ answer.array == pytest.approx(1, abs=1e-4)


def test_a_lack_of_memory_is_not_taken_for_a_singular_matrix():
    matrix, factor = factor_of(np.ones((3, 3)))
    assert not factor.factorise()
    matrix.shift(1.0)
    assert factor.factorise()
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
    factor = factor_of(sparse.kronsum(line, line), {23: 1})[1]  # megabytes in all
    with pytest.raises(MemoryError, match="MUMPS ran out of memory"):
        factor.factorise()


def test_a_fit_on_two_ranks_destroys_every_petsc_object_that_it_made(mpirun):
    lines = [line.split() for line in mpirun("-c", FITS).stdout.splitlines()]
    counts = {row[0]: row[1:3] for row in lines if row[:1] in (["Matrix"], ["Vector"], ["Preconditioner"])}
    assert len(counts) == 3 and all(made == destroyed != "0" for made, destroyed in counts.values()), counts
