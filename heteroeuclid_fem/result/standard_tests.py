"""Each material in the laboratory's standard tests, with its band."""

import numpy as np

from heteroeuclid_fem.fem.standard_tests import standard_test
from heteroeuclid_fem.laws.modes import MODES
from heteroeuclid_fem.result.curves import bands
from heteroeuclid_fem.result.record import Record, StandardTests, seen_gradients

_DRAWS = 250
_STEPS = 16
"""On each side of the unloaded state."""
_BEYOND = 1.3
"""How far the tests go, in logarithmic strains seen. Far extrapolation would dwarf what was measured."""


def standard_tests(result: Record) -> StandardTests:
    seen = seen_gradients(result.evidence.gradients, result.labels >= 0)
    strain = np.quantile(np.abs(np.log(np.linalg.svd(seen, compute_uv=False))).max(axis=1), 0.9)
    stretches = np.exp(max(_BEYOND * strain, 0.02) * np.linspace(-1, 1, 2 * _STEPS + 1))
    laws = result.in_input_axes(result.laws)
    draws = result.in_input_axes(result.ensemble[:: max(len(result.draws) // _DRAWS, 1)])
    printed = [standard_test(laws, mode, stretches, result.incompressible) for mode in MODES]
    drawn = [
        standard_test(draws, mode, stretches, result.incompressible, near)
        for mode, near in zip(MODES, printed, strict=True)
    ]
    return StandardTests(
        stretches,
        np.stack([test.gradients for test in printed], axis=1),
        np.stack([bands(test.energy) for test in drawn], axis=1),
        np.stack([bands(test.stress) for test in drawn], axis=1),
    )
