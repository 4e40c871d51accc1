"""Motions from image to image, renewed references, and a displacement that counts against its axis."""

import numpy as np
import pytest
from exported import read, table

from heteroeuclid_fem.support.errors import InputError

X, Y = np.meshgrid(np.arange(6.0, 25, 2), np.arange(6.0, 61, 2))
GRID = np.column_stack([X.ravel(), Y.ravel()])
CLAMP = np.array([15.0, 6.0])
EVEN = 1 + 0.05 * np.arange(1, 9)
GROWING = 1 + 0.4 * (np.arange(1, 9) / 8) ** 2
CYCLE = 1 + 0.05 * np.array([1, 2, 3, 4, 5, 6, 6, 6, 4, 2, 1, 3, 5, 7])
HEADER = "x [mm],y [mm],u [mm],v [mm]"


def placed(points, stretch):
    """An incompressible strip, which its grips also turn a little."""
    return CLAMP + (points - CLAMP) @ gradient(stretch).T


def gradient(stretch):
    angle = 0.05 * (stretch - 1)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ np.diag([stretch**-0.5, stretch])


def motion(before, after, rows):
    """Positions and displacements from one stretch to another, with the `rows` at such places."""
    origins = CLAMP + (GRID - CLAMP) @ np.linalg.inv(gradient(before)).T if rows == "grid" else GRID
    start, end = placed(origins, before), placed(origins, after)
    noise = np.random.default_rng(int(1e4 * after + 1e6 * before)).normal(0, 1e-3, GRID.shape)
    return np.c_[{"grid": GRID, "material": GRID, "start": start, "end": end}[rows], end - start + noise]


def write(folder, stretches, renewals=(), rows="grid", log=None, force=None):
    """The reference is renewed at these frames, counted from 1. Gives the [[load]] table."""
    before = 1.0
    for file in folder.glob("f*.csv"):
        file.unlink()
    for number, stretch in enumerate(stretches, start=1):
        (folder / f"f{number}.csv").write_text(table(HEADER, motion(before, stretch, rows)))
        before = stretch if number in renewals else before
    force = force or (lambda stretch: 18 * (stretch - stretch**-2))
    if log is None:
        return f'[[load]]\naxis = "y"\nforce = {force(np.array(stretches)).tolist()}'
    time = np.arange(0, len(stretches) + 0.01, 0.1)
    course = np.interp(time, range(len(stretches) + 1), [1, *stretches])
    columns = np.c_[time, force(course), 70 * (course - 1)][:, : 2 + (log == "travel")]
    header = "Time (s),Load (N)" + ",Extension (mm)" * (log == "travel")
    (folder / "log.txt").write_text(table(header, columns))
    return '[[load]]\naxis = "y"\nforce = { log = "log.txt", frame_rate = 1 }'


def assert_right(experiment, stretches, tolerance=0.03):
    points = experiment.placement.apply(experiment.mesh.points)[:, :2]
    assert np.ptp(points, axis=0)[0] == pytest.approx(18, abs=0.1) and np.ptp(points, axis=0)[1] > 30
    for frame in experiment.frames:
        stretch = stretches[int(frame.name.lstrip("f")) - 1]
        assert np.nanmax(np.abs(points + frame.displacement - placed(points, stretch))) < tolerance
        assert np.isfinite(frame.displacement).mean() > 0.95


def added(experiment):
    return any("added up" in note for note in experiment.notes)


@pytest.mark.parametrize(
    ("stretches", "renewals", "log", "rows"),
    [
        *((EVEN, range(9), "travel", rows) for rows in ("grid", "material", "start", "end")),
        *((CYCLE, [4, 9], "travel", rows) for rows in ("grid", "material", "start", "end")),
        (GROWING, range(9), "travel", "grid"),
        (GROWING, range(9), None, "start"),
        (CYCLE, range(15), "travel", "grid"),
        (EVEN, range(9), None, "material"),
        (EVEN, [5], None, "grid"),
        (EVEN, [1], "force", "end"),
        (EVEN, [1], "force", "grid"),
        (EVEN, [2, 3, 6], "travel", "material"),
    ],
)
def test_the_data_show_what_to_add_up(tmp_path, stretches, renewals, log, rows):
    assert_right(read(tmp_path, load=write(tmp_path, stretches, renewals, rows, log)), stretches)


