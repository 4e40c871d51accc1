"""Each card is the printed law, and says what is known of it."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from invented import build_result, invented_estimate
from known import FIBRES, known_result, named_result, with_laws

from heteroeuclid_fem import InputError, export_model
from heteroeuclid_fem.experiment.experiment import Model, Placement
from heteroeuclid_fem.experiment.findings import doubt, limit, note
from heteroeuclid_fem.result.portable import portable

TARGETS = ["calculix", "abaqus", "febio"]


def cards(result, target, folder, cards_only=True):
    export_model(result, target, folder / "cards", cards_only=cards_only)
    return (folder / "cards").read_text(encoding="ascii")


def comments_by_card(text):
    """Each material's comments, as one line."""
    if text.startswith("<?xml"):
        blocks = [re.findall(r"<!--(.*?)-->", block) for block in text.split("<material ")[1:]]
    else:
        starts = re.split(r"(?=\*\* Material \d was identified)", text)[1:]
        blocks = [re.findall(r"^\*\*(.*)", block, re.MULTILINE) for block in starts]
    return [" ".join(" ".join(block).split()) for block in blocks]


def numbers_after(keyword, text):
    return [float(value) for value in re.search(rf"{keyword}\n([^*]+)", text)[1].replace(",", " ").split()]


def test_unlikely_terms_are_on_no_card(tmp_path):
    estimate = invented_estimate(side=5)
    for term in ("C20", "C11", "C02"):
        estimate.samples[:, :100, :, estimate.library.names.index(term)] = 0.02
    result = build_result(estimate)
    law = result.materials[1].law.coefficients
    assert list(law) == ["C10", "C01", "V2"]
    for target in ("calculix", "abaqus"):
        spot = cards(result, target, tmp_path).partition("NAME=MATERIAL1")[2]
        assert numbers_after("N=1", spot) == pytest.approx([law["C10"], law["C01"], 1 / law["V2"]])
    spot = ElementTree.fromstring(cards(result, "febio", tmp_path)).findall("Material/material")[1]
    first, second = re.fullmatch(r"(\S+)\*\(I1-3\)\+(\S+)\*\(I2-3\)", spot.findtext("W")).groups()
    assert [float(first), float(second), float(spot.findtext("k")) / 2] == pytest.approx([*law.values()])


def test_a_relaxing_law_is_at_rest_on_every_card(tmp_path):
    branches = [{"time": time, "modulus": 0.25} for time in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)]
    result = named_result({"C10": 1.0, "V2": 50.0, "relaxation": branches}, cells=40, times=2)
    material = result.materials[0]
    C10, shares = material.law.coefficients["C10"], np.array([branch.share for branch in material.relaxation])
    times = np.array([branch.time for branch in material.relaxation])
    assert len(times) == 8

    text = cards(result, "calculix", tmp_path)
    assert numbers_after("N=1", text)[0] == pytest.approx(C10)
    in_a_ramp = 1 + shares @ (times / 2 * (1 - np.exp(-2 / times)))
    assert f"a steady loading in 2 s, it is {in_a_ramp:.3g} times as stiff" in comments_by_card(text)[0]

    text = cards(result, "abaqus", tmp_path)
    assert numbers_after("N=1, MODULI=LONG TERM", text)[0] == pytest.approx(C10)
    g, bulk, tau = np.reshape(numbers_after("TIME=PRONY", text), (-1, 3)).T
    # Abaqus' modulus is G0 (1 − Σ g (1 − exp(−t/τ))), and G0 is the long-term one over 1 − Σ g.
    assert (g / (1 - g.sum()), tau, bulk) == (pytest.approx(shares), pytest.approx(times), pytest.approx(0))

    first, second = (
        ElementTree.fromstring(cards(result, "febio", tmp_path)).find("Material/material").iter("solid")
    )
    assert [float(series.findtext("g0")) for series in (first, second)] == [1, 0]
    written = [float(entry.text) for entry in (*first, *second) if re.fullmatch("g[1-6]", entry.tag)]
    assert written == pytest.approx(shares)
    assert float(first.findtext("elastic/W").partition("*")[0]) == pytest.approx(C10)


