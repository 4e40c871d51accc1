"""The paper's pipeline: its steps against known answers, and the whole on simulated and published data."""

import re
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import UNMEASURED
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import choose_library
from heteroeuclid_fem.paper.denoising import kernel_ridge
from heteroeuclid_fem.paper.equilibrium import assemble
from heteroeuclid_fem.paper.gaps import fill_gaps
from heteroeuclid_fem.paper.noise_level import noise_level
from heteroeuclid_fem.paper.segmentation import Segments, grow
from heteroeuclid_fem.paper.subsampling import choose_nodes

SOFT, STIFF = {"C10": 1.0, "V2": 4.0}, {"C10": 2.5, "C01": 0.4, "V2": 9.0}
SIZE = {"size": [30, 30], "thickness": 1}
SPOTS = [{"material": "spot", "circle": {"centre": centre, "radius": 5}} for centre in ([8, 10], [21, 20])]
CASE = {
    "geometry": {**SIZE, "region": SPOTS},
    "cells": 2400,
    "steps": 2,
    "material": {"matrix": SOFT, "spot": STIFF},
    "load": [{"axis": "x", "stretch": 1.4}, {"axis": "y", "stretch": 1.8}],
}
HOLE = {**SIZE, "hole": [{"circle": {"centre": [15, 15], "radius": 5}}]}
SHORT = {"chains": 2, "burn_in": 50, "draws": 150}


@cache
def spots(model="plate"):
    return he.simulate(he.read_case(CASE, model=model))


def homogeneous(law, **changes):
    return he.simulate(
        he.read_case(CASE, **{"geometry": HOLE, "cells": 600, "material": {"m": law}} | changes)
    )


def identify(source, settings=(), **options):
    chosen = he.PaperSettings(**SHORT | dict(settings))
    return he.identify(source, method="paper", paper_settings=chosen, **options)


def laws(result):
    return [dict(zip(result.library.names, law, strict=True)) for law in result.coefficients]


def assert_laws(result, expected, rel):
    for found, true in zip(laws(result), expected, strict=True):
        assert found == pytest.approx(dict.fromkeys(found, 0.0) | true, rel=rel, abs=rel / 5)


def lose(experiment, nodes):
    frames = [replace(frame, displacement=frame.displacement.copy()) for frame in experiment.frames]
    frames[-1].displacement[nodes] = np.nan
    return replace(experiment, frames=tuple(frames))


@pytest.mark.parametrize(
    ("folder", "options", "expected", "rel"),
    [
        ("calculix/cross", {"steps": [6]}, [{"C10": 1.8, "V2": 6}, {"C10": 5.4, "V2": 15}], 0.03),
        ("euclid/neo_hookean", {}, [{"C10": 0.5, "V2": 1.5}], 0.02),
        ("euclid/isihara", {}, [{"C10": 0.5, "C01": 1, "C20": 1, "V2": 1.5}], 0.02),
        ("euclid/fibres_45", {"fibre_angles": [45]}, [{"C10": 0.5, "A2": 0.5, "V2": 0.75}], 0.02),
    ],
    ids=["cross", "neo-Hookean", "Isihara", "fibres"],
)
def test_other_peoples_data(outside_data, folder, options, expected, rel):
    result = he.identify(outside_data / folder, method="paper", **options)
    assert_laws(result, expected, rel)
    assert result.verdict == "ok"


def test_two_separate_spots_are_one_material():
    result = identify(spots().experiment)
    assert_laws(result, [SOFT, STIFF], 0.01)
    assert (result.labels == spots().truth.cell_material).all()
    assert result.verdict == "ok"


def test_plane_strain_finds_the_spots_and_admits_that_their_terms_look_alike():
    result = identify(spots("plane_strain").experiment)
    comparison = he.compare(result, spots("plane_strain").truth)
    assert comparison.wrong_cells == 0 and all(term.covered for term in comparison.deviations)
    assert "cannot tell them apart" in " ".join(result.warnings)


def test_without_merging_each_spot_has_its_own_law():
    assert_laws(identify(spots().experiment, {"merge": False, "threshold": 1.5}), [SOFT, STIFF, STIFF], 0.01)


def test_fibres_in_plane_strain():
    law = {"C10": 0.5, "A2": 0.3, "V2": 2.0}
    experiment = homogeneous(law, model="plane_strain", fibre_angles=[60]).experiment
    assert_laws(identify(experiment, fibre_angles=[60]), [law], 0.01)


def test_the_units_of_force_do_not_matter():
    experiment = he.add_noise(spots().experiment, 0.001)
    tiny = replace(experiment, frames=tuple(replace(f, forces=f.forces * 2**-20) for f in experiment.frames))
    usual, scaled = (identify(given, {"denoise": False}).coefficients for given in (experiment, tiny))
    np.testing.assert_allclose(scaled * 2**20, usual, atol=0.03)


def test_noisy_data_give_the_regions_the_noise_and_the_moduli():
    result = identify(he.add_noise(spots().experiment, 0.002))
    comparison = he.compare(result, spots().truth)
    assert comparison.right_materials and comparison.wrong_cells < 0.005
    assert max(abs(match.shear_modulus.error) for match in comparison.matches) < 0.05
    assert result.noise.sigma == pytest.approx(0.002, rel=0.25)


@pytest.mark.parametrize(
    ("noise", "settings", "cause"),
    [(0, {"threshold": 50}, "out of balance"), (0.02, {"denoise": False}, "(?i)noise")],
    ids=["missed interface", "heavy noise"],
)
def test_a_wrong_result_says_so(noise, settings, cause):
    result = identify(he.add_noise(spots().experiment, noise), settings)
    assert he.compare(result, spots().truth).worst_error > 0.1
    assert re.search(cause, " ".join(result.warnings))


