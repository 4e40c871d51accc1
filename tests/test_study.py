"""Studies: curves and specimens of known laws, joined."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from fired import fired

import heteroeuclid_fem as he
from benchmarks.studies import real, simulated
from benchmarks.studies.coupons import coupon, stress
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.responses import moduli, stresses
from heteroeuclid_fem.io.dataset_writer import write_dataset
from heteroeuclid_fem.studies import specimens
from heteroeuclid_fem.studies.departures import with_departures
from heteroeuclid_fem.studies.joint_fit import fit_jointly
from heteroeuclid_fem.studies.loadings import first_loading
from heteroeuclid_fem.studies.material import MaterialPosterior
from heteroeuclid_fem.studies.plan import read_plan
from heteroeuclid_fem.studies.sources import CurveSource

MOONEY = {"C10": 0.3, "C01": 0.06}
STRETCHES = np.array([1.2, 1.5])


def table(file, columns, header, material="a", mode="uniaxial", **keys):
    np.savetxt(file, np.column_stack(columns), "%.8g", ",", header=header, comments="")
    return {"material": material, "mode": mode, "file": file, **keys}


def plate(folder, matrix=1.0, disc=None, seed=0):
    """Neo-Hookean, with these factors on C10 = 0.5 and V2 = 5."""
    laws = {name: {"C10": 0.5 * f, "V2": 5 * f} for name, f in (("matrix", matrix), ("disc", disc)) if f}
    region = [{"material": "disc", "circle": {"centre": [10, 14], "radius": 6}}] * bool(disc)
    case = {"cells": 400, "steps": 3, "geometry": {"size": [22, 30], "region": region}, "material": laws}
    solved = he.simulate(he.read_case(case, load={"axis": "y", "grip": "clamped", "stretch": 1.4}))
    write_dataset(he.add_noise(solved.experiment, 0.002, seed=seed), folder)
    return folder


def holds(study, material, mode, expected, stretches=STRETCHES):
    low, high = np.quantile(study.stress(mode, stretches)[:, material], [0.025, 0.975], axis=0)
    return ((low <= expected) & (expected <= high)).all()


def width(study, mode):
    return np.ptp(np.quantile(study.stress(mode, [1.5])[:, 0, 0], [0.025, 0.975]))


def test_two_curves_give_the_law_and_predict_the_third(tmp_path):
    curves = [coupon(tmp_path / f"{m}.csv", "a", MOONEY, m, 1.8) for m in ("uniaxial", "equibiaxial")]
    both, alone = he.study({"curve": curves}), he.study({"curve": curves[:1]})
    assert both.verdict == "ok" and both.materials[0].law.coefficients == pytest.approx(MOONEY, rel=0.08)
    planar = 2 * (STRETCHES - STRETCHES**-3) * 0.36
    assert both.stress("planar", STRETCHES).mean(axis=0)[0] == pytest.approx(planar, rel=0.01)
    assert holds(both, 0, "planar", planar) and holds(
        alone, 0, "equibiaxial", stress(MOONEY, "equibiaxial", STRETCHES)
    )
    assert width(both, "equibiaxial") < width(alone, "equibiaxial") / 2
    assert alone.materials[0].next_tests[0].mode == "equibiaxial"
    assert "equibiaxial test" in fired(alone, "few-specimens", "next-test")


def test_replicates_give_their_scatter_and_materials_are_compared(tmp_path):
    factors = np.exp(0.1 * np.array([-1.3, -0.5, 0, 0.5, 1.3]))
    curves = [
        coupon(tmp_path / f"{name}{k}.csv", name, MOONEY, "uniaxial", 1.6, size * factor, k)
        for name, size in {"a": 1, "twin": 1.02, "stiff": 1.6}.items()
        for k, factor in enumerate(factors)
    ]
    study = he.study({"curve": curves})
    assert study.verdict == "ok" and [m.name for m in study.materials] == ["a", "twin", "stiff"]
    first, (twin, stiff, _) = study.materials[0], study.comparisons
    assert 0.03 < first.scatter.low < 0.1 < first.scatter.high < 0.25
    assert first.shear_modulus.low < 0.72 < first.shear_modulus.high
    # Five specimens of that scatter give their mean to 4.5 %.
    assert (
        0.04
        < study.stress("uniaxial", [1.4])[:, 0].std() / stress(MOONEY, "uniaxial", np.array([1.4]))[0]
        < 0.075
    )
    assert twin.names == ("a", "twin") and twin.probability_same > 0.8 and stiff.probability_same < 0.01
    assert stiff.ratio.mean == pytest.approx(1 / 1.6, rel=0.02)
    found = [member.stiffness.mean for member in study.summary.members[:5]]
    assert found == pytest.approx(factors, rel=0.02)


def test_a_curve_of_another_material_is_named_and_left_out(tmp_path):
    factors = {"one": 1, "two": 1.03, "three": 0.97, "odd": 2.5}
    curves = [coupon(tmp_path / f"{n}.csv", "a", MOONEY, "uniaxial", 1.6, f) for n, f in factors.items()]
    study = he.study({"curve": curves})
    assert re.search(r"curve odd.csv is 2.5 times .*one.csv", fired(study, "misnamed"))
    assert study.materials[0].specimens == 3 and holds(
        study, 0, "uniaxial", stress(MOONEY, "uniaxial", STRETCHES)
    )
    assert "odd.csv is 2.5 times as stiff as curve one.csv" in fired(
        he.study({"curve": curves[::3]}), "misnamed"
    )


def test_a_hold_gives_the_stiffness_at_rest_and_the_relaxation(tmp_path):
    """Simo's integral for a neo-Hookean strip, by small explicit steps."""
    times = np.linspace(0, 60, 6001)
    stretch = np.interp(times, [0, 3, 60], [1, 1.4, 1.4])
    mean = (stretch**2 + 2 / stretch) / 3
    second = 0.5 * np.column_stack([1 - mean / stretch**2, 1 - mean * stretch])
    kept = np.zeros_like(second)
    for k in range(1, len(times)):
        kept[k] = (kept[k - 1] + second[k] - second[k - 1]) * np.exp(-0.01 / 5)
    along, across = (second + 0.8 * kept).T
    force = 12 * (stretch * along - across / stretch**2)
    sizes = {"gauge_length": 50, "width": 6, "thickness": 2}
    log = table(
        tmp_path / "log.csv",
        [times, 50 * stretch - 47, force + 0.3],
        "Time (s),Travel (mm),Force (N)",
        **sizes,
    )
    study = he.study({"curve": [log]})
    (material,) = study.materials
    assert study.verdict == "ok" and material.shear_modulus.mean == pytest.approx(0.5, rel=0.03)
    assert {b.time: b.share for b in material.relaxation if b.share > 0.05} == pytest.approx(
        {5: 0.8}, rel=0.08
    )


