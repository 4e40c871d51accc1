"""The baselines and diagnostics against closed forms and specimens with known laws."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import heteroeuclid_fem as he
from heteroeuclid_fem import analysis

LAWS = [{"C10": 1.0, "V2": 4.0}, {"C10": 3.0, "C20": 0.2, "V2": 10.0}]
SIZE = {"size": [20, 20], "thickness": 1}
CASE = {
    "geometry": {**SIZE, "region": [{"material": "spot", "circle": {"centre": [9, 11], "radius": 5}}]},
    "cells": 1200,
    "steps": 1,
    "material": dict(zip(["matrix", "spot"], LAWS, strict=True)),
    "load": [{"axis": "x", "stretch": 1.3}, {"axis": "y", "stretch": 1.6}],
}


@cache
def spot(model="plate"):
    simulation = he.simulate(he.read_case(CASE, model=model))
    return simulation.experiment, simulation.truth.cell_material


@pytest.mark.parametrize("model", ["plate", "plane_strain", "plane_stress"])
def test_least_squares_gives_the_true_laws_without_noise(model):
    for found, true in zip(analysis.least_squares(*spot(model)), LAWS, strict=True):
        assert found == pytest.approx({name: true.get(name, 0.0) for name in found}, abs=1e-3)


def test_only_the_true_laws_leave_no_residual_and_grips_have_none_defined():
    experiment, labels = spot()
    true, swapped = (analysis.residual_forces(experiment, laws, labels)[0] for laws in (LAWS, LAWS[::-1]))
    assert np.nanmax(np.abs(true)) < 1e-5 < 1 < np.nanmax(np.abs(swapped))
    assert (np.isnan(true) == (experiment.frames[0].codes != 0)).all()


@pytest.mark.parametrize("threshold", [None, 1.5])
def test_residual_forces_segment_exactly(threshold):
    experiment, labels = spot()
    assert (analysis.segment_by_residual(experiment, threshold=threshold) == labels).all()


def test_kmeans_separates_two_layers_with_uniform_strains():
    band = {"material": "spot", "polygon": [[0, 0], [20, 0], [20, 6], [0, 6]]}
    simulation = he.simulate(he.read_case(CASE, geometry={**SIZE, "region": [band]}, model="plane_strain"))
    assert (analysis.segment_by_kmeans(simulation.experiment, 2) == simulation.truth.cell_material).all()


def test_the_diagnostics_tell_noise_from_heterogeneity():
    uniform = he.simulate(he.read_case(CASE, geometry=SIZE)).experiment
    clean, noisy = (analysis.residual_statistics(he.add_noise(spot()[0], sigma)) for sigma in (0, 0.005))
    assert clean.noise_ratio < 0.4 < noisy.noise_ratio < 1 and not clean.nominally_homogeneous
    assert clean.largest_force == np.abs(spot()[0].frames[0].forces).max()
    faint = analysis.residual_statistics(he.add_noise(uniform, 1e-5))
    assert faint.nominally_homogeneous
    # The norm of two equal Gaussian components has Rayleigh's distribution.
    assert faint.noise_ratio == pytest.approx(np.sqrt(np.pi / (4 - np.pi)), rel=0.1)


@pytest.mark.parametrize(
    ("geometry", "left"), [(SIZE, 0.3), (CASE["geometry"], 0.9)], ids=["smooth", "kinked"]
)
def test_denoising_lowers_the_error_and_leaves_lost_nodes_lost(geometry, left):
    clean = he.simulate(he.read_case(CASE, geometry=geometry, model="plane_strain")).experiment
    noisy = he.add_noise(clean, 0.02)
    noisy.frames[0].displacement[300] = np.nan
    error = analysis.denoise(noisy).frames[0].displacement - clean.frames[0].displacement
    assert np.nanstd(error) < left * 0.02
    assert np.flatnonzero(np.isnan(error).any(axis=1)).tolist() == [300]


def test_morans_i_is_its_definition_and_leaves_out_unknown_nodes():
    experiment = spot("plane_strain")[0]
    points, cells = experiment.mesh.points, experiment.mesh.cells
    weights = np.zeros((len(points), len(points)))
    weights[cells, np.roll(cells, 1, axis=1)] = weights[np.roll(cells, 1, axis=1), cells] = 1
    values = np.column_stack(
        [np.random.default_rng(0).normal(size=len(points)), points[:, 0], 0 * points[:, 0]]
    )
    values[::7] = np.nan
    known = np.isfinite(values[:, 0])
    weights, centred = weights[known][:, known], values[known, 0] - values[known, 0].mean()
    white, smooth, constant = analysis.morans_i(experiment, values)
    assert white == pytest.approx(
        len(centred) / weights.sum() * centred @ weights @ centred / (centred @ centred)
    )
    assert abs(white) < 0.1 and smooth > 0.85 and np.isnan(constant)


def test_energy_paths_equal_the_closed_forms():
    stretches = {
        "UT": (1.5, 1),
        "UC": (1 / 1.5, 1),
        "BT": (1.5, 1.5),
        "BC": (1 / 1.5, 1 / 1.5),
        "PS": (1.5, 1 / 1.5),
    }
    expected = {
        path: 2 * ((a * a + b * b + 1) * (a * b) ** (-2 / 3) - 3) + 5 * (a * b - 1) ** 2
        for path, (a, b) in stretches.items()
    }
    for law in ({"C10": 2, "V2": 5}, {"ogden": [{"mu": 4, "alpha": 2}], "V2": 5}):
        found = {path: energy.item() for path, energy in analysis.energy_paths(law, 0.5).items()}
        assert found == pytest.approx(expected | {"SS": 2 * 0.5**2})
    sheet = analysis.energy_paths({"C10": 2}, [1.0], incompressible=True)
    assert sheet["BT"] == pytest.approx(2 * (4 + 4 + 1 / 16 - 3))
    assert analysis.energy_paths({"A2": 1}, [1.0], fibre_angles=[90])["PS"] == pytest.approx((1 / 4 - 1) ** 2)


def test_r_squared():
    assert analysis.r_squared([0, 1, 2], [0, 1, 3]) == 0.5
    assert (analysis.r_squared([1, 1], [1, 1]), analysis.r_squared([1, 1], [1, 2])) == (1, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data, labels: analysis.least_squares(data, labels[1:]), "for each of the"),
        (lambda data, labels: analysis.least_squares(data, labels - 1), "from 0 to 99"),
        (lambda data, labels: analysis.residual_forces(data, LAWS[:1], labels), "2 materials"),
        (lambda data, labels: analysis.segment_by_kmeans(data, 0), "clusters"),
        (lambda data, labels: analysis.morans_i(data, labels), "a row for each"),
        (lambda data, labels: analysis.energy_paths({"C1O": 1}), "C1O"),
        (lambda data, labels: analysis.energy_paths({"C10": 1}, [-1]), "above −1"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(he.InputError, match=message):
        call(*spot())


def test_the_strongest_frame_is_the_one_judged():
    experiment = spot()[0]
    frame = experiment.frames[0]
    rest = replace(frame, name="rest", displacement=0 * frame.displacement, forces=0 * frame.forces)
    between = replace(experiment, frames=(rest, frame, rest))
    assert analysis.residual_statistics(between) == analysis.residual_statistics(experiment)


def test_jobs_are_dealt_to_the_ranks_and_come_back_in_order(mpirun):
    script = (
        "from mpi4py import MPI; from heteroeuclid_fem.analysis import deal_jobs\n"
        "rank = MPI.COMM_WORLD.rank\n"
        "done = deal_jobs(lambda job: [job, rank], [5, 6, 7]); rank and print(done)"
    )
    assert json.loads(mpirun("-c", script).stdout) == [[5, 0], [6, 1], [7, 0]]
