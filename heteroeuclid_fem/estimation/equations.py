"""The small dense least-squares problem that all frames add up to."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from heteroeuclid_fem.estimation.quadratic import Quadratic, solve_scaled
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


class Unknown(IntEnum):
    LAW = 0
    GRADING = 1
    """The weight of a smooth mode of the stiffness."""
    LAYER = 2
    SHAPE = 3
    WINDOW = 4
    CAMERA = 5
    DRIFT = 6
    READING = 7
    """The error of a force."""
    GRIP = 8
    """The weight of one of `load_cells.grip_modes`."""
    MISHAP = 9
    LOG_NOISE = 10
    """The error of a force that the log's own noise gives, in sds."""
    OVERSTRESS = 11
    """How a material's overstress departs from Simo's form, for each unit of strain."""


_CONVINCING = {Unknown.GRADING: 12.0, Unknown.READING: 4.0}
"""A learnt prior variance is used only where it raises the log evidence by this much."""


@dataclass(frozen=True, eq=False)
class Equations:
    chi2: Quadratic
    """Divided by the temperature, and with the priors that are not learnt, but for those of the laws."""
    kinds: Ints
    scales: Floats
    """For a coefficient, the value at which its term alone would carry its material's stress.
    For an unknown whose prior is learnt, the largest sd. For the others, infinity."""
    temperature: float
    """The discrepancy is alike in many cells and frames, so it does not average out as χ² assumes."""
    scatter_price: float = 0.0
    """What a scatter of the readings must gain in log evidence, beyond the usual."""
    usual: Floats | None = None
    """Columns of the laws' unknowns, with unit scales: all that may vary while a prior is learnt. A law of
    any shape could follow the scatter of the forces."""

    @cached_property
    def prior_sd(self) -> Floats:
        """Broad for the coefficients. Where it is learnt from the evidence, it may be 0."""
        chi2, kinds, scales = self._usual
        sd = np.where(kinds == Unknown.LAW, 3 * scales, 0.03 * scales)
        for kind in (Unknown.GRADING, Unknown.READING, Unknown.GRADING):
            if (mine := (kinds == kind) & (scales > 0)).any():
                # A law that wants a negative coefficient must not put the blame on the forces or a grading.
                used = (sd > 0) | mine
                others = chi2.with_prior(np.where(mine | (sd == 0), np.inf, sd)).restricted(used)
                scale, gain = others.eliminated(~mine[used]).likeliest_scale(scales[mine], 1.0)
                price = _CONVINCING[kind] + self.scatter_price * (kind == Unknown.READING)
                sd[mine] = scale * scales[mine] * (gain > price)
        whole = 3 * self.scales
        whole[self._open & (self.kinds != Unknown.LAW)] = sd[kinds != Unknown.LAW]
        return whole

    @cached_property
    def laws(self) -> Quadratic:
        """As a function of the coefficients alone, without their prior."""
        sd, is_law = self.prior_sd[self._open], self.kinds[self._open] == Unknown.LAW
        joint = self._reduced.with_prior(np.where(is_law | (sd == 0), np.inf, sd)).restricted(sd > 0)
        return joint.eliminated(~is_law[sd > 0])

    @cached_property
    def best(self) -> Floats:
        """The most probable value of every unknown."""
        return self.completed(
            self.laws.with_prior(self.prior_sd[self.kinds == Unknown.LAW]).non_negative_minimum()
        )

    def completed(self, coefficients: Floats) -> Floats:
        """The coefficients, with the other unknowns at their best for them."""
        sd, is_law = self.prior_sd, self.kinds == Unknown.LAW
        values, free = np.where(sd > 0, self.chi2.centre, 0.0), (sd > 0) & ~is_law
        values[is_law] = coefficients
        joint = self.chi2.with_prior(np.where(free, sd, np.inf))
        gradient = joint.gradient + joint.hessian @ (values - joint.centre)
        values[free] = Quadratic(
            values[free], joint.hessian[np.ix_(free, free)], gradient[free], 0.0
        ).minimum()
        return values

    def without(self, kind: Unknown) -> "Equations":
        kept = self.kinds != kind
        return replace(
            self, chi2=self.chi2.restricted(kept), kinds=self.kinds[kept], scales=self.scales[kept]
        )

    def smooth_gains(self) -> Floats:
        """The fall in χ² from each smooth mode of the stiffness in turn. Chance gives 1."""
        chi2, kinds, scales = self._usual
        sd = np.where(kinds == Unknown.GRADING, np.inf, np.where(kinds == Unknown.LAW, 3, 1) * scales)
        smooth = chi2.with_prior(sd).eliminated(kinds != Unknown.GRADING)
        values, axes = np.linalg.eigh(smooth.hessian)
        root = np.linalg.cholesky((axes * (np.abs(values) + 1e-12 * values.max() + 1)) @ axes.T)
        return np.linalg.solve(root, smooth.gradient - smooth.hessian @ smooth.centre) ** 2

    @cached_property
    def _open(self) -> Bools:
        return np.isfinite(self.scales)

    @cached_property
    def _usual(self) -> tuple[Quadratic, Ints, Floats]:
        """`_reduced` in the usual laws, with the kinds and scales of its unknowns."""
        chi2, kinds, scales = self._reduced, self.kinds[self._open], self.scales[self._open]
        if self.usual is None:
            return chi2, kinds, scales
        others, count = kinds != Unknown.LAW, self.usual.shape[1]
        centre = np.append(
            np.linalg.lstsq(self.usual, chi2.centre[~others], rcond=1e-6)[0], chi2.centre[others]
        )
        return (
            chi2.substituted(block_diag(self.usual, np.eye(others.sum())), centre),
            np.append(np.full(count, Unknown.LAW), kinds[others]),
            np.append(np.ones(count), scales[others]),
        )

    @cached_property
    def _reduced(self) -> Quadratic:
        return self.chi2.eliminated(~self._open)


def with_mimicked(data: Quadratic, kinds: Ints, changes: Floats) -> Quadratic:
    """Inner equilibrium may see unknowns that differ by about these columns from those of the forces."""
    modes, forces = changes.copy(), np.isin(kinds, [Unknown.READING, Unknown.GRIP])
    modes[forces] = -solve_scaled(data.hessian[np.ix_(forces, forces)], data.hessian[forces] @ modes)
    cross = data.hessian @ modes
    solved = solve_scaled(
        modes.T @ cross + np.eye(modes.shape[1]), np.column_stack([cross.T, data.gradient @ modes])
    )
    return Quadratic(
        data.centre,
        data.hessian - cross @ solved[:, :-1],
        data.gradient - cross @ solved[:, -1],
        data.value - float(data.gradient @ modes @ solved[:, -1]),
    )
