"""The forward problem's tangent stiffness, assembled and factorised, by the ranks together."""

from typing import Protocol

import numpy as np

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.domain import NodalSpace, as_blocks
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Factor
from heteroeuclid_fem.fem.mumps import Mumps, release
from heteroeuclid_fem.fem.parallel import communicator, concatenate
from heteroeuclid_fem.fem.stack import fem, petsc
from heteroeuclid_fem.support.arrays import Floats

FEW_RANKS = 4
"""Our fronts take half of MUMPS's time, but all ranks repeat the top ones. So more ranks use MUMPS."""


class Tangent(Protocol):
    def factorise(self) -> bool:
        """At the form's present state. False if it is singular."""

    def solve(self, side: Floats) -> Floats:
        """For this rank's part of a vector."""

    def close(self) -> None: ...


def analysis_for(mesh: Mesh, components: int) -> Analysis | None:
    """None where MUMPS factorises."""
    return Analysis(mesh.node_graph, mesh.points, components) if communicator().size <= FEW_RANKS else None


def tangent_of(
    form: fem.Form, grips: fem.DirichletBC, nodal: NodalSpace, analysis: Analysis | None
) -> Tangent:
    """With an `analysis`, the ranks must have their cells as it deals them."""
    return _ByFronts(form, grips, nodal, analysis) if analysis else _ByMumps(form, grips, nodal)


class _ByFronts:
    """Each rank factorises the cells that it assembled. It does not pivot, and Newton's method checks it."""

    def __init__(self, form: fem.Form, grips: fem.DirichletBC, nodal: NodalSpace, analysis: Analysis) -> None:
        self._form, self._grips, self._nodal, self._analysis = form, grips, nodal, analysis
        self._matrix = fem.create_matrix(form)
        every, columns = np.argsort(nodal.position), self._matrix.index_map(1)
        self._columns = np.append(nodal.owned, every[columns.ghosts])
        self._rows, self._first = analysis.rows(every), columns.local_range[0] * nodal.components

    def factorise(self) -> bool:
        matrix = self._matrix
        matrix.data[:] = 0
        fem.assemble_matrix(matrix, self._form, bcs=[self._grips])
        self.close()
        self._factor = Factor(self._analysis, self._nodal.comm)
        self._factor.add(as_blocks(matrix), self._nodal.nodes, self._columns)
        try:
            self._factor.factorise(summed=True)
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, side: Floats) -> Floats:
        whole = self._factor.solve(concatenate(self._nodal.comm, side), self._rows)
        return whole[self._first : self._first + len(side)]

    def close(self) -> None:
        vars(self).pop("_factor", None)


class _ByMumps:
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
