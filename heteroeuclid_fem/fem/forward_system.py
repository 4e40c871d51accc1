"""The equilibrium equations of a structure on a distributed mesh, and their factorised tangent."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.compiler import compile_form
from heteroeuclid_fem.fem.domain import Domain, NodalSpace
from heteroeuclid_fem.fem.overstress import remembered_energy
from heteroeuclid_fem.fem.parallel import communicator
from heteroeuclid_fem.fem.responses import energies, moduli
from heteroeuclid_fem.fem.stack import fem, la
from heteroeuclid_fem.fem.tangents import analysis_for, tangent_of
from heteroeuclid_fem.laws.derivatives import ChainRule
from heteroeuclid_fem.laws.invariants import Invariants
from heteroeuclid_fem.laws.structure import Structure
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Bools, Floats

_LOCAL_BULK = 5.0
"""In the mixed form, the bulk modulus that stays with each cell, as a multiple of the shear modulus. It lets
the pressure jump at an interface, and is too small to lock."""
_SMOOTHING = 0.02
"""Of the mixed form's pressure (Brezzi and Pitkäranta), since linear fields for both are not stable alone."""
_WORKING_SHEAR = 0.2


def _working_moduli(laws: LawTable) -> tuple[Floats, Floats]:
    """In shear and in bulk. A law with next to no shear modulus at rest gets that of a moderate strain."""
    shear, bulk = moduli(laws, incompressible=False).T
    if (slack := shear < 1e-4 * bulk).any():
        sheared = np.eye(3) + _WORKING_SHEAR * np.eye(9)[1].reshape(1, 3, 3)
        shear[slack] = 2 * energies(laws.isochoric()[slack], sheared)[:, 0] / _WORKING_SHEAR**2
    return np.maximum(shear, 1e-9 * bulk), bulk


