"""Binary exports, workbooks, long tables and bricks; and units wherever people write them."""

import os
import struct
import zipfile
import zlib

import ezdxf
import numpy as np
import openpyxl
import pytest
from exported import STRAINS, assert_pulled, grid, pulled, read, table, write_frames, write_plain
from scipy.io import loadmat, savemat

import heteroeuclid_fem as he
from heteroeuclid_fem.io.dxf import read_dxf
from heteroeuclid_fem.io.exports import read_export, read_stack
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.hdf5 import load_h5py
from heteroeuclid_fem.io.logs import read_log
from heteroeuclid_fem.io.settings import ExportOptions

h5py = load_h5py()
POINTS = grid()
ROWS = np.column_stack([np.arange(6.0), np.arange(6.0) * 1.5])
FROM_LOG = '[[load]]\naxis = "y"\nforce = {{ {} }}'


def log_of(folder, text, **keys):
    (folder / "log.txt").write_text(text, encoding="utf-8")
    return read_log(folder / "log.txt", ForceSource(**keys), "y")


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        *(
            (f"Time,{name}", 1e3)
            for name in ("Load_kN_", "Load..kN.", "LoadkN", "Load (kN) ch1", "Force（kN）")
        ),
        ("Time,Load_kN_1", 1e3),
        ("Time,load_lbs", 4.448222),
        ("Time,Weight [kg]", 9.80665),
        ("Time,Force\nsec,g", 0.00980665),
    ],
)
def test_units_in_names(tmp_path, header, factor):
    assert log_of(tmp_path, table(header, ROWS)).force == pytest.approx(ROWS[:, 1] * factor)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_units_in_cells(tmp_path, separator):
    rows = [("Time", "Force"), ("0 s", "0 N"), ("500ms", "900 mN"), ("1 s", "1.2 N"), ("2 s", "2.5 N")]
    log = log_of(tmp_path, "\n".join(map(separator.join, rows)))
    assert (log.time, log.force) == (pytest.approx([0, 0.5, 1, 2]), pytest.approx([0, 0.9, 1.2, 2.5]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("Time,Load_mV", ROWS), "is in 'mV'"),
        (table("Time,Force V", ROWS), "is in 'V'"),
        ("Time,Load\n0,1 mV\n1,2 mV\n", "is in 'mV'"),
        ("Time,Load\n0,1 N\n1,2 mm\n", "mix the units"),
        (table("Time,Force Setpoint (N)", ROWS), "is a set-point"),
    ],
)
def test_what_is_no_measured_force_is_refused(tmp_path, text, cause):
    with pytest.raises(he.InputError, match=cause):
        log_of(tmp_path, text).force  # noqa: B018


@pytest.mark.parametrize("header", ["Force Command (N),Load cell", "Kraft Sollwert [N],Kraft [N]"])
def test_the_measured_column_of_the_load_is_chosen(tmp_path, header):
    assert log_of(tmp_path, table(header, ROWS)).force == pytest.approx(ROWS[:, 1])


def test_blocks_with_numbered_channels(tmp_path):
    def block(names, rows):
        title = f"Data Acquisition\t\t\t\tTime:\t{rows[0, 0]}\ts\t1/2/2020\n"
        return table(f"{names}\ns\tkN\tmm", np.column_stack([rows, rows[:, 0]]), "\t", title) + "\n"

    names, rows = "Time\tAxial Force\t100200", np.column_stack([np.arange(60.0), np.arange(60) / 100])
    text = "MTS793|MPT|ENU|1|2|.|/|:|1|0|0|A\n\n" + block(names, rows[:30])
    assert log_of(tmp_path, text + block(names, rows[30:])).force == pytest.approx(1e3 * rows[:, 1])
    with pytest.raises(he.InputError, match="a block with other columns"):
        log_of(tmp_path, text + block("Axial Force\tTime\tStrain", rows[30:]))


