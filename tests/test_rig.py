"""Intervals that hold on a real rig: an even strip with μ = 0.5 MPa, whose sizes or forces are off."""

import json

import numpy as np
import pytest
from fired import fired

import heteroeuclid_fem as he

STRETCHES = np.array([1.1, 1.25, 1.4])
FORCES = 0.5 * 20 * 2 * (STRETCHES - STRETCHES**-2)
EXACT = dict.fromkeys(["force", "thickness", "scale", "width"], 0)


def strip(seen=20, **keys):
    """It is 20 mm wide and 2 mm thick, and its points span `seen` of that."""
    points = np.mgrid[0:seen:21j, 0:24:25j].reshape(2, -1).T
    moves = np.array([points * [stretch**-0.5 - 1, stretch - 1] for stretch in STRETCHES])
    moves += np.random.default_rng(0).normal(0, 0.002, moves.shape)
    return he.from_arrays(points, moves, {"y": FORCES}, **{"thickness": 2, "grip": "roller"} | keys)


def shear(result):
    return result.materials[0].shear_modulus


def test_a_thickness_that_is_off_lies_in_the_interval_and_the_report_says_what_to_measure(tmp_path):
    exact, usual = (he.identify(strip(thickness=2.06, width=20, accuracy=keys)) for keys in (EXACT, None))
    assert shear(exact).high < 0.5 < shear(usual).high < 0.51
    assert shear(usual).mean == pytest.approx(shear(exact).mean, rel=1e-3)
    budget = usual.materials[0].error_budget["shear_modulus"]
    fit = shear(exact).sd / shear(exact).mean
    assert budget == pytest.approx({"fit": fit, "force": 0.005, "thickness": 0.02, "width": 0.005}, rel=0.01)
    usual.save(tmp_path)
    assert "2.00 %" in (tmp_path / "report.html").read_text().split("Where the intervals come from")[1]
    assert json.loads((tmp_path / "result.json").read_text())["intervals_include_load_cell"]


def test_the_option_overrides_the_load_cell_and_the_scale_counts_where_it_sets_the_width():
    result = he.identify(strip(accuracy={"force": 3, "scale": 1.5}), load_cell_accuracy=0)
    budget = result.materials[0].error_budget["shear_modulus"]
    assert budget.keys() == {"fit", "thickness", "scale", "rim"}
    assert budget["scale"] == pytest.approx(0.015, rel=0.01)


@pytest.mark.parametrize("seen", [20, 17])
def test_a_missing_width_widens_the_interval_downwards_only(seen):
    result = he.identify(strip(seen, accuracy=EXACT))
    assert shear(result).low < 0.5 < shear(result).high < 1.015 * 0.5 * 20 / seen
    assert "section" in [finding.code for finding in result.findings]


def test_a_thickness_in_metres_is_named_before_the_fit():
    assert [f.code for f in strip(thickness=0.002).findings if f.severity == "doubt"] == ["thickness"]
    assert not [f for f in strip(thickness=0.05).findings if f.severity == "doubt"]


@pytest.mark.parametrize("keys", ["", 'sides = "cut"'])
def test_the_forces_that_are_shown_are_the_machines(tmp_path, command, keys):
    """The points span 18 of 20 mm, and the load cell reads 1.5 N too much."""
    stretches = 1 + 0.05 * np.arange(1, 9)
    forces = np.round(20 * (stretches - stretches**-2) + 1.5, 3).tolist()
    points, random = np.mgrid[0:19, 0:25].reshape(2, -1).T, np.random.default_rng(0)
    for number, stretch in enumerate(stretches):
        moves = points * [stretch**-0.5 - 1, stretch - 1] + random.normal(0, 0.002, points.shape)
        header = {"header": "x [mm],y [mm],u [mm],v [mm]", "comments": ""}
        np.savetxt(tmp_path / f"f{number}.csv", np.hstack([points, moves]), "%.5f", ",", **header)
    text = f'thickness = 2\nframes = "f*.csv"\n[[load]]\naxis = "y"\nwidth = 20\nforce = {forces}\n{keys}'
    (tmp_path / "experiment.toml").write_text(text)
    checked = command("check", tmp_path).stdout
    printed = command("identify", tmp_path / "experiment.toml", "--out", tmp_path / "out").stdout
    assert f"{forces[-1]:.5g} N" in checked
    assert checked.splitlines()[1:-1] == printed.splitlines()[1 : len(checked.splitlines()) - 1]
    stored = json.loads((tmp_path / "out" / "result.json").read_text())
    fired(he.load_result(tmp_path / "out"), "section" if keys else "force-offset")
    frames = stored["experiment"]["frames"]
    assert [frame["forces"][1] for frame in frames] == pytest.approx(forces)
    assert [frame["predicted"][1] for frame in frames] == pytest.approx(forces, abs=0.02 * forces[-1])
    drawn = he.load_result(tmp_path / "out").plot("forces").axes[0].lines[2]
    assert drawn.get_ydata() == pytest.approx(forces)
    rows = [row for row in he.predict(he.load_result(tmp_path / "out")).rows if row.grip.startswith("2")]
    assert [row.measured for row in rows] == pytest.approx(forces)
    assert rows[-1].mean == pytest.approx(forces[-1], rel=0.02)
    for file in filter(lambda path: path.is_file(), (tmp_path / "out").rglob("*")):
        assert bytes(tmp_path.parent) not in file.read_bytes(), file
