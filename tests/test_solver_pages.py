"""The pages on simulating, laws and export can be followed, and the speed benchmark runs."""

import json
import shutil
import subprocess
import sys

import pytest
from known import known_result
from test_documents import ROOT, follow, text_of

import heteroeuclid_fem as he
from heteroeuclid_fem.result.folder import write_data
from heteroeuclid_fem.simulation import case, geometry, loading


def test_the_forward_and_laws_pages(tmp_path, environment):
    for page in ("docs/forward.md", "docs/laws.md"):
        follow(page, tmp_path, environment)
    assert [frame.name for frame in he.read_input(tmp_path / "spot").frames] == ["1", "2", "3"]
    tables = (
        case.Case,
        case.Grading,
        geometry.Geometry,
        geometry.Region,
        geometry.CahnHilliard,
        loading.Load,
    )
    assert not [
        key for table in tables for key in table.model_fields if key not in text_of("docs/forward.md")
    ]


def test_the_export_and_prediction_pages(tmp_path, environment):
    (tmp_path / "result").mkdir()
    write_data(known_result(scatter=0.01), tmp_path / "result")
    follow("docs/export.md", tmp_path, environment)
    assert "*HYPERELASTIC" in (tmp_path / "model.inp").read_text()
    pull = follow("docs/predict.md", tmp_path, environment)[1]["pull"]
    assert 0 < pull.low < pull.mean < pull.high
    assert "is material 1" in json.loads((tmp_path / "bracket" / "prediction.json").read_text())["notes"][2]
    assert json.loads((tmp_path / "prediction" / "prediction.json").read_text())["force_error"] < 1e-5


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")
def test_the_speed_benchmark_gives_its_peers_the_same_problem_and_resumes(tmp_path, environment):
    rows = ["forward", "felupe"]
    command = [sys.executable, "-m", "benchmarks.speed", "--quick", "--out", tmp_path, *rows]
    first, second = (
        subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    for row, tolerance in zip(rows, (1e-4, 0.03), strict=True):
        ours = json.loads((tmp_path / "quick" / f"{row}.json").read_text())
        assert ours["peer"]["force"] == pytest.approx(ours["force"], rel=tolerance)
    assert (second.stdout, second.stderr) == (first.stdout, "")