def test_an_unreadable_first_time_is_refused_unless_the_start_is_given(tmp_path):
    write_plain(tmp_path)
    (tmp_path / "log.txt").write_text("Time,Force [N]\n#VALUE!,0\n1,3\n2,5\n3,6\n")
    with pytest.raises(he.InputError, match="line 2: the first row's time is '#VALUE!'"):
        read(tmp_path, load=FROM_LOG.format('log = "log.txt", times = [1, 2]'))
    keys = 'log = "log.txt", times = [1, 2], start = 0, tare = false'
    assert [f.forces[1] for f in read(tmp_path, load=FROM_LOG.format(keys)).frames] == [3, 5]


def workbook(path, *titles):
    book = openpyxl.Workbook()
    book.active.append(["Width", 18])
    for number, title in enumerate(titles, start=1):
        sheet = book.create_sheet(title)
        for row in (["Specimen A"], [], [None, "Time", "Load"], [None, "s", "kN"]):
            sheet.append(row)
        for time, force in ROWS:
            sheet.append([None, time, number * force / 1e3])
    book.save(path)


def test_a_workbook(tmp_path):
    write_plain(tmp_path)
    keys = 'log = "log.xlsx", times = [2, 4]'
    workbook(tmp_path / "log.xlsx", "Run 1")
    assert [f.forces[1] for f in read(tmp_path, load=FROM_LOG.format(keys)).frames] == pytest.approx([3, 6])
    workbook(tmp_path / "log.xlsx", "Run 1", "Run 2")
    with pytest.raises(he.InputError, match="data on the sheets Run 1, Run 2"):
        read(tmp_path, load=FROM_LOG.format(keys))
    assert read(tmp_path, load=FROM_LOG.format(keys + ', sheet = "Run 2"')).frames[1].forces[
        1
    ] == pytest.approx(12)


@pytest.mark.parametrize(("name", "pairing"), [("t [s]", ""), ("step", ", frame_rate = 1")])
def test_one_long_table(tmp_path, name, pairing):
    frames = [
        np.hstack([np.full((len(POINTS), 1), 20 * s), POINTS, pulled(POINTS, s)[:, :2]])
        for s in (0, *STRAINS)
    ]
    (tmp_path / "all.csv").write_text(
        table(f"{name},x,y,u,v", np.random.default_rng(0).permutation(np.vstack(frames)))
    )
    (tmp_path / "log.txt").write_text(table("Time [s],Force [N]", ROWS))
    experiment = read(tmp_path, load=FROM_LOG.format('log = "log.txt"' + pairing), frames='"all.csv"')
    assert_pulled(experiment)
    assert [frame.forces[1] for frame in experiment.frames] == pytest.approx([3, 6])


def test_positions_with_no_header_and_no_id_are_joined_by_row(tmp_path):
    write_frames(tmp_path, "", lambda s: POINTS + pulled(POINTS, s)[:, :2], strains=(0, *STRAINS))
    assert_pulled(read(tmp_path, "columns = { x = 1, y = 2 }"))


def test_a_misspelt_unit_is_blamed_on_its_key(tmp_path):
    with pytest.raises(he.InputError, match=r"experiment\.toml: 'length_unit' is 'milimeter'"):
        read(tmp_path, 'length_unit = "milimeter"')


def test_vic_matlab(tmp_path):
    for k, strain in enumerate(STRAINS):
        columns = np.column_stack([POINTS * 20, pulled(POINTS, strain)[:, :2] * 20, np.arange(221) == 100])
        x, y, u, v, failed = columns.T.reshape(5, 17, 13)
        matrices = {"x": x, "y": y, "u": u + failed, "v": v, "sigma": 0.01 - 1.01 * failed}
        savemat(
            tmp_path / f"f{k}.mat",
            matrices | {"x_c": x - 9, "y_c": 9 - y, "u_c": u, "v_c": -v},
            format="45"[k],
        )
    assert_pulled(read(tmp_path, "mm_per_pixel = 0.05", frames='"f*.mat"'), missing=2)


def test_vic_matlab_with_two_areas_of_interest(tmp_path):
    for k, strain in enumerate(STRAINS):
        columns = np.c_[POINTS * 20, pulled(POINTS, strain)[:, :2] * 20, np.full(221, 0.01)].T.reshape(
            5, 17, 13
        )
        areas = {"": columns[:, :10], "_0": columns[:, 10:]}
        names = "x", "y", "u", "v", "sigma"
        savemat(tmp_path / f"f{k}.mat", {n + a: areas[a][i] for a in areas for i, n in enumerate(names)})
    assert_pulled(read(tmp_path, "mm_per_pixel = 0.05", frames='"f*.mat"'))


