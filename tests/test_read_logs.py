"""A log gives the true force of each frame, or is refused with the key that settles it."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from exported import grid, read, table

from heteroeuclid_fem.support.errors import InputError

# A frame each second. The specimen is strained by 0.03 a second, and its force follows a known curve.
TIME = np.arange(161) / 20
TRAVEL = 0.03 * 24 * TIME
NOISE = np.random.default_rng(0).normal(0, 0.004, len(TIME))


def curve(time):
    return 3 * time - 0.08 * time**2


FORCE, TRUE = curve(TIME), curve(np.arange(1, 9))


def film(folder, along=0.03, across=-0.012, until=8):
    for k in range(9):
        rows = np.c_[grid(), grid() * [across, along] * min(k, until)]
        (folder / f"f{k}.csv").write_text(table("x [mm],y [mm],u [mm],v [mm]", rows))


@pytest.fixture
def folder(tmp_path):
    film(tmp_path)
    return tmp_path


def logged(folder, text, keys="", encoding="utf-8", pairing="frame_rate = 1", width=""):
    (folder / "log.txt").write_bytes(text.encode(encoding))
    keys = ", ".join(filter(None, ['log = "log.txt"', pairing, keys]))
    return read(folder, "max_frames = 20", f'[[load]]\naxis = "y"\n{width}\nforce = {{ {keys} }}')


def forces(*arguments, **options):
    return [frame.forces[1] for frame in logged(*arguments, **options).frames]


def log(header, *columns, separator=",", above=""):
    return table(header, np.column_stack(columns), separator, above)


def cells(header, *columns, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def doubts(experiment):
    return [finding.code for finding in experiment.findings if finding.severity == "doubt"]


@pytest.mark.parametrize(
    ("header", "newtons", "encoding"),
    [
        ("Time (s),kN Force", 1e3, "utf-8"),
        ("Time (s),Force mN smoothed", 1e-3, "utf-8"),
        ("Time (s),load_lbf_raw", 4.4482216, "utf-8"),
        ("Time (s),Load kN (filtered)", 1e3, "utf-8"),
        ("Specimen,Time,Load\n,s,N\n1,8,19\n2,8,21\nTime (s),Load (in kN)", 1e3, "utf-8"),
        ("Time (s),Load1 kN", 1e3, "utf-8"),
        ("Time (s),Load 2 in kN", 1e3, "utf-8"),
        ("Time (s),Load cell 5 kN (N)", 1, "utf-8"),
        ("Time (s),500 N load cell\ns,gf", 9.80665e-3, "utf-8"),
        ('"Time\r\n(s)","Axial\r\nforce\r\n(daN)"', 10, "utf-8"),
        ("Force unit:,kN\nLoad cell:,50 N\nTime (s),Force", 1e3, "utf-8"),
        ("# Units: s, mm, mN\nTime,Force", 1e-3, "utf-8"),
        ("Zeit [s],Kraft [µN]", 1e-6, "cp1252"),
        ("时间（s）,载荷（kN）", 1e3, "gbk"),
        ("時間,試験力\nsec,kgf", 9.80665, "shift_jis"),
    ],
)
def test_a_unit_is_found(folder, header, newtons, encoding):
    assert forces(folder, log(header, TIME, FORCE / newtons), encoding=encoding) == pytest.approx(TRUE)


@pytest.mark.parametrize(
    "header",
    [
        *(
            f"Time (s),{name}"
            for name in ("Load", "Load 5kN", "Load_500_N", "Load (5 kN)", "10 kN load cell")
        ),
        "Time (s),Force (MN)",
        "Time (s),Loadcell5 kN",
        "Time (s),Load x1000 (N)",
        "Load cell,5 kN\nTime (s),Load",
        "Force unit,kN\nLoad unit,N\nTime (s),Load",
    ],
)
def test_a_force_with_no_sure_unit_is_refused_until_it_has_one(folder, header):
    with pytest.raises(InputError, match=r"log\.txt.*Give 'unit'"):
        forces(folder, log(header, TIME, FORCE / 1e3))
    assert forces(folder, log(header, TIME, FORCE / 1e3), 'unit = "kN"') == pytest.approx(TRUE)


def test_a_stress_or_a_set_point_bears_out_a_unit(folder):
    text = log("Time (s),Load,Stress (kPa)", TIME, FORCE / 9.80665, FORCE / 30e-3, above="Area (mm2),30\n")
    assert forces(folder, text) == pytest.approx(TRUE)
    header = "Time (s),Force Command (kN),Load cell"
    assert forces(folder, log(header, TIME, TIME * 2.6e-3, FORCE / 1e3)) == pytest.approx(TRUE)
    with pytest.raises(InputError, match="'Load cell' has no unit"):
        forces(folder, log(header, TIME, TIME * 2.6e-3, FORCE))


@pytest.mark.parametrize(
    ("names", "others"),
    [
        ("Fx (N),Fy (N),Fz (N)", [0.03 * FORCE + NOISE, NOISE]),
        ("YForce_mN,XForce_N", [20 * FORCE]),
        ("Load 1 (N),Load 2 (N)", [0 * TIME]),
        ("Load (lbf),Load (N)", [FORCE / 4.4482216]),
        ("Peak Load (N),Load rate (N/s),Load (N)", [2 * FORCE, TIME]),
        ("Cycle n,Load point displacement (mm),Load (N)", [TIME // 2, TRAVEL]),
    ],
)
def test_the_data_settle_a_column(folder, names, others):
    assert forces(folder, log(f"Time (s),{names}", TIME, *others, FORCE)) == pytest.approx(TRUE)


@pytest.mark.parametrize(
    ("names", "share"), [("Fy (N),Fz (N)", 0.4), ("Load A (N),Load B (N)", 0.02), ("Aux (N),Load", 3)]
)
def test_a_choice_of_columns_is_refused(folder, names, share):
    text = log(f"Time (s),{names}", TIME, share * FORCE, FORCE)
    with pytest.raises(InputError, match=r"several columns may hold the force.*'column'"):
        forces(folder, text)
    assert forces(folder, text, 'column = 3, unit = "N"') == pytest.approx(TRUE)


@pytest.mark.parametrize(
    ("strains", "names", "shares", "is_read"),
    [
        ((0.015, 0.03), "XForce_N,YForce_N", [0.7, 1], True),
        ((0.03, 0.015), "XForce_N,YForce_N", [0.7, 1], False),
        ((0.03, 0.03), "XForce_N,YForce_N", [0.7, 1], False),
        ((0.03, 0.03), "XForce_N,YForce_N", [0.995, 1], True),
        ((0.03, 0.015), "XForce_N,YForce_N,XDisplacement_mm,YDisplacement_mm", [0.7, 1, 2, 1], True),
        ((0.015, 0.03), "XForce_N,YForce_N,XDisplacement_mm,YDisplacement_mm", [0.7, 1, 2, 1], False),
        ((0.03, 0.03), "XForce_N,YForce_N,SetName,XSize_um,YSize_um", [0.7, 1, 0, 1, 1], True),
    ],
)
def test_the_frames_must_bear_out_a_biaxial_machines_axes(tmp_path, strains, names, shares, is_read):
    film(tmp_path, strains[1], strains[0])
    columns = [share * (FORCE if k < 2 else TIME) for k, share in enumerate(shares)]
    (tmp_path / "log.txt").write_text(log(f"Time_S,{names}", TIME, *columns))
    loads = "".join(
        f'[[load]]\naxis = "{axis}"\ngrip = "roller"\nforce = {{ log = "log.txt", frame_rate = 1 }}\n'
        for axis in "xy"
    )
    if is_read:
        last = read(tmp_path, load=loads).frames[-1]
        assert last.forces[[1, 3]] == pytest.approx(TRUE[-1] * np.array(shares[:2]))
    else:
        with pytest.raises(InputError, match=r"along the machine's axes.*'column'"):
            read(tmp_path, load=loads)


def moments(start):
    return [datetime.fromisoformat(start) + timedelta(seconds=time) for time in TIME]


@pytest.mark.parametrize(
    "clock",
    [
        [f"{at:%I:%M:%S.%f %p}" for at in moments("2025-01-31 11:59:57")],
        [f"{at:%m/%d/%Y %I:%M:%S.%f %p}" for at in moments("2025-01-31 23:59:57")],
        [f"{at:%I:%M:%S.%f}" for at in moments("2025-01-31 12:59:57")],
        [f"{at:%H:%M:%S}:{at.microsecond // 1000}" for at in moments("2025-01-31 23:59:57")],
        [f"{at:%d.%m.%Y %H:%M:%S,%f}" for at in moments("2025-01-31 23:59:57")],
        [f"{at:%M:%S.%f}" for at in moments("2025-01-31 10:59:57")],
        [f"{at:%H:%M:%S}" for at in moments("2025-01-31 10:00:00.4")],
        [f"{at.isoformat()}Z" for at in moments("2025-12-31 23:59:57")],
        [  # Summer time begins.
            f"{at + timedelta(hours=at.hour + 1):%Y-%m-%dT%H:%M:%S.%f}+0{at.hour + 1}:00"
            for at in moments("2025-03-30 00:59:57")
        ],
        (1.74e9 + TIME).tolist(),
        (1.74e12 + 1e3 * TIME).astype(int).tolist(),
        (45700.9999 + TIME / 86400).tolist(),
        TIME.tolist(),
    ],
    ids=lambda clock: str(clock[1]),
)
@pytest.mark.parametrize("separator", [";", " "])
def test_clocks(folder, clock, separator):
    text = cells(f"Time{separator}Load(N)", clock, FORCE, separator=separator)
    assert forces(folder, text) == pytest.approx(TRUE, rel=1e-5)


@pytest.mark.parametrize(("unit", "seconds"), [("ms", 1e-3), ("min", 60)])
def test_a_time_with_no_unit_must_fit_the_frames_as_seconds(folder, unit, seconds):
    text = log("Time,Load (N)", TIME / seconds, FORCE)
    with pytest.raises(InputError, match=f'time_unit = "{unit}"'):
        forces(folder, text)
    assert forces(folder, text, f'time_unit = "{unit}"') == pytest.approx(TRUE)


def test_pairing_by_travel_needs_its_unit(folder):
    text, pairing = log("Stroke,Load (N)", TRAVEL / 25.4, FORCE), 'pair = "travel"'
    with pytest.raises(InputError, match="Give 'travel_unit'"):
        forces(folder, text, pairing=pairing)
    assert forces(folder, text, 'travel_unit = "in"', pairing=pairing) == pytest.approx(TRUE)


def test_functions_are_joined_by_their_times_of_day(folder):
    """A second passes between the two, and the log counts compression as positive."""

    def function(rows, stamp):
        above = f"<INFO>\nTime:\t{stamp}\nGain:\t1.0\n<END INFO>\n"
        above += "<Move>\nAxis:\tPosition (z)\nAmplitude:\t2\n<DATA>\n"
        columns = TIME[rows] - TIME[rows][0], -FORCE[rows] / 9.80665e-3
        return log("Time, s\tFz, gf", *columns, separator="\t", above=above) + "<END DATA>\n"

    text = function(slice(61), "23:59:58.000") + function(slice(80, None), "00:00:02.000")
    assert forces(folder, text, "scale = -1") == pytest.approx(TRUE)


@pytest.mark.parametrize("change", ["s,kN", "Zeit (s),Kraft (kN)"])
def test_a_change_of_unit_among_the_rows_is_refused(folder, change):
    text = log("Time,Load\ns,N", TIME[:60], FORCE[:60]) + log(change, TIME[60:], FORCE[60:] / 1e3)
    with pytest.raises(InputError, match="a block with other columns or units"):
        forces(folder, text)


def test_steps_that_carry_on_under_load_are_joined(folder):
    parts = slice(50), slice(50, 110), slice(110, None)
    text = "".join(
        log("t (s),F (N)", TIME[rows] - TIME[rows][0], FORCE[rows], above=f"Step {k}\n")
        for k, rows in enumerate(parts)
    )
    assert forces(folder, text) == pytest.approx(TRUE)
    with pytest.raises(InputError, match="a block with other columns or units"):
        forces(folder, text.replace("F (N)", "F (kN)", 1))


SIZES = "Name,Thickness,Width\nUnit,mm,mm\nA,1.0,10.0\nB,2.0,15.0\n\nName,Max_Force\nUnit,N\nA,1\nB,2\n\n"


@pytest.mark.parametrize("quantity", ["Force", "Tensile stress"])
@pytest.mark.parametrize("beside", [False, True])
def test_a_batch_needs_its_specimen(folder, beside, quantity):
    unit, values = ("N", FORCE) if quantity == "Force" else ("MPa", FORCE / 30)
    if beside:
        header = f"A,,B,\nTime,{quantity},Time,{quantity}\nsec,{unit},sec,{unit}"
        text = log(header, TIME, np.where(TIME < 5, 2 * values, np.nan), TIME, values).replace("nan", "")
    else:
        header = f"Time,{quantity}\nsec,{unit}"
        text = log(header, TIME, 2 * values, above="A,\n") + log(header, TIME, values, above="\nB,\n")
    with pytest.raises(InputError, match=r"2 specimens or runs \('A', 'B'\).*'specimen'"):
        forces(folder, SIZES + text)
    with pytest.raises(InputError, match="'specimen' is 3, but the log holds 2"):
        forces(folder, SIZES + text, "specimen = 3")
    for key in ("2", '"b"'):
        assert forces(folder, SIZES + text, f"specimen = {key}") == pytest.approx(TRUE)


def test_specimens_on_one_clock_are_a_batch_and_cycles_are_joined_if_asked(folder):
    header = "Time (s),Load (N)"
    text = log(header, TIME, FORCE, above="Specimen 1\n") + log(
        header, TIME + 60, FORCE, above="Specimen 2\n"
    )
    with pytest.raises(InputError, match="'specimen'"):
        forces(folder, text)
    text = log(header, TIME[:20], 0 * TIME[:20]) + log(header, TIME, FORCE)
    with pytest.raises(InputError, match="join = true"):
        forces(folder, text)
    assert forces(folder, text, "join = true, start = 1") == pytest.approx(TRUE)


@pytest.mark.parametrize("first", ["#VALUE!,#VALUE!", "n/a,0", "10:00:00,#N/A", "10:00:00,OVER"])
def test_an_unreadable_first_row_is_refused(folder, first):
    rows = "".join(f"10:00:0{k},{curve(k)}\n" for k in range(1, 9))
    with pytest.raises(InputError, match="line 2: the first row's"):
        forces(folder, f"Time,Load (N)\n{first}\n{rows}")


def test_remarks_and_notes_are_no_rows(folder):
    lines = log("Time (s),Load (N)", TIME, FORCE).split("\n")
    lines[3] += ",,Width,18"
    lines.insert(30, "Paused,by operator")
    text = "\n".join(lines) + "\nResult,Max load (N)\nPeak,99\n"
    assert forces(folder, text) == pytest.approx(TRUE)


def test_a_workbook_with_times_of_day_and_notes_beside_its_header(folder):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Load\n(kN)", None, "Load cell (N)", 500])
    for moment, force in zip(moments("2025-01-31 23:59:57"), FORCE, strict=True):
        book.active.append([moment, force / 1e3])
    book.active["D2"] = 18.9
    book.save(folder / "log.xlsx")
    experiment = read(
        folder, "max_frames = 20", '[[load]]\naxis = "y"\nforce = { log = "log.xlsx", frame_rate = 1 }'
    )
    assert [frame.forces[1] for frame in experiment.frames] == pytest.approx(TRUE)


STRAIN = 0.03 * TIME


@pytest.mark.parametrize(
    ("above", "names", "columns", "keys"),
    [
        ("", "Eng. stress (kPa)", [FORCE / 36e-3], ""),
        ("", "Stress N/mm²", [FORCE / 36], 'stress = "nominal"'),
        ("", "Stress,True stress", [FORCE / 36, FORCE], 'unit = "MPa"'),
        ("Specimen thickness:,0.1,in\nWidth: 10 mm\n", "Nominal stress (MPa)", [FORCE / 25.4], ""),
        ("Thickness,2\n", "Nominal stress (MPa)", [FORCE / 36], ""),
        ("Area [cm²],0.5\n", "Nominal stress (psi)", [FORCE / 50 / 6.894757e-3], ""),
        ("Width,12\n", "Nominal stress (MPa)", [FORCE / 24], "area = 24"),
        ("", "True strain (%),True stress (MPa)", [100 * np.log1p(STRAIN), FORCE / 36 * (1 + STRAIN)], ""),
        ("", "Engineering strain,Stress (MPa)", [STRAIN, FORCE / 36 * (1 + STRAIN)], 'stress = "true"'),
    ],
)
def test_stresses_give_forces(folder, above, names, columns, keys):
    text = log(f"Time (s),{names}", TIME, *columns, above=above)
    assert forces(folder, text, keys, width="width = 18") == pytest.approx(TRUE)


@pytest.mark.parametrize(
    ("header", "width", "key"),
    [
        ("Time (s),Strain,Stress (MPa)", "width = 18", 'stress = "nominal"'),
        ("Time (s),Strain,True stress (MPa)", "width = 18", "true or engineering strain"),
        ("Time (s),Strain,Engineering stress", "width = 18", "'unit'"),
        ("Time (s),Strain,Engineering stress (MPa)", "", "'area'"),
        ("Width,12\nTime (s),Strain,Engineering stress (MPa)", "width = 18", "'area'"),
    ],
)
def test_what_a_stress_leaves_open_is_asked_for(folder, header, width, key):
    with pytest.raises(InputError, match=key):
        forces(folder, log(header, TIME, STRAIN, FORCE / 36), width=width)


@pytest.mark.parametrize("marker", ["9.9e37", "-9.9E+37", "OVER", "+OL", "9999", "3.4028235e38"])
def test_an_overload_marker_is_no_force(folder, marker):
    glitch = [marker if time == 3 else force for time, force in zip(TIME, FORCE, strict=True)]
    assert forces(folder, cells("Time (s),Load (N)", TIME, glitch)) == pytest.approx(TRUE, rel=1e-3)
    topped = [marker if force > 15.5 else force for force in FORCE]
    experiment = logged(folder, cells("Time (s),Load (N)", TIME, topped))
    assert [frame.forces[1] for frame in experiment.frames] == pytest.approx(TRUE[:6])
    assert doubts(experiment) == ["clipped"]


def test_a_frame_in_a_long_gap_has_no_force(folder):
    holed = ["" if 2.4 < time < 4.6 else force for time, force in zip(TIME, FORCE, strict=True)]
    assert forces(folder, cells("Time (s),Load (N)", TIME, holed)) == pytest.approx(np.delete(TRUE, [2, 3]))


@pytest.mark.parametrize(
    ("names", "columns", "pairing", "kept"),
    [
        ("Time (s),Travel (mm),Load (N)", [TIME, TRAVEL, FORCE.clip(max=15.5)], "frame_rate = 1", 6),
        ("Time (s),Travel (mm),Load (N)", [TIME, TRAVEL, FORCE.clip(max=15.5) + NOISE], "frame_rate = 1", 6),
        ("Time (s),Load (N)", [TIME, (FORCE + NOISE).clip(max=15.5)], "frame_rate = 1", 6),
        ("Time (s),Load (N)", [TIME, FORCE.clip(max=18)], "frame_rate = 1", 7),
        ("Time (s),Load (N)", [TIME, FORCE.clip(max=8.5)], "frame_rate = 1", 3),
        ("Travel (mm),Load (N)", [TRAVEL, FORCE.clip(max=15.5)], 'pair = "travel"', 6),
        ("Time (s),Load (N)", [TIME[::20], FORCE[::20].clip(max=15.5)], 'pair = "row"', 6),
    ],
)
def test_a_clipped_top_is_left_out_and_named(folder, names, columns, pairing, kept):
    experiment = logged(folder, log(names, *columns), pairing=pairing)
    assert [frame.forces[1] for frame in experiment.frames] == pytest.approx(TRUE[:kept], abs=0.02)
    assert set(doubts(experiment)) - {"grip-slip"} == {"clipped"}


def test_clipped_forces_in_the_exports(tmp_path):
    for k in range(9):
        rows = np.c_[grid(), grid() * [-0.012 * k, 0.03 * k], np.full(len(grid()), min(curve(k), 15.5))]
        (tmp_path / f"f{k}.csv").write_text(table("x [mm],y [mm],u [mm],v [mm],Force [N]", rows))
    experiment = read(tmp_path, load='[[load]]\naxis = "y"\nforce = {}')
    assert [frame.forces[1] for frame in experiment.frames] == pytest.approx(TRUE[:6])
    assert doubts(experiment) == ["clipped"]


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("with_travel", [False, True])
def test_a_hold_is_not_clipped(tmp_path, noise, with_travel):
    film(tmp_path, until=5)
    held = TIME.clip(max=5)
    columns = [TIME, (curve(held) + noise * NOISE).round(3), held][: 2 + with_travel]
    experiment = logged(tmp_path, log("Time (s),Load (N)" + ",Travel (mm)" * with_travel, *columns))
    assert not doubts(experiment) and experiment.logs[0].time[-1] == 8
