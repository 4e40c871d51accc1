"""A few terms' UFL, differentiated and compiled, and evaluated at rows of strains."""

import ctypes
import inspect
import re
from functools import cache
from typing import Literal

import basix.ufl
import numpy as np
import ufl
from ffcx.compiler import compile_ufl_objects
from ffcx.naming import compute_signature
from ffcx.options import get_options
from ufl.core.expr import Expr

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem import kinematics
from heteroeuclid_fem.fem.compiler import COMPILING, compile_library
from heteroeuclid_fem.laws import derivatives, invariants
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.terms import Term
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.threads import in_threads

type Quantity = Literal["energies", "stresses", "tangent", "limits"]

_BATCH = 6000
"""Rows that are worth a thread."""
_POINT = np.array([[0.5]])
_LOOP = """
void evaluate(int64_t count, int64_t given, const double *rows, int64_t found, double *values) {
    for (int64_t k = 0; k < count; k++) %s(values + k * found, rows + k * given, 0, 0, 0, 0, 0);
}
"""


class Kernel:
    """A row holds `grad_u`, the library's parameters, and for a tangent its coefficients.

    FFCx writes the code for a row as if it were a cell's coefficients, and a loop of ours calls that.
    """

    def __init__(self, library: Library, model: Model, quantity: Quantity) -> None:
        self._library, self._kinematics, self._quantity = library, kinematics.Kinematics(model), quantity
        width, terms = len(self._kinematics.entries), len(library.names)
        self._shape = {"stresses": (terms, width), "tangent": (width, width)}.get(quantity, (terms,))
        # Differentiating takes long, so the code is known by the energies and by what will be done to them.
        state = _row(3 + len(library.fibre_angles) + len(library.defaults))
        values = state[3 + len(library.fibre_angles) :]
        at = invariants.Invariants(state[0], state[1], state[2], tuple(state[3 : len(state) - len(values)]))
        terms_alone = ufl.as_vector([*state, *library.at_invariants(at, values, quantity == "limits")])
        key = compute_signature([(terms_alone, _POINT)], f"{model} {quantity} {len(values)} {_recipe()}")
        self._evaluate = compile_library("terms", key, self._code).evaluate
        self._evaluate.argtypes = (
            ctypes.c_int64,
            ctypes.c_int64,
            ctypes.c_void_p,
            ctypes.c_int64,
            ctypes.c_void_p,
        )

    def __call__(self, *parts: Floats) -> Floats:
        rows = np.ascontiguousarray(np.hstack([part for part in parts if part.shape[1]]), dtype=float)
        values = np.zeros((len(rows), *self._shape))

        def evaluate(first: int) -> None:
            given, found = rows[first : first + _BATCH], values[first : first + _BATCH]
            self._evaluate(len(given), rows.shape[1], given.ctypes.data, found[0].size, found.ctypes.data)

        in_threads(evaluate, range(0, len(rows), _BATCH))
        return values

    def _code(self) -> str:
        library, width, count = self._library, len(self._kinematics.entries), len(self._library.defaults)
        row = _row(width + count + len(library.names))
        grad_u, values = ufl.variable(ufl.as_vector(row[:width])), row[width : width + count]
        F = self._kinematics.deformation_gradient(grad_u)
        chain = derivatives.ChainRule(library, values, F, grad_u)
        if self._quantity == "energies":
            found = ufl.as_vector(chain.energies)
        elif self._quantity == "limits":
            state = invariants.invariants(F, library.angles(values))
            found = ufl.as_vector(library.at_invariants(state, values, limits=True))
        elif self._quantity == "stresses":
            found = ufl.as_tensor([chain.stress(energy) for energy in chain.energies])
        else:
            found = chain.tangent(sum(row[width + count + k] * own for k, own in enumerate(chain.energies)))
        (_, code), _ = compile_ufl_objects([(found, _POINT)], get_options({"scalar_type": "float64"}))
        return code + _LOOP % re.findall(r"void (tabulate_tensor_\w+)", code)[0]


@cache
def kernel(terms: tuple[Term, ...], directions: int, model: Model, quantity: Quantity) -> Kernel:
    """Built once in a process. The key holds the terms and not their names, which a user may use again."""
    with COMPILING:
        return Kernel(Library(tuple(term.name for term in terms), (0.0,) * directions), model, quantity)


def _row(size: int) -> list[Expr]:
    cell = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    row = ufl.Coefficient(ufl.FunctionSpace(cell, basix.ufl.element("DG", "interval", 0, shape=(size,))))
    return [row[k] for k in range(size)]


@cache
def _recipe() -> str:
    modules = inspect.getmodule(Kernel), kinematics, derivatives, invariants
    return "".join(inspect.getsource(module) for module in modules if module) + ufl.__version__
