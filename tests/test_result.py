"""From an estimate to a result, to its folder and back."""

import json
import re
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from invented import CENTRE, RADIUS, SIZE, THICKNESS, build_result, invented_estimate

import heteroeuclid_fem as he
from heteroeuclid_fem.cli.tables import print_result
from heteroeuclid_fem.experiment.accuracy import Accuracy, Rim
from heteroeuclid_fem.experiment.experiment import Model, Placement, Section
from heteroeuclid_fem.experiment.findings import doubt, from_reading, limit, note
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.result.folder import write_data


@pytest.fixture(scope="module")
def result():
    return build_result(invented_estimate())


@pytest.fixture
def folder(result, tmp_path):
    write_data(result, tmp_path)
    return tmp_path


def test_materials_come_largest_first_with_their_usual_constants(result):
    matrix, spot = result.materials
    assert (matrix.name, spot.name) == ("neo-Hookean", "Mooney-Rivlin")
    assert spot.volume_fraction == pytest.approx(np.pi * RADIUS**2 / np.prod(SIZE), rel=0.05)
    assert (result.labels == (np.linalg.norm(result.centroids[:, :2] - CENTRE, axis=1) <= RADIUS)).all()
    shear, bulk = 9.0, 40.0
    assert spot.shear_modulus.mean == pytest.approx(shear, rel=1e-3)
    assert spot.bulk_modulus.mean == pytest.approx(bulk, rel=1e-3)
    assert spot.youngs_modulus.mean == pytest.approx(9 * bulk * shear / (3 * bulk + shear), rel=1e-3)
    assert spot.poissons_ratio.mean == pytest.approx(
        (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear), rel=1e-3
    )
    term = spot.coefficients["C10"]
    assert (term.low, term.high, term.inclusion) == pytest.approx((4 - 0.0784, 4 + 0.0784, 1), abs=0.008)
    assert spot.coefficients["C20"].inclusion == 0
    assert re.fullmatch(r"W = 1\.000 \(Ĩ1−3\) \+ (4\.99|5\.00)\d \(J−1\)²", matrix.formula)
    assert result.verdict == "ok"


def test_moduli_follow_the_tangent_of_any_term_and_leave_fibres_out():
    result = build_result(invented_estimate(library=Library(("C10", "P01", "A2", "Vlog"), (45.0,))))
    moduli = [(feature.shear, feature.bulk) for feature in result.features]
    assert np.array(moduli) == pytest.approx(np.array([(2, 0), (3 * 3**0.5, 0), (0, 0), (0, 2)]), abs=1e-6)


def test_terms_that_stand_in_for_each_other_stay_in_the_formula():
    estimate = invented_estimate()
    for term in (2, 3, 4):
        estimate.samples[:, term - 2 :: 3, 1, term] = 0.5
    estimate.samples[:, ::10, 1, 1] = 1e-3
    matrix = build_result(estimate).materials[0]
    likely = list(matrix.likely_terms)
    assert likely == ["C10", "C20", "C11", "C02", "V2"]
    assert matrix.name is None and "(Ĩ1−3)(Ĩ2−3)" in matrix.formula


def test_the_law_has_only_the_terms_of_its_formula_and_is_as_stiff_as_the_posterior(tmp_path):
    estimate = invented_estimate()
    # In the invented test Ĩ1 = Ĩ2, so C01 can stand in for C10.
    estimate.samples[:, ::10, 1, :2] += [-0.08, 0.08]
    estimate.samples[:, ::50, 1, 4] = 0.01
    result = build_result(estimate)
    write_data(result, tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())["materials"][0]
    assert stored["coefficients"]["C10"]["mean"] == pytest.approx(0.992, abs=1e-3)
    assert stored["law"] == {"coefficients": pytest.approx({"C10": 1, "V2": 5}, rel=1e-3), "parameters": {}}
    assert float(stored["formula"].split()[2]) == pytest.approx(1, abs=2e-3)
    solved = dict(zip(result.library.names, result.laws.coefficients[0].tolist(), strict=True))
    assert {name: value for name, value in solved.items() if value} == stored["law"]["coefficients"]


def test_two_volumetric_terms_that_share_the_draws_give_the_whole_bulk_modulus():
    estimate = invented_estimate(library=Library(("C10", "V2", "Vlog")))
    estimate.samples[:, ::3, :, 1:] = estimate.samples[:, ::3, :, :0:-1].copy()
    law = build_result(replace(estimate, gradients=1.001 * estimate.gradients)).materials[0].law
    assert law.coefficients == pytest.approx({"C10": 1, "V2": 5}, rel=2e-3)


