"""Relaxation: the solver against closed forms, and the fit against a solver of another form."""

import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from fired import fired
from scipy.integrate import quad

import heteroeuclid_fem as he
from benchmarks.relaxing.maxwell import Rubber
from benchmarks.relaxing.strips import Loading, Strip
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.overstress import pull_back, push_forward
from heteroeuclid_fem.fem.responses import stresses
from heteroeuclid_fem.laws.law import Law, law_table

MU, MODULUS, TIME = 0.5, 0.8, 2.0
STRIP = Strip((12.0, 16.0), (Rubber(0.5, ((0.4, 1.5),)),), cells=300)
HOLD = Loading((3.0, 12.0, 13.5), (0.25, 0.25, 0.15), 2.0)


def case(**more):
    rubber = {"C10": MU / 2, "relaxation": {"time": TIME, "modulus": MODULUS}}
    entries = {"model": "plane_stress", "cells": 8, "geometry": {"size": [1, 1]}, "material": {"m": rubber}}
    return he.read_case(entries | {"load": {"axis": "y", "stretch": 1.5}} | more)


def forces(**more):
    frames = he.simulate(case(**more)).experiment.frames
    return np.array([(frame.time, frame.forces[1]) for frame in frames]).T


def uniaxial_force(stretch, along, across):
    """Of the law at rest, and of a branch whose H has these two entries."""
    return MU * (stretch - stretch**-2) + MODULUS * (stretch * along - across / stretch**2)


def unit_stress(stretch):
    """S̄ of a neo-Hookean law with μ = 1, along the load and across it."""
    mean = (stretch**2 + 2 / stretch) / 3
    return np.array([1 - mean / stretch**2, 1 - mean * stretch])


def test_a_step_relaxes_exponentially():
    times, found = forces(times=[1e-9, 6], time_step=1, load={"axis": "y", "stretch": [1.5, 1.5]})
    assert found == pytest.approx((MU + MODULUS * np.exp(-times / TIME)) * (1.5 - 1.5**-2), rel=1e-7)


def test_a_ramp_meets_its_integral_at_second_order():
    def weighted(time, entry):
        return np.exp((time - 4) / TIME) / TIME * unit_stress(1 + time / 8)[entry]

    exact = uniaxial_force(1.5, *(unit_stress(1.5)[k] - quad(weighted, 0, 4, (k,))[0] for k in range(2)))
    errors = [abs(forces(times=4, steps=count)[1, -1] / exact - 1) for count in (8, 16, 32)]
    assert errors[-1] < 1e-4
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("model", [Model.PLANE_STRESS, Model.PLANE_STRAIN, Model.PLATE, Model.SOLID])
def test_an_isochoric_stress_comes_back_from_the_reference(model):
    kinematics = Kinematics(model)
    grad_u = np.random.default_rng(0).normal(0, 0.15, (5, len(kinematics.entries)))
    stress = stresses(law_table([Law({"C10": 1.0, "C01": 0.4, "A2": 0.7})], [30.0])[0], grad_u, model)[
        :, None
    ]
    assert stress @ pull_back(kinematics, grad_u) @ push_forward(kinematics, grad_u) == pytest.approx(
        stress, abs=1e-10
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({}, "needs its times"),
        ({"times": [2, 2]}, "time 2 is 2 s"),
        ({"times": 1, "time_step": 1e-6}, "limit"),
    ],
)
def test_a_case_with_bad_times_is_refused(more, message):
    with pytest.raises(he.InputError, match=message):
        case(**more)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return he.identify(STRIP.tested(HOLD, tmp_path_factory.mktemp("hold")))


def test_the_law_at_rest_and_its_branches_are_found(result):
    (material,) = result.materials
    assert result.verdict == "ok" and fired(result, "time-range")
    assert material.shear_modulus.mean == pytest.approx(0.5, rel=0.02)
    moduli = [branch.modulus.mean for branch in material.relaxation]
    assert sum(moduli) == pytest.approx(0.4, rel=0.15)
    assert np.average([branch.time for branch in material.relaxation], weights=moduli) == pytest.approx(
        1.5, rel=0.2
    )


