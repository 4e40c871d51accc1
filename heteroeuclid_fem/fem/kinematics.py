"""How F follows from the nodal values: all that differs between the models.

Each model has a vector `grad_u`, which is linear in the displacement and holds the entries of F − I that
the model does not fix. Its conjugate holds those of the first Piola-Kirchhoff stress.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.quadrature import GAUSS
from heteroeuclid_fem.support.arrays import Floats

_IN_PLANE = ((0, 0), (0, 1), (1, 0), (1, 1))


@dataclass(frozen=True)
class Kinematics:
    model: Model

    @property
    def entries(self) -> tuple[tuple[int, int], ...]:
        """The place in F of each component of `grad_u`."""
        if self.model.components == 2:
            return _IN_PLANE
        if self.model is Model.PLATE:
            return (*_IN_PLANE, (2, 0), (2, 1), (2, 2))
        return tuple((i, j) for i in range(3) for j in range(3))

    def grad_u(self, u: Expr, thickness: Expr) -> Expr:
        gradient = ufl.grad(u)
        if self.model is not Model.PLATE:
            return ufl.as_vector([gradient[entry] for entry in self.entries])
        # uz grows linearly from the mid-plane, so the two Gauss points mirror each other, and one will do.
        through = [GAUSS * gradient[2, 0], GAUSS * gradient[2, 1], 2 * u[2] / thickness]
        return ufl.as_vector([*(gradient[entry] for entry in _IN_PLANE), *through])

    def deformation_gradient(self, grad_u: Expr) -> Expr:
        F = np.eye(3).tolist()
        for component, (i, j) in enumerate(self.entries):
            F[i][j] = F[i][j] + grad_u[component]
        if self.model is Model.PLANE_STRESS:
            F[2][2] = 1 / (F[0][0] * F[1][1] - F[0][1] * F[1][0])
        return ufl.as_matrix(F)

    def gradients(self, grad_u: Floats) -> Floats:
        """`deformation_gradient` for an array of such vectors."""
        F = np.tile(np.eye(3), (*grad_u.shape[:-1], 1, 1))
        rows, columns = zip(*self.entries, strict=True)
        F[..., rows, columns] += grad_u
        if self.model is Model.PLANE_STRESS:
            F[..., 2, 2] = 1 / self.size_ratio(grad_u)
        return F

    def size_ratio(self, grad_u: Floats) -> Floats:
        """The determinant of the part of F that `grad_u` holds. It must stay positive."""
        if len(self.entries) == 9:
            return np.linalg.det(grad_u.reshape(*grad_u.shape[:-1], 3, 3) + np.eye(3))
        area = (1 + grad_u[..., 0]) * (1 + grad_u[..., 3]) - grad_u[..., 1] * grad_u[..., 2]
        return area * (1 + grad_u[..., 6]) if self.model is Model.PLATE else area