@pytest.mark.parametrize("every", [1, 4])
def test_the_law_says_at_which_rate_it_holds(result, every):
    estimate = invented_estimate(library=Library(("C10", "V2"), times=(1.0,)))
    assert result.materials[0].rate == "at the rate of the test, which was not recorded"
    frames = tuple(replace(f, time=time) for f, time in zip(estimate.experiment.frames, (1, 2), strict=True))
    shares = np.zeros((4, 500, 2, 1))
    shares[:, ::every] = 0.4
    timed = replace(estimate, experiment=replace(estimate.experiment, frames=frames), parameters=shares)
    matrix = build_result(timed).materials[0]
    if every == 1:
        assert matrix.rate.startswith("at rest") and matrix.relaxation[0].share == pytest.approx(0.4, 0.01)
        assert matrix.law.coefficients["C10"] == pytest.approx(1, rel=2e-3)
    else:
        # ln 1.5 in 2 s. A branch that is unlikely still stiffens the ramp, by its mean share.
        assert "0.2 per s" in matrix.rate and not matrix.relaxation
        assert matrix.law.coefficients["C10"] == pytest.approx(1 + 0.1 * (1 - np.exp(-2)) / 2, rel=2e-3)


def test_a_readers_caution_makes_the_result_doubtful():
    estimate = invented_estimate()
    experiment = replace(
        estimate.experiment,
        findings=from_reading(["Read as a table.", doubt("not-flat", "The face is curved.")]),
    )
    assert build_result(replace(estimate, experiment=experiment)).warnings == ("The face is curved.",)


def test_plane_stress_has_no_bulk_modulus_and_says_so():
    result = build_result(invented_estimate(Model.PLANE_STRESS))
    assert result.materials[0].bulk_modulus is None
    assert result.materials[0].youngs_modulus.mean == pytest.approx(6, rel=1e-3)
    assert any("bulk modulus is not identified" in note for note in result.notes)


def test_the_load_cell_scales_all_coefficients_alike(result):
    wider = build_result(invented_estimate(), {"load_cell_accuracy": 2.0})
    term = wider.materials[0].coefficients["C10"]
    assert (term.mean, term.sd) == pytest.approx((1, np.hypot(0.01, 0.02)), abs=1e-3)
    ratios = [each.draws[:, 1, 0] / each.draws[:, 0, -1] for each in (result, wider)]
    assert ratios[0] == pytest.approx(ratios[1])


def test_a_mean_lies_in_its_interval_even_where_a_term_is_seldom_used():
    estimate = invented_estimate()
    estimate.samples[:, ::100, 1, 1] = 0.5
    term = build_result(estimate).materials[0].coefficients["C01"]
    assert term.low <= term.mean <= term.high and term.mean > 0


def test_the_energy_of_any_deformation_follows_the_posterior(result):
    shear = [[1, 0.4, 0], [0, 1, 0], [0, 0, 1]]
    energies = result.energy([np.eye(3), shear, 1.1 * np.eye(3)])
    assert energies.shape == (2000, 2, 3)
    expected = [[0, 1.0 * 0.16, 5 * 0.331**2], [0, 4.5 * 0.16, 20 * 0.331**2]]
    np.testing.assert_allclose(energies.mean(axis=0), expected, rtol=2e-3, atol=1e-12)
    assert energies[:, 0, 1].std() == pytest.approx(0.0016, rel=0.1)
    with pytest.raises(he.InputError, match="n × 3 × 3"):
        result.energy(np.eye(3))


def test_only_doubts_make_the_verdict_and_every_finding_is_stored(tmp_path):
    findings = (limit("unreached-paths", "Not reached."), note("window", "Assumed."))
    assert build_result(replace(invented_estimate(), findings=findings)).verdict == "ok"
    build_result(replace(invented_estimate(), findings=(*findings, doubt("spot", "A spot.")))).save(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_bytes())
    assert stored["findings"][2] == {"code": "spot", "severity": "doubt", "text": "A spot."}
    assert (stored["verdict"], stored["warnings"]) == ("doubtful", ["A spot."])
    assert stored["notes"][:2] == ["Not reached.", "Assumed."]


def test_a_limit_is_shown_as_one_and_not_among_the_notes(tmp_path, capsys):
    findings = (
        limit("unreached-paths", "Not reached."),
        doubt("spot", "A spot."),
        note("window", "Assumed."),
    )
    result = build_result(replace(invented_estimate(Model.WEDGE), findings=findings))
    print_result(result, None)
    lines = [
        line
        for line in capsys.readouterr().out.splitlines()
        if line.endswith(tuple(f.text for f in findings))
    ]
    assert lines == ["Note: Assumed.", "Limit: Not reached.", "Warning: A spot."]
    limits, notes = result._repr_html_().partition("Limits of this test")[2].split("<h3>Notes")
    assert "Not reached." in limits and "Not reached." not in notes and "Assumed." in notes


def test_chains_that_disagree_are_doubted_even_behind_a_poor_load_cell():
    estimate = invented_estimate()
    estimate.samples[0] *= 1.04
    result = build_result(estimate, {"load_cell_accuracy": 10.0})
    assert result.verdict == "doubtful"
    assert "draws from them disagree" in result.warnings[0]


def test_the_stiffness_map_joins_modulus_grading_and_relative_stiffness():
    estimate = invented_estimate()
    ramp = np.linspace(1, 3, len(estimate.labels))
    result = build_result(replace(estimate, grading=ramp, relative_stiffness=np.full_like(ramp, 1.1)))
    assert result.graded
    assert result.stiffness == pytest.approx(np.where(estimate.labels, 2, 9) * ramp * 1.1, rel=1e-3)


