"""Files of format 1 still open. See stored/README.md."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import heteroeuclid_fem as he

STORED = Path(__file__).parent / "stored"
LAST_FORCES = [-72.7005, 72.7005, -98.8042, 98.8042]


def keys(value):
    if isinstance(value, list):
        return {path for item in value for path in keys(item)}
    items = value.items() if isinstance(value, dict) else ()
    return {(key, *path) for key, item in items for path in {(), *keys(item)}}


def test_a_result_opens_and_is_written_again_with_all_of_its_keys(tmp_path):
    result = he.load_result(STORED / "result")
    assert [m.shear_modulus.mean for m in result.materials] == pytest.approx([3.5994, 10.807], rel=1e-4)
    assert he.compare(result, he.read_truth(STORED / "dataset")).wrong_cells == 0
    earlier = shutil.copytree(STORED / "result", tmp_path / "result")
    result.save(earlier, figure_format="png")
    then, now = (json.loads((folder / "result.json").read_text()) for folder in (STORED / "result", earlier))
    assert keys(then) <= keys(now)
    for before, after in zip(then["materials"], now["materials"], strict=True):
        assert after["formula"] == before["formula"] and after["law"]["coefficients"].keys() == {"C10", "V2"}
    assert (earlier / "figures" / "stress.png").exists()
    assert (earlier / "figures" / "materials.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["dataset", "exports/experiment.toml"])
def test_an_input_opens(name):
    experiment = he.read_input(STORED / name)
    assert experiment.volumes.sum() == pytest.approx(400, rel=1e-3)
    assert experiment.frames[-1].forces == pytest.approx(LAST_FORCES, rel=1e-5)
    spans = np.ptp(
        experiment.frames[-1].displacement[np.isfinite(experiment.frames[-1].displacement[:, 0])], 0
    )
    assert spans[:2] == pytest.approx([6, 12], abs=0.05)


def test_a_case_gives_the_forces_that_it_gave():
    experiment = he.simulate(he.read_case(STORED / "case.toml")).experiment
    assert experiment.frames[-1].forces == pytest.approx(LAST_FORCES, rel=5e-3)
