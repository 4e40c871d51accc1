"""An experiment's mesh, shared out among the ranks. Each assembles the rows of A at its own nodes."""

import numpy as np
from scipy import sparse

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.fem.compiler import compile_expression
from heteroeuclid_fem.fem.domain import Domain, NodalSpace
from heteroeuclid_fem.fem.parallel import concatenate
from heteroeuclid_fem.fem.stack import fem, la
from heteroeuclid_fem.fem.term_forms import TermForms
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


class Partition:
    """Every rank calls each method. Displacements and labels are whole, in the input's order."""

    def __init__(self, experiment: Experiment) -> None:
        self.mesh, self.model = experiment.mesh, experiment.model
        self._domain = domain = Domain(self.mesh, self.model, experiment.quadrature, experiment.thickness)
        self.kinematics, self._nodal = domain.kinematics, NodalSpace(domain, self.model.components)
        self._u, self._column = (fem.Function(self._nodal.space) for _ in range(2))
        self._factors = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        self._forms: dict[Library, TermForms] = {}

    def rows(self, displacement: Floats, library: Library, labels: Ints) -> sparse.csr_array:
        """This rank's rows of A. There is a column for each label and, within it, each term."""
        forms, mine = self._at(displacement, library, 1.0), labels[self._domain.cells]
        parts = []
        for label in range(labels.max() + 1):
            cells = np.flatnonzero(mine == label)
            for term in range(len(library.names)):
                forms.assemble(term, cells, self._column)
                parts.append(sparse.csc_array(self._column.x.array[:, None]))
        columns = [sparse.csc_array(self._owned(part.toarray()[:, 0])[:, None]) for part in parts]
        return sparse.csr_array(sparse.hstack(columns))

    def forces(self, displacement: Floats, laws: LawTable, labels: Ints, factors: Floats) -> Floats:
        """Aθ as nodes × components, for a law at rest for each label and a factor on each cell's."""
        forms, mine = self._at(displacement, laws.library, factors), labels[self._domain.cells]
        total = np.zeros(len(self._column.x.array))
        for label, term in np.argwhere(laws.coefficients).tolist():
            values = dict(zip(laws.library.defaults, laws.parameters[label].tolist(), strict=True))
            forms.assemble(term, np.flatnonzero(mine == label), self._column, values)
            total += laws.coefficients[label, term] * self._column.x.array
        return self.whole(self._owned(total))

    def strains(self, displacement: Floats) -> Floats:
        """Cells × components: the mean of `grad_u` over each one's points."""
        self._load(displacement)
        domain = self._domain
        expression = compile_expression(domain.grad_u(self._u), domain.rule.points)
        mine = expression.eval(domain.mesh, np.arange(len(domain.cells), dtype=np.int32)).mean(axis=1)
        return concatenate(domain.comm, mine)[np.argsort(np.concatenate(domain.comm.allgather(domain.cells)))]

    def mine[T: (Floats, Ints, Bools)](self, nodal: T) -> T:
        """The rows of a value for each node that are this rank's."""
        return nodal[self._nodal.owned]

    def whole(self, rows: Floats) -> Floats:
        """Nodes × components × …, from each rank's rows of A, or of a product of it."""
        return self._nodal.whole(rows.reshape(-1, self.model.components, *rows.shape[1:]))

    def summed(self, part: Floats) -> Floats:
        return self._domain.comm.allreduce(part)

    def _owned(self, forces: Floats) -> Floats:
        """This rank's rows, with what the other ranks' cells add to them."""
        self._column.x.array[:] = forces
        self._column.x.scatter_reverse(la.InsertMode.add)
        return self._column.x.array[: len(self._nodal.owned) * self.model.components]

    def _load(self, displacement: Floats) -> None:
        self._u.x.array[:] = displacement.reshape(-1, self.model.components)[self._nodal.nodes].ravel()

    def _at(self, displacement: Floats, library: Library, factors: Floats | float) -> TermForms:
        domain = self._domain
        self._load(displacement)
        places = self._factors.function_space.dofmap.list[: len(domain.cells), 0]
        self._factors.x.array[places] = np.broadcast_to(factors, len(self.mesh.cells))[domain.cells]
        if library not in self._forms:
            F = self.kinematics.deformation_gradient(domain.grad_u(self._u))
            weight = self._factors * domain.thickness
            self._forms[library] = TermForms(self._u, F, library, weight, domain.rule.metadata)
        return self._forms[library]
