"""Each DIC program's export, its units and its failed points."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from exported import LOAD, STRAINS, assert_pulled, grid, pulled, read, table, write_frames, write_plain

from heteroeuclid_fem import identify
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.io.exports import read_export
from heteroeuclid_fem.io.settings import ExportOptions
from heteroeuclid_fem.preparation.input_files import input_files
from heteroeuclid_fem.preparation.preview import draw_preview
from heteroeuclid_fem.preparation.reading import read_input
from heteroeuclid_fem.support.errors import InputError

FACE = grid()
POINTS = np.pad(FACE, ((0, 0), (0, 1)))
ONES, IDS = np.ones(len(FACE)), np.arange(len(FACE))
SCALE = "mm_per_pixel = 0.25"
GOM_STAGE = (
    '# Units: length:mm angle:deg\nstage;index;relative_time;date\n"Stage 2";2;0.5;"2024-01-01"\n# Name : a\n'
)
MATCHID = (
    "coor.X [mm],coor.Y [mm],coor.Z [mm],disp.Horizontal Displacement U [mm],"
    "disp.Vertical Displacement V [mm],disp.Out-Of-Plane: W [mm]"
)


def flat(strain):
    return np.hstack([FACE, pulled(FACE, strain)[:, :2]])


def stereo(strain, deformed=False):
    return np.hstack([POINTS + deformed * pulled(FACE, strain), pulled(FACE, strain)])


PLANAR = {
    "DaVis": ("x [pixel];y [pixel];x-displacement [pixel];y-displacement [pixel]", lambda s: 4 * flat(s)),
    "DICe": (
        "SUBSET_ID,COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,SIGMA",
        lambda s: np.c_[IDS, 4 * flat(s), ONES],
    ),
    "OpenCorr": ("x,y,u,v,u0,v0,ZNCC", lambda s: np.c_[4 * flat(s), ONES, ONES, ONES]),
    "VIC-2D": ('"x","y","u","v","sigma"', lambda s: np.c_[4 * flat(s), ONES]),
    "MatchID": ("x_pic,y_pic,u,v", lambda s: 4 * flat(s)),
}
VIC = ' "X",  "Y",  "Z",  "U",  "V",  "W",  "sigma",  "x",  "y",  "u",  "v"'
PYVALE = (
    "subset_x,subset_y,disp_u,disp_v,converged,stereo_disp_u_px,stereo_disp_v_px,stereo_disp_u_mm,"
    "stereo_disp_v_mm,stereo_disp_w_mm,stereo_x_mm,stereo_y_mm,stereo_z_mm,stereo_converged"
)
STEREO = [
    ("VIC-3D", VIC, lambda s: np.c_[stereo(s), ONES, 7 * flat(s)]),
    ("VIC-3D", VIC.lower(), lambda s: np.c_[stereo(s), ONES, 7 * flat(s)]),
    ("VIC-3D", VIC.swapcase(), lambda s: np.c_[stereo(s), ONES, 7 * flat(s)]),
    ("VIC", "x,y,u,v,X,Y,Z,U,V,W", lambda s: np.c_[7 * flat(s), stereo(s)]),
    ("pyvale stereo", PYVALE, lambda s: np.c_[7 * flat(s), ONES, 9 * flat(s)[:, 2:], pulled(FACE, s),
                                              stereo(s, True)[:, :3], ONES]),
    ("GOM", "id;x;y;z;displacement_x;displacement_y;displacement_z", lambda s: np.c_[IDS, stereo(s, True)]),
    ("MatchID", MATCHID, lambda s: stereo(s, True)),
    ("MatchID", "x_pic,y_pic,x,y,z,u,v,w", lambda s: np.c_[7 * FACE, stereo(s, True)]),
    ("DaVis", "x [m];y [m];z [m];X-displacement [µm];Y-displacement [µm];Z-displacement [µm]",
     lambda s: stereo(s) * np.repeat([1e-3, 1e3], 3)),
    ("DICe stereo", "COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,"
     + ",".join(f"MODEL_{kind}_{axis}" for kind in ("COORDINATES", "DISPLACEMENT") for axis in "XYZ"),
     lambda s: np.c_[7 * flat(s), stereo(s)]),
    ("OpenCorr stereo", "x,y,ref_x,ref_y,ref_z,u,v,w,tar_x,r1r2 ZNCC",
     lambda s: np.c_[7 * FACE, stereo(s), ONES, ONES]),
]  # fmt: skip


@pytest.mark.parametrize("name", PLANAR)
def test_2d_exports_in_pixels(tmp_path, name):
    header, rows = PLANAR[name]
    write_frames(tmp_path, header, rows, ";" if ";" in header else ",", "***\n*** Subset size: 27, step 5\n")
    experiment = read(tmp_path, SCALE)
    assert_pulled(experiment)
    assert (experiment.model, experiment.placement.y_down) == (Model.PLANE_STRESS, True)
    assert experiment.notes[0].startswith(f"Read as {name}, in pixels")
    with pytest.raises(InputError, match=r"f.\.csv: is in pixels.*mm_per_pixel"):
        read(tmp_path)


@pytest.mark.parametrize(("name", "header", "rows"), STEREO)
def test_stereo_exports(tmp_path, name, header, rows):
    """From one frame alone, so that only the format can tell deformed positions from reference ones."""
    write_frames(tmp_path, header, rows, ";" if ";" in header else ",", GOM_STAGE * (name == "GOM"), [0.2])
    experiment = read(tmp_path, load=LOAD.replace("3.0, ", ""))
    assert_pulled(experiment, [0.2], tolerance=2e-4)
    assert experiment.model is Model.PLATE
    assert experiment.notes[0].startswith(f"Read as {name},")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Position X [mm],Position Y [mm],Displacement X [mm],Displacement Y [mm]", flat),
        ("X Coordinate (millimetres),Y Coordinate,u_disp,v_disp", flat),
        ("Points:0,Points:1,displacement:0,displacement:1", flat),
        ("COOR1,COOR2,U1,U2", flat),
        ("x,y,u,v\n-,-,-,-", flat),
        ("x0,y0,x,y", lambda s: np.c_[FACE, FACE + flat(s)[:, 2:]]),
        ("X,Y,U,V,sigma,x,y,u,v", lambda s: np.c_[flat(s), ONES, 7 * flat(s)]),
        ("x,y,z,u,v,w", lambda s: np.c_[FACE, 0.01 * np.sin(IDS), flat(s)[:, 2:], np.nan * ONES]),
    ],
)
def test_a_laboratorys_own_2d_table(tmp_path, header, rows):
    write_frames(tmp_path, header, rows)
    experiment = read(tmp_path)
    assert_pulled(experiment)
    assert experiment.model is Model.PLANE_STRESS


def test_the_frames_show_that_positions_are_deformed(tmp_path):
    write_frames(tmp_path, "x,y,u,v", lambda s: stereo(s, True)[:, [0, 1, 3, 4]])
    assert_pulled(read(tmp_path))
    with pytest.raises(InputError, match="holds deformed positions"):
        read(tmp_path, 'positions = "reference"')


def test_positions_only_are_joined_on_id(tmp_path):
    def rows(strain):
        shuffled = np.random.default_rng(int(10 * strain)).permutation(IDS[(IDS != 100) | (strain != 0.1)])
        return np.c_[IDS, POINTS + pulled(FACE, strain) * [1, 1, 0]][shuffled]

    write_frames(tmp_path, "id,x,y,z", rows, strains=[0, *STRAINS])
    assert_pulled(read(tmp_path, load=LOAD.replace("3.0", "0, 3.0")), missing=1)
    assert_pulled(read(tmp_path, 'reference = "f1.csv"', frames='["f2.csv", "f3.csv"]'), missing=1)
    with pytest.raises(InputError, match="'reference'"):
        read(tmp_path, frames='["f2.csv", "f3.csv"]')


@pytest.mark.parametrize("with_positions", [True, False])
def test_matchid_matrices(tmp_path, with_positions):
    for k, strain in enumerate(STRAINS):
        for letter, values in zip("XYUV", stereo(strain, True)[:, [0, 1, 3, 4]].T, strict=True):
            matrix = np.pad(np.where(IDS == 100, np.nan, values).reshape(17, 13), 1, constant_values=np.nan)
            text = table("", matrix, ";").replace(".", ",").replace("nan", "Non un numero reale")
            if with_positions or letter in "UV":
                (tmp_path / f"f{k}_0.tif_{letter}[mm].csv").write_text(text.replace("\n", ";\n"))
    if with_positions:
        assert_pulled(read(tmp_path), missing=2)
    else:
        experiment = read(tmp_path, "grid_step = 1.5")
        experiment.mesh.points[:] += FACE[0] - 1.5
        assert_pulled(experiment, missing=2)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("dv,du,py,px,ok", 'x="px", y="py", u="du", v="dv", quality="ok"'),
        ("", "x=4, y=3, u=2, v=1, quality=5"),
    ],
)
def test_any_table_through_a_mapping(tmp_path, header, columns):
    write_frames(tmp_path, header, lambda s: np.c_[flat(s)[:, ::-1] / 25.4, IDS != 100])
    with pytest.raises(InputError, match=r"\[columns\]"):
        read(tmp_path)
    assert_pulled(
        read(tmp_path, f'length_unit = "in"\nmin_quality = 1\ncolumns = {{ {columns} }}'), missing=2
    )


def test_whole_positions_with_no_unit_are_not_taken_as_mm(tmp_path):
    write_frames(tmp_path, "x,y,u,v", lambda s: 20 * flat(s))
    with pytest.raises(InputError, match=r"look like pixels\. Give mm_per_pixel"):
        read(tmp_path)
    assert_pulled(read(tmp_path, "mm_per_pixel = 0.05"))
    write_frames(tmp_path, "x,y,u,v", lambda s: 33.3 * flat(s))
    with pytest.raises(InputError, match="look like pixels"):
        read(tmp_path)


WIDTH = LOAD + "width = 19\n"


@pytest.mark.parametrize(
    ("header", "factor", "keys", "load", "unit"),
    [
        ("x,y,u,v", 0.1, "", LOAD, "cm"),
        ("x,y,u,v", 1 / 25.4, "", WIDTH, "in"),
        ("x,y,u,v", 1e-3, "", LOAD, "m"),
        ("x,y,u,v", 1, "mm_per_pixel = 0.3", LOAD, "mm"),
        ("x,y,u,v", 1, "mm_per_pixel = 0.05", WIDTH, "mm"),
        ("x_c,y_c,u_c,v_c,sigma", 1 / 25.4, "", LOAD, "in"),
    ],
)
def test_a_unit_that_nothing_bears_out_is_asked_for(tmp_path, header, factor, keys, load, unit):
    write_frames(tmp_path, header, lambda s: np.c_[factor * flat(s), ONES][:, : header.count(",") + 1])
    with pytest.raises(InputError, match=r"f2\.csv: states no unit.*Give length_unit"):
        read(tmp_path, keys, load)
    assert_pulled(read(tmp_path, f'length_unit = "{unit}"', load))


@pytest.mark.parametrize(
    "borne_out", [{"load": LOAD + "width = 7"}, {"keys": "outline = [[0, 0], [8, 0], [8, 11], [0, 11]]"}]
)
def test_a_width_or_an_outline_bears_out_mm(tmp_path, borne_out):
    write_frames(tmp_path, "x,y,u,v", lambda s: flat(s) / 3)
    with pytest.raises(InputError, match="length_unit"):
        read(tmp_path)
    assert np.ptp(read(tmp_path, **borne_out).mesh.points, axis=0) == pytest.approx([6, 8])


def test_positions_with_no_unit_do_not_take_that_of_the_displacements(tmp_path):
    write_frames(tmp_path, "x,y,u [mm],v [mm]", lambda s: flat(s) * [20, 20, 1, 1])
    with pytest.raises(InputError, match="look like pixels"):
        read(tmp_path)
    assert_pulled(read(tmp_path, "mm_per_pixel = 0.05"))


DICE = "COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y"


@pytest.mark.parametrize(
    ("header", "good", "bad", "keys"),
    [
        (DICE + ",MATCH", [0], [-1], ""),
        (DICE + ",GAMMA", [0.01], [-1], ""),
        ("# x,y,u,v,flags,mask", [0, 0], [1, 0], ""),
        ("# x,y,u,v,flags,mask", [0, 0], [0, 1], "columns = { x = 1, y = 2, u = 3, v = 4 }"),
        ("# x,y,u,v,mask", [0], [1], ""),
        ("# x,y,u,v,mask", [1], [0], ""),
    ],
)
def test_a_patch_that_only_a_flag_marks(tmp_path, header, good, bad, keys):
    patch = np.isin(IDS, [96, 97, 109, 110])[:, None]
    write_frames(tmp_path, header, lambda s: np.c_[20 * flat(s), np.where(patch, bad, good)])
    assert_pulled(read(tmp_path, f"mm_per_pixel = 0.05\n{keys}"), missing=8)


def test_the_ranks_of_dice_make_one_frame(tmp_path):
    for k, strain in enumerate(STRAINS, start=1):
        for rank in range(3):
            (tmp_path / f"DICe_solution_0{k}.3.{rank}.txt").write_text(table(DICE, 4 * flat(strain)[rank::3]))
    experiment = read(tmp_path, SCALE, frames='"DICe*.txt"')
    assert_pulled(experiment)
    assert [frame.name for frame in experiment.frames] == ["DICe_solution_01", "DICe_solution_02"]
    (tmp_path / "DICe_solution_02.3.1.txt").unlink()
    with pytest.raises(InputError, match=r"02\.3\.1\.txt: no such file, though DICe wrote this frame in 3"):
        read(tmp_path, SCALE, frames='"DICe*.0.txt"')


def test_file_names_that_are_no_utf8(tmp_path):
    folder = tmp_path / os.fsdecode(b"Pr\xfcfung")
    folder.mkdir()
    for k, strain in enumerate(STRAINS):
        (folder / os.fsdecode(b"fl\xe4che_%d.csv" % k)).write_text(table("x,y,u,v", flat(strain)))
    experiment = read(folder)
    assert_pulled(experiment)
    assert experiment.frames[0].name == "fl\ufffdche_0"
    draw_preview(experiment, folder / "check.png")


def test_every_file_of_an_input_is_listed(tmp_path):
    names = "a1_U.csv a1_V.csv a1_X.csv b1.csv d_1.2.0.txt d_1.2.1.txt log.csv part.dxf start.csv"
    for name in (*names.split(), "a2_V.csv", "notes.txt"):
        (tmp_path / name).touch()
    (tmp_path / "experiment.toml").write_text(
        'outline = "part.dxf"\nload = { axis = "y", force = { log = "LOG.csv" } }\n'
        '[[test]]\nframes = "a*_U.csv"\nback_frames = "b*.csv"\n'
        '[[test]]\nframes = ["d_1.2.0.txt", "missing.txt"]\nreference = "start.csv"'
    )
    assert {file.name for file in input_files(tmp_path)} == {*names.split(), "experiment.toml"}
    (tmp_path / "set/1").mkdir(parents=True)
    tables = {tmp_path / "set" / name for name in ("1/output_nodes.csv", "output_elements.csv", "truth.json")}
    for file in (*tables, tmp_path / "set/report.html"):
        file.touch()
    assert set(input_files(tmp_path / "set")) == tables


def test_too_many_tests_are_refused(tmp_path):
    (tmp_path / "experiment.toml").write_text("[[test]]\n" * 101)
    with pytest.raises(InputError, match=r"101 \[\[test\]\] tables, and the limit is 100"):
        read_input(tmp_path)


@pytest.mark.parametrize("word", ["-nan(ind)", "NaN", ""])
@pytest.mark.parametrize("column", [0, 3])
def test_a_point_without_a_number_is_dropped_from_that_frame_and_counted(tmp_path, word, column):
    write_plain(tmp_path)
    rows = flat(0.2)
    rows[100, column] = np.nan
    (tmp_path / "f2.csv").write_text(table("x,y,u,v", rows).replace("nan", word))
    experiment = read(tmp_path)
    assert_pulled(experiment, missing=1)
    assert np.isfinite(experiment.frames[0].displacement).all()
    assert "Failed points are dropped: 1 in all" in " ".join(experiment.notes)


@pytest.mark.parametrize(("flag", "value"), [("sigma", 0.0), ("SIGMA", -97.0), ("ZNCC", 1e30)])
def test_failed_points_are_dropped_by_their_flag(tmp_path, flag, value):
    failed = np.isin(IDS, [0, 40, 41, 100])[:, None]
    write_frames(
        tmp_path,
        f"X,Y,U,V,{flag}",
        lambda s: np.where(failed, [0, 0, value, value, -1], np.c_[flat(s), ONES]),
    )
    experiment = read(tmp_path, 'length_unit = "mm"')
    assert_pulled(experiment, missing=8)
    assert "spikes" not in " ".join(experiment.notes)


def test_y_pointing_down_gives_the_same_material(tmp_path):
    """Uniaxial tension of an incompressible neo-Hookean strip, 18 × 2 mm, with a shear modulus of 0.4 MPa."""
    stretches = np.array([1.2, 1.5])
    load = LOAD.replace("[3.0, 5.5]", str((0.4 * (stretches - stretches**-2) * 36).tolist()))
    noise = np.random.default_rng(0).normal(0, 0.002, FACE.shape)
    moduli = []
    for up in (1, -1):

        def rows(stretch, up=up):
            return np.c_[FACE, FACE * [stretch**-0.5 - 1, stretch - 1] + noise] * [1, up, 1, up]

        write_frames(tmp_path, "x,y,u,v", rows, strains=stretches)
        (material,) = identify(read(tmp_path, load=load + "width = 18"), features=["C10"]).materials
        moduli.append(material.shear_modulus.mean)
    assert moduli == pytest.approx([0.4, 0.4], rel=0.005)


def test_y_pointing_down_gives_the_mirrored_specimen_and_the_same_forces(tmp_path):
    write_frames(tmp_path, "x,y,u,v", lambda s: flat(s) * [1, -1, 1, -1])
    experiment = read(tmp_path)
    points, frame = experiment.mesh.points, experiment.frames[1]
    np.testing.assert_allclose(frame.displacement * [1, -1], pulled(points * [1, -1], 0.2)[:, :2])
    assert experiment.mesh.sizes.min() > 0
    assert frame.forces[frame.codes[points[:, 1].argmax(), 1] - 1] == 5.5


@pytest.mark.parametrize(
    ("keys", "load", "message"),
    [
        ("mm_per_pixl = 1", LOAD, "unknown key 'mm_per_pixl'. Did you mean 'mm_per_pixel'"),
        ("", LOAD.replace("axis", "axes"), r"'axes' in \[\[load\]\]. Did you mean 'axis'"),
        ("", LOAD.replace("[3.0, 5.5]", "{ framerate = 5 }"), "Did you mean 'frame_rate'"),
        ("", LOAD + "mm_per_pixel = 1", "belongs at the top"),
        ("width = 3", LOAD, r"belongs in a \[\[load\]\]"),
        ("", "", r"needs a \[\[load\]\]"),
        ("", LOAD.replace("clamped", "glued"), "'grip'.*glued.*'clamped', 'roller' or 'rakes'"),
        ("mm_per_pixel = -1", LOAD, "'mm_per_pixel' is -1.*greater than 0"),
        ("", LOAD.replace("3.0", "nan"), "'force'.*finite"),
        ("", LOAD.replace("3.0, ", ""), "'force' along y has 1 values for 2 frames"),
        ("", LOAD.replace("3.0, 5.5", "0, 0"), "'force' along y is all zero"),
        ("", LOAD.replace("3.0, 5.5", "-3, -5"), "force along y has the wrong sign"),
        ("", LOAD.replace('"y"', '"x"'), "the axis is wrong"),
        ("", LOAD.replace('"y"', '"z"'), "normal to the measured face"),
        ("", LOAD + LOAD, "same axis"),
        ("gaps = ", LOAD, "not valid TOML"),
        ("gaps = holes", LOAD, "straight quotes"),
        ("mm_per_pixel = 0,5", LOAD, "decimal point"),
        ("", LOAD.replace("[3.0, 5.5]", '"log.csv"'), "or a table, as in { log ="),
    ],
)
def test_a_bad_experiment_is_refused(tmp_path, keys, load, message):
    write_plain(tmp_path)
    with pytest.raises(InputError, match=rf"experiment\.toml: .*{message}"):
        read(tmp_path, keys, load)


def test_missing_frames_are_refused(tmp_path):
    with pytest.raises(InputError, match="no file matches"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"a\.csv: no such file"):
        read(tmp_path, frames='["a.csv", "b.csv"]')


@pytest.mark.parametrize("frames", ['"f[1-2].csv"', '["F1.CSV", "f2.csv"]', '"f?.csv"'])
def test_ways_to_name_the_frames(tmp_path, frames):
    """The last one takes in the unloaded frame, which has no typed force."""
    write_plain(tmp_path)
    (tmp_path / "f0.csv").write_text(table("x,y,u,v", flat(0)))
    experiment = read(tmp_path, frames=frames)
    assert_pulled(experiment)
    assert [frame.forces[1] for frame in experiment.frames] == [3, 5.5]


def test_too_many_points_are_refused(tmp_path, monkeypatch):
    write_plain(tmp_path)
    monkeypatch.setattr("heteroeuclid_fem.preparation.imaged_test.MAX_MEASUREMENTS", 400)
    with pytest.raises(InputError, match="2 frames of 221 points are past the limit of 400"):
        read(tmp_path)
    (tmp_path / "f2.csv").write_text("x,y,u,v\n" + "1,2,3,4\n" * 2_001_000)
    with pytest.raises(InputError, match=r"f2\.csv: has more than 2,000,000 rows"):
        read(tmp_path)


def test_matrices_have_the_limit_on_points_too(tmp_path, monkeypatch):
    for letter, values in zip("UV", flat(0.2)[:, 2:].T, strict=True):
        (tmp_path / f"f_{letter}[mm].csv").write_text(table("", values.reshape(17, 13)))
    monkeypatch.setattr("heteroeuclid_fem.io.exports.MAX_POINTS", 200)
    with pytest.raises(InputError, match="has 221 points, and the limit is 200"):
        read(tmp_path, "grid_step = 1.5", LOAD.replace("3.0, ", ""))


def test_reading_needs_no_solver():
    imports = "from heteroeuclid_fem.preparation import imaged_test, preview, specimen"
    code = f"import sys; {imports}; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"dolfinx", "mpi4py", "gmsh"} & set(modules.split())


@pytest.mark.parametrize(
    ("file", "name", "good", "first_displacement"),
    [
        ("gom/Flächenkomponente 1_35.555 s.csv", "GOM", 4366, [0.5464, 0.0255, -0.077]),
        ("matchid/Image_0007_0.tiff.csv", "MatchID", 886, [0.0124961, -0.0113428, 0.00623452]),
        ("matchid/B0010_0.tif.csv", "MatchID", 400, [-1.90315e-4, -2.11928e-4, 2.57616e-3]),
        ("davis/stereo_mm_B0010.csv", "DaVis", 3855, [-0.771192, 0.079523, -0.050573]),
        ("dice/stereo/DICe_solution_1.txt", "DICe stereo", 1089, [-0.030356, 0.025451, 0.035206]),
        ("opencorr/2d_dic_oht_cfrp_4_fftcc_icgn1_r16.csv", "OpenCorr", 400, [-0.0415214, -0.4139148, 0]),
        (
            "opencorr/3d_dic_GT4-0273_0_epipolar_sift_r16.csv",
            "OpenCorr stereo",
            400,
            [-4.04184, -0.76218, 0.88443],
        ),
        ("opencorr/dvc_al_foam4_1_fftcc_icgn1_r30.csv", "OpenCorr", 400, [0.0071881, 0.0027624, -0.0476046]),
    ],
)
def test_real_exports(outside_data, file, name, good, first_displacement):
    export = read_export(outside_data / "exports" / file, ExportOptions(mm_per_pixel=0.1))
    assert (export.format.name, len(export.positions)) == (name, good)
    np.testing.assert_allclose(export.displacement[0], first_displacement, rtol=1e-4)


@pytest.mark.parametrize(
    ("frames", "axis", "nodes", "note"),
    [
        ("vic3d/def_final*", "y", 3317, "taken as reference"),
        ("gom/Fl*", "x", 4364, "taken as deformed ones: the frames show it"),
        ("gom/VHPS*", "y", 3993, "joined on their id"),
        ("matchid/Image_*", "y", 886, "taken as deformed ones: the frames show it"),
        ("davis/stereo*", "y", 3854, "taken as reference ones: the frames show it"),
        ("dice/2d_banner/*", "y", 976, "Holes, with free edges"),
        ("opencorr/dvc*", "y", 392, "taken as DVC"),
    ],
)
def test_real_exports_become_specimens(outside_data, tmp_path, frames, axis, nodes, note):
    load = f'[[load]]\naxis = "{axis}"\nforce = [100]'
    experiment = read(tmp_path, SCALE, load, f"'{outside_data / 'exports' / frames}'")
    assert len(experiment.mesh.points) == pytest.approx(nodes, rel=0.02)
    assert note in " ".join(experiment.notes)


@pytest.mark.parametrize("file", ["matrix_localized_nan.csv", "matrix_patD108_0.tif_U[mm].csv"])
def test_real_matrices(outside_data, tmp_path, file):
    """Each sample is one component, so here it stands for both."""
    path = outside_data / "exports" / "matchid" / file
    with pytest.raises(InputError, match="one component's matrix"):
        read_export(path, ExportOptions())
    for letter in "UV":
        (tmp_path / f"a_{letter}[mm].csv").write_bytes(path.read_bytes())
    numbers = re.findall(r"-?\d+,\d+", path.read_text("latin-1"))
    export = read_export(tmp_path / "a_U[mm].csv", ExportOptions(grid_step=1.0))
    assert export.displacement[:, 0].tolist() == [float(number.replace(",", ".")) for number in numbers]


@pytest.mark.parametrize("file", ["vic3d/def_final_vic3d.csv", "dice/2d_failed/DICe_solution_4.txt"])
def test_real_failed_points(outside_data, file):
    path = outside_data / "exports" / file
    sigma = np.loadtxt(path, delimiter=",", skiprows=1)[:, 19 if "vic" in file else 5]
    assert read_export(path, ExportOptions(mm_per_pixel=0.1)).failed == (sigma == -1).sum() > 0