def test_an_interface_is_closer_to_the_circle_than_the_cell_edges_are():
    result = build_result(invented_estimate(side=41))
    (line,) = result.interfaces
    mesh = result.experiment.mesh
    smooth, stepped = (
        np.sqrt(np.mean((np.linalg.norm(points[:, :2] - CENTRE, axis=1) - RADIUS) ** 2))
        for points in (line.points, mesh.points[mesh.interface_nodes(result.labels)])
    )
    assert line.materials == (0, 1) and (line.points[0] == line.points[-1]).all()
    assert smooth < stepped / 2


def test_a_result_of_format_2_opens_with_no_resolution_and_no_history(result, folder):
    summary = json.loads((folder / "result.json").read_text())
    del summary["resolution"], summary["history"]
    (folder / "result.json").write_text(json.dumps(summary | {"format": 2}))
    loaded = he.load_result(folder)
    assert (loaded.resolution, loaded.history) == (None, ())
    assert loaded.materials == tuple(replace(material, next_tests=()) for material in result.materials)


def test_the_files_keep_the_contract(result, folder):
    summary = json.loads((folder / "result.json").read_text())
    assert [summary[key] for key in ("format", "verdict", "warnings")] == [4, "ok", []]
    assert summary["noise"]["sigma"] == 0.005
    assert set(summary["materials"][1]["coefficients"]["C01"]) > {"mean", "sd", "low", "high", "inclusion"}
    cells = np.genfromtxt(folder / "cells.csv", delimiter=",", names=True)
    assert cells.dtype.names == ("x", "y", "z", "volume", "region", "material", "stiffness")
    assert cells["volume"].sum() == pytest.approx(np.prod(SIZE) * THICKNESS)
    assert (cells["material"] == result.labels).all()


@pytest.mark.parametrize("model", Model)
@pytest.mark.parametrize("mirror", [1, -1])
def test_pyvista_reads_positive_volumes_labels_and_moduli(model, mirror, tmp_path):
    import pyvista

    estimate = invented_estimate(model, side=11)
    placed = replace(
        estimate.experiment, placement=Placement(np.diag([1.0, mirror, 1]), np.array([5.0, 0, 1]))
    )
    result = build_result(replace(estimate, experiment=placed))
    write_data(result, tmp_path)
    for grid in (pyvista.read(tmp_path / "regions.vtu"), result.to_pyvista()):
        assert grid.compute_cell_sizes()["Volume"] == pytest.approx(placed.volumes)
        assert pyvista.CellType.WEDGE not in grid.celltypes  # whose node order depends on the version
        assert grid.cell_centers().points == pytest.approx(result.centroids, abs=0.3 * placed.mesh.spacing)
        assert (grid["material"] == result.labels).all()
        assert grid["shear_modulus"] == pytest.approx(np.where(estimate.labels, 2, 9), rel=1e-3)


def test_a_result_reloads_whole_and_is_redrawn_without_dolfinx(result, tmp_path):
    result.save(tmp_path / "first")
    code = (
        "import sys; sys.modules.update(dolfinx=None, mpi4py=None); import heteroeuclid_fem as he;"
        "he.load_result('first').save('second')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for name in ("result.json", "cells.csv", "regions.vtu", "report.html"):
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "second" / name).read_bytes()
    assert he.load_result(tmp_path / "second").materials == result.materials


def test_the_experiment_is_stored_with_all_of_its_fields(tmp_path):
    estimate = invented_estimate()
    placement = Placement(np.diag([1.0, -1, 1]), np.array([5.0, 0, 1]), y_down=True)
    changes = {
        "imaged": True,
        "faces": 2,
        "section_error": 0.03,
        "rim": Rim(1.0, 20.0),
        "sections": (Section(1, 24.0, 20.0, cut=True),),
        "accuracy": Accuracy(force=1.0),
        "mm_per_pixel": 0.05,
        "offsets": (np.array([-0.5, 0.5]),),
        "inputs": (Path("invented"),),
        "placement": placement,
        "findings": from_reading(["a"]),
    }
    experiment = replace(estimate.experiment, **changes)
    write_data(build_result(replace(estimate, experiment=experiment)), tmp_path)
    np.testing.assert_equal(asdict(he.load_result(tmp_path).experiment), asdict(experiment))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("result.json", lambda data: data.replace(b'"format": 4', b'"format": 5'), "format 5.*upgrade"),
        ("result.json", lambda data: data[:200], r"result\.json: is damaged"),
        ("result.json", lambda data: data.replace(b'"noise"', b'"nose"'), "'noise' is missing"),
        ("fields.npz", lambda data: data[:2000], r"fields\.npz: is damaged"),
        ("posterior.npz", lambda data: b"", r"posterior\.npz: is damaged"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(folder, name, damage, message):
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(he.InputError, match=message):
        he.load_result(folder)
