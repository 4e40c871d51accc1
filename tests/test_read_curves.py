"""A study file, and curves as people save them."""

import numpy as np
import pytest

import heteroeuclid_fem as he
from heteroeuclid_fem.studies.plan import read_plan

STRETCH = np.linspace(1, 1.6, 7)
STRESS = 0.5 * (STRETCH - STRETCH**-2)


def read(folder, header, columns, /, **keys):
    np.savetxt(folder / "a.csv", np.column_stack(columns), "%.9g", ",", header=header, comments="")
    return read_plan(
        {"curve": [{"material": "a", "mode": "uniaxial", "file": folder / "a.csv"} | keys]}
    ).curves[0]


@pytest.mark.parametrize(
    ("header", "columns", "keys"),
    [
        ("", [STRESS, STRETCH], {"columns": {"stress": 1, "stretch": 2}, "unit": "MPa"}),
        (
            "",
            [STRESS * STRETCH, STRETCH],
            {"columns": {"stress": 1, "stretch": 2}, "unit": "MPa", "stress": "true"},
        ),
        ("Tensile strain (%),Tensile stress (kPa)", [100 * STRETCH - 100, 1e3 * STRESS], {}),
        ("True strain,True stress [MPa]", [np.log(STRETCH), STRESS * STRETCH], {}),
        ("λ,P11 [N/mm²]", [STRETCH, STRESS], {}),
        ("Dehnung [%],Spannung [MPa]", [100 * STRETCH - 100, STRESS], {"stress": "nominal"}),
        (
            "Engineering strain,Engineering stress (MPa),True stress (MPa)",
            [STRETCH - 1, STRESS, STRESS * STRETCH],
            {},
        ),
        (
            "Extension (mm),Load (kN)",
            [40 * STRETCH - 35, 0.008 * STRESS + 1],
            {"gauge_length": 40, "area": 8},
        ),
        ("Strain (%),Force (N)", [100 * STRETCH - 100, 8 * STRESS], {"width": 4, "thickness": 2}),
    ],
)
def test_every_way_to_write_one_curve_reads_alike(tmp_path, header, columns, keys):
    curve = read(tmp_path, header, columns, **keys)
    assert curve.stretches[:, 0] == pytest.approx(STRETCH) and curve.stresses[:, 0] == pytest.approx(
        STRESS, abs=1e-5
    )


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("Compressive strain,Compressive stress (MPa)", {}),
        ("strain,nominal stress (MPa)", {"compression": True}),
    ],
)
def test_a_compression_that_is_counted_as_positive_is_one(tmp_path, header, keys):
    curve = read(tmp_path, header, [STRETCH - 1, STRESS], **keys)
    assert curve.stretches[:, 0] == pytest.approx(2 - STRETCH) and curve.stresses[:, 0] == pytest.approx(
        -STRESS
    )


def test_a_biaxial_machines_log_has_two_of_each(tmp_path):
    columns = [10 * STRETCH, 10 * STRETCH - 10, 4 * STRETCH - 4, 6 * STRESS, 9 * STRESS]
    header = "Time (s),XDisplacement (mm),YDisplacement (mm),XForce (N),YForce (N)"
    curve = read(
        tmp_path, header, columns, mode="biaxial", gauge_length=[10, 8], width=[8, 10], thickness=0.5
    )
    assert curve.stretches[-1] == pytest.approx([1.6, 1.3]) and np.ptp(curve.times) == pytest.approx(6)
    assert curve.stresses[-1] == pytest.approx(STRESS[-1] * np.array([1.5, 1.8]))


@pytest.mark.parametrize(
    ("header", "columns", "keys", "cause"),
    [
        ("stretch,stress (MPa)", [STRETCH, STRESS], {}, "may be a nominal or a true stress"),
        ("stretch,true stress (MPa)", [STRETCH, STRESS], {"stress": "nominal"}, "is no nominal stress"),
        ("strain,true stress (MPa)", [STRETCH - 1, STRESS], {}, "engineering or a logarithmic"),
        ("stretch,nominal stress", [STRETCH, STRESS], {}, "has no unit"),
        ("stretch,nominal stress (kPa)", [STRETCH, STRESS], {"unit": "MPa"}, "is in kPa"),
        ("strain,nominal stress (MPa)", [100 * STRETCH - 100, STRESS], {}, "may be in percent"),
        ("", [STRETCH, STRESS], {}, "has no header"),
        ("", [STRETCH, STRESS], {"columns": {"stress": 1, "stretch": 2}, "unit": "MPa"}, "swapped"),
        ("stretch,nominal stress (MPa)", [STRETCH, -STRESS], {}, "runs the wrong way"),
        ("stretch,nominal stress (MPa)", [STRETCH, STRESS[::-1]], {}, "runs the wrong way"),
        ("stretch,nominal stress (MPa)", [STRETCH, 0 * STRESS], {}, "never changes"),
        ("stretch,nominal stress (MPa)", [STRETCH[:0], STRESS[:0]], {}, "no rows"),
        ("stretch,nominal stress (MPa)", [STRETCH[:2], STRESS[:2]], {}, "needs 4"),
        ("stretch,nominal stress (MPa)", [STRETCH, STRESS], {"mode": "biaxial"}, "2 column"),
        ("stretch,colour", [STRETCH, STRESS], {}, "no column of stress or force"),
        ("stretch,nominal stress (MPa)", [STRETCH, np.nan * STRESS], {}, "holds no numbers"),
        ("Travel (mm),Force (N)", [STRETCH, STRESS], {}, "gauge_length"),
        ("Travel (mm),Force (N)", [STRETCH, STRESS], {"gauge_length": 5}, "'width' and 'thickness'"),
        ("Travel (mm),Force", [STRETCH, STRESS], {"gauge_length": 5, "area": 1}, r"'unit' in its \[\[curve"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_the_files_name(tmp_path, header, columns, keys, cause):
    with pytest.raises(he.InputError, match=rf"a\.csv.*{cause}"):
        read(tmp_path, header, columns, **keys)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no"),
        ('[[specimens]]\ntest = "a"', "did you mean 'specimen'"),
        ('[[specimen]]\ntest = "a"\nmaterials = ["x", "x"]', "named twice"),
        ('[[specimen]]\ntest = "a"\n' * 2, "twice"),
        ('[[specimen]]\ntest = "a"\n' * 201, "the limit is 200"),
        ('[[curve]]\nmaterial = "a"\nmode = "shear"\nfile = "a"', "'uniaxial'"),
    ],
    ids=range(6),
)
def test_a_faulty_study_file_is_refused_before_anything_is_written(tmp_path, command, text, cause):
    (tmp_path / "study.toml").write_text(text)
    message = command("study", tmp_path / "study.toml", "--out", tmp_path / "out", status=2).stderr
    assert "study.toml" in message and cause in message and not (tmp_path / "out").exists()