def ncorr(path, version, unit="mm"):
    """Matrices over the whole image, with zeros around the region. A pixel is 0.25 mm, and a step 1.5."""
    y, x = np.indices((22, 18)) * 1.5
    inside = (x > 2) & (x < 22) & (y > 4) & (y < 29)
    fields = [
        pulled(np.column_stack([x.ravel(), y.ravel()]), s).T[:2].reshape(2, 22, 18) * inside for s in STRAINS
    ]
    names, settings = (
        ("plot_u_ref_formatted", "plot_v_ref_formatted"),
        {"radius": 12.0, "spacing": 5.0, "pixtounits": 0.25},
    )
    if version == 5:
        frames = np.array([tuple(own) for own in fields], dtype=[(name, object) for name in names])
        return savemat(
            path, {"data_dic_save": {"displacements": frames, "dispinfo": settings | {"units": unit}}}
        )
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in (settings | {"units": [109, 109]}).items():
            file[f"data_dic_save/dispinfo/{key}"] = np.reshape(value, (-1, 1))
        for k, name in enumerate(names):
            links = [
                [file.create_dataset(f"#refs#/{k}{n}", data=own[k].T).ref] for n, own in enumerate(fields)
            ]
            file.create_dataset(f"data_dic_save/displacements/{name}", data=links, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("version", [5, 7.3])
def test_ncorr(tmp_path, version):
    ncorr(tmp_path / "all.mat", version)
    experiment = read(tmp_path, frames='"all.mat"')
    assert_pulled(experiment)
    assert experiment.window == 1.5 and experiment.placement.y_down


def test_ncorr_with_a_factor_but_the_name_pixels(tmp_path):
    ncorr(tmp_path / "all.mat", 5, "pixels")
    with pytest.raises(he.InputError, match=r"multiplied its pixels by 0\.25.*length_unit"):
        read(tmp_path, frames='"all.mat"')
    for keys in ('length_unit = "mm"', "mm_per_pixel = 0.25"):
        assert_pulled(read(tmp_path, keys, frames='"all.mat"'))


@pytest.mark.parametrize("name", ["all.mat", "step.hdf5", "part.dxf"])
def test_binary_files_in_a_folder_whose_name_is_no_utf8(tmp_path, name):
    path = tmp_path / os.fsdecode(b"Pr\xfcfung") / name
    path.parent.mkdir()
    if name.endswith("dxf"):
        drawing = ezdxf.new()
        drawing.modelspace().add_lwpolyline([(0, 0), (2, 0), (2, 3), (0, 3)], close=True)
        drawing.saveas(path)
        assert read_dxf(path).shapes[0].area.area == pytest.approx(6)
    else:
        ncorr(path, 7.3) if name.endswith("mat") else istra(path, 0.1)
        assert len(read_stack(path, ExportOptions()).read(0).table.rows) == 221


def istra(path, strain):
    moves = np.pad(pulled(POINTS, strain)[:, :2], ((0, 0), (0, 1)))
    with h5py.File(path, "w") as file:
        for k, axis in enumerate("xyz"):
            file[f"coordinates/coordinate_{axis}"] = (np.pad(POINTS, ((0, 0), (0, 1))) + moves)[:, k].reshape(
                17, 13
            )
            file[f"displacements/displacement_{axis}"] = moves[:, k].reshape(17, 13)
        file["displacements/mask"] = ((np.arange(221) != 100) | (strain == 0)).reshape(17, 13).astype("u1")
        file["add_data/analog_channels"] = [[0.3, 10 * strain]]
        file.attrs["acquisition_start"] = np.uint64(132364311867938697 + round(2e8 * strain))


@pytest.mark.parametrize("keys", ['log = "log.txt"', 'column = "analog 2", unit = "N", scale = 3'])
def test_istra(tmp_path, keys):
    for k, strain in enumerate((0, *STRAINS)):
        istra(tmp_path / f"step_{k}.hdf5", strain)
    (tmp_path / "log.txt").write_text(table("Time [s],Force [N]", ROWS))
    experiment = read(tmp_path, load=FROM_LOG.format(keys), frames='"*.hdf5"')
    assert_pulled(experiment, missing=2)
    assert [frame.forces[1] for frame in experiment.frames] == pytest.approx([3, 6])


def test_hdf5_is_read_after_dolfinx_has_loaded_its_own(tmp_path, mpirun):
    istra(tmp_path / "step.hdf5", 0.1)
    code = (
        "import pathlib, sys, heteroeuclid_fem.fem.forward; from heteroeuclid_fem.io.istra import "
        "read_istra; print(len(read_istra(pathlib.Path(sys.argv[1])).table.rows))"
    )
    assert mpirun("-c", code, tmp_path / "step.hdf5", ranks=1).stdout.strip() == "221"


MAKERS = {
    "5.mat": lambda path: ncorr(path, 5),
    "7.mat": lambda path: ncorr(path, 7.3),
    "a.hdf5": lambda path: istra(path, 0.1),
    "a.xlsx": lambda path: workbook(path, "Run"),
    "a.dxf": lambda path: ezdxf.new().saveas(path),
}


def refusal(folder, name):
    write_plain(folder)
    how = {
        "xlsx": {"load": FROM_LOG.format(f'log = "{name}", times = [1, 2]')},
        "dxf": {"keys": f'outline = "{name}"'},
    }
    with pytest.raises(he.InputError, match=name) as refused:
        read(folder, **how.get(name.split(".")[1], {"frames": f'"{name}"'}))
    return str(refused.value)


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize(("kept", "cause"), [(0, "is empty"), (0.5, "cut short"), (None, "is not a")])
def test_a_damaged_file_is_refused(tmp_path, name, kept, cause):
    MAKERS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(b"x,y\n1,2\n" * 40 if kept is None else whole[: int(kept * len(whole))])
    assert cause in refusal(tmp_path, name)


def test_a_sound_file_of_another_program_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"speed": np.ones(3)})
    h5py.File(tmp_path / "a.hdf5", "w").close()
    ezdxf.new().saveas(tmp_path / "a.dxf")
    assert "Its variables are speed" in refusal(tmp_path, "a.mat")
    assert "no export of Istra4D" in refusal(tmp_path, "a.hdf5")
    assert "no closed outline" in refusal(tmp_path, "a.dxf")


