"""FEBio solves its decks where it is installed. What would crash or mislead it is checked everywhere."""

import re
import shutil
import struct
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import ufl
from known import (
    BIAXIAL,
    FIBRES,
    KINDS,
    STIFFENING,
    known_result,
    largest_error,
    named_result,
    result_of,
    simulated,
    with_frames,
    with_laws,
)

from heteroeuclid_fem import InputError, energy_term, export_model, predict
from heteroeuclid_fem.laws import terms

needs_febio = pytest.mark.skipif(not shutil.which("febio4"), reason="FEBio (febio4) is not on the path")

OGDEN = [{"mu": 1.5, "alpha": 1.3}, {"mu": 0.1, "alpha": -3.0}, {"mu": 0.2, "alpha": 5.0}]
STIFF = FIBRES | {"compression": True}
CROSSED = {"angle": -15.0, "k1": 2.0}
POWERS = {"C10": 1.0, "A2": 0.8, "A3": 0.3, "A4": 0.5, "V2": 8.0}
LAWS = {
    "polynomial": {"C10": 1.0, "C01": 0.2, "C20": 0.05, "C11": 0.03, "C02": 0.01, "C30": 0.02, "V2": 8.0},
    "polyconvex": {"C10": 0.5, "P01": 0.1, "P11": 0.05, "P02": 0.02, "P21": 0.05, "P12": 0.02, "Vlog": 8.0},
    "coupled, with V4": {"C10": 1.0, "C01": 0.2, "V2": 45.0, "V4": 300.0},
    "coupled, with V2 and Vlog": {"C10": 1.0, "V2": 20.0, "Vlog": 25.0},
    "Ogden": {"ogden": {"mu": 1.5, "alpha": 4.0}, "V2": 8.0},
    "Ogden, two terms": {"ogden": OGDEN[:2], "Vlog": 8.0},
    "Ogden, three terms, coupled": {"ogden": OGDEN, "V2": 8.0, "V4": 50.0},
    "Gent": {"gent": {"mu": 2.0, "Jm": 3.0}, "C01": 0.1, "V2": 8.0},
    "Arruda-Boyce": {"arruda_boyce": {"mu": 2.0, "lambda_m": 1.5}, "V2": 8.0},
    "HGO in tension": {"C10": 1.0, "hgo": FIBRES, "V2": 8.0},
    "HGO in tension, two families": {"C10": 1.0, "hgo": [FIBRES, FIBRES | CROSSED], "Vlog": 8.0},
    "HGO": {"C10": 1.0, "hgo": STIFF | CROSSED, "V2": 8.0},
    "HGO, two families, coupled": {"C10": 1.0, "hgo": [STIFF, STIFF | CROSSED], "V2": 8.0, "V4": 50.0},
    "powers": POWERS,
    "powers, two families": POWERS | {"A2_2": 1.5, "A4_2": 0.4},
    "a user's terms": {"Fung": 1.0, "Fading": 0.5, "LogI2": 0.3, "V2": 8.0},
    "a user's terms with J": {"C10": 0.3, "Compressible": 0.7, "LogJ": 6.0},
}
BRANCHES = [{"time": 0.5, "modulus": 1.0}, {"time": 3.0, "modulus": 0.6}]
RELAXING = {
    "polynomial": {"C10": 1.0, "C20": 0.05, "V2": 30.0, "relaxation": BRANCHES},
    "fibres": {"C10": 1.0, "hgo": [STIFF | CROSSED, FIBRES], "V2": 40.0, "relaxation": BRANCHES},
    "coupled": {"ogden": OGDEN[:2], "V2": 15.0, "Vlog": 15.0, "V4": 100.0, "relaxation": BRANCHES},
    "eight branches": {
        "C10": 1.0,
        "hgo": FIBRES,
        "V2": 40.0,
        "relaxation": [{"time": time, "modulus": 0.3} for time in (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)],
    },
}
HOLD = {
    "times": [2, 5],
    "steps": 8,
    "cells": 200,
    "load": {"axis": "y", "grip": "clamped", "stretch": [1.3, 1.3]},
}


