"""An identified specimen, for a user's own DOLFINx program."""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.plate import extrude
from heteroeuclid_fem.fem.domain import distribute
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.stack import fem
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class DolfinxModel:
    """A plate comes as one layer of wedges from z = 0 up; plane strain and plane stress as triangles."""

    mesh: dmesh.Mesh
    cell_tags: dmesh.MeshTags
    """The material of each cell."""
    dx: ufl.Measure
    """With the quadrature of the fit. `dx(k)` covers material k."""
    thickness: float
    """What an integral over `dx` must be multiplied by: the thickness on triangles, and otherwise 1."""
    rates: tuple[str, ...]
    """For each material: the rate at which its law holds, in words."""
    _kinematics: Kinematics
    _laws: LawTable
    _cell_laws: fem.Function
    """Each cell's coefficients, and then its parameters."""

    def energy(self, F: Expr, material: int | None = None) -> Expr:
        """The energy density in UFL, in MPa.

        Args:
            F: A 3 × 3 or 2 × 2 deformation gradient in UFL. A 2 × 2 one is completed as in the fit: in
                plane stress so that the volume stays, and otherwise as plane strain.
            material: The number of one law, which then serves on any mesh. By default each cell has its
                own.
        """
        if F.ufl_shape == (2, 2):
            flat = (
                self._kinematics if self._kinematics.model.components == 2 else Kinematics(Model.PLANE_STRAIN)
            )
            F = flat.deformation_gradient(ufl.as_vector([F[0, 0] - 1, F[0, 1], F[1, 0], F[1, 1] - 1]))
        laws, count = self._laws, len(self._laws.library.names)
        if material is None:
            law = [self._cell_laws[k] for k in range(self._cell_laws.ufl_shape[0])]
        else:
            law = [*laws.coefficients[material].tolist(), *laws.parameters[material].tolist()]
        terms = laws.library.energies(F, law[count:])
        return sum(law[k] * terms[k] for k in range(count))


def dolfinx_model(
    experiment: Experiment,
    labels: Ints,
    laws: LawTable,
    factors: Floats | None,
    quadrature: str,
    rates: tuple[str, ...],
) -> DolfinxModel:
    plate = experiment.model is Model.PLATE
    kinematics = Kinematics(Model.WEDGE if plate else experiment.model, quadrature)
    mesh = distribute(extrude(experiment.mesh, experiment.thickness) if plate else experiment.mesh)
    cells = np.asarray(mesh.topology.original_cell_index)
    local = np.arange(len(cells), dtype=np.int32)
    tags = dmesh.meshtags(mesh, mesh.topology.dim, local, labels[cells].astype(np.int32))
    laws = laws.compact()
    by_cell = laws[labels] if factors is None else laws[labels].times(factors)
    values = np.hstack([by_cell.coefficients, by_cell.parameters])
    cell_laws = fem.Function(fem.functionspace(mesh, ("DG", 0, (values.shape[1],))), name="coefficients")
    cell_laws.x.array.reshape(len(cells), -1)[cell_laws.function_space.dofmap.list.ravel()] = values[cells]
    rule = {
        "quadrature_rule": "custom",
        "quadrature_points": kinematics.points,
        "quadrature_weights": kinematics.weights,
    }
    dx = ufl.Measure("dx", domain=mesh, subdomain_data=tags, metadata=rule)
    thickness = experiment.thickness if experiment.model.components == 2 else 1.0
    return DolfinxModel(mesh, tags, dx, thickness, rates, kinematics, laws, cell_laws)
