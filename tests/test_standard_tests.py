"""`Result.stress` against closed forms, and against a minimiser of the energy written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from invented import build_result, invented_estimate
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import Model, Placement
from heteroeuclid_fem.laws.library import Library

STRETCHES = np.array([0.6, 1.0, 1.3, 2.5])


def result_with(model, library, coefficients, parameters=None, turn=0.0):
    estimate = invented_estimate(model, side=9, library=library)
    placement = Placement(Rotation.from_euler("z", turn, degrees=True).as_matrix())
    return build_result(
        replace(
            estimate,
            experiment=replace(estimate.experiment, placement=placement),
            samples=np.broadcast_to(coefficients, (4, 5, 2, len(coefficients))).astype(float),
            parameters=parameters and np.array(parameters, dtype=float),
        )
    )


def test_an_incompressible_mooney_rivlin_law():
    result, s = result_with(Model.PLANE_STRESS, Library(("C10", "C01")), [0.3, 0.1]), STRETCHES
    expected = {
        "uniaxial": 2 * (s - s**-2) * (0.3 + 0.1 / s),
        "planar": 2 * (s - s**-3) * 0.4,
        "equibiaxial": 2 * (s - s**-5) * (0.3 + 0.1 * s**2),
    }
    for mode, stress in expected.items():
        assert result.stress(mode, s) == pytest.approx(np.broadcast_to(stress, (20, 2, 4)), abs=1e-10)


@pytest.mark.parametrize("mode", ["uniaxial", "planar", "equibiaxial"])
@pytest.mark.parametrize("bulk", [None, 2.0, 600.0])
def test_the_free_stretches_have_the_least_energy(mode, bulk):
    """The mesh lies 10° askew, so the fibres are at 35° in the input's axes."""
    names, coefficients = ("C10", "HGO", "V2"), [0.5, 0.8, (bulk or 0) / 2]
    model, count = (Model.PLATE, 3) if bulk else (Model.PLANE_STRESS, 2)
    result = result_with(model, Library(names[:count], (25.0,)), coefficients[:count], [25, 0, 1.5], turn=10)
    fibre = np.array([np.cos(np.radians(35)), np.sin(np.radians(35)), 0])

    def energy(free, stretch):
        width = {"uniaxial": np.exp(free[0]), "planar": 1, "equibiaxial": stretch}[mode]
        J = np.exp(free[2]) if bulk else 1
        F = np.diag([stretch, width, J / stretch / width])
        F[0, 1] = free[1] * (mode == "uniaxial")
        F /= np.cbrt(J)
        pulled = max(np.sum((F @ fibre) ** 2) - 1, 0)
        return 0.5 * (np.sum(F**2) - 3) + 0.8 / 3 * np.expm1(1.5 * pulled**2) + coefficients[2] * (J - 1) ** 2

    for stretch in (0.8, 1.4):
        free = minimize(energy, np.zeros(3), (stretch,), jac="3-point", tol=1e-10).x
        slope = (energy(free, stretch + 1e-6) - energy(free, stretch - 1e-6)) / 2e-6
        if mode == "equibiaxial":
            # That slope is the work of both axes, so the fibres are mirrored for the other.
            other = result_with(model, result.library, coefficients[:count], [45, 0, 1.5], turn=10)
            slope -= other.stress(mode, [stretch])[0, 0, 0]
        assert result.stress(mode, [stretch])[0, 0, 0] == pytest.approx(slope, rel=1e-4)


def test_what_has_no_answer_is_refused():
    result = result_with(Model.PLANE_STRESS, Library(("Gent",)), [1.0], [4.0])
    assert result.stress("planar", 2.0)[0, 0] == pytest.approx((2 - 1 / 8) / (1 - 2.25 / 4))
    for mode, stretches, message in [
        ("uniaxial", [3.0], "beyond the limit"),
        ("shear", [1.2], "choose from uniaxial"),
        ("planar", [0.0], "positive"),
    ]:
        with pytest.raises(he.InputError, match=message):
            result.stress(mode, stretches)
