"""Shear, cut sides, a view of the centre alone, and outlines that the user gives."""

import ezdxf
import numpy as np
import pytest
import shapely
from exported import read, table, write_plain

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import UNMEASURED
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.preparation.specimen import prepare_specimen

CROSS = [[10, 0], [26, 0], [26, 7], [29, 10], [36, 10], [36, 26], [29, 26], [26, 29], [26, 36], [10, 36]]
CROSS += [[10, 29], [7, 26], [0, 26], [0, 10], [7, 10], [10, 7]]


@pytest.mark.parametrize(("axis", "direction"), ["yx", "xy"])
def test_simple_shear(tmp_path, axis, direction):
    points, order = np.indices((21, 7)).reshape(2, -1).T * 1.5, [0, 1] if axis == "y" else [1, 0]
    for k, amount in enumerate((-0.15, -0.3)):
        moves = amount * points[:, ::-1] * [1, 0] + np.random.default_rng(k).normal(0, 1e-3, points.shape)
        (tmp_path / f"f{k}.csv").write_text(table("x,y,u,v", np.hstack([points[:, order], moves[:, order]])))
    load = f'[[load]]\naxis = "{axis}"\ndirection = "{direction}"\nsides = "cut"\nwidth = 30\nforce = '
    # The force is μ γ times the section, of 30 × 2 mm.
    result = he.identify(read(tmp_path, load=load + "[-6.3, -12.6]"))
    assert result.materials[0].shear_modulus.mean == pytest.approx(0.7, rel=0.005) and result.verdict == "ok"
    with pytest.raises(he.InputError, match=f"along {direction} has the wrong sign"):
        read(tmp_path, load=load + "[6.3, 12.6]")


def test_the_centre_of_a_cruciform_is_doubted_alone_and_right_with_its_outline(tmp_path):
    loads = [
        {"axis": axis, "grip": "clamped", "stretch": stretch} for axis, stretch in (("x", 1.2), ("y", 1.3))
    ]
    geometry = {"outline": CROSS, "thickness": 2}
    case = {"model": "plane_stress", "cells": 6000, "steps": 2, "geometry": geometry, "load": loads}
    solved = he.simulate(he.read_case(case | {"material": {"rubber": {"C10": 0.35}}})).experiment
    points = np.indices((15, 15)).reshape(2, -1).T + 11.0
    cells, weights = locate(solved.mesh, points)
    for k, frame in enumerate(solved.frames):
        moves = np.einsum("pn,pnc->pc", weights, frame.displacement[solved.mesh.cells[cells]])
        moves += np.random.default_rng(k).normal(0, 1e-3, moves.shape)
        (tmp_path / f"f{k}.csv").write_text(table("x [mm],y [mm],u,v", np.hstack([points, moves])))
    text = ""
    for number, axis in enumerate("xy"):
        codes = solved.frames[0].codes[solved.mesh.points[:, number].argmax(), number]
        text += f'[[load]]\naxis = "{axis}"\nforce = {[float(f.forces[codes - 1]) for f in solved.frames]}\n'
    assert [f.code for f in read(tmp_path, load=text).findings if f.severity == "doubt"] == ["centre-only"]
    result = he.identify(read(tmp_path, f"outline = {CROSS}", text))
    (material,) = result.materials
    assert material.shear_modulus.mean == pytest.approx(0.7, rel=0.02) and result.verdict == "ok"


def dog_bone(path, units=4, scale=1.0, shift=(0, 0)):
    """Lines and arcs around the points of `write_plain`, with a hole, and jaws that lie over its tabs."""
    drawing = ezdxf.new(units=units)
    space = drawing.modelspace()

    def at(x, y):
        return scale * (x + shift[0]), scale * (y + shift[1])

    for side, x in ((-1, 1.25), (1, 21.25)):
        space.add_line(at(x, 1), at(x, 31))
        corners = [(*at(x, 31), -0.414 * side), (*at(x + 4 * side, 35), 0), (*at(x + 4 * side, 45), 0)]
        space.add_lwpolyline(corners, format="xyb")
        space.add_lwpolyline([at(x, 1), at(x + 4 * side, -3), at(x + 4 * side, -13)])
    for y, jaw in ((45, 38), (-13, -6)):
        space.add_line(at(-2.75, y), at(25.251, y))
        space.add_line(at(-4, jaw), at(27, jaw), dxfattribs={"layer": "GRIPS"})
    space.add_circle(at(11.25, 34), 1.5 * scale)
    drawing.saveas(path)


