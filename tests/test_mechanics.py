"""The forward solver against closed forms, other solvers, and itself on two ranks."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from known import BIAXIAL
from scipy.optimize import fsolve

from benchmarks.mixed import mixed_force_error
from heteroeuclid_fem import (
    ComputationError,
    add_noise,
    identify,
    read_case,
    read_input,
    read_truth,
    simulate,
)
from heteroeuclid_fem.experiment.plate import flatten, thicken
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.forward import solve_steps
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.law import law_table
from heteroeuclid_fem.laws.library import choose_library
from heteroeuclid_fem.laws.structure import Structure
from heteroeuclid_fem.prediction.band import force_changes
from heteroeuclid_fem.simulation.loading import grip_forces

CASES = Path(__file__).parents[1] / "forward"
CROSS = CASES / "type1_cross.toml"


def strip(material, stretch, grip="roller", **keys):
    geometry = {"size": [10, 20], "thickness": 2}
    load = {"axis": "y", "stretch": stretch, "grip": grip}
    return read_case({"geometry": geometry, "cells": 60, "material": {"m": material}, "load": load}, **keys)


def last_frame(case):
    return simulate(case).experiment.frames[-1]


def principal_stresses(stretches, c10, v2):
    """Nominal, of the neo-Hookean law."""
    J = stretches.prod()
    deviator = stretches**2 - (stretches**2).mean()
    return (2 * c10 * J ** (-2 / 3) * deviator + 2 * v2 * (J - 1) * J) / stretches


@pytest.mark.parametrize(
    "keys", [{}, {"quadrature": "full"}, {"model": "wedge", "layers": 2}, {"model": "solid"}], ids=str
)
def test_homogeneous_plate_equals_the_closed_form(keys):
    thinning = fsolve(lambda z: principal_stresses(np.array([1.6, 2.2, *z]), 5.4, 15)[2], [0.4], xtol=1e-12)[
        0
    ]
    forces = 50 * principal_stresses(np.array([1.6, 2.2, thinning]), 5.4, 15)
    assert [*forces[:2], thinning] == pytest.approx([628.342, 893.031, 0.413051], rel=2e-6)
    frame = last_frame(read_case(CASES / "type0_homogeneous.toml", cells=100, **keys))
    assert frame.forces == pytest.approx([-forces[0], forces[0], -forces[1], forces[1]], rel=1e-6)
    assert 1 - np.ptp(frame.displacement[:, 2]) == pytest.approx(thinning, rel=1e-6)


@pytest.mark.parametrize("model", ["plate", "plane_strain", "wedge"])
@pytest.mark.parametrize("v2", [5.0, 1000.0])
def test_uniaxial_strip_is_free_to_narrow_and_does_not_lock(model, v2):
    def stretches(lateral):
        return np.array([*lateral, 1.7, 1.0 if model == "plane_strain" else lateral[0]])

    lateral = fsolve(lambda s: principal_stresses(stretches(s), 0.5, v2)[0], [0.6], xtol=1e-12)
    frame = last_frame(strip({"C10": 0.5, "V2": v2}, 1.7, model=model))
    assert frame.forces[1] == pytest.approx(20 * principal_stresses(stretches(lateral), 0.5, v2)[1], rel=1e-6)


def test_rubber_is_identified_without_locking():
    rubber = {"matrix": {"C10": 0.5, "V2": 500.0}, "inclusion": {"C10": 1.5, "V2": 1500.0}}
    experiment = simulate(read_case(CROSS, cells=600, steps=2, material=rubber, load=BIAXIAL)).experiment
    materials = identify(add_noise(experiment, 0.002)).materials
    assert [material.shear_modulus.mean for material in materials] == pytest.approx([1, 3], rel=0.01)


def test_incompressible_plane_stress_at_a_stretch_of_two():
    frame = last_frame(strip({"C10": 0.5, "C01": 0.2}, 2.0, model="plane_stress"))
    assert frame.forces[1] == pytest.approx(20 * 2 * (0.5 + 0.2 / 2) * (2 - 2**-2), rel=1e-7)
    assert np.ptp(frame.displacement[:, 0]) == pytest.approx(10 * (1 - 2**-0.5), rel=1e-7)


def test_ogden_terms_in_uniaxial_tension():
    terms = [{"mu": 0.6, "alpha": 1.3}, {"mu": 0.01, "alpha": -2.0}]
    stress = sum(2 * t["mu"] / t["alpha"] * (3 ** t["alpha"] - 3 ** (-t["alpha"] / 2)) / 3 for t in terms)
    assert last_frame(strip({"ogden": terms}, 3.0, model="plane_stress")).forces[1] == pytest.approx(
        20 * stress
    )


def test_hgo_fibres_along_the_load():
    material = {"C10": 0.5, "hgo": {"k1": 0.9, "k2": 0.8, "angle": 90}}
    stress = 1.3 - 1.3**-2 + 2 * 0.9 * 1.3 * (1.3**2 - 1) * np.exp(0.8 * (1.3**2 - 1) ** 2)
    assert last_frame(strip(material, 1.3, model="plane_stress")).forces[1] == pytest.approx(20 * stress)


def test_grading_across_the_load_averages_the_stiffness():
    plain = strip({"C10": 0.5}, 1.5, model="plane_stress", cells=400)
    graded = strip(
        {"C10": 0.5},
        1.5,
        model="plane_stress",
        cells=400,
        grading={"start": [0, 0], "end": [10, 0], "factor": 3},
    )
    assert last_frame(graded).forces[1] == pytest.approx(2 * last_frame(plain).forces[1], rel=2e-3)


def test_the_plate_is_the_wedge_model_with_clamps():
    keys = {"cells": 300, "steps": 2, "load": {"axis": "y", "grip": "clamped", "stretch": 1.5}}
    plate, wedge = (last_frame(read_case(CROSS, model=model, **keys)) for model in ("plate", "wedge"))
    assert plate.displacement == pytest.approx(wedge.displacement, abs=1e-6)
    assert plate.forces == pytest.approx(wedge.forces, abs=1e-5)
    assert (plate.codes == wedge.codes).all()


def test_a_step_that_is_too_long_is_cut_back_and_unloading_returns_to_rest():
    def load(x, y):
        return [{"axis": "x", "stretch": x}, {"axis": "y", "stretch": y}]

    gentle = last_frame(read_case(CROSS, cells=300, steps=20, load=load(2.5, 3.0)))
    there, back = simulate(
        read_case(CROSS, cells=300, steps=2, load=load([2.5, 1], [3.0, 1]))
    ).experiment.frames
    assert there.displacement == pytest.approx(gentle.displacement, abs=1e-5)
    assert np.abs(back.displacement).max() < 1e-7


def test_a_load_with_no_equilibrium_fails_and_says_where():
    crush = {"axis": "y", "stretch": 0.02, "grip": "clamped"}
    with pytest.raises(ComputationError, match=r"cross.toml: .* beyond \d\d% of step 1"):
        simulate(read_case(CROSS, cells=100, steps=1, load=crush))


@pytest.mark.parametrize(("mixed", "term"), [(False, "C20"), (True, "C10"), (True, "V2")])
def test_the_change_of_a_force_with_a_law_equals_a_finite_difference(mixed, term):
    simulation = simulate(strip({"C10": 0.5, "V2": 30.0}, 1.3, "clamped", steps=1, cells=300))
    plate, laws = flatten(simulation.experiment), law_table(simulation.truth.materials)
    frame, labels = plate.frames[0], np.zeros(len(plate.mesh.cells), dtype=int)
    changed = replace(laws, coefficients=laws.coefficients + 1e-3 * np.isin(laws.library.names, term))
    before, after = (
        solve_steps(
            Structure(plate.mesh, plate.model, own[labels], 2.0, mixed=mixed),
            frame.codes > 0,
            [frame.displacement],
            watched=[frame.codes == 2],
        )[0]
        for own in (laws, changed)
    )
    found = force_changes(Body(plate), before, laws, changed[None], labels, np.ones(len(labels)))
    assert found[0, 0] == pytest.approx(
        (after.forces - before.forces)[frame.codes == 2].sum(), rel=0.15 if term == "V2" else 0.02
    )


@pytest.mark.parametrize("model", ["plate", "wedge", "plane_strain", "solid"])
def test_the_mixed_form_keeps_an_even_stretch_exact(model):
    law = {"ogden": {"mu": 1.0, "alpha": 3.0}, "Vlog": 40.0}
    plain, mixed = (
        last_frame(strip(law, 1.5, model=model, steps=2, formulation=way))
        for way in ("displacement", "mixed")
    )
    assert mixed.forces == pytest.approx(plain.forces, rel=1e-7)


def test_a_clamped_rubber_locks_only_when_asked_to():
    def force(cells, **keys):
        return last_frame(
            strip({"C10": 0.5, "V2": 150.0}, 1.2, "clamped", cells=cells, steps=2, **keys)
        ).forces[1]

    sheet = force(2000, model="plane_stress")
    # The clamp holds the thickness, which stiffens a solid by about 2 %.
    assert 1.0 < force(600) / sheet < 1.04
    assert force(600, formulation="displacement") / sheet > 1.06


def test_a_bulk_modulus_that_stands_for_incompressible_changes_no_force():
    rubber, extreme = (
        last_frame(strip({"C10": 0.5, "V2": v2}, 1.2, "clamped", cells=200, steps=2)).forces[1]
        for v2 in (1e3, 1e5)
    )
    assert extreme == pytest.approx(rubber, rel=1e-3)


@pytest.mark.parametrize(("ratio", "form"), [(50, "displacement"), (55, "mixed")])
def test_the_default_form_follows_the_least_compressible_material(ratio, form):
    laws = {
        "matrix": {"C10": 1.8, "V2": 6.0},
        "inclusion": {"ogden": {"mu": 4, "alpha": 3}, "Vlog": 2 * ratio},
    }
    default, *chosen = (
        last_frame(read_case(CROSS, cells=100, steps=1, material=laws, load=BIAXIAL, **keys)).forces
        for keys in ({}, {"formulation": "displacement"}, {"formulation": "mixed"})
    )
    assert [(forces == default).all() for forces in chosen] == [form == "displacement", form == "mixed"]


@pytest.mark.parametrize("name", ["insert", "holes"])
def test_the_mixed_form_gives_the_forces_of_a_quadratic_solid(outside_data, name):
    assert mixed_force_error(outside_data / "filmed" / name) < 0.02


def test_gents_limit_is_an_error():
    with pytest.raises(ComputationError, match="beyond the limit of its Gent term"):
        simulate(strip({"gent": {"mu": 1.0, "Jm": 1.0}}, 2.0, model="plane_stress"))


@pytest.mark.parametrize("model", ["plate", "plane_stress", "plane_strain", "wedge", "solid"])
def test_the_sparse_products_give_what_dolfinx_assembles_on_cell_tags(model):
    law = {"C10": 0.5} | ({} if model == "plane_stress" else {"V2": 5.0})
    experiment = simulate(strip(law, 1.3, "clamped", model=model, steps=1)).experiment
    experiment = flatten(experiment) if model == "plate" else experiment
    library = choose_library(features=[*law, "C01"])
    labels = (experiment.mesh.centroids[:, 1] > 12).astype(int)
    displacement = experiment.frames[-1].displacement
    partition, body = Partition(experiment), Body(experiment)
    expected = partition.whole(partition.rows(displacement, library, labels).toarray()).reshape(body.size, -1)
    stresses = Constitutive(library, experiment.model).stresses(body.grad_u(displacement))
    found = body.columns(stresses, np.eye(2)[labels])
    assert np.abs(expected).max(axis=0).min() > 1e-3
    np.testing.assert_allclose(found, expected, atol=1e-10 * np.abs(expected).max())


def test_the_papers_cross_has_the_top_force_that_abaqus_found():
    assert last_frame(read_case(CROSS)).forces[3] == pytest.approx(344.441, rel=3e-3)


@pytest.mark.parametrize("name", ["cross", "multi"])
def test_outside_calculix_solutions(outside_data, name):
    wedges, truth = (read(outside_data / "calculix" / name) for read in (read_input, read_truth))
    plate = flatten(wedges)
    structure = Structure(
        plate.mesh, plate.model, law_table(truth.materials)[truth.cell_material], plate.thickness
    )
    codes = wedges.frames[0].codes[: len(plate.mesh.points)]
    assert thicken(plate).mesh.points == pytest.approx(wedges.mesh.points)
    steps = [frame.displacement[: len(codes)] for frame in wedges.frames]
    for state, frame in zip(solve_steps(structure, codes > 0, steps), wedges.frames, strict=True):
        lower, upper = np.split(frame.displacement, 2)
        expected = np.column_stack([upper[:, :2], (upper - lower)[:, 2] / 2])
        force_error = np.abs(grip_forces(codes, state.forces) / frame.forces - 1).max()
        error = np.abs(state.displacement - expected).max() / np.abs(expected).max()
        print(f"{name} {frame.name}: forces {force_error:.1e}, displacements {error:.1e}")
        assert max(force_error, error) < 1e-5


RANKS_SCRIPT = """
import sys
import numpy as np
from heteroeuclid_fem import read_case, simulate
from heteroeuclid_fem.fem import tangents
from heteroeuclid_fem.fem.parallel import communicator

