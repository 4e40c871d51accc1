"""A sheet of springs with multiplicative Maxwell branches, in incompressible plane stress.

It shares no mechanics with the package. A branch is neo-Hookean on the elastic part of F, and its inelastic
metric follows the update of Shutov, Landgraf and Ihlemann (2013).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from heteroeuclid_fem.experiment.mesh import Mesh


@dataclass(frozen=True)
class Rubber:
    mu: float
    """At rest."""
    branches: tuple[tuple[float, float], ...] = ()
    """Each a modulus and a time."""
    second: float = 0.0
    """The share of μ that comes from Ĩ2."""
    damage: float = 0.0
    """Ogden and Roxburgh's Mullins effect: the share of the stress that unloading can take away."""


def pulled(
    mesh: Mesh, labels: np.ndarray, rubbers: Sequence[Rubber], times: np.ndarray, travels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Times × nodes × 2, and the force for each mm of thickness. The ends along y are clamped."""
    sheet, y = _Sheet(mesh, labels, rubbers), mesh.points[:, 1]
    low, high = np.isclose(y, y.min()), np.isclose(y, y.max())
    free, u = np.repeat(~(low | high), 2), np.zeros((len(y), 2))
    moves, forces = [], []
    for duration, travel in zip(np.diff(times, prepend=0.0), travels, strict=True):
        shift = np.outer(high, [0, travel - u[high, 1][0]]).ravel()
        for _ in range(25):
            nodal, stiffness = sheet.linearised(u, duration)
            if not shift.any() and np.abs(nodal[free]).max() < 1e-7:
                break
            shift[free] = spsolve(stiffness[free][:, free], -(nodal + stiffness @ shift)[free])
            u, shift = u + shift.reshape(u.shape), 0 * shift
        else:
            raise RuntimeError("no equilibrium")
        sheet.commit(u, duration)
        moves.append(u)
        forces.append(nodal.reshape(u.shape)[high, 1].sum())
    return np.array(moves), np.array(forces)


class _Sheet:
    def __init__(self, mesh: Mesh, labels: np.ndarray, rubbers: Sequence[Rubber]) -> None:
        corners, count = mesh.points[mesh.cells], len(mesh.cells)
        slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]) @ [[-1, 1, 0], [-1, 0, 1]]
        cell, i, j, node = np.indices((count, 2, 2, 3)).reshape(4, -1)
        self._gradient = sparse.csr_array(
            (slopes[cell, j, node], (4 * cell + 2 * i + j, 2 * mesh.cells[cell, node] + i))
        )
        self._divergence = self._gradient.T @ sparse.diags_array(np.repeat(mesh.sizes, 4))
        most = max(len(own.branches) for own in rubbers)
        table = np.array([[*own.branches, *[(0, 1)] * (most - len(own.branches))] for own in rubbers])
        self._moduli, self._times = table.reshape(len(rubbers), most, 2)[labels].T
        self._mu, self._second, self._damage = np.array(
            [(own.mu, own.second, own.damage) for own in rubbers]
        )[labels].T
        self._inelastic, self._largest = np.tile(np.eye(2), (most, count, 1, 1)), np.zeros(count)

    def linearised(self, u: np.ndarray, duration: float) -> tuple[np.ndarray, sparse.csr_array]:
        F = self._deformation(u)
        stress = self._stress(F, duration).reshape(-1, 4)
        steps = 1e-7 * np.eye(4).reshape(4, 2, 2)
        tangent = (
            np.stack([self._stress(F + step, duration).reshape(-1, 4) - stress for step in steps], axis=2)
            / 1e-7
        )
        blocks = sparse.bsr_array((tangent, np.arange(len(F)), np.arange(len(F) + 1)))
        return self._divergence @ stress.ravel(), sparse.csr_array(self._divergence @ blocks @ self._gradient)

    def commit(self, u: np.ndarray, duration: float) -> None:
        F = self._deformation(u)
        self._inelastic = self._flowed(F, duration)[0]
        self._largest = np.maximum(self._largest, _strain(F))

    def _deformation(self, u: np.ndarray) -> np.ndarray:
        return np.eye(2) + (self._gradient @ u.ravel()).reshape(-1, 2, 2)

    def _flowed(self, F: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
        """The inelastic metric in the plane, and through the thickness."""
        rate = np.expm1(duration / self._times)
        plane = self._inelastic + rate[..., None, None] * (F.mT @ F)
        through = 1 / np.linalg.det(self._inelastic) + rate / np.linalg.det(F) ** 2
        size = np.cbrt(np.linalg.det(plane) * through)
        return plane / size[..., None, None], through / size

    def _stress(self, F: np.ndarray, duration: float) -> np.ndarray:
        b, thin, unit = F @ F.mT, np.linalg.det(F)[:, None, None] ** -2.0, np.eye(2)
        mu, second = self._mu[:, None, None], self._second[:, None, None]
        cauchy = mu * (1 - second) * (b - thin * unit) - mu * second * (np.linalg.inv(b) - unit / thin)
        spared = (self._largest - _strain(F)).clip(min=0) / (0.3 * self._largest + 1e-3)
        cauchy *= 1 - (self._damage * np.tanh(spared))[:, None, None]
        for modulus, plane, through in zip(self._moduli, *self._flowed(F, duration), strict=True):
            cauchy += modulus[:, None, None] * (
                F @ np.linalg.inv(plane) @ F.mT - thin / through[:, None, None] * unit
            )
        return cauchy @ np.linalg.inv(F).mT


def _strain(F: np.ndarray) -> np.ndarray:
    return np.sum(F**2, axis=(1, 2)) + np.linalg.det(F) ** -2.0 - 3
