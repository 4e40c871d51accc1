"""Exported models: CalculiX solves its decks, and those of Abaqus are read back."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from known import (
    BIAXIAL,
    CASE,
    FIBRES,
    FILMED,
    KINDS,
    STIFFENING,
    filmed,
    known_result,
    largest_error,
    named_result,
    result_of,
    simulated,
    with_frames,
)

from heteroeuclid_fem import add_noise, export_model, identify, predict
from heteroeuclid_fem.experiment.plate import flatten

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")


def calculix_forces(result, folder):
    """For each step that prints any: the total force on each set."""
    export_model(result, "calculix", folder / "deck.inp")
    done = subprocess.run(["ccx", "deck"], cwd=folder, capture_output=True, text=True, check=True)
    assert "*ERROR" not in done.stdout, done.stdout[-2000:]
    steps = {}
    pattern = r"total force \(fx,fy,fz\) for set (\w+) and time +(\S+)\s+(\S+) +(\S+) +(\S+)"
    for name, time, *force in re.findall(pattern, (folder / "deck.dat").read_text()):
        steps.setdefault(float(time), {})[name] = np.array(force, float)
    return list(steps.values())


@needs_calculix
@pytest.mark.parametrize("kind", KINDS)
def test_calculix_finds_the_simulated_forces(kind, tmp_path):
    result = known_result(kind)
    # Plane stress becomes quadratic wedges of finite thickness and bulk modulus, and a grading bands.
    tolerance = {"plane stress": 2e-2, "graded": 1e-3}.get(kind, 1e-4)
    error = largest_error(calculix_forces(result, tmp_path), result.experiment.frames)
    assert error < tolerance


@needs_calculix
def test_calculix_finds_the_measured_forces_of_an_identified_noisy_specimen(tmp_path):
    result = identify(add_noise(simulated(cells=600, load=BIAXIAL).experiment, 0.002))
    assert len(result.materials) == 2
    assert largest_error(calculix_forces(result, tmp_path), result.experiment.frames) < 0.01


@needs_calculix
@pytest.mark.parametrize("kind", FILMED)
def test_calculix_follows_the_ends_of_a_filmed_specimen(kind, tmp_path):
    result = result_of(*filmed(tmp_path / "frames", kind))
    error = largest_error(calculix_forces(result, tmp_path), result.experiment.frames)
    assert error < (0.03 if kind == "plane stress" else 0.01)


@needs_calculix
def test_calculix_follows_large_steps_up_and_down(tmp_path):
    load = [{"axis": "x", "stretch": [1.2, 1.4, 1.6, 1.3]}, {"axis": "y", "stretch": [1.4, 1.8, 2.2, 2.0]}]
    laws = {"matrix": {"C10": 4.0, "C01": 0.5, "C20": 0.3, "V2": 21.0}, "spot": {"C10": 1.8, "V2": 6.0}}
    simulation = simulated(load=load, steps=4, material=laws)
    result = result_of(simulation.experiment, simulation.truth)
    assert largest_error(calculix_forces(result, tmp_path), result.experiment.frames) < 1e-4


@needs_calculix
def test_a_second_test_starts_from_rest_in_its_own_grips(tmp_path):
    first, second = (known_result(kind) for kind in ("clamped plate", "plate on rollers"))
    frames = first.experiment.frames[-1], replace(second.experiment.frames[-1], test=1)
    pulled, unloaded, stretched = calculix_forces(with_frames(first, frames), tmp_path)
    assert largest_error([pulled], frames[:1], "TEST1_") < 1e-4
    assert np.abs(unloaded["TEST1_GRIP2"]).max() < 1e-3 * frames[0].forces.max()
    assert largest_error([stretched], frames[1:], "TEST2_") < 1e-4


@needs_calculix
def test_calculix_reads_every_coefficient_of_the_longest_card(tmp_path):
    names = ["C10", "C01", "C20", "C11", "C02", "C30", "C21", "C12", "C03", "V2", "V4", "V6"]
    law = {name: 0.2 + 0.13 * k for k, name in enumerate(names)} | {"V4": 30.0, "V6": 500.0}
    simulation = simulated(cells=40, material={"matrix": law, "spot": {"C10": 2.0, "V4": 9.0, "V2": 4.0}})
    result = result_of(simulation.experiment, simulation.truth)
    assert largest_error(calculix_forces(result, tmp_path), result.experiment.frames) < 1e-4


NAMED = {
    "OGDEN, N=2": {"ogden": [{"mu": 2.0, "alpha": 1.3}, {"mu": 0.1, "alpha": -3.0}], "V2": 8.0},
    "OGDEN, N=3": {"ogden": {"mu": 0.3, "alpha": 5.0}, "C10": 0.6, "C01": 0.2, "V2": 8.0},
    "ARRUDA-BOYCE": {"arruda_boyce": {"mu": 2.0, "lambda_m": 1.5}, "Vlog": 8.0},
    "CONSTANTS=10": {"C10": 1.0, "hgo": [FIBRES, FIBRES | {"angle": -15.0, "k1": 2.0}], "V2": 8.0},
}


@needs_calculix
@pytest.mark.parametrize("keyword", NAMED)
def test_calculix_runs_its_own_card_for_a_named_law(keyword, tmp_path):
    result = named_result(NAMED[keyword])
    assert largest_error(calculix_forces(result, tmp_path), predict(result).experiment.frames) < 1e-3
    assert keyword in (tmp_path / "deck.inp").read_text()


@needs_calculix
@pytest.mark.parametrize("model", ["plate", "plane_stress"])
def test_neither_predict_nor_a_deck_locks(model, tmp_path):
    laws = {"matrix": {"ogden": {"mu": 1.0, "alpha": 3.0}, "V2": 150.0}, "spot": {"C10": 1.0, "V2": 300.0}}
    geometry = {**CASE["geometry"], "thickness": 1}
    simulation = simulated(
        material=laws,
        model=model,
        formulation="mixed",
        cells=1000,
        steps=1,
        geometry=geometry,
        load={"axis": "y", "grip": "clamped", "stretch": 1.25},
    )
    result = result_of(simulation.experiment, simulation.truth)
    prediction = predict(result)
    assert prediction.force_error < 1e-6
    assert largest_error(calculix_forces(result, tmp_path), prediction.experiment.frames) < 0.01


@needs_calculix
@pytest.mark.parametrize("law", STIFFENING)
def test_the_stand_in_bulk_modulus_keeps_a_stiffening_sheet_incompressible(law, tmp_path):
    simulation = simulated(
        material={"matrix": law, "spot": law}, model="plane_stress", cells=20, load=BIAXIAL
    )
    result = result_of(simulation.experiment, simulation.truth)
    assert largest_error(calculix_forces(result, tmp_path), result.experiment.frames) < 0.01


@needs_calculix
@pytest.mark.parametrize(
    "law", [{"gent": {"mu": 2.0, "Jm": 3.0}, "V2": 8.0}, {"C10": 1.0, "C40": 0.1, "Vlog": 8.0}]
)
def test_a_law_that_calculix_lacks_gives_way_to_the_nearest_with_its_error(law, tmp_path):
    result = named_result(law, steps=3)
    (note,) = export_model(result, "calculix", tmp_path / "cards.inp", cards_only=True)
    stated = float(re.search(r"has no card for material 0 .* error of (\S+)%", note)[1]) / 100
    assert largest_error(calculix_forces(result, tmp_path), result.experiment.frames) < 3 * stated < 0.04
    cards = (tmp_path / "cards.inp").read_text()
    assert re.findall(r"NAME=(\w+)\n\*\* APPROXIMATION, NOT THE IDENTIFIED LAW", cards) == ["MATERIAL0"]


@pytest.mark.parametrize(
    ("kind", "element"),
    [("clamped plate", "C3D6"), ("plane strain", "CPE3"), ("plane stress", "CPS3"), ("tetrahedra", "C3D4")],
)
def test_abaqus_decks_hold_the_mesh(kind, element, tmp_path):
    result = known_result(kind)
    export_model(result, "abaqus", tmp_path / "deck.inp")
    text = (tmp_path / "deck.inp").read_text()
    blocks = re.findall(r"\*ELEMENT, TYPE=(\w+), ELSET=MATERIAL\d\n([^*]+)", text)
    assert [(name, rows.count("\n")) for name, rows in blocks] == [
        (element, count) for count in np.bincount(result.labels)
    ]
    assert text.count("*END STEP") == 2
    card = re.search(r"N=2\n(.+)", text)[1].split(",")
    assert [*map(float, card)] == [1, 0, 0.05, 0, 0, *([0, 0] if element == "CPS3" else [0.125, 1e30])]


def test_noisy_grips_move_as_one(tmp_path):
    simulation = simulated(load=BIAXIAL, steps=1)
    result = result_of(flatten(add_noise(simulation.experiment, 0.005)), simulation.truth)
    export_model(result, "calculix", tmp_path / "deck.inp")
    moves = re.findall(r"NAME=GRIP\d\n0.0, 0.0\n1.0, (\S+)", (tmp_path / "deck.inp").read_text())
    assert [*map(float, moves)] == pytest.approx([0, 3, 0, 9], abs=0.005)
