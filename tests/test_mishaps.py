"""Tests as laboratories run them: each mishap gives the right law, or is named."""

import re
from dataclasses import replace

import numpy as np
import pytest
from exported import table
from fired import fired

import heteroeuclid_fem as he
from benchmarks.mishaps.laboratory import Laboratory
from benchmarks.mishaps.strips import Strip
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.sampling.best_terms import best_terms
from heteroeuclid_fem.simulation.camera import write_frames

STRIP = Strip(16, 24, 1.5, ({"C10": 0.4},))
LABORATORY = Laboratory(8, 2.0, 0.45, 9, 0.001, 0.0, False, False, False, "Load_kN_", 0.5, 1.0, 3)
NAMING = {"lag", "force-offset", "preload", "slack", "frame-rate", "force-start"}


def written(folder, *mishaps, strip=STRIP, **changes):
    replace(LABORATORY, **changes).run(strip, mishaps, folder)
    return folder


def findings(found):
    return {finding.code: finding for finding in found.findings}


@pytest.mark.parametrize(
    ("mishaps", "changes", "code", "size"),
    [
        (["lag"], {}, "lag", 0.28),
        (["lag", "unit"], {"sign": -1.0, "size": 0.1, "along_x": True}, "lag", -0.088),
        (["offset"], {"typed": True}, "force-offset", 0.06 * 19.2 * (1.45 - 1.45**-2)),
        (["preload"], {"typed": True}, "preload", 3.0),
        (["slack"], {}, "slack", 3.0),
    ],
)
def test_a_mishap_is_found_measured_and_taken_out(tmp_path, mishaps, changes, code, size):
    result = he.identify(written(tmp_path, *mishaps, **changes))
    (material,) = result.materials
    assert material.shear_modulus.mean == pytest.approx(0.8, rel=0.01) and material.name == "neo-Hookean"
    assert result.verdict == "ok" and NAMING & set(findings(result)) == {code}
    text = fired(result, code)
    said = float(re.search(r"\d+\.\d+", text)[0]) * (-1 if "before" in text else 1)
    assert said == pytest.approx(size, rel=0.03)


def test_a_force_in_the_reference_image_is_not_taken_for_a_law(tmp_path):
    strip = replace(STRIP, laws=({"C10": 0.4, "C20": 0.03},))
    result = he.identify(written(tmp_path, "preload", strip=strip, frames=6, size=0.15, strain=0.6))
    assert result.materials[0].shear_modulus.mean == pytest.approx(0.8, rel=0.02)
    assert result.verdict == "ok" and fired(result, "force-start")


def test_noise_in_an_even_strip_is_not_taken_for_a_law_outside_the_library(tmp_path):
    laboratory = Laboratory(
        6, 1.0, 0.536, 21, 0.0036, 0.0002, False, True, False, "load_g", 0.02, 1.0, 1866407905
    )
    (modulus,) = laboratory.run(Strip(34, 58, 0.5, ({"C10": 0.173},)), [], tmp_path)
    result = he.identify(tmp_path)
    assert result.verdict == "ok" and "nearest-law" not in findings(result)
    assert result.materials[0].shear_modulus.mean == pytest.approx(modulus, rel=0.01)


def test_a_grading_does_not_pass_for_a_mishap(tmp_path):
    case = {
        "model": "plane_stress",
        "cells": 800,
        "steps": 3,
        "geometry": {"size": [20, 30]},
        "grading": {"start": [0, 0], "end": [0, 30], "factor": 2},
        "material": {"rubber": {"C10": 0.4}},
        "load": {"axis": "y", "grip": "clamped", "stretch": 1.4},
    }
    simulation = he.simulate(he.read_case(case))
    result = he.identify(write_frames(simulation.experiment, tmp_path, grid=22, noise=0.001))
    assert result.graded and not (NAMING | {"forces"}) & set(findings(result))
    assert he.compare(result, simulation.truth).map_error < 0.05


def test_a_second_term_does_not_pass_for_a_mishap(tmp_path, command):
    strip = replace(STRIP, laws=({"C10": 0.3, "C01": 0.1},))
    printed = command("identify", written(tmp_path, strip=strip), "--out", tmp_path / "result").stdout
    result = he.load_result(tmp_path / "result")
    modulus = result.materials[0].shear_modulus
    assert not NAMING & set(findings(result)) and modulus.mean == pytest.approx(0.8, rel=0.005)
    # A preload on which the load cell was zeroed would look the same.
    assert 0.775 < modulus.low < 0.8 < modulus.high < 0.825
    assert "less a tare of 0 N" in printed and "Of 9 frames, 6 are used" in printed
    (log,), frames = result.experiment.logs, result.experiment.frames
    assert [np.interp(f.time, log.time, log.force) for f in frames] == pytest.approx(
        [f.forces[1] for f in frames]
    )
    assert (tmp_path / "result/figures/log.svg").exists()


@pytest.mark.parametrize("mishap", ["counter", "first-deformed", "set-point", "unconverged", "zeros"])
def test_the_frames_get_their_true_forces(tmp_path, mishap):
    experiment = he.read_input(written(tmp_path, mishap, across=21))
    points, motion = experiment.mesh.points, experiment.frames[0].displacement
    assert np.ptp(points[np.isfinite(motion[:, 0])], axis=0) == pytest.approx([16, 24])
    for frame in experiment.frames:
        seen = np.isfinite(frame.displacement[:, 1])
        slope, offset = np.polyfit(points[seen, 1], frame.displacement[seen, 1], 1)
        assert np.abs(slope * points[seen, 1] + offset - frame.displacement[seen, 1]).max() < 0.01
        assert frame.forces[1] == pytest.approx(0.8 * 24 * (1 + slope - (1 + slope) ** -2), rel=0.003)


