"""Predictions against simulations of the same specimen, and their bands against a known posterior."""

import json
import os
from dataclasses import replace
from xml.dom import minidom

import numpy as np
import pytest
from known import BIAXIAL, CASE, FILMED, KINDS, filmed, known_result, result_of, simulated, with_frames

from heteroeuclid_fem import InputError, add_noise, identify, predict
from heteroeuclid_fem.experiment.cloud import mean_gradient
from heteroeuclid_fem.experiment.experiment import Placement
from heteroeuclid_fem.experiment.findings import doubt
from heteroeuclid_fem.prediction.camera import without_camera_errors
from heteroeuclid_fem.result.folder import write_data

ONE_MATERIAL = {"geometry": {"size": [20, 30], "thickness": 2}, "material": {"m": {"C10": 1.0, "V2": 8.0}}}


@pytest.mark.parametrize("kind", KINDS)
def test_the_fitted_loading_gives_the_simulation_back(kind):
    prediction = predict(known_result(kind))
    assert prediction.force_error < 1e-5
    assert prediction.displacement_error < 1e-5
    assert not prediction.warnings


@pytest.mark.parametrize("travel", [1.0, 1.05], ids=["the same recording", "another"])
def test_a_known_tilt_of_the_camera_is_taken_out_of_the_fitted_recording_alone(travel):
    result = known_result("plane stress")
    true, points = result.experiment, result.experiment.mesh.points
    centre, size = points.mean(axis=0), np.ptp(points, axis=0).max() / 2

    def imaged(places):
        return places + (places - centre) * 0.02 * (places - centre)[:, 1:] / size

    frames = [
        replace(own, displacement=imaged(points + travel * own.displacement) - imaged(points))
        for own in true.frames
    ]
    test = replace(true, mesh=replace(true.mesh, points=imaged(points)), frames=tuple(frames))
    result = replace(result, evidence=replace(result.evidence, camera=0.02 * np.eye(9)[[5]]))
    found = without_camera_errors(result, test)
    if travel != 1:
        assert found is test
        return
    # Its points stay where the image shows them, so only the strains can be compared.
    before, after, right = (
        mean_gradient(own.mesh.points, own.frames[-1].displacement) for own in (test, found, true)
    )
    assert np.abs(after - right).max() < 0.15 * np.abs(before - right).max()


def test_a_factor_on_every_law_is_that_factor_on_the_band():
    result = known_result(scatter=0.01)
    row = predict(result, steps=[2]).rows[1]
    factors = np.quantile(result.draws[:, 0, 0], [0.025, 0.975])
    assert (row.step, row.grip) == ("2", "2 (y)")
    # The band is taken from some of the draws.
    assert np.array([row.low, row.high]) / row.measured - 1 == pytest.approx(factors - 1, rel=0.1)


def test_a_step_that_was_not_fitted_is_predicted_from_noisy_data():
    experiment = add_noise(simulated(cells=600, load=BIAXIAL, steps=3).experiment, 0.001)
    prediction = predict(identify(experiment, steps=[1, 2]), experiment, steps=[3])
    assert prediction.force_error < 0.01
    assert prediction.displacement_error < 0.01
    assert "extrapolated" in prediction.warnings[-1]


def test_a_new_loading_equals_a_simulation_of_it(tmp_path):
    (case := tmp_path / "case.toml").write_text('[[load]]\naxis = "x"\nstretch = [1.1, 0.97]\n')
    prediction = predict(known_result(), load=case)
    frames = simulated(load={"axis": "x", "stretch": [1.1, 0.97]}).experiment.frames
    assert [row.mean for row in prediction.rows] == pytest.approx(np.ravel([f.forces for f in frames]))
    assert prediction.force_error is prediction.displacement_error is None


@pytest.mark.parametrize("kind", FILMED)
def test_a_filmed_specimen_is_predicted_under_its_own_and_a_new_loading(kind, tmp_path):
    experiment, truth = filmed(tmp_path, kind)
    result = result_of(experiment, truth)
    own = predict(result)
    assert own.force_error < 0.02
    assert own.displacement_error < 0.05
    new = predict(result, load={"steps": 2, "load": (CASE | KINDS[kind])["load"]})
    assert new.experiment.frames[1].forces[1] == pytest.approx(experiment.frames[1].forces[1], rel=0.02)


