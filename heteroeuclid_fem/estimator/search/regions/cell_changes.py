"""How χ² answers to a change of law in many single cells, without forming the dense matrix."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimator.model.context import FrameContext
from heteroeuclid_fem.estimator.model.linearisation import Linearisation
from heteroeuclid_fem.estimator.model.observation.observation import INTERIOR
from heteroeuclid_fem.estimator.model.quadratic import solve_scaled
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.solver.frame_system import FrameSystem
from heteroeuclid_fem.estimator.solver.step import completed
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Floats, Ints


class CellChanges:
    """χ²/2 ≈ const + gradientᵀx + xᵀ H x / 2, where x[k] makes one change to the law of `cells[k]`.

    The laws in use, and all other unknowns, are refitted as x changes. This χ² is not weighted.
    """

    def __init__(self, system: System, cells: Ints, stresses: Callable[[FrameContext], Floats]) -> None:
        """`stresses` gives those of the changes in a frame, as changes × points of a cell × components."""
        self._system, move = system, best_weights(system)
        best, (hessian, present) = (
            completed(system, move.materials, move.amplitudes),
            system.hessian(move.amplitudes),
        )
        self._refitted = present & ((best > 0) | ~system.where(lambda block: block is system.laws))
        hessian = hessian[np.ix_(self._refitted, self._refitted)]
        self._refit_inverse = solve_scaled(hessian, np.eye(len(hessian))) * system.state.weight
        self._nodal: dict[int, sparse.csc_array] = {}
        """For this rank's frames: the nodal forces of each change."""

        def prepared(number: int, frame: FrameSystem) -> tuple[Floats, Floats]:
            body, change = frame.linear.body, stresses(frame.frame)
            self._nodal[number] = nodal = body.cell_forces(change, cells)
            gradient = nodal.T @ frame.by_stiffness(system.correction(number, frame, best))
            return gradient, _strain_effect(frame.linear, cells * body.points_per_cell, change.mean(axis=1))

        gradients, effects = zip(*system.frames.map(prepared), strict=True)
        self.gradient: Floats = np.sum(gradients, axis=0)
        self.strain_effects: Floats = np.hstack(effects)
        """Changes × components of each frame."""

    @property
    def diagonal(self) -> Floats:
        """About that of H."""
        return np.sum(self.strain_effects**2, axis=1)

    def made(self, x: Floats) -> System:
        """The system whose misfits have these changes."""
        return self._system.stiffened(lambda number: self._nodal[number] @ x)

    def hessian_times(self, x: Floats) -> Floats:
        system, changed = self._system, {}

        def products(number: int, frame: FrameSystem) -> Floats:
            changed[number] = frame.of_stiffness(self._nodal[number] @ x[:, None])
            return frame.linear.products(frame.columns, changed[number])[1:, 0]

        def product(number: int, frame: FrameSystem) -> Floats:
            refitted = frame.columns.column(np.append(0.0, -refit[frame.summary.unknowns]))
            return self._nodal[number].T @ frame.by_stiffness(frame.linear.respond(changed[number], refitted))

        pull, refit = np.zeros((2, len(self._refitted)))
        for summary, products_of_frame in zip(system.summaries, system.frames.map(products), strict=True):
            pull[summary.unknowns] += products_of_frame
        refit[self._refitted] = self._refit_inverse @ pull[self._refitted]
        return np.sum(system.frames.map(product), axis=0)


def _strain_effect(linear: Linearisation, points: Ints, stress: Floats) -> Floats:
    """The displacement gradient that a change of stress at each point is worth, in standard deviations."""
    body, tangent = linear.body, linear.tangent[points]
    # A rotation costs no stress, so the tangent alone may be singular.
    shear = 0.25 * tangent[:, 1, 1] ** 2 + 1e-6 * np.square(tangent).max(axis=(1, 2)) + 1e-300
    normal = tangent @ tangent + shear[:, None, None] * np.eye(body.width)
    strain = np.linalg.solve(normal, tangent @ stress[:, :, None])[:, :, 0]
    noise = linear.frame.variances.noise[INTERIOR] / body.mesh.spacing
    return 0.6 * strain / np.sqrt(linear.variance[points, 0] / body.points_per_cell + noise**2)[:, None]
