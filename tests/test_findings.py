"""Each finding of the estimator fires in a test. Those that no other test meets are here."""

import ast
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from exported import table
from fired import fired
from invented import invented_estimate
from test_estimator import identified, plate
from test_imaged import high_end, seen, sheet

import heteroeuclid_fem as he
from heteroeuclid_fem.estimator.checks.laws import _weak_points
from heteroeuclid_fem.estimator.model.blocks.faults.rig import FAULTS
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.constitutive import Constitutive

TESTS = Path(__file__).parent
POINTS = np.mgrid[0:21, 0:31].reshape(2, -1).T.astype(float)
STRETCHES = np.linspace(1.1, 1.5, 5)
FORCES = 10 * (STRETCHES - STRETCHES**-2)


def strip(forces=FORCES, stretches=STRETCHES, lateral=0.5, noise=0.002, change=lambda moves: moves, **keys):
    """Even, on rollers, and by default with μ = 0.5."""
    moves = np.array([POINTS * [stretch**-lateral - 1, stretch - 1] for stretch in stretches])
    moves = change(moves + np.random.default_rng(0).normal(0, noise, moves.shape))
    keys = {"thickness": 1, "width": 20, "grip": "roller"} | keys
    return he.identify(he.from_arrays(POINTS, moves, {"y": forces}, **keys))


def filmed(solved, width=20, step=0.8, **keys):
    return he.identify(
        he.from_arrays(*seen(solved, 0.3, step), {"y": high_end(solved, 1)}, thickness=1, width=width), **keys
    )


def nodes_in(files):
    return [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]


def calls(node, *names):
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") in names


def test_every_finding_is_tested_and_is_in_the_manual():
    source = nodes_in((TESTS.parent / "heteroeuclid_fem" / "estimator").rglob("*.py"))
    firsts = [node.args[0] for node in source if calls(node, "doubt", "limit", "note")]
    codes = {first.value for first in firsts if isinstance(first, ast.Constant)} | {f.cause for f in FAULTS}
    functions = [node for node in nodes_in(TESTS.glob("test_*.py")) if isinstance(node, ast.FunctionDef)]
    firing = [test for test in functions if any(calls(node, "fired") for node in ast.walk(test))]
    named = {node.value for test in firing for node in ast.walk(test) if isinstance(node, ast.Constant)}
    assert len(codes) > 35 and not codes - named
    source = nodes_in((TESTS.parent / "heteroeuclid_fem").rglob("*.py"))
    firsts = [node.args[0] for node in source if calls(node, "doubt", "limit", "note")]
    codes |= {first.value for first in firsts if isinstance(first, ast.Constant)}
    manual = "".join(
        (TESTS.parent / "docs" / name).read_text("utf-8") for name in ("findings.md", "study.md")
    )
    assert not codes - set(re.findall(r"`([\w-]+)`", manual))


def swirled(size):
    solved = plate(cells=400).experiment
    swirl = np.sin(solved.mesh.points[:, [1, 0, 0]] / 2) * [size, size, 0]
    frames = (replace(f, displacement=f.displacement + k * swirl) for k, f in enumerate(solved.frames, 1))
    return replace(solved, frames=tuple(frames))


def test_a_material_that_lost_its_stiffness_is_a_doubt():
    found = invented_estimate(Model.PLANE_STRESS)
    factors = np.ones(found.samples.shape[:3])
    factors[..., 1] = 1e-6 * np.random.default_rng(0).exponential(size=factors.shape[:2])
    lost = replace(found, samples=found.samples * factors[..., None])
    assert not list(_weak_points(found, 1, "It", False))
    fired(replace(lost, findings=tuple(_weak_points(lost, 1, "It", False))), "no-stiffness")


def test_a_swirl_that_no_law_gives_is_a_misfit():
    fired(he.identify(swirled(1.2)), "misfit")


def test_displacements_that_no_law_explains_still_give_a_report(tmp_path):
    swirl = [(s - 1) * (POINTS * [-0.4, 1] + 3 * np.sin(POINTS[:, ::-1] / 2)) for s in STRETCHES]
    result = he.identify(he.from_arrays(POINTS, swirl, {"y": FORCES}, thickness=1, width=20))
    assert "changed by half" in fired(result, "no-law") and len(result.materials) == 1
    result.save(tmp_path)
    assert {"residuals.svg", "strains.svg", "stiffness.svg"} <= {
        p.name for p in (tmp_path / "figures").iterdir()
    }


def test_a_strain_that_drowns_in_noise_shows_no_regions():
    result = strip([0.075, 0.15], [1.0025, 1.005], noise=0.02)
    assert "cannot be seen" in fired(result, "resolution") and result.verdict == "doubtful"


@pytest.mark.parametrize(("lateral", "code"), [(0.6, "wrinkles"), (0.4, "contraction")])
def test_a_strip_that_narrows_too_much_or_too_little(lateral, code):
    result = strip(lateral=lateral)
    fired(result, code)
    assert result.materials[0].shear_modulus.mean == pytest.approx(0.5, rel=0.05)


