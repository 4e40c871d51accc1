"""Forces from logs and exports, and the choice of frames."""

import numpy as np
import pytest
from exported import assert_pulled, grid, pulled, read, table, write_frames, write_plain

from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.logs import read_log
from heteroeuclid_fem.preparation.reading import read_input
from heteroeuclid_fem.support.errors import InputError

# The specimen is strained by 0.05 a second, and carries 2 N a second more than the load cell's offset of 1 N.
TIMES = np.array([0, 0.1, 0.9, 1.7, 2.4, 3.9, 4.6, 5.0])
ELONGATION = np.ptp(pulled(grid(), 0.05)[:, 1])
LOG = np.column_stack([TIMES, 7 + ELONGATION * TIMES, 1 + 2 * TIMES])


def forces(folder, keys, frames='"f*.csv"', top=""):
    experiment = read(folder, top, f'[[load]]\naxis = "y"\nforce = {{ {keys} }}', frames)
    return [frame.forces[1] for frame in experiment.frames]


@pytest.fixture
def folder(tmp_path):
    write_plain(tmp_path, strains=[0, 0.1, 0.2])
    (tmp_path / "log.csv").write_text(table("Time,Extension,Load\n(s),(mm),(N)", LOG, above="Label,A7\n\n"))
    return tmp_path


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("frame_rate = 0.5", [4, 8]),
        ("times = [0, 2, 4]", [4, 8]),
        ("frame_rate = 0.5, tare = false", [5, 9]),
        ("frame_rate = 0.5, tare = 0.5", [4.5, 8.5]),
        ("frame_rate = 0.5, start = 1, tare = 1", [6, 10]),
        ("frame_rate = 1, first_frame = 0", [4, 6]),
        ("frame_rate = 0.25", [8]),
        ('pair = "travel"', [4, 8]),
        ('pair = "travel", gauge_length = 12', [2, 4]),
        ('pair = "row"', [0.2, 1.8]),
    ],
)
def test_pairing_with_a_log(folder, keys, expected):
    assert forces(folder, f'log = "log.csv", {keys}') == pytest.approx(expected)


def test_frames_that_count_from_zero(folder):
    (folder / "f0.csv").write_text((folder / "f1.csv").read_text())
    assert forces(folder, 'log = "log.csv", frame_rate = 1', '["f2.csv", "f3.csv"]') == pytest.approx([4, 6])


@pytest.mark.parametrize(
    ("header", "factors", "keys"),
    [
        ("Zeit;Weg;Kraft\nms;mm;kN", [1e3, 1, 1e-3], ""),
        ("Time(min);Force [V];Force(µN)", [1 / 60, 1, 1e6], ""),
        ("time_s;travel_mm;load_kN", [1, 1, 1e-3], ""),
        (
            "a;b;c",
            [1e3, 1, -1 / 4.4482216],
            ', column = "c", unit = "lbf", scale = -1, time_column = 1, time_unit = "ms"',
        ),
    ],
)
def test_a_logs_columns_and_units(folder, header, factors, keys):
    rows = LOG * factors
    rows[3, 2] = np.nan
    (folder / "log.csv").write_text(table(header, rows, ";").replace(".", ",").replace("nan", ""), "latin-1")
    assert forces(folder, f'log = "log.csv", frame_rate = 0.5{keys}') == pytest.approx([4, 8])


def test_a_log_with_clock_times(folder):
    (folder / "log.csv").write_text("Time,Force (N)\n13:59:58.0,1\n14:00:03.0,11\n")
    assert forces(folder, 'log = "log.csv", frame_rate = 0.5') == pytest.approx([4, 8])


def test_a_log_that_names_the_images(folder):
    (folder / "log.csv").write_text("File;Force [N]\nC:\\a\\f1.tiff;1\nC:\\a\\f3.tiff;9\nC:\\a\\f2.tiff;5\n")
    assert forces(folder, 'log = "log.csv"') == pytest.approx([4, 8])


def test_images_whose_numbers_follow_a_dot(folder):
    for k in (1, 2, 3):
        (folder / f"f{k}.csv").rename(folder / f"f.00{k}.tif.csv")
    (folder / "log.csv").write_text("File;Force [N]\nf.001.tif;1\nf.003.tif;9\nf.002.tif;5\n")
    assert forces(folder, 'log = "log.csv"') == pytest.approx([4, 8])


def test_names_that_do_not_tell_the_images_apart_pair_nothing(folder):
    for k in (1, 2, 3):
        (folder / f"f{k}.csv").rename(folder / f"f.left{k}.csv")
    (folder / "log.csv").write_text("File;Force [N]\nf.left1.tif;1\nf.left2.tif;5\nf.left3.tif;9\n")
    with pytest.raises(InputError, match="nothing pairs the frames"):
        forces(folder, 'log = "log.csv", tare = false')


def test_the_exports_own_force_and_time(folder):
    def rows(strain):
        return np.c_[grid(), pulled(grid(), strain)[:, :2], np.tile([20 * strain, 3 + 50 * strain], (221, 1))]

    write_frames(folder, "x,y,u,v,ext.Time [s],ext.Force [N]", rows, strains=[0, 0.1, 0.2])
    assert forces(folder, "") == pytest.approx([5, 10])
    assert forces(folder, 'log = "log.csv"') == pytest.approx([4, 8])


