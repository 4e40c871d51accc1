"""How χ² answers to a change of law in many single cells, without forming the dense matrix."""

import numpy as np
from scipy import sparse

from heteroeuclid_fem.arrays import Floats, Ints
from heteroeuclid_fem.auto.frame_fit import FrameFit
from heteroeuclid_fem.auto.normal_equations import solve_scaled
from heteroeuclid_fem.auto.observation import INTERIOR
from heteroeuclid_fem.auto.rounds import Round
from heteroeuclid_fem.auto.system import LAW


class CellChanges:
    """χ²/2 ≈ const + slopeᵀx + xᵀ H x / 2, where x[k] adds `laws[k]` to the coefficients of `cells[k]`.

    The laws in use, and the grading, are refitted as x changes.
    """

    def __init__(self, round_: Round, cells: Ints, laws: Floats) -> None:
        self._round = round_
        system = round_.system
        best = system.best
        self._refitted = np.where(system.kinds == LAW, best > 0, system.prior_sd > 0)
        prior = np.diag(system.prior_sd[self._refitted] ** -2.0)
        curvature = system.chi2.curvature[np.ix_(self._refitted, self._refitted)] + prior
        self._refit_inverse = solve_scaled(curvature, np.eye(len(prior)))
        self._jacobians = [_Jacobian(round_, frame, cells, laws) for frame in round_.frames]
        self.slope = np.zeros(len(cells))
        self.strain_effects = [jacobian.strain_effect() for jacobian in self._jacobians]
        for frame, unknowns, jacobian in zip(round_.frames, round_.unknowns, self._jacobians, strict=True):
            weights = np.append(1.0, (best - system.chi2.centre)[unknowns])
            self.slope += jacobian.transposed_times(frame.response.weighted @ weights)

    @property
    def diagonal(self) -> Floats:
        """About that of H."""
        return np.sum([np.sum(effect**2, axis=1) for effect in self.strain_effects], axis=0)

    def residuals(self, x: Floats) -> list[Floats]:
        return [jacobian.times(x) for jacobian in self._jacobians]

    def curvature_times(self, x: Floats) -> Floats:
        round_, residuals = self._round, self.residuals(x)
        refit = np.zeros(len(self._refitted))
        if self._refitted.any():
            for frame, unknowns, residual in zip(round_.frames, round_.unknowns, residuals, strict=True):
                refit[unknowns] += (residual[:, 0] @ frame.response.weighted)[1:]
            refit[self._refitted] = self._refit_inverse @ refit[self._refitted]
            refit[~self._refitted] = 0
        product = np.zeros(len(x))
        for frame, unknowns, residual, jacobian in zip(
            round_.frames, round_.unknowns, residuals, self._jacobians, strict=True
        ):
            weighted = frame.linear.respond(residual).weighted[:, 0]
            if self._refitted.any():
                weighted -= frame.response.weighted @ np.append(0.0, refit[unknowns])
            product += jacobian.transposed_times(weighted)
        return product


class _Jacobian:
    """Of one frame's equations, by the changes. Each rank holds the columns of its own cells."""

    def __init__(self, round_: Round, frame: FrameFit, cells: Ints, laws: Floats) -> None:
        self._linear = linear = frame.linear
        body, share = linear.body, linear.share
        first = share.first_points(cells)
        self._mine = first >= 0
        self._points = points = first[self._mine, None] + np.arange(body.points_per_cell)
        stresses = round_.specimen.stresses(frame.observation, round_.materials)
        change = (laws[self._mine, None, None, :] @ stresses[points])[:, :, 0]
        self._mean_stress = change.mean(axis=1)
        rows = (points[:, :, None] * body.width + np.arange(body.width)).ravel()
        starts = np.append(0, np.cumsum(self._mine)) * body.points_per_cell * body.width
        stress = sparse.csc_array((change.ravel(), rows, starts), (share.divergence.shape[1], len(cells)))
        self._nodal = share.divergence @ stress

    def times(self, x: Floats) -> Floats:
        """As one column."""
        return self._linear.observation.rows(self._linear.share.total(self._nodal @ x[:, None]))

    def transposed_times(self, weighted: Floats) -> Floats:
        linear = self._linear
        held, size = linear.observation.held, linear.body.size
        virtual = weighted[:size] * ~held + linear.observation.grips @ weighted[size:]
        return linear.share.total(self._nodal.T @ virtual)

    def strain_effect(self) -> Floats:
        """The strain that each change is worth, in standard deviations."""
        linear, body, points = self._linear, self._linear.body, self._points[:, 0]
        tangent = linear.tangent[points]
        # A rotation costs no stress, so the tangent alone may be singular.
        shear = 0.25 * tangent[:, 1, 1] ** 2 + 1e-6 * tangent[:, 0, 0] ** 2
        normal = tangent @ tangent + shear[:, None, None] * np.eye(body.width)
        strain = np.linalg.solve(normal, tangent @ self._mean_stress[:, :, None])[:, :, 0]
        noise = linear.observation.levels.noise[INTERIOR] / body.mesh.spacing
        variance = linear.slack[points] / body.points_per_cell + noise**2
        effect = np.zeros((len(self._mine), body.width))
        effect[self._mine] = 0.6 * strain / np.sqrt(variance)[:, None]
        return linear.share.total(effect)