def test_abaqus_has_its_own_cards_for_ogden_and_fibres(tmp_path):
    ogden = {"ogden": [{"mu": 2.0, "alpha": 1.3}, {"mu": 0.1, "alpha": -3.0}], "V2": 8.0}
    text = cards(named_result(ogden, cells=40), "abaqus", tmp_path)
    assert numbers_after("OGDEN, N=2", text) == [2, 1.3, 0.1, -3, 0.125, 1e30]
    text = cards(named_result({"C10": 1.0, "hgo": FIBRES, "Vlog": 8.0}, cells=40), "abaqus", tmp_path, False)
    assert numbers_after("HOLZAPFEL, LOCAL DIRECTIONS=1", text) == [1, 0.125, 0.8, 0.5, 0]
    assert "MATERIAL=MATERIAL0, ORIENTATION=MATERIAL0" in text
    assert "\n0.342020143326, 0.939692620786, 0.0\n" in text


def test_arruda_boyce_with_any_volumetric_term_is_an_exact_polynomial_in_abaqus(tmp_path):
    result = named_result({"arruda_boyce": {"mu": 2.0, "lambda_m": 1.5}, "V2": 8.0}, cells=40)
    text = cards(result, "abaqus", tmp_path)
    values = numbers_after("POLYNOMIAL, N=5", text)
    series = [1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750]
    for I1 in (3.1, 4.0, 7.0):
        exact = 2 * sum(c * (I1**i - 3**i) / 1.5 ** (2 * i - 2) for i, c in enumerate(series, start=1))
        written = sum(values[place] * (I1 - 3) ** i for i, place in enumerate((0, 2, 5, 9, 14), start=1))
        assert written == pytest.approx(exact, rel=1e-7)
    assert np.count_nonzero(values[:20]) == 5 and values[20] == 0.125 and "APPROXIMATION" not in text


@pytest.mark.parametrize(
    "law",
    [
        {"C10": 0.2, "V2": 8.0, "hgo": FIBRES | {"angle": 0.0, "k1": 20.0, "compression": True}},
        # Without C01, this is within 2 % in its own test, and 12 % off in equibiaxial tension.
        {"C10": 1.0, "C01": 0.3, "V2": 30.0, "hgo": FIBRES},
    ],
)
def test_a_law_that_nothing_comes_near_to_is_refused_by_name(law, tmp_path):
    with pytest.raises(InputError, match=r"cannot express material 0 \(C10, .*HGO.*the nearest is \S+% off"):
        export_model(named_result(law), "calculix", tmp_path / "deck.inp")
    assert not (tmp_path / "deck.inp").exists()


def test_a_law_without_a_sure_volumetric_term_is_noted_or_refused(tmp_path):
    estimate = invented_estimate(side=5)
    estimate.samples[:, 300:, 0, estimate.library.names.index("V2")] = 0
    assert (
        "no volumetric term in 40%" in comments_by_card(cards(build_result(estimate), "abaqus", tmp_path))[1]
    )
    estimate.samples[:, :, 0, estimate.library.names.index("V2")] = 0
    with pytest.raises(InputError, match="material 1 has no volumetric term"):
        export_model(build_result(estimate), "abaqus", tmp_path / "deck.inp")


@pytest.mark.parametrize(("V2", "element"), [(5.0, "C3D6"), (90.0, "C3D15"), (101.0, "C3D15H")])
def test_abaqus_elements_follow_the_numbers_on_the_card(V2, element, tmp_path):
    result = with_laws({"C10": 1, "V2": V2}, {"C10": 2, "V2": 5})
    # Other forms of law give the posterior other moduli than the printed law has.
    evidence = replace(result.evidence, moduli=np.ones_like(result.evidence.moduli))
    text = cards(replace(result, evidence=evidence), "abaqus", tmp_path, cards_only=False)
    assert f"TYPE={element}, ELSET=MATERIAL0" in text
    assert ["hybrid" in card for card in comments_by_card(text)] == [element.endswith("H"), False]


