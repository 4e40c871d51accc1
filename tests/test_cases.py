"""Case files, their meshes, noise and truth files."""

import json
import tomllib
from pathlib import Path

import gmsh
import numpy as np
import pytest
from known import CASE, simulated
from PIL import Image

from heteroeuclid_fem import InputError, add_noise, draw_case, read_case, read_input, read_truth
from heteroeuclid_fem.experiment.accuracy import Accuracy
from heteroeuclid_fem.simulation import meshing
from heteroeuclid_fem.simulation.camera import check_frames_size, write_frames
from heteroeuclid_fem.simulation.truth import write_truth

CASES = sorted((Path(__file__).parents[1] / "forward").glob("*.toml"))
TEXT = """
cells = 300
[geometry]
size = [20, 30]
[material."Gummi weiß"]
C10 = 1.5
V2 = 8
[[load]]
axis = "y"
stretch = 1.2
"""


def areas(**changes):
    """Of each material."""
    mesh, labels, _ = meshing.mesh_case(read_case(CASE, **changes))
    assert mesh.sizes.min() > 0
    return np.bincount(labels, mesh.sizes)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_every_shipped_case_meshes_with_all_of_its_materials(path):
    case = draw_case(path, 0, cells=1500)
    mesh, labels, _ = meshing.mesh_case(case)
    assert set(labels) == set(range(len(case.material)))
    assert len(mesh.cells) == pytest.approx(1500, rel=0.2)


@pytest.mark.parametrize("most_from_gmsh", [100, 10_000])
def test_regions_and_holes_have_their_areas(most_from_gmsh, monkeypatch):
    monkeypatch.setattr(meshing, "_MOST_CELLS_FROM_GMSH", most_from_gmsh)
    hole = {"polygon": [[9, 16], [20, 16], [20, 30], [9, 30]]}
    geometry = CASE["geometry"] | {"hole": [hole]}
    spot = 0.75 * np.pi * 25
    assert areas(geometry=geometry, cells=4000) == pytest.approx([600 - 154 - spot, spot], rel=0.01)
    mesh = meshing.mesh_case(read_case(CASE, geometry=geometry, cells=4000))[0]
    outline = np.linalg.norm(np.diff(mesh.points[mesh.boundary_facets], axis=1), axis=2).sum()
    assert (outline, len(mesh.cells)) == (pytest.approx(100), pytest.approx(4000, rel=0.1))


@pytest.mark.parametrize(("mode", "suffix"), [("L", "png"), ("RGBA", "png"), ("RGB", "jpg"), ("1", "bmp")])
def test_the_dark_part_of_a_picture_is_the_region_the_right_way_up(mode, suffix, tmp_path):
    pixels = np.full((60, 40), 255, dtype=np.uint8)
    pixels[:20, :20] = 0
    Image.fromarray(pixels).convert(mode).save(path := tmp_path / f"pattern.{suffix}")
    geometry = {"size": [20, 30], "region": [{"material": "spot", "bitmap": path}]}
    mesh, labels, _ = meshing.mesh_case(read_case(CASE, geometry=geometry, cells=1500))
    assert mesh.sizes[labels == 1].sum() == pytest.approx(100, rel=0.02)
    assert mesh.centroids[labels == 1].mean(axis=0) == pytest.approx([5, 25], abs=0.3)