def test_a_foam_does_not_pass_for_a_rubber_with_fibres_across_the_load():
    """Compressible neo-Hookean, with ν = 0.2."""
    lateral = 0.2
    fired(strip(20 * 0.5 * (STRETCHES - STRETCHES ** (-1 - 2 * lateral)), lateral=lateral), "compressible")


def test_a_reference_image_that_is_far_from_unloaded():
    fired(strip(10 * (STRETCHES - STRETCHES**-2 / 1.16**3), noise=5e-4), "reference")


def test_a_law_that_is_steeper_than_its_form_allows():
    load = [{"axis": "x", "stretch": 1.05}, {"axis": "y", "stretch": 1.15}]
    solved = plate(
        laws={"matrix": {"ogden": {"mu": 1.0, "alpha": 21.0}, "V2": 10.0}}, cells=60, load=load, steps=3
    )
    assert "alpha" in fired(identified(solved, noise=1e-4, features="Ogden,V2")[0], "parameter-bound")


def test_a_fit_that_is_cut_short(monkeypatch):
    monkeypatch.setattr("heteroeuclid_fem.estimator.search.final._MOST_STEPS", 0)
    monkeypatch.setattr("heteroeuclid_fem.estimator.search.final._with_forms", lambda system: system)
    solved = plate(laws={"matrix": {"ogden": {"mu": 1.0, "alpha": 12.0}, "V2": 10.0}}, cells=200, steps=4)
    result = identified(solved)[0]
    assert fired(result, "unsettled") and "locking" not in [finding.code for finding in result.findings]


def test_a_fault_in_the_fits_own_kernels_is_caught_by_dolfinx(monkeypatch):
    stresses = Constitutive.stresses
    monkeypatch.setattr(Constitutive, "stresses", lambda *arguments: 1.01 * stresses(*arguments))
    assert "9.9e-03" in fired(identified(plate(cells=100))[0], "assembly")


def test_a_sampler_that_is_cut_short(monkeypatch):
    monkeypatch.setattr("heteroeuclid_fem.sampling.ensemble._DRIFT", 0)
    solved = plate(laws={"matrix": {"ogden": {"mu": 1.0, "alpha": 4.0}, "V2": 10.0}}, cells=100, steps=4)
    fired(identified(solved)[0], "parameters")


def test_two_pieces_that_may_have_laws_of_their_own(monkeypatch):
    """A bar above the price of a material makes any two pieces a close call."""
    solved = plate(("stiff", 8, 8, 4), ("stiff", 21, 21, 5), cells=600)
    monkeypatch.setattr("heteroeuclid_fem.estimator.checks.regions._CLOSE", 40)
    text = fired(identified(solved)[0], "close-segmentation")
    place = np.array(re.search(r"\(([\d.]+), ([\d.]+)\)", text).groups(), dtype=float)
    assert "3 material(s) as with 2" in text and np.linalg.norm(place - 8) < 2


def test_a_short_loading_leaves_the_form_and_the_terms_open():
    forces = 20 * (STRETCHES - STRETCHES**-2) * (0.15 + 0.1 / STRETCHES)
    fired(strip(forces[:2], STRETCHES[:2], noise=0.02), "alike-terms", "other-laws", "unreached-paths")


def test_a_library_that_nearly_has_the_law():
    solved = sheet({"size": [20, 24]}, {"matrix": {"C10": 0.25, "C20": 0.12}}, cells=800, steps=5)
    fired(filmed(solved, step=1.2, features="C10"), "nearest-law")


def test_a_rigid_inclusion_strains_too_little():
    result, _ = identified(
        plate(("stiff", 13, 16, 6), laws={"stiff": {"C10": 1000.0, "V2": 3000.0}}, cells=400), noise=0.05
    )
    assert fired(result, "weak-strain").startswith("Material 1")


def test_a_volume_that_hardly_changes_bounds_the_bulk_modulus_from_below():
    fired(
        identified(plate(laws={"matrix": {"C10": 1.0, "V2": 300.0}}, cells=100), noise=0.02)[0],
        "bulk-modulus",
    )


def test_a_patch_of_points_that_lag_is_no_material():
    def lagging(moves):
        patch = np.linalg.norm(POINTS - [8, 17], axis=1) < 2.5
        moves[:, patch] *= 0.9
        return moves

    result = strip(change=lagging)
    assert "glare" in fired(result, "spot") and len(result.materials) == 1
    assert result.materials[0].shear_modulus.mean == pytest.approx(0.5, rel=0.02)