def test_the_travel_contradicts_a_frame_rate(tmp_path):
    experiment = he.read_input(written(tmp_path, "frame-rate", has_travel=True))
    assert "frame_rate = 2 would agree" in fired(experiment, "frame-rate")
    assert findings(experiment)["frame-rate"].severity == "doubt"
    assert "frame-rate" not in findings(he.read_input(written(tmp_path, has_travel=True)))


def test_pairing_by_travel_says_that_it_cannot_see_slip(tmp_path):
    assert findings(he.read_input(written(tmp_path, "grip-slip")))["grip-slip"].severity == "doubt"


def test_one_loading_of_several_is_fitted_and_named(tmp_path):
    description = written(tmp_path, "cycles") / "experiment.toml"
    last = he.read_input(description)
    description.write_text("loading = 1\n" + description.read_text())
    first = he.read_input(description)
    assert "loading 2, from frame img_016 to img_024" in findings(last)["loading"].text
    assert last.frames[-2].forces[1] / first.frames[-2].forces[1] == pytest.approx(0.8, rel=0.01)
    description.write_text(description.read_text().replace("loading = 1", "loading = 3"))
    with pytest.raises(he.InputError, match="'loading' is 3, but the frames show 2"):
        he.read_input(description)


@pytest.mark.parametrize("key", ["", 'positions = "deformed"\n', 'positions = "grid"\n'])
def test_fields_on_the_deformed_grid_are_taken_back(tmp_path, key):
    description = written(tmp_path, "deformed-grid") / "experiment.toml"
    description.write_text(key + description.read_text())
    experiment = he.read_input(description)
    expected = (experiment.mesh.points - [8, 0]) * [1.45**-0.5 - 1, 0.45]
    assert np.nanmax(np.abs(experiment.frames[-1].displacement - expected)) < 0.01


def strip_of(folder, lateral, keys="thickness = 1", scale=1.0):
    points = np.indices((9, 13)).reshape(2, -1).T * 2.0
    for k, stretch in enumerate((1.2, 1.4)):
        moves = points * [stretch**-lateral - 1, stretch - 1] + np.random.default_rng(k).normal(
            0, 1e-3, points.shape
        )
        (folder / f"f{k}.csv").write_text(table("x,y,u,v", np.hstack([points * scale, moves])))
    (folder / "experiment.toml").write_text(
        f'{keys}\nframes = "f*.csv"\nload = {{ axis = "y", force = [4, 7] }}'
    )
    return folder


def test_a_foam_is_named_as_compressible(tmp_path):
    result = he.identify(strip_of(tmp_path, 0.3))
    assert fired(result, "compressible") in result.warnings


@pytest.mark.parametrize(
    ("keys", "scale", "doubts"),
    [
        ("thickness = 1", 1, []),
        ('thickness = 15\nlength_unit = "mm"', 1, ["no-sheet"]),
        ("thickness = 1\nmm_per_pixel = 0.04", 25, ["mixed-units"]),
        ('thickness = 1\nmm_per_pixel = 0.04\ndisplacement_unit = "mm"', 25, []),
    ],
)
def test_a_block_and_mixed_units_are_named(tmp_path, keys, scale, doubts):
    found = he.read_input(strip_of(tmp_path, 0.5, keys, scale)).findings
    assert [finding.code for finding in found if finding.severity == "doubt"] == doubts


def test_a_noisy_log_is_read_more_exactly_than_one_row_and_keeps_its_peak():
    time = np.linspace(0, 10, 2001)
    log = ForceLog(time, 6 - np.abs(time - 6) + np.random.default_rng(0).normal(0, 0.02, len(time)))
    force, rate, sd = log.at(3.0)
    assert log.noise == pytest.approx(0.02, rel=0.1) and abs(force - 3) < 3 * sd < 0.01
    assert rate == pytest.approx(1, rel=0.02) and log.at(6.0)[0] == pytest.approx(6, abs=0.06)


def test_the_best_terms_have_the_evidence_of_their_closed_form():
    rng = np.random.default_rng(0)
    terms, others = 30 * rng.normal(size=(20, 6)), rng.normal(size=(20, 2))
    target = terms @ [0, 0.5, 0, 0.8, 0, 0.4] + rng.normal(size=20)
    start = np.array([1, 0, 0, 1, 0, 0], dtype=bool)
    evidence, used = best_terms(
        terms, others, target, np.repeat([0, 1], 3), [start], np.zeros(6), np.zeros((1, 6))
    )
    covariance = np.eye(20) + others @ others.T + terms[:, used] @ terms[:, used].T
    assert np.flatnonzero(used).tolist() == [1, 3, 5]
    assert -2 * evidence == pytest.approx(
        target @ np.linalg.solve(covariance, target) + np.linalg.slogdet(covariance)[1]
    )


@pytest.mark.parametrize("name", ["camera-early", "preload-tared", "simple-shear", "deformed-grid"])
def test_other_peoples_mishaps(outside_data, name):
    result = he.identify(outside_data / "practice" / name)
    assert ("lag" in [finding.code for finding in result.findings]) == (name == "camera-early")
    assert result.materials[0].shear_modulus.mean == pytest.approx(0.5, rel=0.02) and result.verdict == "ok"