@pytest.mark.parametrize(
    ("units", "scale", "shift", "keys"),
    [
        (4, 1, (0, 0), ""),
        (1, 1 / 25.4, (0, 0), ""),
        (6, 1, (100, 50), ""),
        (4, 1, (5, 1), "outline_shift = [-5, -1]"),
    ],
)
def test_a_drawing_gives_the_outline_and_the_grips(tmp_path, units, scale, shift, keys):
    write_plain(tmp_path)
    dog_bone(tmp_path / "part.dxf", units, scale, shift)
    specimen = prepare_specimen(read(tmp_path, f'outline = "part.dxf"\n{keys}')).experiment
    points, frame = specimen.mesh.points, specimen.frames[-1]
    assert [*points.min(axis=0), *points.max(axis=0)] == pytest.approx([-2.75, -6, 25.25, 38], abs=0.3)
    area = 20 * 30 + (28 * 4 - 8 * np.pi) + 24 * 4 + 2 * 28 * 3 - 2.25 * np.pi
    assert specimen.mesh.sizes.sum() == pytest.approx(area, rel=0.003)
    for code, height in ((1, -6), (2, 38)):
        held = frame.codes[:, 1] == code
        assert (
            points[held, 1] == pytest.approx(height, abs=0.3) and (frame.codes[held, 0] == UNMEASURED).all()
        )
    assert frame.forces == pytest.approx([-5.5, 5.5])


@pytest.mark.parametrize("clamped", [True, False])
def test_ends_that_narrow_freely_are_no_clamps(tmp_path, clamped):
    x, y = (points := np.indices((13, 25)).reshape(2, -1).T * 1.5).T
    freedom = np.tanh(np.minimum(y, 36 - y) / 5) if clamped else 1
    for k, strain in enumerate((0.1, 0.2)):
        moves = strain * np.c_[-0.45 * (x - 9) * freedom, y]
        (tmp_path / f"f{k}.csv").write_text(table("x,y,u,v", np.c_[points, moves]))
    assert read(tmp_path, "outline = [[0, 0], [18, 0], [18, 36], [0, 36]]").drawing.clamped is clamped


STRIP = [(101, 150), (121, 150), (121, 180), (101, 180)]
"""Around the 18 × 24 mm of `write_plain`."""


def rectangle(space, x, y, width, height, **attributes):
    corners = [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]
    space.add_lwpolyline(corners, close=True, dxfattribs=attributes)


def edges(space, corners):
    for start, end in zip(corners, [*corners[1:], corners[0]], strict=True):
        space.add_line(start, end)


def sheet(drawing, space):
    """Two borders, a title block in the corner and a free one, and a side view."""
    rectangle(space, 0, 0, 210, 297)
    edges(space, [(10, 10), (200, 10), (200, 287), (10, 287)])
    space.add_lwpolyline([(120, 10), (120, 50), (200, 50)])
    rectangle(space, 20, 20, 40, 30)
    space.add_text("Scale 1:1", dxfattribs={"insert": (25, 30)})
    rectangle(space, 140, 150, 2, 30)


def centre_lines(drawing, space):
    space.add_line((111, 145), (111, 185))
    space.add_line((101, 178.5), (121, 178.5))
    rectangle(space, 104, 155, 10, 20, linetype="DASHED")


def dimensions(drawing, space):
    for x in (101, 121):
        space.add_line((x, 150), (x, 138))
    space.add_line((101, 140), (121, 140))
    space.add_linear_dim((90, 150), (101, 150), (101, 180), angle=90).render()


def hidden_layers(drawing, space):
    drawing.layers.add("old").freeze()
    drawing.layers.add("Outline draft").off()
    rectangle(space, 98, 148, 26, 34, layer="old")
    rectangle(space, 99, 149, 24, 32, layer="Outline draft")


def doubled_edges(drawing, space):
    rectangle(space, 101, 150, 20, 30)
    edges(space, STRIP[::-1])
    space.add_line((101, 155), (101, 170))
    space.add_circle((111, 178.5), 1)