@pytest.mark.parametrize("timed", [False, True])
def test_cycles_that_soften_are_named_and_the_first_loading_is_fitted(tmp_path, timed):
    times = np.linspace(0, 50, 400)
    stretch = np.interp(times, [0, 10, 20, 35, 50], [1, 1.4, 1, 1.8, 1])
    spared = 1 - (stretch - 1) / (np.maximum.accumulate(stretch) - 1 + 1e-9)
    stresses = stress(MOONEY, "uniaxial", stretch) * (1 - 0.35 * np.tanh(4 * spared))
    columns, header = (
        [stretch, stresses, times][: 2 + timed],
        "stretch,nominal stress (MPa)" + ",time (s)" * timed,
    )
    study = he.study({"curve": [table(tmp_path / "cycles.csv", columns, header)]})
    assert "cycles.csv" in fired(study, "softening") and not study.materials[0].relaxation
    assert study.stress("uniaxial", STRETCHES).mean(axis=0)[0] == pytest.approx(
        stress(MOONEY, "uniaxial", STRETCHES), rel=0.01
    )


def test_the_first_loading_of_one_cycle_keeps_its_times(tmp_path):
    times = np.linspace(0, 20, 41)
    stretches = 2 - np.abs(times - 10) / 10
    columns, header = [times, stretches, stretches - 1], "time [s],stretch,nominal stress [MPa]"
    (curve,) = read_plan({"curve": [table(tmp_path / "cycle.csv", columns, header)]}).curves
    assert first_loading(curve).times == pytest.approx(times[:21])