tangents.FEW_RANKS = int(sys.argv[3])
frame = simulate(read_case(sys.argv[1], cells=400, steps=2)).experiment.frames[-1]
if communicator().rank == 0:
    np.savez(sys.argv[2], ranks=communicator().size, **vars(frame))
"""


@pytest.mark.parametrize(("ranks", "few"), [(2, 4), (3, 4), (2, 1)], ids=["two", "three", "by MUMPS"])
def test_a_solution_on_several_ranks_is_in_equilibrium_by_the_matrix_of_one(mpirun, tmp_path, ranks, few):
    mpirun("-c", RANKS_SCRIPT, CROSS, tmp_path / "two.npz", few, ranks=ranks)
    one, two = simulate(read_case(CROSS, cells=400, steps=2)), np.load(tmp_path / "two.npz")
    body, law = Body(one.experiment), Constitutive(choose_library(), one.experiment.model)
    A = body.columns(law.stresses(body.grad_u(two["displacement"])), np.eye(2)[one.truth.cell_material])
    nodal_forces = A @ [1.8, 0, 0, 0, 0, 6, 5.4, 0, 0, 0, 0, 15]
    assert two["ranks"] == ranks and np.abs(nodal_forces[two["codes"].ravel() == 0]).max() < 1e-6
    assert grip_forces(two["codes"], nodal_forces) == pytest.approx(two["forces"])
    assert two["forces"] == pytest.approx(one.experiment.frames[-1].forces, rel=1e-8)


def test_two_ranks_write_the_data_set_that_one_rank_writes(mpirun, tmp_path):
    for ranks in (1, 2):
        options = ["--cells", "200", "--noise", "0.01", "--out", tmp_path / str(ranks)]
        mpirun("-m", "heteroeuclid_fem", "forward", CASES / "graded_plate.toml", *options, ranks=ranks)
    one, two = (read_input(tmp_path / name).frames for name in "12")
    assert [frame.name for frame in two] == ["1", "2", "3"]
    for first, second in zip(one, two, strict=True):
        assert second.displacement == pytest.approx(first.displacement, abs=1e-7)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["1", "2"]
