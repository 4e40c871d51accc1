"""Which test to do next: that which would narrow a material's law most.

The law is known by its stresses in the standard tests. Their logs and a new test's readings are taken as
jointly normal over the posterior's draws, which gives the band that is to be expected after that test.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from heteroeuclid_fem.experiment.findings import Finding, note
from heteroeuclid_fem.fem.standard_tests import standard_test
from heteroeuclid_fem.laws.modes import MODES, isochoric_gradients
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.materials import Material, NextTest
from heteroeuclid_fem.support.arrays import Floats

DRAWS = 400
CURVE_ACCURACY, SHAPE_ERROR = 0.03, 0.01
"""What a new test is expected to have, as shares: the sd of its scale, which is mostly that of its
thickness and of its strain; and that of a smooth error."""
_POINTS = 6
_LEAST_STRETCH, _SEEN = 1.1, 0.95
_FARTHEST = 3.0
"""A rare draw that locks or runs away counts as this factor off."""
_WORTH_IT, _NARROW = 0.5, 0.05
"""A test is worth a finding if it leaves this share of a band that is wider than that."""


@dataclass(frozen=True, eq=False)
class Spread:
    """Of one material's draws in the standard tests, as far as the Ĩ1 that it saw."""

    stretches: dict[str, float]
    angles: Sequence[float | None]
    """Of the pull, in degrees from x; None where the material has no fibres."""
    logs: Floats
    """Draws × modes × angles × points, about their means."""

    @staticmethod
    def of(draws: LawTable, seen: Floats, fibre_angles: Sequence[float], incompressible: bool) -> "Spread":
        stretches = {mode: stretch_like(seen, mode) for mode in MODES}
        angles = [round(angle + turn + 90) % 180 - 90.0 for angle in fibre_angles[:1] for turn in (0, 90)]
        stresses = np.array(
            [
                [
                    standard_test(
                        draws.turned(np.eye(2), -angle),
                        mode,
                        stretch ** np.linspace(1 / _POINTS, 1, _POINTS),
                        incompressible,
                    ).stress
                    for angle in angles or [0.0]
                ]
                for mode, stretch in stretches.items()
            ]
        )
        stresses = np.nan_to_num(np.moveaxis(stresses, 2, 0), nan=np.inf, posinf=1e30)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.nan_to_num(stresses / np.median(stresses, axis=0), nan=_FARTHEST)
        logs = np.log(ratios.clip(1 / _FARTHEST, _FARTHEST))
        return Spread(stretches, angles or [None], logs - logs.mean(axis=0))

    def band(self, readings: Floats | None = None) -> float:
        """Half of the 95 % band, as a mean share of the stress; after `readings`, if any.

        Those are draws × rows, in sds of their errors.
        """
        logs = self.logs.reshape(len(self.logs), -1) / np.sqrt(len(self.logs))
        variances = np.sum(logs**2, axis=0)
        if readings is not None:
            centred = (readings - readings.mean(axis=0)) / np.sqrt(len(readings))
            axes, values, _ = np.linalg.svd(centred, full_matrices=False)
            variances -= values**2 / (1 + values**2) @ (axes.T @ logs) ** 2
        return float(1.96 * np.sqrt(variances.clip(min=0)).mean())

    def next_tests(self, scatter: float = 0.0) -> tuple[NextTest, ...]:
        """Best first. A new specimen has its own stiffness, with the sd `scatter`."""
        gaps = np.abs(np.subtract.outer(*[np.arange(_POINTS)] * 2))
        errors = np.linalg.cholesky(CURVE_ACCURACY**2 + scatter**2 + SHAPE_ERROR**2 * 0.5**gaps)
        tests, now = [], self.band()
        for number, (mode, stretch) in enumerate(self.stretches.items()):
            bands = [
                self.band(np.linalg.solve(errors, logs.T).T) for logs in self.logs[:, number].swapaxes(0, 1)
            ]
            tests.append(NextTest(mode, stretch, self.angles[int(np.argmin(bands))], min(bands), now))
        return tuple(sorted(tests, key=lambda test: test.band))


def advice(materials: Sequence[Material]) -> Iterator[Finding]:
    for material in materials:
        for best in material.next_tests[:1]:
            if best.band_now > _NARROW and best.band < _WORTH_IT * best.band_now:
                yield note(
                    "next-test",
                    f"Material {material.label} would gain most from {best}. That should narrow its stress "
                    f"in the standard tests from ±{best.band_now:.0%} to ±{best.band:.0%}.",
                )


def stretch_like(seen: Floats, mode: str) -> float:
    """At which that test has the Ĩ1 that these gradients reach."""

    def first_invariant(F: Floats) -> Floats:
        return np.sum(F**2, axis=(1, 2)) / np.linalg.det(F) ** (2 / 3)

    def in_test(stretch: float) -> float:
        return float(first_invariant(isochoric_gradients(mode, np.array([stretch])))[0])

    reached = max(float(np.quantile(first_invariant(seen), _SEEN)), in_test(_LEAST_STRETCH))
    return round(brentq(lambda stretch: in_test(stretch) - reached, 1, reached), 2)
