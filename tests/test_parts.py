"""A part that is made of identified materials, against closed forms and `forward` with the same laws."""

import json
from dataclasses import replace

import numpy as np
import pytest
from known import BIAXIAL, CASE, KINDS, known_result, result_of, simulated
from scipy.spatial.transform import Rotation

from heteroeuclid_fem import InputError, predict
from heteroeuclid_fem.experiment.experiment import Placement
from heteroeuclid_fem.result.folder import write_data

PULL = {"axis": "x", "grip": "clamped", "stretch": 1.15}
MATRIX, SPOT = CASE["material"].values()


def part(*names, **keys):
    """A plate with a hole, and a band of each material named."""
    bands = ([[x, -1], [x + 6, -1], [x + 6, 13], [x, 13]] for x in (4, 14))
    regions = [{"material": name, "polygon": band} for name, band in zip(names, bands, strict=False)]
    hole = {"circle": {"centre": [30, 6], "radius": 3}}
    geometry = {"size": [40, 12], "thickness": 3, "region": regions, "hole": [hole]}
    return {"geometry": geometry, "cells": 150, "steps": 1, "load": PULL, **keys}


def one_material(law, **keys):
    simulation = simulated(geometry={"size": [20, 30]}, cells=50, material={"m": law}, **keys)
    return result_of(simulation.experiment, simulation.truth, scatter=0.01)


def force(result, case):
    return predict(result, load=case).rows[1].mean


def forward(case):
    return simulated(**case).experiment.frames[-1].forces[1]


def test_a_sheet_of_one_material_has_the_closed_form_and_its_band():
    result = one_material({"C10": 0.25}, model="plane_stress")
    load = {"axis": "x", "stretch": 2.5}
    found = predict(result, load={"geometry": {"size": [70, 8], "thickness": 3}, "cells": 40, "load": load})
    exact, row = 24 * 0.5 * (2.5 - 2.5**-2), found.rows[1]
    assert row.mean == pytest.approx(exact, rel=1e-6)
    assert np.array([row.low, row.high]) / exact - 1 == pytest.approx([-0.0196, 0.0196], rel=0.15)
    assert "70 × 8 × 3 mm" in found.notes[0] and "extrapolated" in found.warnings[0]


@pytest.mark.parametrize(
    "case",
    [
        part("1"),
        part(1),
        part("1", material={"body": {"identified": 0}}),
        part("b", material={"a": {"identified": 0}, "b": {"identified": 1, "C10": 99, "V2": 1}}),
        part("1", material={"0": {"C10": 7, "V2": 9}, "1": {"C10": 70, "V2": 90}}),
        part("b", material={"a": {"C10": 1.04, "V2": 50}, "b": {"C10": 3.4, "V2": 5}}),
    ],
    ids=["text", "number", "a table", "own law", "numbered tables", "like moduli"],
)
def test_each_way_to_name_materials_gives_the_forces_of_the_identified_laws(case):
    found = predict(known_result(), load=case)
    assert found.rows[1].mean == pytest.approx(forward(part("b", material={"a": MATRIX, "b": SPOT})))
    own_laws = sum("C10" in table for table in case.get("material", {}).values())
    assert sum("replaces the file's own law" in note for note in found.notes) == own_laws


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "solid", "layers": 2, "cells": 60},
        {"model": "plane_strain"},
        {"formulation": "mixed"},
        {"quadrature": "full", "grading": {"start": [0, 0], "end": [40, 0], "factor": 2}},
    ],
    ids=str,
)
def test_the_other_keys_of_a_case_count_as_in_forward(keys):
    case = part("b", material={"a": SPOT, "b": MATRIX}, **keys)
    assert force(known_result(), case) == pytest.approx(forward(case))


def test_regions_that_cover_the_part_leave_nothing_to_fill():
    halves = [
        {"material": k, "polygon": [[0, y], [9, y], [9, y + 5], [0, y + 5]]} for k, y in enumerate((0, 5))
    ]
    case = {
        "geometry": {"size": [9, 10], "region": halves},
        "cells": 40,
        "load": {"axis": "x", "stretch": 1.2},
    }
    stresses = 2 * (1.2 - 1.2**-2) * np.array([1 + 0.1 * (1.44 + 2 / 1.2 - 3), 3 + 0.5 / 1.2])
    assert force(known_result("plane stress"), case) == pytest.approx(5 * stresses.sum())


def test_a_rubber_part_does_not_lock():
    law = {"C10": 0.5, "V2": 150.0}
    case = part(material={"m": law})
    found = force(one_material(law), case)
    assert found == pytest.approx(forward(case | {"formulation": "mixed"}))
    assert found < 0.97 * forward(case | {"formulation": "displacement"})


def test_a_relaxing_part_follows_its_times():
    law, model = {"C10": 0.25, "relaxation": {"time": 2.0, "modulus": 0.8}}, {"model": "plane_stress"}
    result = one_material(law, times=[3], **model)
    (material,) = result.materials
    c10, (branch,) = material.law.coefficients["C10"], material.relaxation
    printed = {"C10": c10, "relaxation": {"time": branch.time, "modulus": 2 * c10 * branch.share}}
    case = part(material={"m": printed}, times=[1], steps=3, **model)
    found = predict(result, load=case)
    assert found.experiment.frames[-1].forces[1] == pytest.approx(forward(case))
    assert "the loading's own rate" in found.rate and "at rest" in predict(result, load=part()).rate


