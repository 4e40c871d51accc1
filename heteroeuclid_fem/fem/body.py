"""Strains from displacements, and nodal forces from stresses, on a distributed mesh."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la

from heteroeuclid_fem.arrays import Floats
from heteroeuclid_fem.fem.compiler import compile_form
from heteroeuclid_fem.fem.domain import Domain, NodalSpace
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.share import Share
from heteroeuclid_fem.specimen.experiment import Experiment


class Body:
    """An experiment's mesh, ready for assembly.

    A "point" is a quadrature point; they are numbered cell by cell. A nodal vector is flat, node by node.
    """

    def __init__(self, experiment: Experiment, quadrature: str = "c3d6") -> None:
        self.mesh = experiment.mesh
        self.kinematics = Kinematics(experiment.model, quadrature)
        self.domain = Domain(self.mesh, self.kinematics, experiment.thickness)
        self.components = experiment.model.components
        self.size = self.components * len(self.mesh.points)
        self.width = len(self.kinematics.entries)
        self.points_per_cell = len(self.kinematics.points)
        self.point_cells = np.repeat(np.arange(len(self.mesh.cells)), self.points_per_cell)
        self._nodal = NodalSpace(self.domain, self.components)
        self._stress = self.domain.point_function(self.width)
        virtual = self.domain.strain(ufl.TestFunction(self._nodal.space))
        self._force_form = compile_form(self.domain.integral(ufl.dot(self._stress, virtual)))
        self._force = fem.Function(self._nodal.space).x

    def strain(self, displacement: Floats) -> Floats:
        """Points × strain components."""
        return self.share.whole(self.share.strains(displacement.reshape(-1, 1))[:, :, 0])

    def forces(self, stress: Floats) -> Floats:
        """Assemble the nodal forces of a stress at every point."""
        self._stress.x.array[:] = stress[self.domain.points].ravel()
        self._force.array[:] = 0
        fem.assemble_vector(self._force.array, self._force_form)
        self._force.scatter_reverse(la.InsertMode.add)
        return self._nodal.whole(self._force.array.reshape(-1, self.components)).ravel()

    def columns(self, stresses: Floats, shares: Floats) -> Floats:
        """The equilibrium matrix A: one column of nodal forces for each region and, within it, each term.

        `stresses` is points × terms × components, and `shares` is cells × regions.
        """
        terms = stresses.shape[1]
        matrix = np.empty((self.size, shares.shape[1] * terms), order="F")
        for region, share in enumerate(shares.T):
            weight = share[self.point_cells, None]
            for term in range(terms):
                matrix[:, region * terms + term] = self.forces(weight * stresses[:, term])
        return matrix

    @cached_property
    def share(self) -> Share:
        return Share(self.domain, self._nodal)

    @cached_property
    def point_volumes(self) -> Floats:
        return self.share.whole(self.share.volumes)