@pytest.mark.parametrize("target", TARGETS)
def test_each_card_has_its_formula_strains_findings_and_elements(target, tmp_path):
    findings = doubt("misfit", "The forces are missed."), limit("small", "μ ± 9 %."), note("input", "Tared.")
    result = replace(build_result(invented_estimate(Model.PLANE_STRESS, side=5)), findings=findings)
    found = comments_by_card(cards(result, target, tmp_path))
    for card, material in zip(found, result.materials, strict=True):
        assert material.formula.replace("Ĩ", "I").replace("−", "-") in card
        assert f"holds {material.rate}" in card
        assert "principal stretches in the plane from 1.000 to 1.500" in card
        assert "seen: planar tension or shear up to a stretch of 1.500. Not seen: uniaxial" in card
        assert "doubtful: The forces are missed. Limit: mu +/- 9 %." in card and "Tared" not in card
        assert "Axes: the model's x, y and z are parallel to the input's" in card
        if target == "abaqus":
            assert "Elements: the card is incompressible" in card
        else:
            bulk = re.search(
                r"needs a bulk modulus, so it has (\S+) MPa.* not measured.*Elements: quadratic", card
            )
            assert float(bulk[1]) == pytest.approx(300 * material.shear_modulus.mean, rel=0.01)


@pytest.mark.parametrize(
    ("stretches", "words"),
    [
        ((1.44, 1 / 1.2, 1 / 1.2), "seen: uniaxial tension up to a stretch of 1.440. Not"),
        ((1.25, 1.25, 0.64), "seen: equibiaxial tension up to a stretch of 1.250 (the same as uniaxial comp"),
    ],
)
def test_a_card_names_the_state_that_was_seen(stretches, words, tmp_path):
    estimate = invented_estimate(side=5)
    estimate.gradients[:] = np.diag(stretches)
    assert words in comments_by_card(cards(build_result(estimate), "abaqus", tmp_path))[0]


@pytest.mark.parametrize("target", ["calculix", "febio"])
def test_a_card_gives_its_fibres_in_both_sets_of_axes(target, tmp_path):
    result = named_result({"C10": 1.0, "hgo": FIBRES | {"angle": 60.0}, "V2": 8.0}, cells=40)
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    placement = Placement(np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]), np.array([5.0, 0, 0]))
    turned = replace(result, experiment=replace(result.experiment, placement=placement))
    card = comments_by_card(cards(turned, target, tmp_path))[0]
    assert "input's directions (0.9397, 0.342, 0), (-0.342, 0.9397, 0) and (0, 0, 1)" in card
    assert "mid-plane at x = y = 0 is the input's point (5, 0, 0) mm" in card
    assert "along (0.5, 0.866, 0) in the model's axes, which this card uses; that is 80.0 deg from" in card


def test_the_bands_of_a_graded_material_give_their_factors(tmp_path):
    result = known_result("graded")
    text = cards(result, "calculix", tmp_path, cards_only=False)
    factors = re.findall(r"band has (\S+) times the law of material 0", text)
    written = re.findall(r"NAME=MATERIAL0_\d+\n.*\n.*\n([^,]+),", text)
    assert len(factors) > 10 and np.array(written, float) == pytest.approx(np.array(factors, float), rel=1e-4)


@pytest.mark.parametrize("cards_only", [True, False])
@pytest.mark.parametrize("target", TARGETS)
def test_a_users_text_stays_a_comment_and_names_no_folder(target, cards_only, tmp_path):
    odd = "a\n*STEP\r*END STEP\x00\u2028 --> <Step/> ---- é 力 caf\udce9 " + "x" * 300 + " -"
    source = "/home/ann/my tests/run 1/experiment.toml + /mnt/lab/second.toml"
    paths = "See /home/ann/my tests/run 1/log.csv and '/mnt/lab/dic/f1.csv': 2 N/mm/s."
    clean = known_result()
    result = replace(
        clean,
        findings=(doubt("misfit", odd), limit("input", paths)),
        experiment=replace(clean.experiment, source=source),
    )
    text, plain = (cards(portable(either), target, tmp_path, cards_only) for either in (result, clean))
    if target == "febio":
        assert ElementTree.canonicalize(text, strip_text=True) == ElementTree.canonicalize(
            plain, strip_text=True
        )
    else:
        assert re.sub(r"(?m)^\*\*.*\n", "", text) == re.sub(r"(?m)^\*\*.*\n", "", plain)
        assert max(map(len, text.splitlines())) <= 132
    card = comments_by_card(text)[0]
    assert r"e \u529b caf\ufffd" in card and "See run 1/log.csv and 'lab/dic/f1.csv': 2 N/mm/s." in card
    assert "from run 1/experiment.toml + lab/second.toml." in text and not re.search(
        r"\bann\b|my tests|/mnt", text
    )