def test_a_thinner_patch_is_a_material_unless_its_thickness_is_given(tmp_path):
    disc = {"material": "thin", "circle": {"centre": [9, 13], "radius": 5}}
    solved = sheet({"size": [20, 24], "region": [disc]}, {"thin": {"C10": 0.15}}, cells=2000)
    points, moves = seen(solved, 0.3, 0.9)
    for number, field in enumerate(moves):
        np.savetxt(
            tmp_path / f"f{number}.csv",
            np.hstack([points, field]),
            delimiter=",",
            header="x [mm],y [mm],u [mm],v [mm]",
            comments="",
        )
    load = f'{{ axis = "y", width = 20, force = {np.array(high_end(solved, 1)).tolist()} }}'
    text = f'thickness = 1\nframes = "f*.csv"\nload = {load}\n'
    (tmp_path / "experiment.toml").write_text(text)
    assert "times 0.6" in fired(he.identify(tmp_path), "thickness").replace("0.59", "0.6")

    places = np.mgrid[0:20.1:0.25, 0:24.1:0.25].reshape(2, -1).T
    rows = np.column_stack([places, np.where(np.linalg.norm(places - [9, 13], axis=1) < 5, 600, 1000)])
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header="x,y,thickness [um]", comments="")
    (tmp_path / "experiment.toml").write_text(text + 'thickness_map = "t.csv"\n')
    he.identify(tmp_path).save(tmp_path / "out")
    result = he.load_result(tmp_path / "out")
    (material,) = result.materials
    assert material.shear_modulus.mean == pytest.approx(0.5, rel=0.02) and result.verdict == "ok"
    assert he.predict(result).force_error < 0.02
    assert result.cell_factors.min() == pytest.approx(0.6)
    assert any("mapped" in note for note in he.export_model(result, "calculix", tmp_path / "deck.inp"))


def test_given_regions_that_are_wrong_leave_a_misfit():
    solved = plate(("stiff", 13, 16, 6), cells=400)
    centroids = solved.experiment.mesh.centroids
    shifted = (np.linalg.norm(centroids[:, :2] - [16, 16], axis=1) < 6).astype(int)
    fired(identified(solved, regions=shifted)[0], "interface-misfit", "narrow-material")
    faint = plate(("stiff", 13, 16, 6), laws={"stiff": {"C10": 1.5, "V2": 9.0}}, cells=400)
    fired(identified(faint, regions=0 * faint.truth.cell_material)[0], "smooth-misfit")


def test_a_faint_swirl_is_too_smooth_for_noise():
    experiment = swirled(0.05)
    fired(he.identify(experiment, regions=np.zeros(len(experiment.mesh.cells), dtype=int)), "smooth-misfit")


def logged(folder, times, drift=0.0):
    """The machine waits for 4 s, and then pulls at a steady rate. The frames are said to be 1 s apart."""

    def stretch(time):
        return 1 + 0.04 * np.clip(time - 4, 0, None)

    points, random, clock = (
        POINTS[(POINTS % 2 == 0).all(axis=1)],
        np.random.default_rng(0),
        np.arange(0, 20, 0.1),
    )
    for number, at in enumerate(stretch(np.array(times))):
        moves = points * [at**-0.5 - 1, at - 1] + random.normal(0, 0.002, points.shape)
        (folder / f"f{number:02}.csv").write_text(
            table("x [mm],y [mm],u [mm],v [mm]", np.hstack([points, moves]))
        )
    force = 10 * (stretch(clock) - stretch(clock) ** -2) + drift * clock
    rows = np.column_stack([clock, 30 * (stretch(clock) - 1), force + random.normal(0, 0.002, len(clock))])
    (folder / "log.txt").write_text(table("Time (s),Travel (mm),Force (N)", rows))
    load = '{ axis = "y", width = 20, force = { log = "log.txt", frame_rate = 1 } }'
    (folder / "experiment.toml").write_text(f'thickness = 1\nframes = "f*.csv"\nload = {load}\n')
    return folder


@pytest.mark.parametrize(
    ("code", "times", "drift"),
    [("force-drift", range(15), -0.05), ("late-frames", [*range(10), *range(12, 17)], 0.0)],
)
def test_a_drift_and_dropped_frames_are_taken_out(tmp_path, code, times, drift):
    result = he.identify(logged(tmp_path, times, drift))
    size = float(re.search(r"[\d.]+(?= [Ns]\b)", fired(result, "no-relaxation", code))[0])
    assert size == pytest.approx(0.7 if drift else 2, rel=0.1) and result.verdict == "ok"
    assert result.materials[0].shear_modulus.mean == pytest.approx(0.5, rel=0.01)


def test_forces_between_the_fitted_frames_that_no_law_gives(tmp_path):
    experiment = he.read_input(logged(tmp_path, range(19)))
    (history,) = experiment.histories
    factors = 1 + 0.1 * ~np.isin(np.arange(len(history.forces)), history.kept) * np.sin(3 * history.moments)
    fired(
        he.identify(
            replace(experiment, histories=(replace(history, forces=history.forces * factors[:, None]),))
        ),
        "history",
    )
