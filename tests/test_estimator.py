"""The default method on small specimens: each test is a row of the accuracy benchmark in miniature."""

import json
import re
import weakref
from dataclasses import replace

import numpy as np
import pytest
from fired import fired
from scipy.spatial import KDTree

import heteroeuclid_fem as he
from benchmarks.accuracy import changes
from heteroeuclid_fem.estimator.solver.frame_system import FrameSystem
from heteroeuclid_fem.io.dataset_writer import write_dataset
from heteroeuclid_fem.simulation.camera import write_frames

MATRIX = {"C10": 1.0, "C01": 0.2, "V2": 6.0}
STIFF = {"C10": 4.0, "V2": 15.0}
BIAXIAL = [{"axis": "x", "stretch": 1.3}, {"axis": "y", "stretch": 1.7}]
NOISE = 0.003


def plate(*discs, laws=None, cells=700, **more):
    """A 30 mm square with discs of (material, x, y, radius)."""
    regions = [{"material": name, "circle": {"centre": [x, y], "radius": r}} for name, x, y, r in discs]
    entries = {
        "cells": cells,
        "steps": 2,
        "geometry": {"size": [30, 30], "thickness": 1, "region": regions},
        "material": {"matrix": MATRIX, **({"stiff": STIFF} if discs and laws is None else laws or {})},
        "load": BIAXIAL,
    }
    return he.simulate(he.read_case(entries | more))


def identified(simulation, noise=NOISE, seed=0, correlation=0.0, **options):
    result = he.identify(he.add_noise(simulation.experiment, noise, seed, correlation), **options)
    return result, he.compare(result, simulation.truth)


@pytest.fixture(scope="module")
def disc():
    return plate(("stiff", 13, 16, 6))


@pytest.fixture(scope="module")
def disc_found(disc):
    return identified(disc)


@pytest.fixture(scope="module")
def finely_solved():
    return plate(("stiff", 13, 16, 7), cells=3000)


def test_an_inclusion_is_found_exactly_and_its_noise_is_measured(disc_found):
    result, errors = disc_found
    assert result.verdict == "ok", result.warnings
    assert errors.right_materials and errors.wrong_cells == 0
    assert errors.worst_error < 0.01
    assert max(match.false_energy for match in errors.matches) < 0.005
    assert result.noise.sigma == pytest.approx(NOISE, rel=0.1)
    assert result.noise.correlation_length == 0


def test_exact_data_give_the_exact_laws(disc):
    result, errors = identified(disc, noise=0)
    assert result.verdict == "ok", result.warnings
    assert errors.right_materials and errors.worst_error < 1e-3


def test_separate_regions_share_a_material_only_if_they_share_a_law():
    laws = {"stiff": STIFF, "faint": {name: 1.15 * value for name, value in MATRIX.items()}}
    specimen = plate(("stiff", 8, 8, 4), ("stiff", 22, 22, 4), ("faint", 21, 8, 4.5), laws=laws, cells=1000)
    _, errors = identified(specimen)
    assert errors.right_materials and errors.wrong_cells < 0.003


def test_a_homogeneous_plate_stays_one_material():
    specimen = plate(cells=400)
    assert [len(identified(specimen, noise=0.01, seed=seed)[0].materials) for seed in range(3)] == [1, 1, 1]


@pytest.mark.parametrize("seed", range(4))
def test_a_small_plate_that_strains_evenly_is_not_doubted(seed):
    assert identified(plate(cells=300, steps=3), seed=seed)[0].verdict == "ok"


def test_even_fibres_that_a_map_could_take_up_are_one_material():
    geometry = {"size": [30, 30], "thickness": 1, "hole": [{"circle": {"centre": [15, 15], "radius": 5}}]}
    law = {"C10": 0.5, "V2": 0.75, "hgo": {"k1": 0.5, "k2": 0.1, "angle": 45}}
    result, _ = identified(plate(geometry=geometry, material={"matrix": law}), noise=0.001)
    (material,) = result.materials
    assert result.verdict == "ok" and material.fibre_angles[0].mean == pytest.approx(45, abs=0.5)


def test_errors_are_as_large_as_the_intervals_say(disc):
    regions = disc.truth.cell_material
    runs = [identified(disc, seed=seed, regions=regions, features="C10,C01,V2")[1] for seed in range(1, 11)]
    scores = np.array([term.error_in_sd for run in runs for term in run.deviations])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.5


