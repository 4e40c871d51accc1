"""Exported models: CalculiX solves its decks, and the other targets' files are read back."""

import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from known import BIAXIAL, CASE, FILMED, KINDS, filmed, known_result, result_of, simulated, with_frames

from heteroeuclid_fem import InputError, add_noise, energy_term, export_model, identify, predict
from heteroeuclid_fem.experiment.findings import doubt
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.laws import terms
from heteroeuclid_fem.laws.law import Law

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


def largest_error(printed, frames, prefix=""):
    """Of any grip, as a share of its step's smallest notable force."""
    errors = []
    for totals, frame in zip(printed, frames, strict=True):
        sizes = np.abs(frame.forces)
        for code in np.unique(frame.codes[frame.codes > 0]):
            axis = (frame.codes == code).any(axis=0).argmax()
            if sizes[code - 1] > 0.1 * sizes.max():
                errors.append(abs(totals[f"{prefix}GRIP{code}"][axis] / frame.forces[code - 1] - 1))
    return max(errors)


def with_laws(*laws, fibre_angles=()):
    simulation = simulated(cells=40, steps=1)
    truth = replace(simulation.truth, materials=tuple(map(Law, laws)), fibre_angles=fibre_angles)
    return result_of(simulation.experiment, truth)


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


FIBRES = {"k1": 0.8, "k2": 0.5, "angle": 70.0, "compression": False}
NAMED = {
    "OGDEN, N=2": {"ogden": [{"mu": 2.0, "alpha": 1.3}, {"mu": 0.1, "alpha": -3.0}], "V2": 8.0},
    "ARRUDA-BOYCE": {"arruda_boyce": {"mu": 2.0, "lambda_m": 1.5}, "Vlog": 8.0},
    "CONSTANTS=10": {"C10": 1.0, "hgo": [FIBRES, FIBRES | {"angle": -15.0, "k1": 2.0}], "V2": 8.0},
}


def named_result(law, **changes):
    simulation = simulated(material={"matrix": law, "spot": {"C10": 3.0, "V2": 20.0}}, **changes)
    return result_of(simulation.experiment, simulation.truth)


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
@pytest.mark.parametrize(
    "law", [{"gent": {"mu": 2.0, "Jm": 3.0}, "V2": 8.0}, {"C10": 1.0, "C40": 0.1, "Vlog": 8.0}]
)
def test_a_law_that_calculix_lacks_gives_way_to_the_nearest_with_its_error(law, tmp_path):
    result = named_result(law, steps=3)
    (note,) = export_model(result, "calculix", tmp_path / "cards.inp", cards_only=True)
    stated = float(re.search(r"has no card for material 0 .* error of (\S+)%", note)[1]) / 100
    assert largest_error(calculix_forces(result, tmp_path), result.experiment.frames) < 3 * stated < 0.04


def test_a_law_that_nothing_comes_near_to_is_refused_by_name(tmp_path):
    result = named_result(
        {"C10": 0.2, "V2": 8.0, "hgo": FIBRES | {"angle": 0.0, "k1": 20.0, "compression": True}}
    )
    (path := tmp_path / "deck.inp").write_text("earlier")
    with pytest.raises(
        InputError, match=r"cannot express material 0 .C10, V2, HGO, with fibres that carry compression"
    ):
        export_model(result, "calculix", path)
    assert path.read_text() == "earlier"