def test_a_file_that_unpacks_past_the_limits_is_refused(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(1000))
    (tmp_path / "a.mat").write_bytes(
        b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    istra(tmp_path / "a.hdf5", 0.1)
    with h5py.File(tmp_path / "a.hdf5", "r+") as file:
        del file["coordinates/coordinate_x"]
        file.create_dataset("coordinates/coordinate_x", (10**5, 10**5), float, chunks=(100, 100))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(101_000_000))
    assert all("limit" in refusal(tmp_path, name) for name in ("a.mat", "a.hdf5", "a.xlsx"))


def test_a_small_matlab_file_that_would_fill_the_memory_is_refused(tmp_path):
    """One cell array claims 10⁹ elements, and an HDF5 array of bytes would become floats."""
    savemat(tmp_path / "5.mat", {"x": np.array([[1.0], "a"], dtype=object)})
    whole = (tmp_path / "5.mat").read_bytes()
    (tmp_path / "5.mat").write_bytes(whole[:160] + struct.pack("<ii", 10**5, 10**4) + whole[168:])
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:
        for k in range(40):
            file.create_dataset(f"x{k or ''}", (1400, 1400), "u1", chunks=True)
    with (tmp_path / "7.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert all("500 MB in memory" in refusal(tmp_path, name) for name in ("5.mat", "7.mat"))


def bricks(folder, layers, thinning):
    """A block of 12 × 16 × 2 mm, stretched by 1.2 along y, with its nodes in no order."""
    shape = np.array([7, 9, layers + 1])
    ids = np.random.default_rng(0).permutation(shape.prod()).reshape(shape)
    points = np.indices(shape).reshape(3, -1).T * [2, 2, 2 / layers]
    ends = (points[:, 1] == 0) + 3 * (points[:, 1] == 16)
    codes = np.column_stack([ends + (ends > 0), ends, 0 * ends])
    nodes = np.column_stack([ids.ravel(), points, points * [1.2**-0.5 - 1, 0.2, thinning], codes])
    corners = [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    cells = np.column_stack([ids[i : 6 + i, j : 8 + j, k : layers + k].ravel() for i, j, k in corners])
    (folder / "1").mkdir()
    (folder / "1/output_nodes.csv").write_text(table("id,x,y,z,ux,uy,uz,bcx,bcy,bcz", nodes))
    (folder / "1/output_elements.csv").write_text(table(",".join(f"node{k}" for k in range(1, 9)), cells))
    force = 0.5 * 24 * (1.2 - 1.2**-2)
    (folder / "1/output_reactions.csv").write_text(table("forces", [[-force], [0], [force], [0]]))
    return he.read_input(folder)


def test_two_equal_layers_of_bricks_are_a_sheet(tmp_path):
    experiment = bricks(tmp_path, 1, 0)
    assert experiment.model == "plane_stress" and experiment.thickness == 2
    assert he.identify(experiment, features=["C10"]).materials[0].shear_modulus.mean == pytest.approx(
        0.5, rel=0.01
    )


def test_a_volume_of_bricks_is_cut_into_tetrahedra_that_fit_together(tmp_path):
    mesh = bricks(tmp_path, 3, -0.08).mesh
    assert mesh.sizes.sum() == pytest.approx(12 * 16 * 2)
    assert len(mesh.boundary_facets) == 4 * (6 * 8 + 6 * 3 + 8 * 3)


def test_real_binary_exports_against_their_raw_values(outside_data):
    folder, options = outside_data / "exports", ExportOptions(mm_per_pixel=0.5)
    raw, export = (
        loadmat(folder / "vic2d/Img_Simu_0001.mat"),
        read_export(folder / "vic2d/Img_Simu_0001.mat", options),
    )
    expected = np.column_stack([raw[key][raw["sigma"] != -1] for key in "xyuv"]) / 2
    assert np.hstack([export.positions[:, :2], export.displacement[:, :2]]) == pytest.approx(expected)
    with h5py.File(folder / "ncorr/ncorr_data.mat") as file:
        u = file["data_dic_save/displacements/plot_u_ref_formatted"][()]
    export = read_export(folder / "ncorr/ncorr_data.mat", options)
    column, row = export.positions[:, :2].round().astype(int).T
    assert len(row) == np.count_nonzero(u) and export.displacement[:, 0] == pytest.approx(u[column, row] / 2)
    first, last = (read_export(folder / f"istra4d/series_step_{k}.hdf5", options) for k in (0, 5))
    with h5py.File(folder / "istra4d/series_step_5.hdf5") as file:
        valid = (file["coordinates/mask"][()] & file["displacements/mask"][()]) > 0
        assert last.displacement[:, 1] == pytest.approx(file["displacements/displacement_y"][()][valid] / 2)
    both = np.intersect1d(first.ids, last.ids, return_indices=True)[1:]
    assert (last.positions - last.displacement)[both[1]] == pytest.approx(first.positions[both[0]], abs=0.05)


@pytest.mark.parametrize(
    ("name", "skipped", "separator", "scale"),
    [("exports/matchid/2d_Img_Simu_0001.csv", 1, ";", 1), ("filmed/insert/dic_image_004.csv", 1, ",", 0.5)],
)
def test_real_tables_against_their_raw_values(outside_data, name, skipped, separator, scale):
    raw = np.loadtxt(outside_data / name, skiprows=skipped, delimiter=separator, usecols=range(6))
    raw = raw[raw[:, 5] == 1] if "filmed" in name else raw
    export = read_export(outside_data / name, ExportOptions(mm_per_pixel=0.5))
    assert np.hstack([export.positions[:, :2], export.displacement[:, :2]]) == pytest.approx(
        scale * raw[:, :4]
    )


def test_a_real_mts_log(outside_data):
    log = read_log(outside_data / "exports/mts/mts793_german.dat", ForceSource(travel_column="Ch 1 Weg"))
    assert [log.time[0], log.force[0], log.travel[0]] == pytest.approx([79.004883, -1233.2071, -1.6889933])