def test_a_curve_is_fitted_up_to_its_rupture(tmp_path):
    stretch = np.linspace(1, 3, 100)
    stresses = stress(MOONEY, "uniaxial", stretch) * (stretch < 2.7)
    study = he.study(
        {"curve": [table(tmp_path / "a.csv", [stretch, stresses], "stretch,nominal stress (MPa)")]}
    )
    assert "2.7" in fired(study, "rupture") and study.verdict == "ok"


def test_a_curve_that_yields_is_a_doubt(tmp_path):
    stretch = np.linspace(1, 2, 50)
    stresses = np.interp(stretch, [1, 1.05, 1.3, 1.6, 2], [0, 1, 0.65, 0.7, 1.5])
    study = he.study(
        {"curve": [table(tmp_path / "a.csv", [stretch, stresses], "stretch,nominal stress (MPa)")]}
    )
    assert "a.csv" in fired(study, "library") and study.verdict == "doubtful"


def test_biaxial_curves_in_two_directions_give_the_fibres(tmp_path):
    def biaxial(angle):
        x, y = (
            1 + np.concatenate([np.linspace(0, 0.25 * r, 15) for r in ratios])
            for ratios in ((1, 1, 0.4), (1, 0.4, 1))
        )
        shares = np.cos(np.radians(30 - angle)) ** 2, np.sin(np.radians(30 - angle)) ** 2
        strain = shares[0] * x**2 + shares[1] * y**2 - 1
        fibre = 2 * 0.4 * strain * np.exp(1.5 * strain**2)
        true = [
            0.2 * (s**2 - (x * y) ** -2) + fibre * share * s**2
            for s, share in zip((x, y), shares, strict=True)
        ]
        header = "lambda_x,lambda_y,sigma_xx [MPa],sigma_yy [MPa]"
        return table(tmp_path / f"{angle}.csv", [x, y, *true], header, mode="biaxial", angle=angle)

    study = he.study({"curve": [biaxial(0), biaxial(45)]})
    (material,) = study.materials
    assert material.law.coefficients == pytest.approx({"C10": 0.1, "HGO": 0.4}, rel=0.04)
    assert material.fibre_angles[0].mean == pytest.approx(30, abs=0.5) and material.next_tests[0].angle in (
        30,
        -60,
    )
    fired(he.study({"curve": [biaxial(0)]}), "mirrored-fibres")