def test_abaqus_and_febio_have_their_own_cards_for_ogden_and_fibres(tmp_path):
    laws = {"matrix": NAMED["OGDEN, N=2"], "spot": {"C10": 1.0, "hgo": FIBRES, "Vlog": 8.0}}
    simulation = simulated(material=laws, cells=40)
    result = result_of(simulation.experiment, simulation.truth)
    assert not export_model(result, "abaqus", tmp_path / "deck.inp")
    text = (tmp_path / "deck.inp").read_text()
    cards = [
        [*map(float, re.search(rf"{keyword}\n(.+)", text)[1].split(","))]
        for keyword in ("OGDEN, N=2", "HOLZAPFEL, LOCAL DIRECTIONS=1")
    ]
    assert cards == [[2, 1.3, 0.1, -3, 0.125, 1e30], [1, 0.125, 0.8, 0.5, 0]]
    assert "ORIENTATION=MATERIAL1" in text and "\n0.342020143326, 0.939692620786, 0.0\n" in text
    export_model(result, "febio", tmp_path / "cards.feb", cards_only=True)
    ogden, mixture = ElementTree.parse(tmp_path / "cards.feb").iter("material")
    assert {own.tag: float(own.text) for own in ogden} == {
        "c1": 4,
        "m1": 1.3,
        "c2": 0.2,
        "m2": -3,
        "k": 16,
        "pressure_model": 2,
    }
    fibres = mixture.find("solid[@type='fiber-exp-pow-uncoupled']")
    assert [float(fibres.findtext(key)) for key in ("ksi", "alpha", "beta")] == [0.8, 0.5, 2]


def test_a_law_without_a_sure_volumetric_term_is_noted_or_refused(tmp_path):
    result = with_laws({"C10": 1, "V2": 5}, {"C10": 2, "V2": 5})
    result.samples[:, 50:, 1, -1] = 0
    assert "no volumetric term in 90%" in export_model(replace(result), "abaqus", tmp_path / "deck.inp")[0]
    result.samples[:, :, 1, -1] = 0
    with pytest.raises(InputError, match="material 1 has no volumetric term"):
        export_model(replace(result), "abaqus", tmp_path / "deck.inp")


def test_an_unlikely_term_is_left_out_with_the_draws_that_hold_it(tmp_path):
    result = with_laws({"C10": 1, "V2": 5}, {"C10": 2, "V2": 5, "Vlog": 0.01})
    samples = result.samples.copy()
    samples[:, 50:, 1, -1], samples[:, :50, 1, 0] = 0, 1.9
    notes = export_model(
        replace(result, samples=samples), "calculix", tmp_path / "cards.inp", cards_only=True
    )
    assert "the 90% of its posterior that has no Vlog" in notes[0]
    text = (tmp_path / "cards.inp").read_text()
    assert [float(value) for value in text.splitlines()[-1].split(",")] == [2, 0, 0.2]
    assert re.findall(r"^\*([A-Z]+)", text, re.MULTILINE) == ["MATERIAL", "HYPERELASTIC"] * 2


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


def evaluate(formula, **invariants):
    return eval(formula.replace("^", "**"), {"ln": np.log, "sqrt": np.sqrt, **invariants})


def test_febio_formulas_equal_the_laws(tmp_path):
    laws = {"C10": 1.5, "C11": 2e-5, "P01": 0.1, "Vlog": 4}, {"C01": 2, "A2": 0.7, "V2": 5, "V4": 3}
    export_model(with_laws(*laws, fibre_angles=(30.0,)), "febio", tmp_path / "cards.feb", cards_only=True)
    uncoupled, mixture = ElementTree.parse(tmp_path / "cards.feb").iter("material")
    assert (uncoupled.findtext("k"), uncoupled.findtext("pressure_model")) == ("8", "1")
    assert evaluate(uncoupled.findtext("W"), I1=3.7, I2=4.2) == pytest.approx(
        1.5 * 0.7 + 2e-5 * 0.7 * 1.2 + 0.1 * (4.2**1.5 - 3**1.5)
    )
    state = {"I1": 3.7 * 1.2 ** (2 / 3), "I2": 4.2 * 1.2 ** (4 / 3), "I4": 1.4 * 1.2 ** (2 / 3), "J": 1.2}
    assert sum(evaluate(solid.findtext("W"), **state) for solid in mixture) == pytest.approx(
        2 * 1.2 + 0.7 * 0.4**2 + 5 * 0.2**2 + 3 * 0.2**4
    )
    assert [*map(float, mixture.findtext("solid/fiber").split(","))] == pytest.approx([0.75**0.5, 0.5, 0])