def test_another_history_is_predicted_in_every_frame(result, tmp_path):
    prediction = he.predict(
        result, STRIP.tested(Loading((1.0, 2.0, 5.0, 8.0), (0.2, 0.1, 0.22, 0.22), 3.0), tmp_path)
    )
    assert len({row.step for row in prediction.rows}) == 24
    assert prediction.force_error < 0.03  # the strip relaxes in another form than the law
    assert all(row.high - row.low < 0.1 * row.mean for row in prediction.rows[1::2])


def test_a_new_loading_relaxes_to_the_one_with_no_times(result):
    load = {"axis": "y", "grip": "clamped", "stretch": 1.2}
    held = he.predict(result, load={"times": [0.1, 100], "steps": 10, "load": load | {"stretch": [1.2, 1.2]}})
    rested = he.predict(result, load={"load": load})
    assert held.rows[1].mean > 1.5 * rested.rows[1].mean
    assert held.rows[-1].mean == pytest.approx(rested.rows[-1].mean, rel=1e-3)
    assert "fully relaxed" in rested.warnings[0]


def test_it_is_stored_whole(result, tmp_path):
    result.save(tmp_path / "out")
    loaded, summary = he.load_result(tmp_path / "out"), json.loads((tmp_path / "out/result.json").read_text())
    assert loaded.materials == result.materials
    assert summary["materials"][0]["relaxation"][0].keys() == {"time", "modulus", "share"}
    assert (loaded.experiment.histories[0].mixes == result.experiment.histories[0].mixes).all()
    assert {"history.svg", "relaxation.svg"} <= {path.name for path in (tmp_path / "out/figures").iterdir()}


def test_each_solver_gets_the_series_or_a_stated_rate(result, tmp_path):
    (material,) = result.materials
    total = sum(branch.modulus.mean for branch in material.relaxation) / material.shear_modulus.mean
    notes = {name: he.export_model(result, name, tmp_path / name) for name in ("abaqus", "febio", "calculix")}
    deck = (tmp_path / "abaqus").read_text()
    series = np.loadtxt(
        deck.partition("TIME=PRONY\n")[2].partition("*")[0].splitlines(), delimiter=",", ndmin=2
    )
    assert series[:, 0].sum() == pytest.approx(total / (1 + total), rel=0.03)
    assert sum(float(step.split(",")[1]) for step in deck.split("*VISCO,")[1:]) == pytest.approx(13.5)
    solid = ElementTree.parse(tmp_path / "febio").find("Material/material")
    assert solid.get("type") == "uncoupled viscoelastic"
    assert sum(float(own.text) for own in solid if own.tag[0] == "g") == pytest.approx(1 + total, rel=0.03)
    assert re.search(r"at the rate of the test, a steady loading in 3(\.0\d)? s", str(notes["calculix"]))


def test_an_elastic_strip_with_a_lag_does_not_relax(tmp_path):
    strip = replace(STRIP, rubbers=(Rubber(0.5),))
    (material,) = he.identify(strip.tested(Loading((6.0,), (0.35,), 3.0, lag=0.4), tmp_path)).materials
    assert not material.relaxation
    assert material.shear_modulus.mean == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(("damage", "softens"), [(0.0, False), (0.2, True)])
def test_the_mullins_effect_is_told_from_relaxation(tmp_path, damage, softens):
    strip = replace(STRIP, rubbers=(Rubber(0.5, ((0.3, 6.0),), damage=damage),))
    experiment = he.read_input(strip.tested(Loading((5.0, 9.0, 13.0), (0.4, 0.08, 0.45), 2.0), tmp_path))
    assert fired(experiment, "softening") if softens else "softens" not in str(experiment.findings)


@pytest.mark.parametrize(
    ("second", "message"), [(0.5, "frame f002, 0.5 s, repeats"), (0.2, "frame f002, 0.2 s, is earlier")]
)
def test_times_that_do_not_rise_are_refused_with_their_frame(tmp_path, second, message):
    description = STRIP.tested(Loading((2.0,), (0.2,), 2.0), tmp_path) / "experiment.toml"
    description.write_text(
        description.read_text().replace("frame_rate = 2.0", f"times = [0, 0.5, {second}, 1.5, 2]")
    )
    with pytest.raises(he.InputError, match=message):
        he.read_input(description)