def test_correlated_noise_is_recognised(disc):
    result, errors = identified(disc, correlation=3.0)
    assert errors.right_materials
    assert result.noise.correlation_length > 1
    assert max(abs(term.error_in_sd) for term in errors.deviations) < 3.5


def test_loud_noise_does_not_bias_the_laws(disc):
    _, errors = identified(disc, noise=0.05)
    assert errors.right_materials and errors.wrong_cells < 0.02
    assert max(abs(match.shear_modulus.error_in_sd) for match in errors.matches) < 3.5


def test_units_numbering_and_rigid_motion_do_not_matter(disc, disc_found):
    experiment = he.add_noise(disc.experiment, NOISE)
    for change in (changes.moved_rigidly, changes.renumbered, changes.larger_forces, changes.larger_lengths):
        experiment = change(experiment)
    result, expected = he.identify(experiment), disc_found[0]
    places = [found.centroids - found.centroids.mean(axis=0) for found in (result, expected)]
    twins = KDTree(places[0] / 1000).query(places[1])[1]
    assert (result.labels[twins] == expected.labels).all()
    np.testing.assert_allclose(1000 * result.coefficients, expected.coefficients, rtol=3e-3, atol=2e-3)


def test_a_library_that_lacks_the_law_is_doubted_and_makes_no_extra_material(disc):
    result, errors = identified(disc, features="C10,V2")
    assert errors.right_materials
    assert "cannot express" in fired(result, "library")


def test_a_law_that_softens_and_then_stiffens_is_found_with_its_negative_term(tmp_path):
    hole = [{"circle": {"centre": [9, 14], "radius": 4}}]
    case = {
        "model": "plane_stress",
        "cells": 1000,
        "steps": 5,
        "geometry": {"size": [20, 30], "hole": hole},
        "material": {"matrix": {"C10": 0.4, "C20": -0.04, "C30": 0.006}},
        "load": {"axis": "y", "grip": "clamped", "stretch": 1.6},
    }
    result = he.identify(he.simulate(he.read_case(case)).experiment)
    (material,) = result.materials
    assert result.verdict == "ok" and material.name == "Yeoh" and "− 0.04" in material.formula
    assert material.law.coefficients == pytest.approx(case["material"]["matrix"], rel=0.01)
    he.export_model(result, "calculix", tmp_path / "cards.inp", cards_only=True)
    assert re.search(
        r"-(4\.0|3\.9)\d*e-0?2|-0\.0(40|39)", (tmp_path / "cards.inp").read_text(), re.IGNORECASE
    )
    assert he.predict(result).force_error < 0.002


def test_forces_that_belong_to_other_frames_are_doubted(disc):
    first, last = disc.experiment.frames
    frames = (replace(first, forces=first.forces * [1.25, 1.25, 0.8, 0.8]), last)
    result = he.identify(he.add_noise(replace(disc.experiment, frames=frames), NOISE))
    assert "forces disagree" in fired(result, "forces")


def test_forces_of_the_wrong_sign_are_refused(disc):
    frames = tuple(replace(frame, forces=-frame.forces) for frame in disc.experiment.frames)
    with pytest.raises(he.InputError, match="oppose"):
        he.identify(replace(disc.experiment, frames=frames))


def test_a_speck_is_not_passed_over():
    solved = plate(("stiff", 13, 16, 1.3), cells=500)
    fired(identified(solved)[0], "spot")
    fired(identified(solved, regions=solved.truth.cell_material)[0], "small-material")


def test_a_graded_plate_is_mapped_and_not_cut():
    result, errors = identified(plate(grading={"start": [0, 0], "end": [30, 10], "factor": 3}))
    assert len(result.materials) == 1 and fired(result, "graded")
    assert np.quantile(np.abs(errors.stiffness_error), 0.9) < 0.05


def test_a_grid_that_ignores_the_interface_gives_intervals_that_allow_for_it(finely_solved, tmp_path):
    frames = write_frames(finely_solved.experiment, tmp_path, grid=28, noise=NOISE, lost=0.01, drift=0.1)
    errors = he.compare(he.identify(frames), finely_solved.truth)
    assert errors.right_materials and errors.wrong_volume < 0.03
    for match in errors.matches:
        assert abs(match.shear_modulus.error) < 0.08 and abs(match.shear_modulus.error_in_sd) < 3