CLUTTER = [sheet, centre_lines, dimensions, hidden_layers, doubled_edges]


def drawn_area(folder):
    write_plain(folder)
    rings = read(folder, 'outline = "part.dxf"').drawing.rings
    return shapely.Polygon(rings[0], rings[1:]).area


@pytest.mark.parametrize("clutter", [*([add] for add in CLUTTER), CLUTTER])
def test_the_specimen_is_found_among_the_other_lines_of_a_drawing(tmp_path, clutter):
    drawing = ezdxf.new(units=4, setup=["linetypes"])
    space = drawing.modelspace()
    edges(space, STRIP)
    space.add_circle((111, 178.5), 1)
    for add in clutter:
        add(drawing, space)
    drawing.saveas(tmp_path / "part.dxf")
    assert drawn_area(tmp_path) == pytest.approx(20 * 30 - np.pi, abs=0.05)


@pytest.mark.parametrize(("units", "mm"), [(9, 0.0254), (14, 100), (1, 1)])
def test_a_block_in_any_unit(tmp_path, units, mm):
    """The last drawing says inches and means mm, so that its hole is large enough for the points."""
    drawing = ezdxf.new(units=units)
    block = drawing.blocks.new("strip")
    edges(block, STRIP)
    block.add_circle((111, 178.5), 1)
    drawing.modelspace().add_blockref("strip", (3, 4), {"xscale": 1 / mm, "yscale": 1 / mm})
    drawing.saveas(tmp_path / "part.dxf")
    assert drawn_area(tmp_path) == pytest.approx(20 * 30 - np.pi, abs=0.05)


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda space: space.add_lwpolyline(STRIP), "counts as a border"),
        (lambda space: [rectangle(space, x, 100, 20, x) for x in (30, 60)], "several shapes.*OUTLINE"),
        (
            lambda space: [rectangle(space, 5 + k % 50, 5 + k // 50, 0.5, 0.5) for k in range(2100)],
            "1,000 holes",
        ),
    ],
)
def test_a_border_is_never_taken_for_the_specimen(tmp_path, add, cause):
    drawing = ezdxf.new(units=4)
    rectangle(drawing.modelspace(), 0, 0, 130, 185)
    add(drawing.modelspace())
    drawing.saveas(tmp_path / "part.dxf")
    with pytest.raises(he.InputError, match=cause):
        drawn_area(tmp_path)


def test_blocks_that_multiply_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("heteroeuclid_fem.io.dxf.MAX_CORNERS", 1000)
    drawing = ezdxf.new()
    drawing.blocks.new("0")
    for level in range(1, 12):
        block = drawing.blocks.new(str(level))
        for _ in range(10):
            block.add_blockref(str(level - 1), (0, 0))
    drawing.modelspace().add_blockref("11", (0, 0))
    drawing.saveas(tmp_path / "part.dxf")
    with pytest.raises(he.InputError, match="more than 1,000 corners"):
        drawn_area(tmp_path)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("outline = [[0, 0], [30, 30], [30, 0], [0, 30]]", "crosses itself"),
        ("outline = [[0, 0], [5, 0], [5, 5], [0, 5]]", "must hold the points"),
        ("outline = [[-20, 0], [45, 0], [11, 90]]", "no straight high end"),
        ("holes = [[[0, 0], [1, 0], [1, 1]]]", "need the key 'outline'"),
        pytest.param(
            f"holes = {[[[0, 0], [1, 0], [1, 1]]] * 1001}", "1,001 holes, and the limit", id="holes"
        ),
        ('outline = "missing.dxf"', "missing.dxf: no such file"),
    ],
)
def test_a_bad_outline_is_refused(tmp_path, keys, cause):
    write_plain(tmp_path)
    with pytest.raises(he.InputError, match=cause):
        read(tmp_path, keys)


def test_a_case_that_is_a_thread_is_refused():
    case = {"geometry": {"size": [20, 4e7]}, "material": {"a": {"C10": 1, "V2": 1}}}
    with pytest.raises(he.InputError, match="at most 1,000 times"):
        he.read_case(case | {"load": {"axis": "x", "stretch": 1.1}})