@pytest.mark.parametrize(("keys", "steps"), [("max_frames = 2", None), ("", ["7"]), ("", ["2", "8"])])
def test_frames_that_are_not_fitted_count_in_the_sum(tmp_path, keys, steps):
    experiment = read(tmp_path, keys, write(tmp_path, EVEN, [3, 6]), steps=steps)
    assert len(experiment.frames) <= 2
    assert_right(experiment, EVEN)


def test_a_spike_and_a_lost_vector_do_not_stay_in_the_sum(tmp_path):
    load, rows = write(tmp_path, EVEN, range(9), log="travel"), motion(EVEN[2], EVEN[3], "grid")
    rows[55, 2:], rows[124, 2:] = [4, -3], np.nan
    (tmp_path / "f4.csv").write_text(table(HEADER, rows))
    assert_right(read(tmp_path, load=load), EVEN)


@pytest.mark.parametrize("log", [None, "travel"])
@pytest.mark.parametrize(
    ("stretches", "force"),
    [
        (CYCLE, None),
        (1 + np.array([0.1, 0.2, 0.3, 0.1, 0.2, 0.3, 0.1, 0.2, 0.3]), None),
        (np.full(6, 1.2), None),
        (1 + np.array([0.17, 0.22, 0.25, 0.29, 0.32, 0.335]), lambda s: 0.01 * np.expm1(17 * (s - 1))),
        (1 + np.array([0.2, 0.205, 0.21, 0.215, 0.22]), lambda s: 1e-9 * np.expm1(100 * (s - 1))),
    ],
)
def test_cycles_holds_and_tissue_that_locks_are_read_as_they_are(tmp_path, stretches, force, log):
    experiment = read(tmp_path, load=write(tmp_path, stretches, log=log, force=force))
    assert not added(experiment)
    assert_right(experiment, stretches)


def test_an_offset_on_a_slack_specimen_is_not_taken_for_a_renewal(tmp_path):
    stretches = 1 + 0.025 * np.r_[1:23, 21:0:-1, 2:23]

    def force(stretch):
        softened = np.where(np.arange(len(stretch)) > 21, 0.7, 1)
        return 40 * softened * np.maximum(stretch - 1.06, 0) - 1.5

    experiment = read(tmp_path, load=write(tmp_path, stretches, force=force))
    assert not added(experiment) and "measured-from" not in [f.code for f in experiment.findings]


def test_what_the_data_do_not_settle_is_asked_for(tmp_path):
    load = write(tmp_path, GROWING, range(9))
    with pytest.raises(InputError, match='measured_from = "previous"'):
        read(tmp_path, load=load)
    assert_right(read(tmp_path, 'measured_from = "previous"', load), GROWING)
    assert not added(read(tmp_path, 'measured_from = "first"', load))
    load = write(tmp_path, EVEN[[1, 4, 6]], [2], "material")
    with pytest.raises(InputError, match="measured_from"):
        read(tmp_path, load=load)
    with pytest.raises(InputError, match='positions = "reference" if each row'):
        read(tmp_path, "measured_from = [2]", load)
    assert_right(read(tmp_path, 'measured_from = ["f2"]\npositions = "reference"', load), EVEN[[1, 4, 6]])
    with pytest.raises(InputError, match="names '9', which is no frame"):
        read(tmp_path, "measured_from = [9]", load)


def test_a_new_reference_whose_own_motion_is_lost_is_refused(tmp_path):
    load = write(tmp_path, 1 + 0.02 * np.arange(1, 21), [12], log="travel")
    (tmp_path / "f12.csv").write_text(table(HEADER, np.c_[GRID, 0 * GRID]))
    with pytest.raises(InputError, match="measured_from"):
        read(tmp_path, load=load)


def test_increments_of_which_one_is_missing_are_not_added_up(tmp_path):
    load = write(tmp_path, 1 + 0.02 * np.arange(1, 21), range(21), log="travel")
    (tmp_path / "f12.csv").unlink()
    with pytest.raises(InputError, match="measured_from"):
        read(tmp_path, load=load)


def test_files_in_reverse_order_are_not_added_up(tmp_path):
    write(tmp_path, EVEN[::-1])
    with pytest.raises(InputError, match="out of order"):
        read(tmp_path, load=f'[[load]]\naxis = "y"\nforce = {(18 * (EVEN - EVEN**-2)).tolist()}')


