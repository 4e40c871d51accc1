"""The multifrontal factor against dense linear algebra."""

import ctypes

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from heteroeuclid_fem.fem import fronts
from heteroeuclid_fem.fem.dissection import dissect
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Factor, continued


def cloud(count, dimension, reach, seed=0):
    places = np.random.default_rng(seed).random((count, dimension))
    tree = KDTree(places)
    return sparse.csr_array(tree.sparse_distance_matrix(tree, reach).toarray() > 0), places


def quasi_definite(graph, block, seed=0):
    """Each vertex has a sign of its own."""
    random = np.random.default_rng(seed)
    upper = sparse.kron(sparse.triu(graph), np.ones((block, block))).toarray()
    upper *= random.normal(size=upper.shape)
    signs = random.choice([-1.0, 1.0], graph.shape[0]).repeat(block)
    alike = (upper + upper.T) * (signs[:, None] == signs)
    return upper + upper.T + np.diag(signs * (np.abs(alike).sum(axis=1) + 0.1))


def factor_of(matrix, analysis, *comm):
    factor, vertices = Factor(analysis, *comm), np.arange(len(analysis.position))
    factor.add(sparse.bsr_array(matrix, blocksize=(analysis.block,) * 2), vertices, vertices)
    factor.factorise()
    return factor, analysis.rows(vertices)


def check_against_dense(count, dimension, reach, block, width, *comm):
    graph, places = cloud(count, dimension, reach)
    matrix = quasi_definite(graph, block)
    factor, rows = factor_of(matrix, Analysis(graph, places, block), *comm)
    sides = np.random.default_rng(1).normal(size=(len(matrix), width))
    # Columns that are zero in most fronts, or in all.
    sides[:, 1::3] *= (places[:, 0] < 0.2).repeat(block)[:, None]
    sides[:, 5:6] = 0
    expected, ordered = np.linalg.solve(matrix, sides), np.empty_like(sides)
    ordered[rows] = sides
    assert factor.forward(ordered, gram=True) == pytest.approx(sides.T @ expected, abs=1e-8)
    factor.backward(ordered)
    assert ordered[rows] == pytest.approx(expected, abs=1e-9)
    assert (factor.signs < 0).sum() == (np.linalg.eigvalsh(matrix) < 0).sum()


@pytest.mark.parametrize("width", [1, 3, 13])
@pytest.mark.parametrize(
    "problem", [(400, 2, 0.12, 2), (300, 3, 0.25, 3), (500, 2, 0.03, 1), (3, 2, 2.0, 2)], ids=str
)
def test_solves_and_products_are_those_of_the_dense_matrix(problem, width):
    check_against_dense(*problem, width)


def test_a_blas_with_integers_of_64_bits_gives_the_same(monkeypatch):
    """It stands in front of the real one, reads each size as 64 bits, and passes on those that make sense."""
    calls, strange = [], []

    def wide(address, kinds):
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(kinds))

        def routine(*pointers):
            sizes = [
                ctypes.c_int64.from_address(p).value
                for p, kind in zip(pointers, kinds, strict=True)
                if kind == "i"
            ]
            strange.extend(size for size in sizes if not 0 <= size < 10**4)
            calls.append(kinds)
            signature(address)(*pointers)

        return signature(routine)

    routines = list(map(wide, fronts._blas(), ("cciiiddididdi", "cciiddiddi", "cccciiddidi")))
    monkeypatch.setattr(fronts, "_blas", lambda: [ctypes.cast(r, ctypes.c_void_p).value for r in routines])
    check_against_dense(300, 3, 0.25, 3, 13)
    assert len(set(calls)) == 3 and not strange


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_share_one_factor(mpirun, ranks):
    code = "from mpi4py import MPI; from tests.test_fronts import check_against_dense as check;"
    code += (
        "[check(*own, 7, MPI.COMM_WORLD) for own in ((400, 2, 0.12, 2), (500, 2, 0.03, 1), (3, 2, 2.0, 2))];"
    )
    assert mpirun("-c", code + "print('same')", ranks=ranks).stdout.count("same") == ranks


def test_an_edge_joins_only_a_node_and_its_ancestors():
    graph, places = cloud(600, 2, 0.08)
    tree = dissect(graph, places, 10)
    nodes = np.repeat(np.arange(len(tree.parents)), np.diff(tree.starts))[np.argsort(tree.order)]
    lower, upper = np.sort(nodes[np.array(graph.tocoo().coords)], axis=0)
    for _ in range(20):
        lower = np.where(lower == upper, lower, np.append(tree.parents, -1)[lower])
    assert (lower == upper).all() and np.diff(tree.starts).max() < 80


def test_a_zero_pivot_and_an_unforeseen_entry_are_refused():
    graph, places = cloud(200, 2, 0.1)
    analysis = Analysis(graph, places, 1)
    with pytest.raises(np.linalg.LinAlgError):
        factor_of(np.diag(np.arange(200.0)), analysis)
    with pytest.raises(ValueError, match="outside its analysed pattern"):
        factor_of(np.ones((200, 200)), analysis)


def test_a_field_is_continued_harmonically():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(101, 101), format="csr")
    x = np.linspace(0, 1, 101)[:, None]
    assert continued(line, x, np.abs(x[:, 0] - 0.5) < 0.5, x**2) == pytest.approx(x)


def test_a_block_of_many_layers_is_cut_along_planes():
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(24, 24))
    graph = sparse.csr_array(sparse.kron(sparse.kron(line, line), line))
    tree = dissect(graph, np.indices((24, 24, 24)).reshape(3, -1).T * [1.0, 1.1, 1.5], 16)
    assert np.diff(tree.starts)[-1] == 24**2
