"""A result beside a truth whose differences are known."""

from dataclasses import replace

import numpy as np
import pytest
from invented import MATRIX, SPOT, build_result, invented_estimate
from scipy.spatial.transform import Rotation

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import Model, Placement
from heteroeuclid_fem.laws.law import Law
from heteroeuclid_fem.laws.library import choose_library
from heteroeuclid_fem.simulation.truth import Truth

LAWS = (Law(SPOT), Law(MATRIX))


@pytest.mark.parametrize("model", [Model.PLATE, Model.PLANE_STRESS])
def test_the_truth_itself_has_no_error_even_on_another_mesh(model):
    result, finer = build_result(invented_estimate(model)), invented_estimate(side=81)
    comparison = he.compare(result, Truth(LAWS, finer.labels, mesh=finer.experiment.mesh))
    assert comparison.right_materials and comparison.wrong_volume < 0.01 and comparison.worst_error < 1e-3
    assert [(match.true, match.found) for match in comparison.matches] == [(1, 0), (0, 1)]
    assert len(comparison.deviations) == (5 if model is Model.PLATE else 3)
    for match in comparison.matches:
        assert min(match.r_squared.values()) > 0.9999 and match.false_energy == 0
        assert match.true_law.coefficients.sum() == pytest.approx(sum(LAWS[match.true].coefficients.values()))


def test_errors_false_terms_and_wrong_cells_are_measured():
    estimate = invented_estimate()
    labels = estimate.labels.copy()
    labels[:8] = 0
    truth = Truth((Law({"C10": 4.0, "V2": 20.0}), Law({"C10": 1.25, "V2": 5.0})), labels)
    comparison = he.compare(build_result(estimate), truth)
    matrix, spot = comparison.matches
    term = matrix.coefficients["C10"]
    assert (term.error, term.error_in_sd) == pytest.approx((-0.2, -25), rel=0.04)
    assert not term.covered and matrix.coefficients["V2"].covered
    # In pure shear Ĩ1 = Ĩ2, so the false C01 has 0.5 of 4.5.
    assert spot.false_energy == pytest.approx(1 / 9, rel=2e-3)
    gamma = np.linspace(0, 1, 51)
    assert matrix.r_squared["SS"] == pytest.approx(
        1 - 0.2**2 * np.mean(gamma**4) / np.var(gamma**2), abs=1e-3
    )
    assert (comparison.wrong_cells, comparison.wrong_volume) == pytest.approx((0.01, 0.01))


def test_true_fibres_are_turned_as_the_specimen_was():
    library = choose_library(features=["C10", "C01", "V2", "A2"], fibre_angles=[60])
    estimate = invented_estimate(library=library)
    estimate.samples[..., estimate.library.names.index("A2")] = 2.0
    askew = Placement(Rotation.from_euler("z", 20, degrees=True).as_matrix())
    result = build_result(replace(estimate, experiment=replace(estimate.experiment, placement=askew)))
    truth = Truth((Law(SPOT | {"A2": 2.0}), Law(MATRIX | {"A2": 2.0})), estimate.labels, fibre_angles=(80.0,))
    for match in he.compare(result, truth).matches:
        assert min(match.r_squared_seen, *match.r_squared.values()) > 0.9999


def test_missed_and_extra_materials_are_counted():
    estimate = invented_estimate()
    result = build_result(estimate)
    assert he.compare(result, Truth((Law(MATRIX),), None)).extra == (1,)
    labels = np.where(np.arange(len(estimate.labels)) < 40, 2, estimate.labels)
    comparison = he.compare(result, Truth((*LAWS, Law({"C10": 9.0, "V2": 9.0})), labels))
    assert (comparison.missed, comparison.worst_error, comparison.right_materials) == ((2,), 1, False)


def test_a_graded_law_is_compared_whatever_factor_its_grading_takes():
    estimate = invented_estimate()
    ramp = np.linspace(1, 3, len(estimate.labels))
    result = build_result(replace(estimate, samples=2 * estimate.samples, grading=ramp / 2))
    comparison = he.compare(result, Truth(LAWS, estimate.labels, grading=ramp, mesh=estimate.experiment.mesh))
    assert max(comparison.worst_error, np.abs(comparison.stiffness_error).max()) < 1e-3
    too_soft = Truth(LAWS, estimate.labels, grading=ramp / 1.25, mesh=estimate.experiment.mesh)
    assert he.compare(result, too_soft).map_error == pytest.approx(0.25, abs=1e-3)


def test_the_truth_of_another_mesh_is_refused_if_it_has_no_positions():
    with pytest.raises(he.InputError, match="labels 3 cells"):
        he.compare(build_result(invented_estimate()), Truth(LAWS, np.array([0, 1, 1])))