@pytest.fixture(scope="module")
def laboratory(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laboratory")
    for seed, (name, factors) in enumerate({"a": (1.06, 3), "b": (0.94,), "c": (1.0,)}.items()):
        plate(folder / name, *factors, seed=seed)
    return folder


@pytest.fixture(scope="module")
def joined(laboratory, command):
    names = {"a": '["soft", "=hard <b>"]', "b": '"soft"', "c": '"soft"'}
    (laboratory / "all.toml").write_text(
        "".join(f'[[specimen]]\ntest = "{t}"\nmaterials = {m}\n' for t, m in names.items())
    )
    printed = command("study", laboratory / "all.toml", "--out", laboratory / "out").stdout
    return laboratory / "out", printed


def again(laboratory, *tests, **more):
    tables = [{"test": laboratory / name, "materials": materials} for name, materials in tests]
    return he.study({"specimen": tables, **more}, fits=laboratory / "out" / "fits")


def test_specimens_share_a_law_and_each_has_its_own_stiffness(joined):
    folder, printed = joined
    entries, study = json.loads((folder / "study.json").read_text()), he.load_study(folder)
    soft, hard = entries["materials"]
    assert (entries["verdict"], soft["name"], hard["name"]) == (
        "ok",
        "soft",
        "=hard <b>",
    ) and "Verdict: ok" in printed
    assert soft["law"]["coefficients"] == pytest.approx({"C10": 0.5, "V2": 5}, rel=0.02)
    assert soft["scatter"]["low"] < 0.06 < soft["scatter"]["high"] and len(soft["next_tests"]) == 3
    assert hard["shear_modulus"]["mean"] == pytest.approx(3, rel=0.01)
    assert [m.stiffness.mean for m in study.summary.members[:3]] == pytest.approx([1.06, 0.94, 1], rel=0.005)
    assert entries["comparisons"][0]["ratio"]["mean"] == pytest.approx(1 / 3, rel=0.03)
    shear = np.eye(3) + 0.3 * np.eye(3, k=1) * [0, 1, 0]
    assert study.energy([shear]).mean(axis=0)[:, 0] == pytest.approx([0.045, 0.135], rel=0.02)


def test_plates_whose_mean_is_the_first_guess_still_show_their_scatter():
    record = simulated.replicates(1001)  # Neo-Hookean, with a scatter of a tenth.
    assert record["scatters"][0] and record["moduli"][0] and 0.03 < record["widths"][0] < 0.2


def test_a_soft_draw_stays_positive_where_its_band_is_opened(tmp_path):
    (curve,) = read_plan({"curve": [coupon(tmp_path / "a.csv", "a", MOONEY, "uniaxial", 1.02)]}).curves
    fit = fit_jointly([CurveSource.of(curve)])
    draws = MaterialPosterior.of("a", fit, 0).shown[0].times(np.array([1e-3]))
    before, after = (moduli(laws, True)[:, 0] for laws in (draws, with_departures(draws, fit, 0)))
    assert (after > 0.3 * before).all() and (after != before).all()


def test_names_stay_text_and_no_path_is_kept(joined):
    folder, _ = joined
    rows = list(csv.DictReader((folder / "table.csv").open(encoding="utf-8-sig")))
    assert [row["material"] for row in rows] == ["soft", "'=hard <b>"]
    page = (folder / "report.html").read_text()
    assert "=hard &lt;b&gt;" in page and "<b>" not in page and page.count("<img") == 3
    assert str(folder.parent) not in page + (folder / "study.json").read_text()


def test_a_likelihood_is_least_at_the_true_law(joined):
    result = he.load_result(next((joined[0] / "fits").glob("b-*")))
    (likelihood,), law = result.evidence.likelihoods, result.laws[0]

    def misfit(factor):
        true = replace(
            law,
            coefficients=factor * np.array([{"C10": 0.47, "V2": 4.7}.get(n, 0) for n in law.library.names]),
        )
        stress = stresses(true, (likelihood.gradients - np.eye(3)).reshape(-1, 9), Model.SOLID)
        return np.sum((likelihood.rows(stress[:, None])[:, 0] - likelihood.target) ** 2)

    assert misfit(1) < 2 * len(likelihood.target) and min(misfit(0.99), misfit(1.01)) > misfit(1) + 100


def test_finished_fits_are_reused_and_one_that_fails_is_left_out(laboratory, joined, monkeypatch):
    fitted = []
    monkeypatch.setattr(
        specimens, "identify", lambda test, **_: fitted.append(test[0].name) or he.identify(test)
    )
    study = again(laboratory, ("b", "soft"), ("c", "soft"), ("missing", "other"))
    assert fitted == ["missing"] and [m.name for m in study.materials] == ["soft"]
    assert "missing" in fired(study, "no-data", "specimen-failed") and study.verdict == "doubtful"


def test_unnamed_materials_get_proposed_names(laboratory, joined):
    study = again(laboratory, ("b", "soft"), ("a", []), ("c", []))
    assert [(m.name, m.specimens) for m in study.materials] == [("soft", 3), ("material 1", 1)]
    fired(study, "proposed-names")


def test_a_specimen_with_other_materials_than_its_names_is_a_doubt(laboratory, joined):
    assert "has 1 material" in fired(
        again(laboratory, ("b", ["soft", "hard"]), ("c", "soft")), "material-count"
    )


def test_a_curve_and_a_field_that_disagree_are_both_named(laboratory, joined, tmp_path):
    def with_curve(factor):
        curve = coupon(tmp_path / "coupon.csv", "soft", {"C10": 0.48}, "uniaxial", 1.4, factor)
        return again(laboratory, ("c", "soft"), curve=[curve])

    assert with_curve(1).verdict == "ok"
    assert "curve coupon.csv and specimen c disagree" in fired(with_curve(1.5), "disagreement")


def test_a_studys_materials_are_exported_and_solved_by_name(joined, command, tmp_path):
    command("export", joined[0], "--to", "abaqus", "--out", tmp_path / "all.inp")
    command("export", joined[0], "--to", "calculix", "--material", "soft", "--out", tmp_path / "soft.inp")
    assert re.findall(r"NAME=(\w+)", (tmp_path / "all.inp").read_text()) == ["SOFT", "HARD_B"]
    assert re.findall(r"NAME=(\w+)", (tmp_path / "soft.inp").read_text()) == ["SOFT"]
    refusal = command(
        "export", joined[0], "--to", "febio", "--material", "x", "--out", tmp_path / "x", status=2
    )
    assert (
        "choose from soft" in refusal.stderr and "geometry" in command("predict", joined[0], status=2).stderr
    )
    part = {"cells": 100, "geometry": {"size": [10, 20]}, "load": {"axis": "y", "stretch": 1.2}}
    true = (
        he.simulate(he.read_case(part, material={"a": {"C10": 1.5, "V2": 15}}))
        .experiment.frames[-1]
        .forces[1]
    )
    predicted = he.predict(he.load_study(joined[0]), load=part | {"material": {"=hard <b>": {}}})
    assert predicted.rows[1].mean == pytest.approx(true, rel=0.01)


def test_candidates_are_ranked_by_what_they_would_bring(tmp_path):
    loads = {
        "strip": '{ axis = "y", stretch = 1.3 }',
        "sheet": '[{ axis = "x", stretch = 1.3 }, { axis = "y", stretch = 1.3 }]',
    }
    for name, load in loads.items():
        (tmp_path / f"{name}.toml").write_text(
            f"cells = 200\nsteps = 4\ngeometry.size = [20, 20]\nload = {load}\n[material.a]\n"
        )
    (tmp_path / "broken.toml").write_text("cells = 200")
    candidates = [{"case": tmp_path / f"{name}.toml"} for name in (*loads, "broken")]
    study = he.study(
        {"curve": [coupon(tmp_path / "a.csv", "a", MOONEY, "uniaxial", 1.5)], "candidate": candidates}
    )
    sheet, strip = study.summary.candidates
    assert "sheet" in sheet.case and sheet.band < 0.7 * strip.band < strip.band_now
    assert "broken.toml" in fired(study, "candidate-failed")


def test_init_drafts_a_study_of_a_folder_of_specimens(laboratory, joined, command):
    assert "a study of 3 specimens" in command("init", laboratory).stdout
    assert "is there already" in command("init", laboratory, status=2).stderr
    study = he.study(laboratory / "study.toml", fits=joined[0] / "fits")
    assert [material.specimens for material in study.materials] == [3, 1]


def test_a_damaged_or_a_newer_study_is_refused(joined, tmp_path):
    he.load_study(joined[0]).save(tmp_path / "copy")
    assert he.load_study(tmp_path / "copy").materials == he.load_study(joined[0]).materials
    (tmp_path / "copy" / "posterior.npz").write_text("no")
    with pytest.raises(he.InputError, match=r"posterior\.npz: is cut short"):
        he.load_study(tmp_path / "copy")
    (tmp_path / "copy" / "study.json").write_text('{"format": 99}')
    with pytest.raises(he.InputError, match="format 99"):
        he.load_study(tmp_path / "copy")


@pytest.mark.parametrize("row", [real.meunier, real.uniaxial_alone, real.acrylic, real.as_they_are])
def test_a_row_of_the_benchmark_is_met(outside_data, tmp_path, row):
    *_, found, met = row(outside_data, tmp_path)
    assert met, found
