"""Cases with ranges, and `forward --samples`."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy.stats import kstest

import heteroeuclid_fem as he

ROOT = Path(__file__).parents[1]
PLATES = ROOT / "forward" / "random_biaxial.toml"
PLAIN = {"geometry": {"size": [10, 10]}, "load": {"axis": "x", "stretch": 1.2}}
CASE = """
cells = 80
geometry.size = [10, 10]
material.a = { C10 = { uniform = [1, 2] }, V2 = 5, gent = { mu = 1, Jm = { choice = [0.01, 50] } } }
load = { axis = "x", stretch = { uniform = [1.2, 1.4] } }
"""


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_ranges_have_their_distributions_and_a_sample_follows_its_seed():
    law = {"C10": {"log_uniform": [0.1, 10]}, "V2": {"uniform": [5, 5.01]}}
    case = PLAIN | {"material": {"a": law}, "steps": {"choice": [2, {"integer": [5, 6]}], "weights": [1, 3]}}
    cases = [he.draw_case(case, sample) for sample in range(400)]
    C10, V2 = np.transpose([list(case.laws[0].coefficients.values()) for case in cases])
    assert (
        kstest(np.log10(C10), "uniform", (-1, 2)).pvalue > 0.01
        and kstest(V2, "uniform", (5, 0.01)).pvalue > 0.01
    )
    assert np.bincount([case.steps for case in cases])[[2, 5, 6]] / 400 == pytest.approx(
        [1 / 4, 3 / 8, 3 / 8], abs=0.07
    )
    assert he.draw_case(case, 7) == cases[7] != he.draw_case(case, 7, seed=1)


PATTERNS = [file for file in sorted(ROOT.glob("benchmarks/cases/*.toml")) if "pattern" in file.read_text()]


@pytest.mark.parametrize("file", [PLATES, *PATTERNS], ids=lambda f: f.stem)
def test_a_pattern_gives_every_material_room_and_its_contrast(file):
    counts, least = set(), 0.0039 if file.stem == "images" else 0.034
    for case in (he.draw_case(file, sample) for sample in range(25)):
        geometry, moduli = case.geometry, [law.shear_modulus for law in case.laws]
        outline = shapely.box(0, 0, *geometry.size) if geometry.size else shapely.Polygon(geometry.outline)
        shapes = [shapely.Polygon(shape.polygon) & outline for shape in (*geometry.region, *geometry.hole)]
        assert {region.material for region in geometry.region} == set(list(case.material)[1:])
        assert all(shape.area > least * outline.area for shape in shapes[: len(geometry.region)])
        assert all(a.boundary.distance(b.boundary) > 1 for a, b in combinations(shapes, 2))
        assert all(1.14 < max(a / b, b / a) < 20.1 for a, b in combinations(moduli, 2))
        counts.add(len(moduli))
    assert (len(counts) > 1) == (file.stem != "replicates")  # Those are all of one material.


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"uniform": [2, 1]}, r"material.a.C10: a range is written as"),
        ({"uniform": [1, "2"]}, "a range is written as"),
        ({"log_uniform": [0, 1]}, "above 0"),
        ({"integer": [1, 2.5]}, "whole numbers"),
        ({"choice": []}, "is empty"),
        ({"choice": [1, 2], "weights": [1]}, "weights must be 2 numbers"),
    ],
)
def test_a_faulty_range_is_refused_with_its_place(value, message):
    with pytest.raises(he.InputError, match=message):
        he.draw_case(PLAIN | {"material": {"a": {"C10": value, "V2": 5}}}, 0)


def test_a_case_with_ranges_needs_samples_and_a_material_may_be_named_choice(command, tmp_path):
    assert "--samples" in command("forward", PLATES, "--out", tmp_path, status=2).stderr
    assert list(he.read_case(PLAIN | {"material": {"choice": {"C10": 1, "V2": 5}}}).material) == ["choice"]


def test_a_sample_that_fails_is_recorded_and_a_run_resumes(command, tmp_path):
    (case := tmp_path / "case.toml").write_text(CASE)
    out = tmp_path / "out"
    command("forward", case, "--samples", 4, "--out", out)
    first = {path: path.stat().st_mtime_ns for path in out.glob("*/truth.json")}
    lost, edited, *kept = sorted(first)
    lost.unlink()
    printed = command("forward", case, "--samples", 8, "--out", out).stdout
    entries = json.loads((out / "index.json").read_text())["samples"]
    assert all(path.stat().st_mtime_ns == first[path] for path in (edited, *kept)) and lost.exists()
    assert {entry["status"] for entry in entries} == {"solved", "failed"} and "failed" in printed
    for number, entry in enumerate(entries):
        law = he.draw_case(case, number).laws[0]
        assert entry["material"]["a"]["C10"] == law.coefficients["C10"]
        if law.gent[0].Jm < 1:
            assert "limit of its Gent term" in entry["cause"] and str(tmp_path) not in entry["cause"]
        else:
            assert (
                he.read_truth(out / entry["name"]).materials == (law,)
                and he.read_input(out / entry["name"]).frames
            )

    edited.write_text("mine")
    assert "was changed" in command("forward", case, "--samples", 8, "--out", out, status=2).stderr
    assert edited.read_text() == "mine"
    command("forward", case, "--samples", 8, "--out", out, "--seed", 1, "--force")
    assert json.loads((out / "index.json").read_text())["samples"][0] != entries[0]


def test_a_misspelt_key_stops_the_run_before_anything_is_written(command, tmp_path):
    (case := tmp_path / "case.toml").write_text(CASE.replace("cells", "cels"))
    assert "'cells'" in command("forward", case, "--samples", 3, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_any_number_of_ranks_writes_the_same_files(mpirun, tmp_path):
    for ranks in (1, 2):
        options = "--samples", "3", "--cells", "300", "--noise", "0.01", "--out", tmp_path / str(ranks)
        mpirun("-m", "heteroeuclid_fem", "forward", PLATES, *options, ranks=ranks)
    assert len(contents(tmp_path / "1")) > 30 and contents(tmp_path / "1") == contents(tmp_path / "2")
