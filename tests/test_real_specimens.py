"""Other people's tests, with no options. The accuracy benchmark has them all."""

import numpy as np
import pytest

import heteroeuclid_fem as he
from benchmarks.accuracy.filmed import altered
from benchmarks.accuracy.rows import ROWS


@pytest.mark.parametrize("name", ["tango", "stiff3", "holes", "tissue"])
def test_a_row_of_the_benchmark_is_met(outside_data, tmp_path_factory, name):
    row, cache = ROWS[name], tmp_path_factory.getbasetemp()
    for trial in row.trials:
        if not trial.record(cache):
            trial.run(outside_data, cache, cache)
    found, met = row.judge([trial.record(cache) for trial in row.trials])
    assert met, found


def test_the_real_disc_has_its_place_and_its_contrast_within_the_intervals(outside_data, tmp_path):
    """Virtual fields give a centre of (−4.8, 2.5), a radius of 7.2 mm, and a contrast of 2.3 to 3.3."""
    (trial,) = ROWS["disc"].trials
    trial.run(outside_data, tmp_path, tmp_path)
    record = trial.record(tmp_path)
    (matrix, _), (_, (low, high)) = record["shear"], record["shear_intervals"]
    assert 0.16 < matrix < 0.22 and 1.5 < low / matrix < 2.3 < high / matrix < 3.3
    assert record["places"][1] == pytest.approx([-4.8, 2.5, 7.2], abs=0.7) and "forces" in record["codes"]


def test_a_plain_strip_is_one_material_of_about_the_stiffness_that_its_force_gives(outside_data):
    """5.49 N at frame 41 gives 0.3 MPa, before the resin has relaxed."""
    result = he.identify(outside_data / "polyjet" / "Soft_Homo")
    (material,) = result.materials
    assert result.verdict == "ok" and 0.2 < material.shear_modulus.mean < 0.3


@pytest.mark.parametrize("name", ["tango/rigid_discs", "polyjet/Stiff3_Homo"])
def test_half_of_the_points_invent_no_material(outside_data, tmp_path, name):
    assert len(he.identify(altered(outside_data / name, "half", tmp_path)).materials) == 1


def test_zeros_around_the_points_are_left_out(outside_data):
    result = he.identify(outside_data / "practice" / "zeros-outside")
    np.testing.assert_allclose([m.shear_modulus.mean for m in result.materials], [0.5, 1.5], rtol=0.05)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("isihara", {"C10": 0.5, "C01": 1, "C20": 1, "V2": 1.5}),
        ("fibres_45", {"C10": 0.5, "A2": 0.5, "V2": 0.75}),
    ],
)
def test_published_plane_strain_data_give_their_laws(outside_data, name, law):
    experiment = he.add_noise(he.read_input(outside_data / "euclid" / name), 1e-4, seed=0)
    (material,) = he.identify(experiment).materials
    assert {term: material.coefficients[term].mean for term in law} == pytest.approx(law, rel=0.01)


def test_a_simpler_form_that_misses_the_forces_is_not_shown(outside_data):
    result = he.identify(outside_data / "polyjet" / "Stiff3_Homo" / "history.toml")
    (history,), (predicted,) = result.experiment.histories, result.evidence.predicted_histories
    assert np.abs(predicted - history.forces).max() < 0.02 * np.abs(history.forces).max()
    assert result.verdict == "ok"