@pytest.fixture(autouse=True)
def users_terms(monkeypatch):
    monkeypatch.setattr(terms, "_REGISTERED", {**terms._REGISTERED})
    energy_term("Fung", "(exp(Ĩ1−3) − 1)/2")(lambda i: (ufl.exp(i.I1 - 3) - 1) / 2)
    energy_term("Fading", "(1 − exp(−80 (Ĩ1−3)))/80")(lambda i: (1 - ufl.exp(-80 * (i.I1 - 3))) / 80)
    energy_term("LogI2", "ln(Ĩ2/3)")(lambda i: ufl.ln(i.I2 / 3))
    energy_term("Compressible", "I1 − 3 − 2 ln J")(lambda i: i.I1 * i.J ** (2 / 3) - 3 - 2 * ufl.ln(i.J))
    energy_term("LogJ", "(ln J)²", "volumetric")(lambda i: ufl.ln(i.J) ** 2)


def run_febio(deck):
    """By time: the total force on each grip, along every axis, from the log of its nodes."""
    done = subprocess.run(["febio4", "-i", deck.name], cwd=deck.parent, capture_output=True, text=True)
    assert "N O R M A L   T E R M" in done.stdout, (done.returncode, done.stdout[-2000:])
    totals = {}
    pattern = r"Time = (\S+)\nData = (\w+)\n((?:\d+ \S+\n)+)"
    for time, grip, rows in re.findall(pattern, deck.with_suffix(".log").read_text()):
        totals.setdefault(round(float(time), 5), {})[grip] = np.full(
            3, np.loadtxt(rows.splitlines())[:, 1].sum()
        )
    return totals


def febio_error(result, folder):
    """The largest error of a grip's force, beside `predict`."""
    export_model(result, "febio", folder / "deck.feb")
    totals, frames = run_febio(folder / "deck.feb"), predict(result).experiment.frames
    times = [frame.time or number for number, frame in enumerate(frames, start=1)]
    return largest_error([totals[round(time, 5)] for time in times], frames)


def law_result(law, **changes):
    return named_result(law, **{"cells": 400, "fibre_angles": [60.0, -10.0] * ("A2" in law), **changes})


@needs_febio
@pytest.mark.parametrize("name", LAWS)
def test_febio_finds_the_predicted_forces_of_each_law(name, tmp_path):
    assert febio_error(law_result(LAWS[name]), tmp_path) < 0.01
    assert "APPROXIMATION" not in (tmp_path / "deck.feb").read_text()


def in_tension_only(result):
    """A case has no key for that, but a fit may find it."""
    parameters = result.evidence.typical_parameters.copy()
    parameters[:, ["compression" in name for name in result.parameter_names]] = 0
    return replace(result, evidence=replace(result.evidence, typical_parameters=parameters))


@needs_febio
def test_febio_finds_the_predicted_forces_of_powers_in_tension_only(tmp_path):
    assert febio_error(in_tension_only(law_result(LAWS["powers, two families"])), tmp_path) < 0.01
    assert (tmp_path / "deck.feb").read_text().count("fiber-exp-pow-uncoupled") == 5


@needs_febio
@pytest.mark.parametrize("kind", KINDS)
def test_febio_finds_the_predicted_forces_on_each_mesh(kind, tmp_path):
    simulation = simulated(**KINDS[kind] | {"cells": 200})
    assert febio_error(result_of(simulation.experiment, simulation.truth), tmp_path) < 0.01


@needs_febio
@pytest.mark.parametrize("model", ["plate", "wedge", "plane_strain", "solid"])
def test_febio_finds_the_predicted_forces_on_quadratic_cells(model, tmp_path):
    """Under an even strain, since a prediction's linear cells need a fine mesh for any other."""
    law = {"C10": 1.0, "C01": 0.2, "V2": 400.0}
    load = {"axis": "y", "stretch": 1.3}
    simulation = simulated(material={"matrix": law, "spot": law}, model=model, cells=20, load=load)
    assert febio_error(result_of(simulation.experiment, simulation.truth), tmp_path) < 0.001
    assert re.search('type="(penta15|tet10)"', (tmp_path / "deck.feb").read_text())


