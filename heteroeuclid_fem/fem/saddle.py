"""The sparse saddle-point matrix [[W, K], [K, −S]] of a displacement and a multiplier at each node."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.body import Body, Stiffness
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Factor
from heteroeuclid_fem.fem.parallel import communicator
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import ComputationError

_HELD = -1e60
"""On the diagonal, it keeps a multiplier at zero whatever its side is."""


class SaddlePattern:
    """W may reach much further than K and S, so the multipliers are ordered apart, and spared its fill."""

    def __init__(self, mesh: Mesh, coupling: sparse.csr_array, components: int) -> None:
        """`coupling` is nodes × nodes, with an entry wherever W may have one."""
        count = len(mesh.points)
        near = (mesh.node_graph + sparse.eye_array(count)).astype(bool)
        graph = sparse.block_array([[coupling.astype(bool) + near, near], [near, near]], format="csr")
        self.analysis = Analysis(graph, np.tile(mesh.points, (2, 1)), components)
        self.vertices = np.arange(2 * count).reshape(2, count)
        self.upper, self.lower = (self.analysis.rows(own) for own in self.vertices)
        """The rows of the displacements and of the multipliers in a factor's sides."""

    def factor(
        self,
        body: Body,
        precisions: Iterable[tuple[int, sparse.csr_array]],
        stiffness: Stiffness,
        spread: Floats,
        dirichlet: Bools,
    ) -> Factor:
        """W is the sum of `precisions`, each a component and a matrix of nodes × nodes.

        K is the `stiffness`. S is the covariance of the nodal forces when each point's stress has an error
        with the covariance `spread`. Multipliers are 0 on `dirichlet` dofs. The matrix is quasi-definite, so
        any order of the pivots will do (Vanderbei, 1995).
        """
        factor, (moves, multipliers) = Factor(self.analysis, communicator()), self.vertices
        for component, precision in precisions:
            factor.add(precision, moves, moves, component)
        nodes, matrix = stiffness
        factor.add(matrix, moves[nodes], multipliers[nodes])
        factor.add(matrix, multipliers[nodes], moves[nodes])
        factor.add(
            body.stiffness(spread * -body.volumes[:, None, None])[1], multipliers[nodes], multipliers[nodes]
        )
        return _factorised(factor, multipliers, dirichlet)


class StiffnessPattern:
    """Of K alone, on any mesh with these cells."""

    def __init__(self, mesh: Mesh, components: int) -> None:
        near = (mesh.node_graph + sparse.eye_array(len(mesh.points))).astype(bool)
        self._analysis = Analysis(sparse.csr_array(near), mesh.points, components)

    def log_determinant(self, stiffness: Stiffness, dirichlet: Bools) -> float:
        """ln |det K| on the free dofs, up to a constant for each held one."""
        return self._factor(stiffness, dirichlet).log_determinant()

    def solve(self, stiffness: Stiffness, dirichlet: Bools, forces: Floats) -> Floats:
        """The displacement under these nodal forces. It is zero on the held dofs."""
        rows = self._analysis.rows(np.arange(len(self._analysis.position)))
        return self._factor(stiffness, dirichlet).solve(forces, rows)

    def _factor(self, stiffness: Stiffness, dirichlet: Bools) -> Factor:
        factor, (nodes, matrix) = Factor(self._analysis, communicator()), stiffness
        factor.add(matrix, nodes, nodes)
        return _factorised(factor, np.arange(len(nodes)), dirichlet)


def _factorised(factor: Factor, vertices: Ints, dirichlet: Bools) -> Factor:
    for component, held in enumerate(dirichlet.reshape(len(vertices), -1).T):
        pins = vertices[held]
        factor.add(_HELD * sparse.eye_array(len(pins), format="csr"), pins, pins, component)
    try:
        factor.factorise()
    except np.linalg.LinAlgError:
        raise ComputationError(
            "the equilibrium equations are singular; is the mesh in one piece, and loaded?"
        ) from None
    return factor