def test_a_missing_term_is_doubtful():
    result = identify(homogeneous({"C10": 0.2, "C20": 1.0, "V2": 5}).experiment, features=["C10", "V2"])
    assert "lacks a term" in " ".join(result.warnings)


def test_a_uniform_strain_cannot_tell_the_terms_apart():
    assert "same everywhere" in " ".join(identify(homogeneous(SOFT, geometry=SIZE).experiment).warnings)


def test_growth_stops_at_a_closed_ring_of_flags_and_leaks_through_a_gap():
    mesh, true = flatten(spots().experiment).mesh, spots().truth.cell_material
    flags, judged = mesh.interface_nodes(true), np.ones(len(mesh.points), dtype=bool)
    labels, leftovers = grow(mesh, flags, judged)
    assert labels.max() == 2 and ((labels > 0) == true).all() and not leftovers.any()
    flags[np.linalg.norm(mesh.points - [3, 10], axis=1) < 1.5] = False
    assert ((grow(mesh, flags, judged)[0] > 0) == (true & (mesh.centroids[:, 0] > 15))).all()


def test_subsampling_keeps_its_shares_and_avoids_mislabelled_cells():
    plate, labels = flatten(spots().experiment), spots().truth.cell_material.copy()
    mesh = plate.mesh
    wrong = np.flatnonzero(mesh.at_interface(labels))[::30]
    labels[wrong] ^= 1
    balances = [assemble(Partition(plate), plate.frames[-1], choose_library(), labels)]
    settings, last = he.PaperSettings(free_share=0.1), replace(plate, frames=plate.frames[-1:])
    nodes = choose_nodes(last, balances, Segments.given(mesh, labels), settings, np.random.default_rng(0))
    interface = mesh.interface_nodes(labels)
    assert nodes[interface].mean() == pytest.approx(0.2, abs=0.02)
    assert nodes[~interface].mean() == pytest.approx(0.1, abs=0.02)
    assert not nodes[mesh.cells[wrong]].any()


def test_a_stiff_cell_that_no_flag_marks_does_not_bend_the_laws():
    speck = {"material": "spot", "polygon": [[22, 5], [23, 5], [22.5, 6]]}
    simulation = he.simulate(he.read_case(CASE, geometry={**SIZE, "region": [*SPOTS, speck]}, steps=1))
    regions = simulation.truth.cell_material * (simulation.truth.mesh.centroids @ [1, -1] < 14)
    assert (regions != simulation.truth.cell_material).any()
    assert_laws(identify(simulation.experiment, {"free_share": 1}, regions=regions), [SOFT, STIFF], 0.002)


@pytest.mark.parametrize("sigma", [0.0, 0.0005, 0.005])
def test_the_noise_level_is_not_fooled_by_interfaces(sigma):
    plate = he.add_noise(flatten(spots().experiment), sigma)
    found = noise_level(Partition(plate), plate.frames[-1], choose_library(), np.random.default_rng(0))
    assert found == pytest.approx(sigma, rel=0.25, abs=1e-6)


def test_kernel_ridge_smooths_40000_nodes_in_bounded_memory_and_keeps_what_is_rough():
    random = np.random.default_rng(0)
    points = np.mgrid[:200, :200].reshape(2, -1).T + random.uniform(-0.2, 0.2, (40_000, 2))
    clean = np.column_stack(
        [np.sin(points[:, 0] / 9) * np.cos(points[:, 1] / 14), random.normal(size=40_000)]
    )
    noisy = clean + random.normal(0, 0.01, clean.shape)
    tracemalloc.start()
    smooth = kernel_ridge(points, noisy, 0.01, random)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    np.testing.assert_array_less((smooth - clean).std(axis=0), [0.004, 0.0105])


def test_lost_nodes_are_bridged_and_give_no_rows():
    plate = flatten(spots().experiment)
    lost = np.flatnonzero(~plate.frames[0].codes.any(axis=1))[::60]
    filled = fill_gaps(lose(plate, lost)).frames[-1]
    assert (filled.codes[lost] == UNMEASURED).all()
    np.testing.assert_allclose(
        filled.displacement, plate.frames[-1].displacement, atol=0.3 * plate.mesh.spacing
    )
    assert_laws(identify(lose(plate, lost)), [SOFT, STIFF], 0.02)


def test_too_many_lost_nodes_are_refused():
    with pytest.raises(he.InputError, match=r"step 2, 50% of the nodes"):
        identify(lose(flatten(spots().experiment), slice(None, None, 2)))


@pytest.mark.parametrize(
    "setting",
    [{"threshold": 0}, {"free_share": 1.5}, {"reaction_weight": np.nan}, {"chains": 0}, {"draws": 20.5}],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(he.InputError, match=next(iter(setting))):
        he.PaperSettings(**setting)


RANKS_SCRIPT = f"""
import sys
import numpy as np
import heteroeuclid_fem as he
from mpi4py import MPI

simulation = he.simulate(he.read_case({CASE!r}))
settings = he.PaperSettings(**{SHORT!r})
result = he.identify(he.add_noise(simulation.experiment, 0.002), method="paper", paper_settings=settings)
if MPI.COMM_WORLD.rank == 1:
    np.savez(sys.argv[1], labels=result.labels, samples=result.samples)
"""


def test_two_ranks_give_the_same_labels_and_laws(mpirun, tmp_path):
    mpirun("-c", RANKS_SCRIPT, tmp_path / "two.npz")
    one, two = identify(he.add_noise(spots().experiment, 0.002)), np.load(tmp_path / "two.npz")
    assert (two["labels"] == one.labels).all()
    np.testing.assert_allclose(two["samples"].mean(axis=(0, 1)), one.coefficients, atol=0.03)
    assert not np.allclose(*two["samples"], atol=1e-6)