SHEETS = [law for name, law in LAWS.items() if "J" not in name and "coupled," not in name]


@needs_febio
@pytest.mark.parametrize("law", [*SHEETS, *STIFFENING, *RELAXING.values()])
def test_febio_finds_the_predicted_forces_of_an_incompressible_sheet(law, tmp_path):
    """Under an even strain likewise, so the fibres lie along the axes."""
    changes = {"model": "plane_stress", "cells": 20, "load": BIAXIAL}
    if "relaxation" in law:
        changes |= {"times": [2, 5], "steps": 8, "load": {"axis": "y", "stretch": [1.3, 1.3]}}
    if "A2" in law:
        changes["fibre_angles"] = [90.0, 0.0]
    if "hgo" in law:
        families = zip(np.atleast_1d(law["hgo"]), (90.0, 0.0), strict=False)
        law = law | {"hgo": [family | {"angle": angle} for family, angle in families]}
    simulation = simulated(material={"matrix": law, "spot": law}, **changes)
    assert febio_error(result_of(simulation.experiment, simulation.truth), tmp_path) < 0.01


@needs_febio
def test_febio_starts_a_second_test_from_rest(tmp_path):
    first, second = (known_result(kind) for kind in ("clamped plate", "plate on rollers"))
    frames = first.experiment.frames[-1], replace(second.experiment.frames[-1], test=1)
    export_model(with_frames(first, frames), "febio", tmp_path / "deck.feb")
    totals = run_febio(tmp_path / "deck.feb")
    assert largest_error([totals[1]], frames[:1], "TEST1_") < 0.01
    assert largest_error([totals[3]], frames[1:], "TEST2_") < 0.01


@needs_febio
def test_a_file_of_cards_serves_a_model_and_the_plotted_force_is_the_logs_opposite(tmp_path):
    result, deck = law_result(LAWS["HGO"], cells=100), tmp_path / "deck.feb"
    export_model(result, "febio", deck)
    whole = run_febio(deck)[2]["GRIP2"][1]
    export_model(result, "febio", tmp_path / "cards.feb", cards_only=True)
    deck.write_text(re.sub("(?s)<Material>.*</Material>", '<Material from="cards.feb"/>', deck.read_text()))
    assert run_febio(deck)[2]["GRIP2"][1] == pytest.approx(whole, rel=1e-9)
    # The file's last record is the last grip's force, as three floats.
    plotted = struct.unpack("3f", deck.with_suffix(".xplt").read_bytes()[-12:])
    assert whole > 0 and plotted[1] == pytest.approx(-whole, rel=1e-4)


@needs_febio
@pytest.mark.parametrize("name", RELAXING)
def test_febio_relaxes_as_predicted(name, tmp_path):
    assert febio_error(law_result(RELAXING[name], **HOLD), tmp_path) < 0.01


def febio_cards(result, folder):
    export_model(result, "febio", folder / "cards.feb", cards_only=True)
    return list(ElementTree.parse(folder / "cards.feb").iter("material"))


def energy_of(material, I1, I2, I4, J):
    """Of a material made of formulas, at these isochoric invariants."""
    functions = {"ln": np.log, "cosh": np.cosh, "sinh": np.sinh, "J": J}
    energy = 0.0
    for solid in material.iter():
        if solid.find("W") is not None:
            scale = 1 if solid.get("type").startswith("uncoupled") else J ** (2 / 3)
            state = {"I1": I1 * scale, "I2": I2 * scale**2, "I4": I4 * scale}
            energy += eval(solid.findtext("W").replace("^", "**"), functions | state)
        if solid.find("k") is not None:
            shapes = {"1": (J**2 - 1) / 2 - np.log(J), "2": (J - 1) ** 2}
            energy += float(solid.findtext("k")) / 2 * shapes[solid.findtext("pressure_model")]
    return energy