def test_fibres_keep_the_angle_of_the_formula_unless_they_are_turned():
    def law(angle):
        return {"C10": 0.5, "hgo": {"k1": 0.9, "k2": 0.8, "angle": angle}}

    def expected(angle):
        return pytest.approx(forward(part(material={"m": law(angle)}, model="plane_stress")))

    fitted = one_material(law(20), model="plane_stress")
    askew = Placement(Rotation.from_euler("z", 10, degrees=True).as_matrix())
    result = replace(fitted, experiment=replace(fitted.experiment, placement=askew))
    assert "fibres at 30.0°" in result.materials[0].formula
    assert force(result, part()) == expected(30)
    assert force(result, part(material={"m": law(0) | {"turn": -30}})) == expected(0)
    for case in (part(material={"m": law(0)}), part(fibre_angles=[180])):
        with pytest.raises(InputError, match=r"would lie at 30.0°; to turn them, give turn = -30.0"):
            predict(result, load=case)


def test_a_graded_result_gives_its_stiffness_by_place_or_asks_for_a_grading():
    result, grading = known_result("graded"), KINDS["graded"]["grading"]
    whole = CASE | {"steps": 1, "cells": 300}
    assert force(result, whole) == pytest.approx(forward(whole | {"grading": grading}), rel=0.005)
    uniform = part("1", grading=grading | {"factor": 1})
    assert force(result, uniform) == pytest.approx(force(known_result(), part("1")))
    far = {"outline": [[100, 0], [110, 0], [110, 9], [100, 9]]}
    with pytest.raises(InputError, match="give the part its own grading"):
        predict(result, load=part(geometry=far, material={"0": {}}))
    with pytest.raises(InputError, match="remove grading"):
        predict(result, load=whole | {"grading": grading})


def test_strains_are_compared_with_those_that_the_same_material_saw():
    found = predict(
        known_result(), load=part(material={"m": {"identified": 1}}, load=PULL | {"stretch": 1.35})
    )
    assert [warning[:18] for warning in found.warnings] == ["Material 1 reaches"]


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (part(), r"which material fills.*identified = 0.* 0 \(μ = 2 MPa, \d+% of the specimen\), 1 \(μ = 7"),
        (part("0"), "which material fills"),
        (part("1", material={"1": {}}), "which material fills"),
        (part("2"), "unknown material '2'"),
        (part("spot"), "unknown material 'spot'"),
        (part(material={"m": {"identified": 2}}), "there is no material 2"),
        (part(material={"m": {"identifed": 1}}), "identif"),
        (part("b", material={"a": MATRIX, "b": {"C10": 2, "V2": 9}}), r"\[material.b\], as in identified"),
        (part("b", material={"a": MATRIX, "b": MATRIX}), "not clear which identified material 'a'"),
        (part("1", material={"0": SPOT, "1": MATRIX}), "not clear which identified material '0'"),
        (part("2", material={"1": {"C10": 9}, "2": {"C10": 90}}), "not clear which identified material '1'"),
        (part("1", cels=9), "did you mean 'cells'"),
        (part("1", cells=10**6, steps=100), "too much to write"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_way_to_settle_it(case, cause):
    with pytest.raises(InputError, match=f"^load: .*{cause}"):
        predict(known_result(), load=case)


def test_a_result_with_no_bulk_modulus_makes_sheets_only():
    with pytest.raises(InputError, match="the solid model needs a bulk modulus"):
        predict(known_result("plane stress"), load=part("1", model="solid"))
    assert "is compressible" in predict(known_result(), load=part("1", model="plane_stress")).warnings[0]


@pytest.mark.parametrize(("stretch", "buckles"), [(0.985, False), (0.98, True)])
def test_a_compression_past_eulers_strain_is_a_warning(stretch, buckles):
    """For 3 mm over 40 mm that strain is 1.85 %."""
    found = predict(known_result(), load=part("1", load=PULL | {"stretch": stretch}))
    assert any("buckles by about 1.9%" in warning for warning in found.warnings) == buckles


def test_keys_that_need_a_geometry_are_named_where_there_is_none():
    found = predict(known_result(), load={"load": BIAXIAL, "cells": 9, "model": "solid"})
    assert found.warnings[0].endswith("are not used: cells, model.")


def test_two_ranks_solve_a_part_whose_geometry_lies_beside_its_file(mpirun, tmp_path):
    write_data(known_result(), tmp_path)
    (tmp_path / "shape.toml").write_text("size = [30, 10]\n")
    text = 'geometry = "shape.toml"\ncells = 60\nmaterial.1 = {}\nload = { axis = "x", stretch = 1.1 }\n'
    (file := tmp_path / "part.toml").write_text(text)
    mpirun("-m", "heteroeuclid_fem", "predict", tmp_path, "--load", file, "--out", tmp_path / "out")
    written = (tmp_path / "out/prediction.json").read_text()
    case = {"geometry": {"size": [30, 10]}, "material": {"m": SPOT}, "load": {"axis": "x", "stretch": 1.1}}
    assert json.loads(written)["forces"][1]["mean"] == pytest.approx(forward(case))
    assert str(tmp_path) not in written
