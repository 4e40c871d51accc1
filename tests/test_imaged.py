"""The default method on small imaged specimens, none of which is solved on the mesh that is fitted."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import shapely
from fired import fired

import heteroeuclid_fem as he
from benchmarks.accuracy import changes, filmed
from benchmarks.films import designs
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.simulation.camera import write_frames

PULL = [{"axis": "y", "grip": "clamped", "stretch": 1.3}]
CAMERA = designs.Camera(0.07, tilt=(2.0, -1.0), lens=0.02, subset=21, step=8)


def sheet(geometry, materials=None, load=PULL, **more):
    entries = {
        "model": "plane_stress",
        "cells": 5000,
        "steps": 3,
        "geometry": {"thickness": 1, **geometry},
        "material": {"matrix": {"C10": 0.25}, **(materials or {})},
        "load": load,
    }
    return he.simulate(he.read_case(entries | more)).experiment


def seen(experiment, rim, step=0.8):
    """Points on a grid that stay `rim` away from every edge, and their noisy displacements."""
    mesh = experiment.mesh
    area = shapely.coverage_union_all(shapely.polygons(mesh.points[mesh.cells])).buffer(-rim)
    points = np.mgrid[0.3:40:step, 0.3:40:step].reshape(2, -1).T
    points = points[shapely.contains_xy(area, *points.T)]
    cells, weights = locate(mesh, points)
    moves = np.array(
        [np.einsum("pn,pnc->pc", weights, f.displacement[mesh.cells[cells]]) for f in experiment.frames]
    )
    return points, moves + np.random.default_rng(0).normal(0, 0.002, moves.shape)


def high_end(experiment, axis):
    codes = experiment.frames[0].codes[:, axis]
    code = codes[np.where(codes > 0, experiment.mesh.points[:, axis], -np.inf).argmax()]
    return [frame.forces[code - 1] for frame in experiment.frames]


def assert_near(estimate, truth, share):
    assert estimate.mean == pytest.approx(truth, rel=share)
    assert abs(estimate.mean - truth) < 3 * estimate.sd


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    if not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    return tmp_path_factory.mktemp("films")


@pytest.fixture(scope="module")
def film(films):
    folder, score = filmed.film_of(designs.small_disc(CAMERA), films)
    return folder, score, he.identify(folder)


def test_a_film_through_a_tilted_lens_gives_its_laws(film):
    _, score, result = film
    figures = score(result)
    assert result.verdict == "ok" and not result.graded, result.warnings
    fired(result, "window")
    assert figures["right"] and figures["wrong_volume"] < 0.02
    assert (np.abs(figures["energy_errors"]) < [0.015, 0.04]).all() and max(figures["energy_z"]) < 3


def test_smoothing_that_nobody_declared_is_found_and_allowed_for(film, tmp_path):
    folder, score, sharp = film
    result = he.identify(filmed.altered(folder, "mean", tmp_path))
    figures = score(result)
    assert result.noise.window == pytest.approx(np.hypot(sharp.noise.window, 2 * 8 * 0.07), rel=0.25)
    assert figures["right"] and max(figures["energy_z"]) < 3
    assert (np.abs(figures["energy_errors"]) < [0.03, 0.08]).all()


def test_two_ranks_find_the_same_in_a_film(film, mpirun, tmp_path):
    folder, _, expected = film
    mpirun("-m", "heteroeuclid_fem", "identify", folder, "--out", tmp_path)
    for found, material in zip(he.load_result(tmp_path).materials, expected.materials, strict=True):
        assert abs(found.shear_modulus.mean - material.shear_modulus.mean) < material.shear_modulus.sd


def test_notches_do_not_pass_for_the_width():
    outline = shapely.box(0, 0, 24, 32).difference(shapely.MultiPoint([(0, 16), (24, 16)]).buffer(4))
    strip = sheet({"outline": shapely.get_coordinates(outline)[:-1].tolist()})
    experiment = he.from_arrays(*seen(strip, 0.7), {"y": high_end(strip, 1)}, thickness=1, width=24)
    result = he.identify(experiment)
    (material,) = result.materials
    assert result.verdict == "ok", result.warnings
    assert_near(material.shear_modulus, 0.5, 0.02)


def test_a_ligament_that_no_subset_fits_on_still_carries_its_load():
    strip = sheet({"size": [24, 32], "hole": [{"circle": {"centre": [18.5, 15], "radius": 4}}]})
    experiment = he.from_arrays(*seen(strip, 0.8), {"y": high_end(strip, 1)}, thickness=1, width=24)
    (material,) = he.identify(experiment).materials
    assert_near(material.shear_modulus, 0.5, 0.03)


def test_two_clamps_need_not_carry_what_their_one_load_cell_reads():
    square = shapely.box(0, 0, 30, 30)
    outline = square.difference(shapely.MultiPoint(square.exterior.coords).buffer(5))
    band = {"material": "band", "polygon": [[-1, 5], [25, 31], [13, 31], [-1, 17]]}
    cross = sheet(
        {"outline": shapely.get_coordinates(outline)[:-1].tolist(), "region": [band]},
        {"band": {"C10": 1.0}},
        [{"axis": "x", "grip": "clamped", "stretch": 1.1}, *PULL],
    )
    assert abs(cross.frames[-1].forces[:2].sum()) > 0.1 * abs(cross.frames[-1].forces[0])
    forces = {"x": high_end(cross, 0), "y": high_end(cross, 1)}
    result = he.identify(he.from_arrays(*seen(cross, 0.5), forces, thickness=1, width=20))
    assert fired(result, "unequal-clamps") and result.verdict == "ok"
    for material, truth in zip(result.materials, (0.5, 2.0), strict=True):
        assert_near(material.shear_modulus, truth, 0.1)


def test_zeros_around_the_region_of_interest_are_not_measurements():
    points = np.mgrid[-4:25, -4:35].reshape(2, -1).T
    inside = ((points >= 0) & (points <= [20, 30])).all(axis=1)
    moves = (points - [3.5, -2]) * [1.3**-0.5 - 1, 0.3] * inside[:, None]
    experiment = he.from_arrays(points, moves, {"y": [20 * (1.3 - 1.3**-2)]}, thickness=1)
    assert np.ptp(experiment.mesh.points, axis=0) == pytest.approx([20, 30])


@pytest.fixture(scope="module")
def magnified(tmp_path_factory):
    load = [{"axis": "x", "stretch": 1.15}, {"axis": "y", "stretch": 1.4}]
    plate = sheet({"size": [24, 30]}, {"matrix": {"C10": 1.0, "V2": 6.0}}, load, model="plate", cells=600)
    frames = write_frames(plate, tmp_path_factory.mktemp("magnified"), grid=25, noise=0.003)
    return he.identify(changes.magnified(he.read_input(frames)))


def test_a_magnified_stereo_image_keeps_its_shear_modulus(magnified):
    (material,) = magnified.materials
    assert magnified.verdict == "ok" and fired(magnified, "one-face")
    assert material.shear_modulus.mean == pytest.approx(2, rel=0.01)


def test_a_magnified_stereo_image_does_not_pass_for_a_change_of_volume(magnified):
    bulk = magnified.materials[0].coefficients["V2"]
    assert abs(bulk.mean - 6) < 3 * bulk.sd


def test_a_rod_is_found_in_a_volume():
    rod = {"material": "rod", "circle": {"centre": [6, 9], "radius": 3.5}}
    bar = sheet(
        {"size": [12, 18], "thickness": 6, "region": [rod]},
        {"matrix": {"C10": 1.0, "V2": 4.0}, "rod": {"C10": 1.5, "V2": 6.0}},
        model="solid",
        layers=6,
        cells=9000,
        steps=2,
    )
    result = he.identify(changes.scanned(he.add_noise(bar, 0.003), step=1.0))
    for material, truth in zip(result.materials, (2.0, 3.0), strict=True):
        assert_near(material.shear_modulus, truth, 0.07)


def test_forces_that_no_law_can_give_are_doubted_with_their_size():
    strip = sheet({"size": [20, 24]}, cells=600)
    forces = np.array(high_end(strip, 1)) * [2.0, 1.0, 1.0]
    experiment = he.from_arrays(*seen(strip, 0.4, 1.2), {"y": forces}, thickness=1, width=20)
    result = he.identify(replace(experiment, findings=()))
    (text,) = (finding.text for finding in result.findings if finding.code == "forces")
    measured = np.array([frame.forces for frame in result.experiment.frames])
    plotted = np.abs(np.array(result.evidence.predicted_forces) - measured).max() / np.abs(measured).max()
    assert result.verdict == "doubtful" and f"up to {plotted:.0%}" in text
