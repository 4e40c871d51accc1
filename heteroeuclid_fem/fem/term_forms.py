"""The residual of each term of a library, compiled once and assembled over any cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_constants
from ufl.core.expr import Expr

from heteroeuclid_fem.fem.compiler import compile_unbound
from heteroeuclid_fem.fem.stack import fem
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.support.arrays import Ints

_CELLS = 1
"""The one subdomain of every form. Its cells are given at each assembly, so that tags cost no compilation."""
_BATCH = 20_000
"""Of cells. DOLFINx copies the displacement of all that it assembles at once."""


class TermForms:
    """Column t is the derivative by u of ∫ weight Qₜ(F) dx."""

    def __init__(
        self, u: fem.Function, F: Expr, library: Library, weight: Expr, metadata: Mapping[str, Any]
    ) -> None:
        self._space, mesh = u.function_space, u.function_space.mesh
        self._values = {name: fem.Constant(mesh, float(value)) for name, value in library.defaults.items()}
        dx = ufl.Measure("dx", domain=mesh, subdomain_id=_CELLS, metadata=dict(metadata))
        energies = library.energies(F, list(self._values.values()))
        self._compiled = [compile_unbound(ufl.derivative(weight * energy * dx, u)) for energy in energies]

    def assemble(
        self, term: int, cells: Ints, column: fem.Function, parameters: Mapping[str, float] | None = None
    ) -> None:
        """Overwrite `column` with the nodal forces of these cells of this rank's.

        Its ghosts are still to be added to their owners. That comes after all columns, since a rank that has
        no cell of one material would otherwise wait for the others.
        """
        for name, value in (parameters or {}).items():
            self._values[name].value = value
        compiled = self._compiled[term]
        fields = {field: field for field in compiled.ufl_form.coefficients()}
        constants = {constant: constant for constant in extract_constants(compiled.ufl_form)}
        column.x.array[:] = 0
        for first in range(0, len(cells), _BATCH):
            batch = {fem.IntegralType.cell: [(_CELLS, cells[first : first + _BATCH].astype(np.int32))]}
            form = fem.create_form(compiled, [self._space], self._space.mesh, batch, fields, constants)
            fem.assemble_vector(column.x.array, form)