def test_febio_formulas_equal_the_laws(tmp_path):
    first = {"C10": 1.5, "C11": 2e-5, "P11": 0.1, "Fading": 3, "Compressible": 0.4, "Vlog": 4}
    second = {"C01": 2, "A2": 0.7, "HGO": 0.2, "V2": 5, "V4": 3, "Vlog": 1}
    result = with_laws(first, second, fibre_angles=(30.0,))
    k2, Vlog = result.materials[1].law.parameters["k2"], 0.22 - np.log(1.2)
    materials = febio_cards(result, tmp_path)
    assert [energy_of(material, 3.7, 4.2, 1.4, 1.2) for material in materials] == pytest.approx(
        [
            1.5 * 0.7 + 2e-5 * 0.7 * 1.2 + 0.1 * 0.7 * (4.2**1.5 - 3**1.5) + 3 / 80 + 4 * Vlog
            + 0.4 * (3.7 * 1.2 ** (2 / 3) - 3 - 2 * np.log(1.2)),
            2 * 1.2 + 0.7 * 0.4**2 + 0.1 * np.expm1(k2 * 0.4**2) / k2 + 5 * 0.2**2 + 3 * 0.2**4 + Vlog,
        ]
    )  # fmt: skip
    assert [*map(float, materials[1].findtext(".//fiber").split(","))] == pytest.approx([0.75**0.5, 0.5, 0])


def test_ogden_and_fibres_in_tension_have_febios_own_types(tmp_path):
    mixture, _ = febio_cards(named_result({"ogden": OGDEN[:2], "hgo": FIBRES, "V2": 8.0}, cells=40), tmp_path)
    ogden, fibres = ({entry.tag: entry.text for entry in solid} for solid in mixture.iter("solid"))
    assert ogden == {"c1": "3", "m1": "1.3", "c2": "0.2", "m2": "-3"}
    assert [fibres[key] for key in ("ksi", "alpha", "beta")] == ["0.8", "0.5", "2"]


def test_no_formula_has_what_crashes_or_misleads_febio(tmp_path):
    law = {"C10": 1, "P11": 0.1, "P21": 0.1, "A2": 0.7, "HGO": 0.2, "Fung": 1, "Compressible": 1, "V2": 5}
    material, _ = febio_cards(with_laws(law, law, fibre_angles=(30.0,)), tmp_path)
    formulas = [formula.text for formula in material.iter("W")]
    assert not [text for text in formulas if re.search(r"exp|sqrt|\^\(\d+/", text)]
    assert sum("I2" in text for text in formulas) == 2
    fibres = material.findall(".//solid[@type='uncoupled trans-iso hyperelastic']")
    assert [solid.find("add_param") is not None for solid in fibres] == [True, True]


def test_a_compressible_material_that_relaxes_gets_a_note(tmp_path):
    notes = [
        export_model(result, "febio", tmp_path / "cards.feb", cards_only=True)
        for V2 in (3.0, 30.0)
        for result in [named_result({"C10": 1.0, "V2": V2, "relaxation": BRANCHES}, cells=40, times=2)]
    ]
    assert "Material 0: FEBio's relaxing stress has a pressure" in notes[0][0] and not notes[1]


def test_a_product_that_febio_would_get_wrong_is_not_written(tmp_path):
    energy_term("Three", "(Ĩ1−3)(Ĩ2−3)(Ĩa−1)²", "fibre")(
        lambda i: (i.I1 - 3) * (i.I2 - 3) * (i.fibres[0] - 1) ** 2
    )
    law = {"C10": 1, "V2": 5, "Three": 500}
    with pytest.raises(InputError, match=r"cannot express .*Three"):
        febio_cards(with_laws(law, law, fibre_angles=(30.0,)), tmp_path)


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