@pytest.mark.parametrize("kind", ["fibre", "isochoric"])
def test_febio_refuses_a_term_of_the_users_that_joins_two_fibre_directions(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(terms, "_REGISTERED", {**terms._REGISTERED})
    energy_term("Both", "Σ(Ĩa−1)²", kind)(lambda i: sum((a - 1) ** 2 for a in i.fibres))
    law = {"C10": 1, "V2": 5, "Both": 50}
    result = with_laws(law, law, fibre_angles=(30.0, -30.0))
    with pytest.raises(InputError, match=r"cannot express .*Both"):
        export_model(result, "febio", tmp_path / "cards.feb", cards_only=True)
    if kind == "fibre":
        export_model(
            with_laws(law, law, fibre_angles=(30.0,)), "febio", tmp_path / "cards.feb", cards_only=True
        )
        assert "I4" in (tmp_path / "cards.feb").read_text()


@pytest.mark.parametrize("kind", KINDS)
def test_febio_models_are_whole_and_reach_the_last_step(kind, tmp_path):
    result = known_result(kind)
    export_model(result, "febio", tmp_path / "model.feb")
    root = ElementTree.parse(tmp_path / "model.feb").getroot()
    assert len(root.findall("Mesh/Elements/elem")) == len(result.labels)
    paths = ("Material/material", "Mesh/Elements", "MeshDomains/SolidDomain")
    assert len({tuple(part.get("name") for part in root.findall(path)) for path in paths}) == 1
    sets = {nodes.get("name") for nodes in root.iter("NodeSet")}
    assert {condition.get("node_set") for condition in root.iter("bc")} == sets
    frame = result.experiment.frames[-1]
    moves = [float(bc.findtext("value")) for bc in root.iter("bc") if bc.get("node_set") == "GRIP2"]
    assert sum(moves) == pytest.approx(frame.displacement[frame.codes == 2].mean())
    wedges = root.find("Mesh/Elements").get("type") == "penta6"
    assert {own.get("type") for own in root.iter("SolidDomain")} == {
        "three-field-solid" if wedges else "elastic-solid"
    }
    face = {
        int(node) for facet in root.find("Mesh/Surface[@name='GRIP2_FACE']") for node in facet.text.split(",")
    }
    assert face == {*map(int, root.findtext("Mesh/NodeSet[@name='GRIP2']").split(","))}
    assert root.find("Output/plotfile/var[@surface='GRIP2_FACE']").get("type") == "surface reaction force"


@pytest.mark.parametrize("target", ["calculix", "febio"])
def test_names_and_warnings_stay_comments(target, tmp_path):
    result, text = known_result(), "a\n*STEP\n--> <b>é -"
    odd = replace(
        result, findings=(doubt("misfit", text),), experiment=replace(result.experiment, source=text)
    )
    export_model(odd, target, tmp_path / "deck", cards_only=True)
    written = (tmp_path / "deck").read_text(encoding="ascii")
    assert "doubtful" in written
    if target == "febio":
        assert [section.tag for section in ElementTree.fromstring(written)] == ["Material"]
    else:
        assert "\n*STEP" not in written


def test_noisy_grips_move_as_one(tmp_path):
    simulation = simulated(load=BIAXIAL, steps=1)
    result = result_of(flatten(add_noise(simulation.experiment, 0.005)), simulation.truth)
    export_model(result, "calculix", tmp_path / "deck.inp")
    moves = re.findall(r"NAME=GRIP\d\n0.0, 0.0\n1.0, (\S+)", (tmp_path / "deck.inp").read_text())
    assert [*map(float, moves)] == pytest.approx([0, 3, 0, 9], abs=0.005)