def test_every_named_frame_gets_the_force_in_its_export(tmp_path):
    def rows(strain):
        return np.c_[grid(), pulled(grid(), strain)[:, :2], np.full(221, 200 * strain)]

    numbers = range(1, 41)
    write_frames(tmp_path, "x,y,u,v,Force [N]", rows, strains=np.divide(numbers, 200))
    experiment = read(tmp_path, load='[[load]]\naxis = "y"\nforce = {}', steps=list(map(str, numbers)))
    assert [frame.forces[1] for frame in experiment.frames] == pytest.approx(list(numbers))


@pytest.mark.parametrize(
    ("header", "factors", "message"),
    [
        ("Time,Extension,Load_N", [1, 1, 0], "log.csv: the force column 'Load_N' is all zero"),
        ("Time,Extension,Load_N", [1, 1, -1], "force along y has the wrong sign"),
        ("Time,Load 1 (N),Load 2 (N)", [1, 1, 1], "several columns may hold the force"),
        ("Time,Extension,Load (V)", [1, 1, 1], "is in 'V'"),
        ("Time,Extension,Load_N", [-1, 1, 1], "time runs backwards"),
    ],
)
def test_a_bad_log_is_refused(folder, header, factors, message):
    (folder / "log.csv").write_text(table(header, LOG * factors))
    with pytest.raises(InputError, match=message):
        forces(folder, 'log = "log.csv", frame_rate = 0.5')


def test_a_log_needs_a_way_to_pair(folder):
    with pytest.raises(InputError, match=r"nothing pairs the frames with log.csv"):
        forces(folder, 'log = "log.csv"')


def test_a_few_of_hundreds_of_frames_are_chosen_and_named(tmp_path):
    """The specimen is loaded for 240 frames and then unloaded. Most files are empty, and are not needed."""
    loads = np.append(np.arange(241), 240 - np.arange(1, 60))
    for number, load in enumerate(loads):
        rows = np.c_[grid(), pulled(grid(), load / 1000)[:, :2]]
        (tmp_path / f"f{number}.csv").write_text("" if number % 10 else table("x,y,u,v", rows))
    load = f'[[load]]\naxis = "y"\nforce = {loads.tolist()}'
    experiment = read(tmp_path, load=load)
    assert_pulled(experiment, [0.04, 0.08, 0.12, 0.16, 0.2, 0.24])
    assert "Of 300 frames, 6 are used" in " ".join(experiment.notes)
    assert "f40, f80, f120, f160, f200, f240" in " ".join(experiment.notes)
    assert_pulled(read(tmp_path, "max_frames = 2", load), [0.12, 0.24])
    assert_pulled(read(tmp_path, load=load, steps=["10", "f250"]), [0.01, 0.23])
    with pytest.raises(InputError, match="the limit is 200"):
        read(tmp_path, load=load, steps=[str(number) for number in range(300)])


@pytest.mark.parametrize(("count", "keys", "used"), [(12, "", 11), (40, "", 20), (40, "max_frames = 4", 4)])
def test_up_to_twenty_frames_are_used_but_for_one_that_shows_no_motion(tmp_path, count, keys, used):
    loads = np.arange(1, count + 1)
    for load in loads:
        rows = np.c_[grid(), pulled(grid(), load / 200 * (load != 10))[:, :2]]
        (tmp_path / f"f{load}.csv").write_text(table("x,y,u,v", rows))
    experiment = read(tmp_path, keys, f'[[load]]\naxis = "y"\nforce = {loads.tolist()}')
    names = [frame.name for frame in experiment.frames]
    assert len(names) == used and names[-1] == f"f{count}" and "f10" not in names


@pytest.mark.parametrize("pairing", ["frame_rate = 5", 'pair = "travel"'])
@pytest.mark.parametrize("name", ["Soft_Homo", "Stiff3_Homo", "Stiff3_Hetero", "Stiff4_Hetero"])
def test_real_logs_give_the_typed_forces(outside_data, tmp_path, name, pairing):
    specimen = outside_data / "polyjet" / name
    typed = [frame.forces[1] for frame in read_input(specimen).frames]
    frames = str([str(specimen / f"{name}_Final{number:04}.csv") for number in (41, 81, 121)])
    found = forces(
        tmp_path, f"log = '{specimen / 'force_disp.csv'}', {pairing}", frames, "mm_per_pixel = 0.04405"
    )
    assert found == pytest.approx(typed, rel=0.03)


@pytest.mark.parametrize(
    ("file", "time", "force"),
    [
        ("instron/Specimen_RawData_6.csv", 0.0018, -4.31779),
        ("cellscale/micro_compression_TestData.csv", 0.2, 9.11398e-6),
        ("davis/davis_load.csv", 0.84872615, 3.486),
        ("matchid/Image.csv", 790.471092, 72.09599),
    ],
)
def test_real_logs_are_recognised(outside_data, file, time, force):
    log = read_log(outside_data / "exports" / file, ForceSource())
    assert (log.time[1], log.force[1]) == pytest.approx((time, force))


@pytest.mark.parametrize("slip", [0, 1e-3])
def test_a_solvers_output_needs_no_unit_but_a_rigs_does(tmp_path, slip):
    def rows(strain):
        return np.hstack([grid(), pulled(grid(), strain)[:, :2], np.full((len(grid()), 1), 20 * strain)])

    write_frames(tmp_path, "x,y,u,v,time", rows)
    log = np.column_stack([TIMES, (1 + slip) * ELONGATION * TIMES, 2 * TIMES])
    (tmp_path / "log.csv").write_text(table("times,disps,forces", log))
    if slip:
        with pytest.raises(InputError, match="Give 'unit'"):
            forces(tmp_path, 'log = "log.csv"')
    else:
        assert forces(tmp_path, 'log = "log.csv"') == pytest.approx([4, 8])
