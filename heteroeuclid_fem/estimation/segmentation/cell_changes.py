"""How χ² answers to a change of law in many single cells, without forming the dense matrix."""

import numpy as np
from scipy import sparse

from heteroeuclid_fem.estimation.columns import FrameColumns
from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.iteration import Iteration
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
        self._jacobians = [_Jacobian(iteration, frame, cells, laws) for frame in iteration.frames]
        self.strain_effects = [jacobian.strain_effect() for jacobian in self._jacobians]
        pairs = zip(self._jacobians, iteration.corrections(best), strict=True)
        self.gradient = np.sum(
            [jacobian.transposed_times(own.multipliers[:, 0]) for jacobian, own in pairs], axis=0
        )

    @property
    def diagonal(self) -> Floats:
        """About that of H."""
        return np.sum([np.sum(effect**2, axis=1) for effect in self.strain_effects], axis=0)

    def forces(self, x: Floats) -> list[Floats]:
        return [jacobian.times(x) for jacobian in self._jacobians]

    def hessian_times(self, x: Floats) -> Floats:
        frames = list(zip(self._iteration.frames, self._iteration.unknowns, self.forces(x), strict=True))
        pull, refit = np.zeros((2, len(self._refitted)))
        for frame, unknowns, forces in frames:
            pull[unknowns] += (forces[:, 0] @ frame.response.multipliers)[1:]
        refit[self._refitted] = self._refit_inverse @ pull[self._refitted]
        product = np.zeros(len(x))
        for (frame, unknowns, forces), jacobian in zip(frames, self._jacobians, strict=True):
            multipliers = frame.linear.respond(forces).multipliers[:, 0]
            multipliers -= frame.response.multipliers @ np.append(0.0, refit[unknowns])
            product += jacobian.transposed_times(multipliers)
        return product


class _Jacobian:
    """Of one frame's equations, by the changes."""

    def __init__(self, iteration: Iteration, frame: FrameColumns, cells: Ints, laws: Floats) -> None:
        self._frame, state = frame, iteration.state
        body = state.body
        self._points = points = cells[:, None] * body.points_per_cell + np.arange(body.points_per_cell)
        stresses = iteration.response.stresses(frame.linear.frame)
        change = (laws[:, None, None, :] @ stresses[points])[:, :, 0]
        self._mean_stress = change.mean(axis=1)
        rows = (points[:, :, None] * body.width + np.arange(body.width)).ravel()
        starts = np.arange(len(cells) + 1) * body.points_per_cell * body.width
        stress = sparse.csc_array((change.ravel(), rows, starts), (body.divergence.shape[1], len(cells)))
        self._nodal = body.divergence @ stress

    def times(self, x: Floats) -> Floats:
        """As one column."""
        return self._frame.scale_free(self._nodal @ x[:, None])

    def transposed_times(self, multipliers: Floats) -> Floats:
        return self._nodal.T @ self._frame.scale_free_transposed(multipliers)

    def strain_effect(self) -> Floats:
        """The displacement gradient that each change is worth, in standard deviations."""
        linear, points = self._frame.linear, self._points[:, 0]
        body, tangent = linear.body, linear.tangent[points]
        # A rotation costs no stress, so the tangent alone may be singular.
        shear = 0.25 * tangent[:, 1, 1] ** 2 + 1e-6 * tangent[:, 0, 0] ** 2
        normal = tangent @ tangent + shear[:, None, None] * np.eye(body.width)
        strain = np.linalg.solve(normal, tangent @ self._mean_stress[:, :, None])[:, :, 0]
        noise = linear.frame.variances.noise[INTERIOR] / body.mesh.spacing
        return 0.6 * strain / np.sqrt(linear.variance[points] / body.points_per_cell + noise**2)[:, None]
