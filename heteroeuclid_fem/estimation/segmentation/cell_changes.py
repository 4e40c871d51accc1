"""How χ² answers to a change of law in many single cells, without forming the dense matrix."""

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimation.columns import FrameColumns
from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.iteration import Iteration
from heteroeuclid_fem.estimation.linearisation import Linearisation
from heteroeuclid_fem.estimation.observation.observation import INTERIOR
from heteroeuclid_fem.estimation.quadratic import solve_scaled
from heteroeuclid_fem.support.arrays import Floats, Ints


class CellChanges:
    """χ²/2 ≈ const + gradientᵀx + xᵀ H x / 2, where x[k] adds `laws[k]` to the coefficients of `cells[k]`.

    The laws in use, and all other unknowns, are refitted as x changes. This χ² has no temperature.
    """

    def __init__(self, iteration: Iteration, cells: Ints, laws: Floats) -> None:
        self._iteration, equations = iteration, iteration.equations
        best = equations.best
        self._refitted = np.where(equations.kinds == Unknown.LAW, best > 0, equations.prior_sd > 0)
        prior = np.diag(equations.prior_sd[self._refitted] ** -2.0)
        hessian = equations.chi2.hessian[np.ix_(self._refitted, self._refitted)] + prior
        self._refit_inverse = solve_scaled(hessian, np.eye(len(prior))) / equations.temperature
        self._nodal: dict[int, sparse.csc_array] = {}
        """For this rank's frames: the nodal forces of each change."""

        def prepared(number: int, frame: FrameColumns) -> tuple[Floats, Floats]:
            body = frame.linear.body
            assert frame.stresses is not None
            by_cell = frame.stresses.reshape(-1, body.points_per_cell, *frame.stresses.shape[1:])
            change = np.einsum("kt,kptc->kpc", laws, by_cell[cells])
            self._nodal[number] = nodal = body.cell_forces(change, cells)
            gradient = nodal.T @ frame.by_stiffness(iteration.correction(number, frame, best))
            return gradient, _strain_effect(frame.linear, cells * body.points_per_cell, change.mean(axis=1))

        gradients, effects = zip(*iteration.columns.map(prepared), strict=True)
        self.gradient: Floats = np.sum(gradients, axis=0)
        self.strain_effects: Floats = np.hstack(effects)
        """Changes × components of each frame."""

    @property
    def diagonal(self) -> Floats:
        """About that of H."""
        return np.sum(self.strain_effects**2, axis=1)

    def make(self, x: Floats) -> None:
        """Let the iteration's misfits have these changes."""
        self._iteration.add_forces(lambda number: self._nodal[number] @ x)

    def hessian_times(self, x: Floats) -> Floats:
        iteration, changed = self._iteration, {}

        def products(number: int, frame: FrameColumns) -> Floats:
            changed[number] = frame.of_stiffness(self._nodal[number] @ x)
            return frame.linear.products(frame.columns, changed[number])[1:, 0]

        def product(number: int, frame: FrameColumns) -> Floats:
            refitted = frame.columns.column(np.append(0.0, -refit[iteration.normal.unknowns[number]]))
            return self._nodal[number].T @ frame.by_stiffness(frame.linear.respond(changed[number], refitted))

        pull, refit = np.zeros((2, len(self._refitted)))
        for unknowns, own in zip(iteration.normal.unknowns, iteration.columns.map(products), strict=True):
            pull[unknowns] += own
        refit[self._refitted] = self._refit_inverse @ pull[self._refitted]
        return np.sum(iteration.columns.map(product), axis=0)


def _strain_effect(linear: Linearisation, points: Ints, stress: Floats) -> Floats:
    """The displacement gradient that a change of stress at each point is worth, in standard deviations."""
    body, tangent = linear.body, linear.tangent[points]
    # A rotation costs no stress, so the tangent alone may be singular.
    shear = 0.25 * tangent[:, 1, 1] ** 2 + 1e-6 * tangent[:, 0, 0] ** 2
    normal = tangent @ tangent + shear[:, None, None] * np.eye(body.width)
    strain = np.linalg.solve(normal, tangent @ stress[:, :, None])[:, :, 0]
    noise = linear.frame.variances.noise[INTERIOR] / body.mesh.spacing
    return 0.6 * strain / np.sqrt(linear.variance[points] / body.points_per_cell + noise**2)[:, None]
