"""The parts that are written by hand, beside the libraries that could replace them. Prints rows as JSON.

The arguments are a data set and a DIC test. Their first linearisations give the matrices.
"""

import json
import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import ufl
from scipy import sparse

import heteroeuclid_fem as he
from heteroeuclid_fem.estimator.model.laws.catalogue import every_form
from heteroeuclid_fem.estimator.model.start import starting_point
from heteroeuclid_fem.estimator.search.frames import strongest_frames
from heteroeuclid_fem.estimator.search.stages import FIRST_MAP
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.dissection import dissect
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Factor
from heteroeuclid_fem.fem.kernels import Kernel
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.stack import MPI, PETSc, fem
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.laws.derivatives import ChainRule
from heteroeuclid_fem.laws.library import PLAIN, Library
from heteroeuclid_fem.preparation.specimen import prepare_specimen
from heteroeuclid_fem.sampling.diagnostics import effective_sample_size, r_hat
from heteroeuclid_fem.support.progress import silent

type Rows = Iterator[tuple[str, str, str, str]]

_COLUMNS = 110
_METIS, _BLOCKED_FRONTS = 5, 3
"""Values of MUMPS's ICNTL(7) and ICNTL(35)."""


def _ms(work: Callable[[], object]) -> str:
    return f"{float(f'{1000 * min(timeit.repeat(work, number=1, repeat=7)):.2g}'):g} ms"