def test_materials_are_carried_to_another_mesh_in_other_axes():
    test = simulated(cells=500, load=BIAXIAL).experiment
    mesh = replace(test.mesh, points=test.mesh.points - [7, 9, 0])
    moved = replace(test, mesh=mesh, placement=Placement(origin=np.array([7.0, 9, 0])))
    assert predict(known_result(), moved).force_error < 0.01
    assert "outside the identified specimen" in predict(known_result(), replace(test, mesh=mesh)).warnings[0]
    with pytest.raises(InputError, match="outside the identified specimen"):
        predict(known_result(), replace(test, placement=Placement(origin=np.array([40.0, 0, 0]))))


def test_one_material_predicts_a_specimen_of_another_shape():
    fitted = simulated(**ONE_MATERIAL)
    other = simulated(**ONE_MATERIAL | {"geometry": {"size": [90, 50]}, "model": "plane_strain"})
    assert predict(result_of(fitted.experiment, fitted.truth), other.experiment).force_error < 1e-5


def test_a_force_that_is_missed_is_a_warning():
    frames = [replace(frame, forces=1.25 * frame.forces) for frame in known_result().experiment.frames]
    assert "miss a measured force by 20%" in predict(with_frames(known_result(), frames)).warnings[0]


def test_sheets_are_solved_as_they_were_fitted():
    plate, sheet = known_result(), known_result("plane stress")
    assert predict(sheet, plate.experiment).rows[1].mean == pytest.approx(predict(sheet).rows[1].mean)
    rollers = {"load": BIAXIAL, "steps": 1}
    found = predict(plate, simulated(**rollers, model="plane_stress").experiment)
    assert found.experiment.frames[0].forces == pytest.approx(
        simulated(**rollers).experiment.frames[0].forces
    )
    with pytest.raises(InputError, match="needs a bulk modulus"):
        predict(sheet, known_result("tetrahedra").experiment)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": [6]}, "fitted to the steps 1, 2; for 6, name the input"),
        ({"load": {"load": BIAXIAL}, "steps": [1]}, "takes no test or steps"),
        ({"load": {"load": {"axis": "y", "strech": 2}}}, "did you mean 'stretch'"),
        ({"load": {"load": {"axis": "z", "stretch": 2}}}, "a load along z"),
        ({"load": "absent.toml"}, "absent.toml: no such file"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        predict(known_result(), **options)


def test_the_folder_holds_the_forces_the_fields_and_the_doubts(tmp_path):
    result = replace(known_result(), findings=(doubt("misfit", "The misfit is large."),))
    predict(result).save(tmp_path)
    frame, summary = result.experiment.frames[1], json.loads((tmp_path / "prediction.json").read_text())
    assert summary["warnings"] == ["The result is doubtful: The misfit is large."]
    assert summary["forces"][5]["mean"] == pytest.approx(frame.forces[1])
    field = np.genfromtxt(tmp_path / "displacements_2.csv", delimiter=",", names=True)
    assert field["uy"] == pytest.approx(frame.displacement[:, 1], abs=1e-5)
    assert field["thickness_change"] == pytest.approx(2 * frame.displacement[:, 2], abs=1e-5)
    assert "<svg" in (tmp_path / "forces.svg").read_text()


def test_a_name_that_is_no_text_is_spelt_out_in_the_folder(tmp_path):
    frames = [
        replace(f, name=os.fsdecode(b"\xe9\x01$" + f.name.encode())) for f in known_result().experiment.frames
    ]
    predict(with_frames(known_result(), frames)).save(tmp_path)
    summary = json.loads((tmp_path / "prediction.json").read_text())
    assert (
        summary["steps"] == ["\ufffd\x01$1", "\ufffd\x01$2"]
        and summary["forces"][0]["step"] == "\ufffd\x01$1"
    )
    assert summary["rate"] == "The prediction holds at the rate of the test, which was not recorded."
    assert "\ufffd?$2" in (chart := (tmp_path / "forces.svg").read_text()) and minidom.parseString(chart)


def test_two_ranks_predict_the_same(mpirun, tmp_path):
    result = known_result(scatter=0.01)
    write_data(result, tmp_path)
    mpirun("-m", "heteroeuclid_fem", "predict", tmp_path, "--out", tmp_path / "predicted")
    rows = json.loads((tmp_path / "predicted" / "prediction.json").read_text())["forces"]
    assert [row["high"] for row in rows] == pytest.approx(
        [row.high for row in predict(result).rows], abs=1e-6
    )
