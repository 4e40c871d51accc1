"""The forward problem's tangent stiffness, assembled and factorised: by one rank, or by all together."""

from typing import Protocol

import numpy as np

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.domain import NodalSpace, as_blocks
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Factor
from heteroeuclid_fem.fem.mumps import Mumps, release
from heteroeuclid_fem.fem.stack import fem, petsc
from heteroeuclid_fem.support.arrays import Floats


class Tangent(Protocol):
    def factorise(self) -> bool:
        """At the form's present state. False if it is singular."""

    def solve(self, side: Floats) -> Floats:
        """For this rank's part of a vector."""

    def close(self) -> None: ...


def tangent_of(form: fem.Form, grips: fem.DirichletBC, nodal: NodalSpace, mesh: Mesh) -> Tangent:
    return _Shared(form, grips, nodal) if nodal.comm.size > 1 else _Alone(form, grips, nodal, mesh)


class _Alone:
    """Twice as fast as MUMPS on one rank. It does not pivot, and Newton's method checks what it gives."""

    def __init__(self, form: fem.Form, grips: fem.DirichletBC, nodal: NodalSpace, mesh: Mesh) -> None:
        self._form, self._grips, self._nodes = form, grips, nodal.nodes
        self._matrix = fem.create_matrix(form)
        self._analysis = Analysis(mesh.node_graph, mesh.points, nodal.components)
        self._rows = self._analysis.rows(nodal.nodes)

    def factorise(self) -> bool:
        matrix = self._matrix
        matrix.data[:] = 0
        fem.assemble_matrix(matrix, self._form, bcs=[self._grips])
        self.close()
        self._factor = Factor(self._analysis)
        self._factor.add(as_blocks(matrix), self._nodes, self._nodes)
        try:
            self._factor.factorise()
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, side: Floats) -> Floats:
        return self._factor.solve(side, self._rows)

    def close(self) -> None:
        vars(self).pop("_factor", None)


class _Shared:
    def __init__(self, form: fem.Form, grips: fem.DirichletBC, nodal: NodalSpace) -> None:
        self._form, self._grips = form, grips
        self._matrix = nodal.symmetric_matrix()
        self._side, self._answer = self._matrix.createVecs()
        self._solver = Mumps(self._matrix)

    def factorise(self) -> bool:
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form, bcs=[self._grips])
        self._matrix.assemble()
        return self._solver.factorise()

    def solve(self, side: Floats) -> Floats:
        self._side.array[:] = side
        self._solver.solve(self._side, self._answer)
        return self._answer.array.copy()

    def close(self) -> None:
        release(self._solver, self._matrix, self._side, self._answer)