def _saddle(test: str) -> tuple[Analysis, sparse.csr_array, np.ndarray]:
    """Its analysis, the matrix, and the place of each vertex."""
    specimen = prepare_specimen(he.read_input(test))
    catalogue = every_form((), specimen.experiment.model is Model.PLANE_STRESS)
    problem, start = starting_point(specimen, catalogue, FIRST_MAP, silent)
    # Correlated noise fills the whole pattern, as it does in the final fit.
    frames = [frame.with_variances(whiteness=0.5) for frame in strongest_frames(problem, start).frames]
    state = replace(start, materials=start.materials.with_blank_map()).with_frames(frames)
    analysis = state.view.pattern.analysis
    with mock.patch.object(Factor, "add", autospec=True, side_effect=Factor.add) as adding:
        System(problem, state)
    size = analysis.block * len(analysis.position)
    matrix = sparse.csr_array((size, size))
    for factor, part, rows, columns, *first in (call.args for call in adding.call_args_list):
        if factor.analysis is analysis:
            width, entries = getattr(part, "blocksize", (1,))[0], part.tocoo()
            places = (
                analysis.block * vertices[index // width] + index % width + sum(first)
                for vertices, index in zip((rows, columns), entries.coords, strict=True)
            )
            matrix += sparse.csr_array((entries.data, tuple(places)), matrix.shape)
    return analysis, matrix, np.tile(specimen.experiment.mesh.points, (2, 1))


def _as_petsc(matrix: sparse.csr_array) -> Any:
    arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    return PETSc.Mat().createAIJ(matrix.shape, csr=arrays, comm=PETSc.COMM_SELF)


def _mumps(matrix: Any, blocked: int) -> tuple[Any, Callable[[], None]]:
    """With METIS's order and no pivoting, which are its fastest; and what factorises it again."""
    solver = PETSc.PC().create(PETSc.COMM_SELF)
    solver.setOperators(matrix)
    solver.setType("cholesky")
    solver.setFactorSolverType("mumps")
    solver.setFactorSetUpSolverType()
    factor = solver.getFactorMatrix()
    for number, value in {6: 0, 7: _METIS, 8: 0, 35: blocked}.items():
        factor.setMumpsIcntl(number, value)
    factor.setMumpsCntl(1, 0.0)

    def again() -> None:
        matrix.scale(1.0)
        matrix.assemble()
        solver.setUp()

    again()
    return factor, again


def factors(test: str, name: str) -> Rows:
    analysis, matrix, places = _saddle(test)
    vertices, blocks = np.arange(len(places)), matrix.tobsr((analysis.block,) * 2)

    def factorised() -> Factor:
        factor = Factor(analysis)
        factor.add(blocks, vertices, vertices)
        factor.factorise()
        return factor

    operator = _as_petsc(matrix)
    tried = [_mumps(operator, blocked) for blocked in (0, _BLOCKED_FRONTS)]
    ours, (theirs, again) = factorised(), min(tried, key=lambda pair: timeit.timeit(pair[1], number=3))
    yield f"Factorising {name}", "MUMPS", _ms(factorised), _ms(again)

    sides, rows = np.random.default_rng(0).normal(size=(matrix.shape[0], _COLUMNS)), analysis.rows(vertices)
    side, answer = PETSc.Vec().createWithArray(sides[:, 0].copy()), operator.createVecRight()
    times = _ms(lambda: ours.solve(side.array, rows)), _ms(lambda: theirs.solve(side, answer))
    residuals = (
        np.linalg.norm(matrix @ x - side.array) / side.norm()
        for x in (ours.solve(side.array, rows), answer.array)
    )
    yield (
        "One solve, and its residual",
        "MUMPS",
        *(f"{t}; {r:.0e}" for t, r in zip(times, residuals, strict=True)),
    )

    dense = PETSc.Mat().createDense(sides.shape, array=np.asfortranarray(sides), comm=PETSc.COMM_SELF)
    solved = dense.duplicate()
    yield (
        f"Bᵀ A⁻¹ B of {_COLUMNS} columns",
        "MUMPS",
        _ms(lambda: ours.forward(sides.copy(), gram=True)),
        _ms(lambda: (theirs.matSolve(dense, solved), sides.T @ solved.getDenseArray())),
    )

    graph = sparse.csr_array((np.ones(len(blocks.indices)), blocks.indices, blocks.indptr))
    pivots, further, pattern = analysis.pivots.astype(float), analysis.updated, _as_petsc(graph)
    operations = np.sum(pivots**3 / 3 + pivots * further * (pivots + further))
    yield (
        "Its order, and the operations that this leaves",
        "METIS",
        f"{_ms(lambda: dissect(graph, places, 48 // analysis.block))}; {operations / 1e9:.2f} Gflop",
        f"{_ms(lambda: pattern.getOrdering('metisnd'))}; {tried[0][0].getMumpsRinfog(1) / 1e9:.2f} Gflop",
    )


def _by_expression(library: Library, rows: np.ndarray) -> Callable[[], np.ndarray]:
    """Each number of rows needs a mesh of its own."""
    mesh, cells = dmesh.create_unit_interval(MPI.COMM_SELF, len(rows)), np.arange(len(rows), dtype=np.int32)
    field = fem.Function(fem.functionspace(mesh, ("DG", 0, rows.shape[1:])))
    grad_u = ufl.variable(field)
    chain = ChainRule(library, [], Kinematics(Model.PLATE).deformation_gradient(grad_u), grad_u)
    expression = fem.Expression(
        ufl.as_tensor([chain.stress(energy) for energy in chain.energies]),
        np.array([[0.5]]),
        jit_options={"cffi_extra_compile_args": ["-O3", "-fno-math-errno"]},
    )

    def evaluate() -> np.ndarray:
        field.x.array[:] = rows.ravel()
        return expression.eval(mesh, cells)

    return evaluate


def kernels() -> Rows:
    """A fit asks for many cells, and a sampler for a few states very often."""
    library, peer = Library(PLAIN, ()), "`fem.Expression`"
    for count in (10_000, 80):
        rows = np.random.default_rng(0).normal(0, 0.1, (count, len(Kinematics(Model.PLATE).entries)))
        ours, theirs = (
            partial(Constitutive(library, Model.PLATE).stresses, rows),
            _by_expression(library, rows),
        )
        np.testing.assert_allclose(theirs().ravel(), ours().ravel(), atol=1e-10)
        yield f"The stresses of {len(PLAIN)} terms at {count:,} points", peer, _ms(ours), _ms(theirs)
    loading = partial(Kernel, library, Model.PLATE, "stresses"), partial(_by_expression, library, rows)
    yield "Loading their compiled code", peer, *map(_ms, loading)


def _import_ms(module: str) -> str:
    code = "import scipy.special; from time import perf_counter as now; start = now();"
    command = [sys.executable, "-c", f"{code} import {module}; print(now() - start)"]
    return f"{1000 * min(float(subprocess.check_output(command)) for _ in range(3)):.0f} ms"


def diagnostics() -> Rows:
    from arviz_stats.base import array_stats

    chains = np.random.default_rng(0).normal(size=(4, 1000, 24))
    axes = {"chain_axis": 0, "draw_axis": 1}
    yield (
        "R-hat and the effective sample size; their import",
        "`arviz-stats`",
        f"{_ms(lambda: (r_hat(chains), effective_sample_size(chains)))}; "
        + _import_ms("heteroeuclid_fem.sampling.diagnostics"),
        f"{_ms(lambda: (array_stats.rhat(chains, **axes), array_stats.ess(chains, **axes)))}; "
        + _import_ms("arviz_stats.base"),
    )


if __name__ == "__main__":
    matrices = factors(sys.argv[1], "a frame of the cross"), factors(sys.argv[2], "a frame of 2D DIC")
    print(json.dumps([row for rows in (*matrices, kernels(), diagnostics()) for row in rows]))