def test_blurred_images_with_a_bad_edge_give_no_rings_or_strips(finely_solved, tmp_path):
    frames = write_frames(finely_solved.experiment, tmp_path, grid=36, noise=0.02, stereo=False)
    frames.write_text(frames.read_text().replace("compressible = true\n", ""))
    experiment = changes.blurred(he.read_input(frames))
    edge = experiment.mesh.points[:, 0] < 0.1
    for frame in experiment.frames:
        frame.displacement[edge] += np.random.default_rng(0).normal(0, 0.1, (edge.sum(), 2))
    errors = he.compare(he.identify(experiment), finely_solved.truth)
    assert errors.right_materials and errors.wrong_volume < 0.06


def test_steps_that_join_a_settled_fit_narrow_its_intervals():
    simulation = plate(("stiff", 13, 16, 6), cells=400, steps=18)
    few, _ = identified(simulation, steps=[3, 6, 9, 12, 15, 18])
    many, errors = identified(simulation)
    assert len(many.experiment.frames) == 18 and many.verdict == "ok" and errors.right_materials
    assert max(abs(term.error_in_sd) for term in errors.deviations) < 3
    ratios = [
        own.shear_modulus.sd / other.shear_modulus.sd
        for own, other in zip(many.materials, few.materials, strict=True)
    ]
    assert 0.45 < min(ratios) < 0.75 and max(ratios) < 0.9


@pytest.mark.parametrize("spanned", [True, False])
def test_the_fit_keeps_one_linearisation_of_each_frame(spanned, monkeypatch):
    alive, counts = weakref.WeakSet(), []

    def counted(*arguments):
        alive.add(frame := FrameSystem(*arguments))
        counts.append(len(alive))
        return frame

    monkeypatch.setattr("heteroeuclid_fem.estimator.solver.system.FrameSystem", counted)
    monkeypatch.setattr("heteroeuclid_fem.estimator.model.laws.span.Span.holds_at", lambda *_: spanned)
    identified(plate(("stiff", 13, 16, 6), cells=300, steps=12))
    assert max(counts) == 12


def test_a_frame_that_gives_up_its_factor_changes_nothing(disc, disc_found, monkeypatch):
    monkeypatch.setattr("heteroeuclid_fem.estimator.solver.system._KEPT_BYTES", 0)
    np.testing.assert_allclose(
        identified(disc)[0].coefficients, disc_found[0].coefficients, rtol=1e-4, atol=1e-4
    )


def test_two_ranks_give_the_result_of_one(disc, disc_found, mpirun, tmp_path):
    write_dataset(he.add_noise(disc.experiment, NOISE), tmp_path / "data")
    mpirun("-m", "heteroeuclid_fem", "identify", tmp_path / "data", "--out", tmp_path / "out")
    result, expected = he.load_result(tmp_path / "out"), disc_found[0]
    assert json.loads((tmp_path / "out" / "result.json").read_bytes())["verdict"] == "ok"
    assert (result.labels == expected.labels).all()
    np.testing.assert_allclose(result.coefficients, expected.coefficients, rtol=1e-3, atol=1e-3)


def clamped_rubber(model):
    """Solved in the mixed form, which does not lock."""
    spot = {"material": "spot", "circle": {"centre": [11, 33], "radius": 6}}
    case = {
        "cells": 800,
        "steps": 3,
        "model": model,
        "geometry": {"size": [25, 60], "thickness": 2, "region": [spot]},
        "material": {"rubber": {"C10": 0.3, "V2": 90.0}, "spot": {"C10": 1.2, "V2": 360.0}},
        "load": {"axis": "y", "grip": "clamped", "stretch": 1.6},
    }
    return he.identify(he.add_noise(he.simulate(he.read_case(case)).experiment, 0.005, 1))


def test_a_plate_of_rubber_does_not_lock_and_its_bulk_modulus_is_a_lower_bound():
    result = clamped_rubber("plate")
    assert [material.shear_modulus.mean for material in result.materials] == pytest.approx(
        [0.6, 2.4], rel=0.01
    )
    assert any(f.code == "bulk-modulus" and f.text.startswith("Material 0") for f in result.findings)


def test_rubber_in_plane_strain_is_doubted_for_the_fits_locking():
    fired(clamped_rubber("plane_strain"), "locking")
