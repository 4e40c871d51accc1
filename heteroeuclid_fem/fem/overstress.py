"""Carry an isochoric stress between the deformed state and the reference, in which its history adds up.

A stress in the reference is S̄ of `laws.relaxation`, as the six entries of its lower triangle.
"""

import numpy as np
import ufl
from ufl.core.expr import Expr

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.support.arrays import Floats

_ROWS, _COLUMNS = np.tril_indices(3)
_PLACES = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])
_STEP = 1e-6


def pull_back(kinematics: Kinematics, grad_u: Floats) -> Floats:
    """Points × components × 6: the matrix that takes an isochoric first Piola-Kirchhoff stress to S̄."""
    F, (rows, columns) = kinematics.gradients(grad_u), np.array(kinematics.entries).T
    kirchhoff = np.zeros((len(F), len(rows), 3, 3))
    kirchhoff[:, np.arange(len(rows)), rows] = F.mT[:, columns]
    # Its symmetry gives the entries that a sheet's stress leaves out.
    kirchhoff = kirchhoff[:, :, _ROWS, _COLUMNS][:, :, _PLACES]
    if kinematics.model is Model.PLANE_STRAIN:
        kirchhoff[:, :, 2, 2] -= np.trace(kirchhoff, axis1=2, axis2=3)
    inverse = np.linalg.inv(_isochoric(F))[:, None]
    return (inverse @ _deviator(kirchhoff) @ inverse.mT)[:, :, _ROWS, _COLUMNS]


def push_forward(kinematics: Kinematics, grad_u: Floats) -> Floats:
    """Points × 6 × components: the matrix of the way back, P = ∂(S̄ : C̄ / 2)/∂F."""
    F, (rows, columns) = kinematics.gradients(grad_u), np.array(kinematics.entries).T
    shape = _isochoric(F)
    # What the pressure takes off: the mean stress, or in plane stress that through the thickness.
    through = np.eye(3)[2] if kinematics.model is Model.PLANE_STRESS else np.full(3, 1 / 3)
    pressures = ((shape.mT * through) @ shape)[:, _ROWS, _COLUMNS] * (1 + (_ROWS != _COLUMNS))
    direct = shape[:, rows] / np.cbrt(np.linalg.det(F))[:, None, None]
    found = np.einsum("pck,skc->psc", direct, np.eye(6)[:, _PLACES][:, :, columns])
    return found - pressures[:, :, None] * np.linalg.inv(F)[:, None, columns, rows]


def remembered_tangent(kinematics: Kinematics, grad_u: Floats, remembered: Floats) -> Floats:
    """Points × components × components: how the stress of a fixed S̄ changes with the gradient."""
    steps = _STEP * np.eye(grad_u.shape[1] + 1, grad_u.shape[1], -1)
    now, *others = (remembered[:, None] @ push_forward(kinematics, grad_u + step) for step in steps)
    tangent = (np.hstack(others) - now) / _STEP
    return (tangent + tangent.mT) / 2


def remembered_energy(F: Expr, remembered: Expr) -> Expr:
    """S̄ : C̄ / 2, whose derivative is the stress of a fixed S̄."""
    tensor = ufl.as_matrix([[remembered[place] for place in row] for row in _PLACES.tolist()])
    return ufl.det(F) ** (-2 / 3) * ufl.inner(tensor, F.T * F) / 2


def _isochoric(F: Floats) -> Floats:
    return F / np.cbrt(np.linalg.det(F))[..., None, None]


def _deviator(tensors: Floats) -> Floats:
    return tensors - np.trace(tensors, axis1=-2, axis2=-1)[..., None, None] / 3 * np.eye(3)