def write_mesh(path, version=4.1, binary=False, order=1):
    """Two named rectangles, with their points and lines too."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        shapes.fragment([(2, shapes.addRectangle(0, 0, 0, 4, 5))], [(2, shapes.addRectangle(4, 0, 0, 6, 5))])
        shapes.synchronize()
        for dimension, tag, name in ((2, 1, "spot"), (2, 2, "matrix"), (1, 1, "edge"), (0, 1, "corner")):
            gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.mark.parametrize("options", [{}, {"version": 2.2}, {"binary": True}, {"order": 2}], ids=str)
def test_a_gmsh_file_with_points_lines_and_triangles_is_read(options, tmp_path):
    assert areas(geometry={"mesh": write_mesh(tmp_path / "a.msh", **options)}) == pytest.approx([30, 20])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_gmsh_file_that_an_editor_saved_is_read(encoding, tmp_path):
    text = write_mesh(tmp_path / "a.msh").read_text()
    (path := tmp_path / "b.MSH").write_text("\n" + text, encoding=encoding, newline="\r\n")
    assert areas(geometry={"mesh": path}) == pytest.approx([30, 20])


def test_a_groups_name_counts_before_its_number(tmp_path):
    path = write_mesh(tmp_path / "a.msh")
    path.write_text(path.read_text().replace('"spot"', '"0"').replace('"matrix"', '"1"'))
    material = dict(zip("01", CASE["material"].values(), strict=True))
    assert areas(geometry={"mesh": path}, material=material) == pytest.approx([20, 30])


def test_a_mesh_file_and_dic_frames_keep_to_the_limit_on_the_output(tmp_path, monkeypatch):
    monkeypatch.setattr("heteroeuclid_fem.simulation.case.MOST_OUTPUT", 10**6)
    with pytest.raises(InputError, match="limit on cells times steps"):
        areas(geometry={"mesh": write_mesh(tmp_path / "a.msh")}, model="solid", layers=100, steps=1000)
    monkeypatch.undo()
    check_frames_size(read_case(CASE, steps=20, geometry={"size": [10, 100]}), 2000)
    with pytest.raises(InputError, match="4,000,000 points in 20 frames"):
        check_frames_size(read_case(CASE, steps=20, geometry={"size": [10, 10]}), 2000)


def test_unusable_mesh_files_are_refused(tmp_path):
    path = write_mesh(tmp_path / "a.msh")
    with pytest.raises(InputError, match="physical group 'spot', but the materials are matrix, other"):
        areas(
            geometry={"mesh": path},
            material=dict(zip(["matrix", "other"], CASE["material"].values(), strict=True)),
        )
    for text, cause in (
        (path.read_text()[:2000], "cannot be read"),
        ("Point(1) = {0, 0, 0};", "not a gmsh mesh"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            areas(geometry={"mesh": path})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows_is_the_same_case(encoding, tmp_path):
    (path := tmp_path / "case.toml").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert read_case(path).model_dump() == read_case(tomllib.loads(TEXT)).model_dump()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("stretch", "strech", "did you mean 'stretch'"),
        ("C10", "c10", "did you mean 'C10'"),
        ("1.5", "nan", "finite"),
        ("1.5", "1,5", "not valid TOML.*decimal point"),
        pytest.param("1.5", "[" * 5000, "not valid TOML", id="nested"),
        ("1.5", "-1.5", "no shear stiffness"),
        ("V2 = 8", "", "no bulk stiffness"),
        ("V2 = 8", "V2 = 8\nA2 = 1", "fibre_angles"),
        ("300", "3000000000", "less than or equal to 2000000"),
        ("cells = 300", "cells = 500000\nsteps = 101", "limit on cells times steps is 50,000,000"),
        ("cells = 300", "cells = 500000\ntimes = [101]\ntime_step = 1", "500,000 cells in 101 steps"),
        ("cells = 300", "grid = 1000\nsteps = 30", "1,996,002 cells in 30 steps"),
        ("cells = 300", 'cells = 8000\nlayers = 100\nmodel = "solid"', "2,400,000 cells in all its layers"),
        ("cells = 300", "format = 2", "reads cases of format 1"),
        ("size = [20, 30]", "outline = [[0, 0], [9, 9], [9, 0], [0, 9]]", "no simple polygon"),
        ("size = [20, 30]", 'mesh = "absent.msh"', "there is no file"),
    ],
)
def test_a_faulty_case_is_refused_with_its_file_and_the_cause(old, new, cause, tmp_path):
    (path := tmp_path / "case.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"case.toml: .*{cause}"):
        read_case(path)


DOG_BONE = [[0, 0], [20, 0], [20, 8], [15, 20], [15, 40], [20, 52], [20, 60], [0, 60], [0, 52], [5, 40]]


@pytest.mark.parametrize(
    ("geometry", "width"),
    [
        ({"size": [20, 40], "hole": [{"circle": {"centre": [0, 20], "radius": 4}}]}, 20),
        ({"outline": [*DOG_BONE, [5, 20], [0, 8]]}, 10),
        ({"size": [20, 40], "hole": [{"circle": {"centre": [x, 20], "radius": 50}} for x in (-45, 65)]}, 10),
    ],
    ids=["notched strip", "dog-bone", "hourglass"],
)
def test_simulated_frames_come_with_the_true_width_and_an_exact_rig(geometry, width, tmp_path):
    plate = simulated(geometry=geometry, cells=600, steps=1).experiment
    read = read_input(write_frames(plate, tmp_path, grid=45))
    assert [section.width for section in read.sections] == pytest.approx([width], rel=2e-3)
    assert read.accuracy == Accuracy(0, 0, 0, 0)


@pytest.mark.parametrize("length", [0.0, 1.0])
def test_noise_has_its_size_and_correlation_and_follows_the_seed(length):
    clean = simulated(cells=3000, steps=4, model="plane_strain").experiment

    def noise(seed):
        noisy = add_noise(clean, 0.01, seed, length).frames
        return np.hstack([a.displacement - b.displacement for a, b in zip(noisy, clean.frames, strict=True)])

    drawn, (first, second) = noise(1), clean.mesh.cells[:, :2].T
    distances = np.linalg.norm(clean.mesh.points[first] - clean.mesh.points[second], axis=1)
    assert drawn.std() == pytest.approx(0.01, rel=0.05)
    expected = np.exp(-distances / length).mean() if length else 0
    assert (drawn[first] * drawn[second]).mean() / drawn.var() == pytest.approx(expected, abs=0.04)
    assert (noise(1) == drawn).all()
    assert (noise(2) != drawn).all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_truth_reads_back(encoding, tmp_path):
    inclusion = {"ogden": {"mu": 2.0, "alpha": 4.0}, "V2": 9.0}
    material = {"weiß": CASE["material"]["matrix"], "spot": inclusion}
    truth = simulated(material=material, cells=100, steps=1).truth
    write_truth(truth, path := tmp_path / "truth.json")
    path.write_text(json.dumps(json.loads(path.read_text()), ensure_ascii=False), encoding=encoding)
    read = read_truth(tmp_path)
    assert (read.materials, read.names) == (truth.materials, ("weiß", "spot"))
    assert read.material_at(np.array([[9.0, 16, 0], [1, 1, 0]])).tolist() == [1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "[]",
        "{}",
        '{"materials": [{"C10": NaN}]}',
        '{"materials": [{"C1O": 1}]}',
        '{"materials": [{"C10": 1}], "cell_material": [0, 1]}',
        '{"materials": [{"C10": 1}], "cell_material": [0.5]}',
        '{"materials": [{"C10": 1}], "inclusion_outline": [[0, 0], [1, 0], [1, 1]]}',
        '{"materials": [{"C10": 1}], "mesh": {"points": [[0, 0]], "cells": [[0, 1, 2]]}}',
        '{"materials": [{"ogden": [{"mu": 1, "alpha": 0}]}]}',
    ],
)
def test_a_faulty_truth_is_refused(text, tmp_path):
    (tmp_path / "truth.json").write_text(text)
    with pytest.raises(InputError, match=r"truth\.json: not a"):
        read_truth(tmp_path)