def pivlab(folder, renewals, units=("px", "px/frame"), titles=True):
    """A pixel is 0.05 mm, and a frame takes 0.25 s."""
    load, before = write(folder, GROWING), 0
    factors = np.repeat({"px/frame": [20, 20], "m/s": [1e-3, 4e-3]}[units[1]], 2)
    header = "x [{0}],y [{0}],u [{1}],v [{1}],Vector type [-]".format(*units)
    for k, stretch in enumerate(GROWING, start=1):
        rows = np.c_[motion([1, *GROWING][before], stretch, "grid") * factors, np.ones(len(GRID))]
        rows[[44, 45, 54, 55], 2:] = np.c_[1.2 * rows[[44, 45, 54, 55], 2:4], [2, 2, 2, 2]]
        above = (
            f"PIVlab, ASCII chart output - 01-Jan-2025\nFRAME: {k}, filenames: A: im {before}.tif & B: im "
            f"{k}.tif, conversion factor xy (px -> m): 5e-05, "
            "conversion factor uv (px/frame -> m/s): -0.0002\n"
        )
        (folder / f"f{k}.csv").write_text(table(header, rows, above=above * titles))
        before = k if k in renewals else before
    return load


@pytest.mark.parametrize(
    "how", [{"renewals": range(9)}, {"renewals": ()}, {"renewals": [4], "units": ("m", "m/s")},
            {"renewals": range(9), "titles": False}]
)  # fmt: skip
def test_pivlab_says_which_images_it_compares(tmp_path, how):
    experiment = read(tmp_path, "mm_per_pixel = 0.05", pivlab(tmp_path, **how))
    assert experiment.notes[0].startswith("Read as PIVlab")
    assert_right(experiment, GROWING)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({}, r"f5\.csv: is the motion from the image im 4\.tif"),
        ({"titles": False}, "missing after f3"),
        ({"titles": False, "units": ("m", "m/s")}, "velocities in m/s"),
    ],
)
def test_a_missing_file_or_time_step_of_pivlab_is_refused(tmp_path, how, cause):
    pivlab(tmp_path, range(9), **how)
    (tmp_path / "f4.csv").unlink()
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "mm_per_pixel = 0.05", '[[load]]\naxis = "y"\nforce = [1, 2, 3, 4, 5, 6, 7]')


def lateral(folder, axis, ratio, signs):
    """A pull to 1.4 of a material with this Poisson's ratio."""
    order = [0, 1] if axis == "y" else [1, 0]
    for k, stretch in enumerate(EVEN[1::2]):
        moves = ((GRID - CLAMP) * [stretch**-ratio - 1, stretch - 1])[:, order]
        (folder / f"f{k}.csv").write_text(table(HEADER, np.c_[GRID[:, order], moves * signs]))
    return f'[[load]]\naxis = "{axis}"\nforce = [5, 9, 13, 16]'


@pytest.mark.parametrize("axis", "xy")
@pytest.mark.parametrize(("letter", "signs"), [("v", [1, -1]), ("u", [-1, 1])])
def test_a_displacement_against_its_axis_is_named(tmp_path, axis, letter, signs):
    load = lateral(tmp_path, axis, 0.5, signs)
    with pytest.raises(InputError, match=rf'negate = \["{letter}"\]'):
        read(tmp_path, load=load)
    assert not [f for f in read(tmp_path, f'negate = ["{letter}"]', load).findings if f.severity == "doubt"]


@pytest.mark.parametrize("ratio", [0.2, 0, -0.2, -0.4])
def test_foams_and_auxetics_are_read(tmp_path, ratio):
    experiment = read(tmp_path, load=lateral(tmp_path, "x", ratio, [1, 1]))
    width = np.ptp((experiment.mesh.points + experiment.frames[-1].displacement)[:, 1])
    assert width == pytest.approx(18 * 1.4**-ratio)


def test_a_strain_that_falls_back_at_no_one_frame_is_doubted(tmp_path):
    stretches = 1 + 0.04 * np.array([1, 2, 3, 4, 1.5, 4, 3, 2])
    load = write(tmp_path, stretches, force=lambda _: np.array([2.0, 5, 8, 11, 14, 11, 8, 5]))
    assert "measured-from" in [finding.code for finding in read(tmp_path, load=load).findings]