class System:
    """Its vectors are flat, and hold the components at the nodes that this rank owns.

    The mixed form has one more component, the volume ratio θ less 1, times the size of a cell. Its energy has
    U(θ) + U'(θ) (J − θ) in place of the volumetric U(J).
    """

    def __init__(self, structure: Structure, dirichlet: Bools) -> None:
        self._components, self._spacing = structure.model.components, structure.mesh.spacing
        mixed = structure.mixed and structure.model is not Model.PLANE_STRESS
        analysis = analysis_for(structure.mesh, self._components + mixed)
        ranks = None if analysis is None else analysis.ranks_of(structure.mesh.cells, communicator().size)
        self._domain = domain = Domain(
            structure.mesh, structure.model, structure.quadrature, structure.thickness, ranks
        )
        self._nodal = nodal = NodalSpace(domain, self._components + mixed)
        self.dirichlet: Bools = self.mine(dirichlet)
        self.extent = float(np.ptp(structure.mesh.points, axis=0).max() * np.sqrt(dirichlet.size))
        """The norm of a vector whose every component is the specimen's length."""
        self._u, self._shift, self._work = (fem.Function(nodal.space) for _ in range(3))
        self._past = domain.point_function(7) if structure.laws.library.times else None
        self._residual, self._tangent = map(compile_form, self._forms(structure.laws, mixed))

        dirichlet = self._padded(dirichlet)
        dofs = np.flatnonzero(dirichlet[nodal.nodes]).astype(np.int32)
        self._grips = fem.dirichletbc(self._shift, [dofs, dofs], nodal.space)
        self._stiffness = tangent_of(self._tangent, self._grips, nodal, analysis)

    def mine[T: (Floats, Bools)](self, nodal_values: T) -> T:
        """This rank's vector, from nodes × components."""
        return self._padded(nodal_values)[self._nodal.owned].ravel()

    def whole(self, vector: Floats) -> Floats:
        """Nodes × components, from every rank's vector."""
        return self._nodal.whole(vector.reshape(-1, self._nodal.components)[:, : self._components])

    def volume_ratios(self, vector: Floats) -> Floats | None:
        """θ at each node, in the mixed form."""
        rest = vector.reshape(-1, self._nodal.components)[:, self._components :]
        return 1 + self._nodal.whole(rest)[:, 0] / self._spacing if rest.shape[1] else None

    def remember(self, factors: Floats, stresses: Floats) -> None:
        """At every point, for one step in time: the factor on the isochoric law, and the S̄ that is added."""
        assert self._past is not None
        rows = np.column_stack([stresses, factors])[self._domain.points]
        self._past.x.array[: rows.size] = rows.ravel()

    def inner(self, first: Floats, second: Floats) -> Floats:
        """`first @ second`, summed over the ranks."""
        return self._domain.comm.allreduce(first @ second)

    def norm(self, vector: Floats) -> float:
        return float(np.sqrt(self.inner(vector, vector)))

    def forces(self, u: Floats, shift: Floats | None = None) -> Floats:
        """The internal forces; with `shift`, to first order after the held components move by that much."""
        self._load(self._u, u)
        work = self._work.x
        work.array[:] = 0
        fem.assemble_vector(work.array, self._residual)
        if shift is not None:
            self._load(self._shift, shift)
            fem.apply_lifting(work.array, [self._tangent], [[self._grips]], alpha=-1.0)
        work.scatter_reverse(la.InsertMode.add)
        return work.array[: len(u)].copy()

    def factorise(self, u: Floats) -> bool:
        """Factorise the tangent at `u`, and say whether that worked. The symbolic analysis is kept."""
        self._load(self._u, u)
        return self._stiffness.factorise()

    def correction(self, forces: Floats) -> Floats:
        """The move of the free components that cancels these forces, by the last factorised tangent."""
        return self._stiffness.solve(np.where(self.dirichlet, 0.0, -forces))

    def close(self) -> None:
        self._stiffness.close()

    def _forms(self, laws: LawTable, mixed: bool) -> tuple[ufl.Form, ufl.Form]:
        """The residual and the tangent."""
        domain, library, space = self._domain, laws.library, self._nodal.space
        fields = self._u, ufl.TestFunction(space), ufl.TrialFunction(space)
        now, virtual, change = (
            domain.grad_u(ufl.as_vector([own[k] for k in range(self._components)])) for own in fields
        )
        grad_u, coefficients, values = (
            ufl.variable(now),
            self._by_cell(laws.coefficients),
            self._by_cell(laws.parameters),
        )
        chain = ChainRule(library, values, F := domain.kinematics.deformation_gradient(grad_u), grad_u)
        apart = [mixed and term.kind == "volumetric" for term in library.terms]
        factors = [
            1 if self._past is None or t.kind == "volumetric" else self._past[6] for t in library.terms
        ]
        energy = sum(
            factors[k] * coefficients[k] * own for k, own in enumerate(chain.energies) if not apart[k]
        )
        residual = tangent = 0
        if mixed:
            shear, bulk = _working_moduli(laws)
            constants = (
                np.minimum(_LOCAL_BULK * shear, bulk / 2),
                _SMOOTHING * bulk**2 / shear,
                np.full(len(bulk), self._spacing),
            )
            local, smoothing, spacing = self._by_cell(np.column_stack(constants))
            swelling, tested, tried = (own[self._components] for own in fields)
            theta, three = ufl.variable(1 + swelling / spacing), ufl.variable(3.0)
            at_theta = library.at_invariants(
                Invariants(three, three, theta, (three / 3,) * len(library.fibre_angles)), values
            )
            U = sum(coefficients[k] * own for k, own in enumerate(at_theta) if apart[k])
            energy += U + ufl.diff(U, theta) * (chain.J - theta) + local / 2 * (chain.J - theta) ** 2
            slope = ufl.diff(energy, theta) / spacing
            residual = slope * tested - smoothing * ufl.dot(ufl.grad(swelling), ufl.grad(tested))
            tangent = ufl.dot(chain.stress(slope), virtual * tried + change * tested)
            tangent += ufl.diff(slope, theta) / spacing * tested * tried - smoothing * ufl.dot(
                ufl.grad(tried), ufl.grad(tested)
            )
        residual += ufl.dot(virtual, chain.stress(energy))
        tangent += ufl.dot(virtual, chain.tangent(energy) * change)
        if self._past is not None:
            stress = ufl.diff(remembered_energy(F, self._past), grad_u)
            residual += ufl.dot(virtual, stress)
            tangent += ufl.dot(virtual, ufl.diff(stress, grad_u) * change)
        return domain.integral(residual), domain.integral(tangent)

    def _by_cell(self, table: Floats) -> list[Expr]:
        """The columns of cells × numbers, as fields."""
        if not (width := table.shape[1]):
            return []
        cells, function = (
            self._domain.cells,
            fem.Function(fem.functionspace(self._domain.mesh, ("DG", 0, (width,)))),
        )
        function.x.array.reshape(-1, width)[function.function_space.dofmap.list[: len(cells), 0]] = table[
            cells
        ]
        return [function[k] for k in range(width)]

    def _padded[T: (Floats, Bools)](self, nodal_values: T) -> T:
        return np.pad(nodal_values, ((0, 0), (0, self._nodal.components - nodal_values.shape[1])))

    @staticmethod
    def _load(function: fem.Function, vector: Floats) -> None:
        function.x.array[: len(vector)] = vector
        function.x.scatter_forward()
