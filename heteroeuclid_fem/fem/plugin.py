"""An identified specimen, for a user's own DOLFINx program."""

from dataclasses import dataclass

import numpy as np
import ufl
from scipy.spatial import KDTree
from ufl.core.expr import Expr

from heteroeuclid_fem.experiment.elements import WEDGE
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.plate import extrude
from heteroeuclid_fem.fem.domain import distribute
from heteroeuclid_fem.fem.gathering import Home
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.quadrature import rule_for
from heteroeuclid_fem.fem.spaces import on_any_rank
from heteroeuclid_fem.fem.stack import fem
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError


@dataclass(frozen=True, eq=False)
class DolfinxModel:
    """A plate comes as one layer of wedges from z = 0 up; plane strain and plane stress as flat cells."""

    mesh: dmesh.Mesh
    cell_tags: dmesh.MeshTags
    """The material of each cell."""
    dx: ufl.Measure
    """With the quadrature of the fit. `dx(k)` covers material k."""
    thickness: float
    """What an integral over `dx` must be multiplied by: the thickness on flat cells, and otherwise 1."""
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
    rates: tuple[str, ...],
    mesh: dmesh.Mesh | None,
) -> DolfinxModel:
    """On the user's `mesh`, or on the one that the experiment came from, or else on a new one."""
    plate = experiment.model is Model.PLATE
    model = Model.WEDGE if plate else experiment.model
    fitted = extrude(experiment.mesh, experiment.thickness) if plate else experiment.mesh
    if mesh is None and isinstance(experiment.home, Home):
        mesh = experiment.home.mesh
    if mesh is None:
        mesh = distribute(fitted)
        cells = np.asarray(mesh.topology.original_cell_index)
    else:
        cells, laws = _same_cells(mesh, experiment), laws.turned(experiment.placement.rotation[:2, :2].T)
    local = np.arange(len(cells), dtype=np.int32)
    tags = dmesh.meshtags(mesh, mesh.topology.dim, local, labels[cells].astype(np.int32))
    laws = laws.compact()
    by_cell = laws[labels] if factors is None else laws[labels].times(factors)
    values = np.hstack([by_cell.coefficients, by_cell.parameters])
    cell_laws = fem.Function(fem.functionspace(mesh, ("DG", 0, (values.shape[1],))), name="coefficients")
    cell_laws.x.array.reshape(len(cells), -1)[cell_laws.function_space.dofmap.list.ravel()] = values[cells]
    rule = rule_for(fitted.element, model, experiment.quadrature).metadata
    dx = ufl.Measure("dx", domain=mesh, subdomain_data=tags, metadata=rule)
    thickness = experiment.thickness if experiment.model.components == 2 else 1.0
    return DolfinxModel(mesh, tags, dx, thickness, rates, Kinematics(model), laws, cell_laws)


def _same_cells(mesh: dmesh.Mesh, experiment: Experiment) -> Ints:
    """The fitted cell that each of this rank's is, ghosts included."""
    if not isinstance(mesh, dmesh.Mesh):
        raise InputError(f"mesh: must be a dolfinx.mesh.Mesh, and is a {type(mesh).__name__}")
    fitted, count = experiment.mesh, len(experiment.mesh.element.shape.places)
    shape = WEDGE if experiment.model is Model.PLATE else fitted.element.shape
    places = experiment.placement.apply(fitted.points[fitted.cells[:, :count]].mean(axis=1))
    gaps, cells = KDTree(places).query(
        mesh.geometry.x[mesh.geometry.dofmaps[0][:, : len(shape.places)]].mean(axis=1)
    )
    if mesh.basix_cell().name != shape.name or on_any_rank(
        mesh.comm, bool(np.any(gaps > 1e-3 * fitted.spacing))
    ):
        raise InputError(
            f"mesh: its cells are not the {shape.plural} that were fitted. For other cells, use "
            "energy(F, material=k) of to_dolfinx()"
        )
    return np.asarray(cells)
