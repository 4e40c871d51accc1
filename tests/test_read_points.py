"""From points to a specimen: the mesh, its gaps and grips, spikes, faces, volumes and several tests."""

from dataclasses import astuple

import numpy as np
import pytest
from exported import LOAD, around_hole, assert_pulled, grid, pulled, read, table, write_frames, write_plain
from matplotlib.image import imread
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Model
from heteroeuclid_fem.preparation.arrays import from_arrays
from heteroeuclid_fem.preparation.combine import combine_tests
from heteroeuclid_fem.preparation.preview import draw_preview
from heteroeuclid_fem.preparation.reading import read_input
from heteroeuclid_fem.simulation import camera as frame_writer
from heteroeuclid_fem.support.errors import InputError

SQUARE = grid(41, 41, 1.0)
CENTRE = SQUARE.mean(axis=0)
RADII = np.linalg.norm(SQUARE - CENTRE, axis=1)


def tension(points, moves=None, **keys):
    moves = pulled(points, 0.1)[:, :2] if moves is None else moves
    return from_arrays(points, moves, {"y": [5.0]}, thickness=2.0, **keys)


def area(experiment):
    assert experiment.mesh.sizes.min() > 0
    return experiment.mesh.sizes.sum()


def grip_widths(experiment):
    """The nodal forces of a unit stress along y, summed over each grip: the width, if none is missed."""
    corners = experiment.mesh.points[experiment.mesh.cells]
    shares = (np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1))[:, :, 0] / 2
    nodal = np.bincount(experiment.mesh.cells.ravel(), shares.ravel())
    return [nodal[experiment.frames[0].codes[:, 1] == code].sum() for code in (1, 2)]


def test_a_tensile_test_holds_its_two_ends():
    experiment = tension(SQUARE)
    y, frame = experiment.mesh.points[:, 1], experiment.frames[0]
    np.testing.assert_array_equal(frame.codes[:, 1], (y == y.min()) + 2 * (y == y.max()))
    np.testing.assert_array_equal(frame.codes[:, 0], np.where(frame.codes[:, 1] > 0, UNMEASURED, FREE))
    assert (frame.forces.tolist(), area(experiment), experiment.imaged) == (
        [-5, 5],
        pytest.approx(1600),
        True,
    )


def test_biaxial_rollers_slide():
    experiment = from_arrays(SQUARE, 0.1 * SQUARE, {"x": [2], "y": [3]}, thickness=1, grip="roller")
    frame = experiment.frames[0]
    assert np.bincount(frame.codes.ravel())[1:].tolist() == [41] * 4
    assert frame.forces.tolist() == [-2, 2, -3, 3]


def test_edges_that_bend_are_not_on_the_rollers():
    moves = 0.1 * SQUARE + 0.1 * np.sin(SQUARE[:, ::-1] / 6)
    frame = from_arrays(SQUARE, moves, {"x": [2], "y": [3]}, thickness=1, grip="roller").frames[0]
    assert (frame.codes == UNMEASURED).sum() == 4 * 39


def test_compressible_2d_leaves_the_thickness_unmeasured():
    experiment = tension(SQUARE, compressible=True)
    assert experiment.model is Model.PLATE
    assert np.isnan(experiment.frames[0].displacement[:, 2]).all()


def test_arrays_with_heights_but_two_components_are_2d():
    surface = np.c_[SQUARE, 5 + 0.01 * np.sin(np.arange(len(SQUARE)))]
    experiment = tension(surface)
    assert experiment.model is Model.PLANE_STRESS
    assert_pulled(experiment, [0.1], len(SQUARE))
    with pytest.raises(InputError, match="spread along z"):
        from_arrays(BLOCK, (BLOCK * SOLID_STRAIN)[:, :2], {"y": [-9]})


def test_arrays_take_one_thickness():
    with pytest.raises(InputError, match=r"'thickness' is \[1\.0, 2\.0\]"):
        from_arrays(SQUARE, 0.1 * SQUARE, {"y": [5]}, thickness=[1, 2])


def test_width_scales_the_force_and_settles_the_section(tmp_path):
    write_plain(tmp_path)
    known = read(tmp_path, load=LOAD + "width = 20")
    assert (known.frames[1].forces[1], known.section_error) == (pytest.approx(5.5 * 18 / 20), 0)
    assert known.rim is None and astuple(read(tmp_path).rim) == pytest.approx((1.5, 18))


@pytest.mark.parametrize("seed", range(4))
def test_lost_points_stay_as_unmeasured_nodes(seed):
    kept = np.random.default_rng(seed).random(len(SQUARE)) > 0.05
    kept[[0, 5, 6, 7]] = False
    experiment = tension(SQUARE[kept])
    assert_pulled(experiment, [0.1], len(SQUARE), (~kept).sum())
    np.testing.assert_allclose(experiment.mesh.sizes, 0.5)


@pytest.mark.parametrize("radius", [1.7, 3.2, 8.2])
def test_a_gap_that_opens_is_a_hole(radius):
    points = SQUARE[radius < RADII]
    experiment = tension(points, around_hole(points, CENTRE, radius, 0.05))
    assert 0.9 * np.pi * radius**2 < 1600 - area(experiment) < np.pi * (radius + 0.5) ** 2
    assert (experiment.frames[0].codes != FREE).any(axis=1).sum() == 2 * 41
    assert np.isfinite(experiment.frames[0].displacement).all()


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("centre", [CENTRE, [SQUARE[0, 0], CENTRE[1]]])
def test_a_wide_patch_that_strains_like_its_surroundings_is_bridged(centre, jitter):
    points = SQUARE + jitter * np.random.default_rng(0).uniform(-1, 1, SQUARE.shape)
    lost = np.linalg.norm(SQUARE - centre, axis=1) < 5
    experiment = tension(points[~lost])
    assert area(experiment) == pytest.approx((40 + 2 * jitter) ** 2, rel=0.01)
    assert experiment.mesh.sizes.max() < 2.5
    assert np.isnan(experiment.frames[0].displacement[:, 0]).sum() == pytest.approx(lost.sum(), rel=0.3)
    assert area(experiment) - area(tension(points[~lost], gaps="holes")) > 0.6 * lost.sum()


def test_a_gap_too_large_to_judge_gets_no_free_edge():
    points = SQUARE[RADII > 9]
    experiment = tension(points)
    near = np.linalg.norm(experiment.mesh.points - CENTRE, axis=1) < 11
    rim = near & np.isin(np.arange(len(near)), experiment.mesh.boundary_facets)
    assert rim.any() and (experiment.frames[0].codes[rim] == UNMEASURED).all()
    assert "may be holes or lost points" in " ".join(experiment.notes)
    assert (tension(points, gaps="holes").frames[0].codes[rim] == FREE).all()
    assert area(tension(points, gaps="bridge")) == pytest.approx(1600)


def test_a_crack_is_cut_open_and_a_soft_layer_is_not():
    x, y = (SQUARE - SQUARE[0]).T

    def opened(jump):
        return np.c_[-0.02 * x, 0.05 * y + jump * np.sign(y - 20.5) * np.exp(-abs(y - 20.5) / 20)]

    crack = opened(0.8 * np.sqrt(np.clip(1 - x / 12, 0, 1)))
    assert area(tension(SQUARE, crack)) == pytest.approx(1600 - 12, abs=1.5)
    assert area(tension(SQUARE, crack, gaps="bridge")) == pytest.approx(1600)
    assert area(tension(SQUARE, opened(0.8))) == pytest.approx(1600)


def test_the_staircase_of_a_slanted_edge_is_smoothed():
    """A trapezoid, whose left edge is x = 0.3 y."""
    x, y = (SQUARE - SQUARE[0]).T
    experiment = tension(SQUARE[x >= 0.3 * y])
    x, y = (experiment.mesh.points[np.unique(experiment.mesh.boundary_facets)] - SQUARE[0]).T
    edge = (x < 20) & (y > 3) & (y < 37)
    assert np.abs(x - 0.3 * y)[edge].max() < 0.25
    assert area(experiment) == pytest.approx(1600 - 240, rel=0.002)
    assert_pulled(experiment, [0.1], len(experiment.mesh.points), tolerance=5e-3)


def test_the_arms_of_a_cruciform_are_its_grips():
    offsets = SQUARE - CENTRE
    offsets = offsets[np.abs(offsets).min(axis=1) <= 6]
    moves = np.sign(offsets) * np.clip(np.abs(offsets) - 3, 0, None) * 0.2 + 0.02 * offsets
    experiment = from_arrays(offsets, moves, {"x": [2], "y": [3]}, thickness=1)
    points, codes = experiment.mesh.points, experiment.frames[0].codes
    assert area(experiment) == pytest.approx(2 * 12 * 40 - 12 * 12, rel=0.03)
    np.testing.assert_array_equal(codes[:, 0] > 0, np.abs(points[:, 0]) == 20)
    np.testing.assert_array_equal(codes[:, 1] > 0, np.abs(points[:, 1]) == 20)
    assert (codes[np.abs(points).max(axis=1) < 20] == FREE).all()


def test_notches_are_kept_and_islands_dropped():
    notched = SQUARE[np.linalg.norm(SQUARE - [SQUARE[0, 0], CENTRE[1]], axis=1) > 7.2]
    points = np.vstack([notched, np.add(grid(3, 3, 1.0), [48, 0]), [[1e5, 0]]])
    experiment = tension(points, around_hole(points, [SQUARE[0, 0], CENTRE[1]], 7.2, 0.05))
    assert 1600 - area(experiment) == pytest.approx(np.pi * 7.5**2 / 2, rel=0.08)
    assert area(tension(notched, gaps="convex")) == pytest.approx(1600)


@pytest.mark.parametrize("seed", range(4))
def test_scattered_points_with_a_hole(seed):
    points = np.random.default_rng(seed).uniform(SQUARE[0], SQUARE[-1], (3000, 2))
    points = points[np.linalg.norm(points - CENTRE, axis=1) > 8]
    experiment = tension(points, around_hole(points, CENTRE, 8, 0.05))
    mesh = experiment.mesh
    assert area(experiment) == pytest.approx(1600 - 64 * np.pi, rel=0.06)
    assert len(mesh.points) - (3 * len(mesh.cells) + len(mesh.boundary_facets)) / 2 + len(mesh.cells) == 0
    assert np.bincount(mesh.boundary_facets.ravel()).max() == 2
    assert grip_widths(experiment) == pytest.approx([-39.5, 39.5], abs=1.5)
    error = experiment.frames[0].displacement - around_hole(mesh.points, CENTRE, 8, 0.05)
    assert np.isnan(error).mean() < 0.01
    assert np.nanmax(np.abs(error)) < 0.05


def test_ragged_sloping_and_bitten_ends_carry_the_whole_force():
    x, y = (SQUARE - SQUARE[0]).T
    bite = (abs(x - 20) < 5) & (y > 32)
    experiment = tension(SQUARE[(y > 0.15 * x + np.sin(2 * x)) & ~bite])
    assert grip_widths(experiment) == pytest.approx([-40, 40])


def test_a_specimen_seen_askew_is_loaded_along_its_edges():
    turn = Rotation.from_euler("z", 6, degrees=True).as_matrix()[:2, :2]
    experiment = tension(SQUARE @ turn.T, SQUARE * [-0.04, 0.1] @ turn.T)
    np.testing.assert_allclose(np.ptp(experiment.mesh.points, axis=0), 40)
    np.testing.assert_allclose(experiment.placement.apply(experiment.mesh.points)[:, :2], SQUARE @ turn.T)
    np.testing.assert_allclose(experiment.frames[0].displacement, SQUARE * [-0.04, 0.1], atol=1e-9)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_spikes_are_found_and_kinks_are_not(noise):
    """The field has a soft band, a stiff square, and a grip that stands still."""
    x, y = (SQUARE - SQUARE[0]).T
    square = np.clip(6 - np.maximum(abs(x - 10), abs(y - 28)), 0, 2) / 2
    moves = np.c_[-0.001 * x * y, 0.1 * y + 0.9 * np.clip(y - 12.3, 0, 2) - 0.1 * (y - 28) * square]
    moves += np.random.default_rng(0).normal(0, noise, moves.shape)
    assert np.isfinite(tension(SQUARE, moves).frames[0].displacement).all()
    patch = np.flatnonzero((abs(x - 30) < 2) & (abs(y - 30) < 2))
    moves[[200, 201, 900, 1680]] += [[0.5, 0], [-1, 2], [0, -0.4], [1, 1]]
    moves[patch], moves[300] = 0, 1e30
    experiment = tension(SQUARE, moves)
    lost = experiment.mesh.points[np.isnan(experiment.frames[0].displacement[:, 0])]
    assert sorted(lost.round(6).tolist()) == sorted(SQUARE[[200, 201, 300, 900, 1680, *patch]].tolist())
    assert "Unflagged spikes and zeros are left out: 14." in experiment.notes


def test_a_dense_export_is_averaged():
    points = grid(161, 161, 0.25)
    points = points[np.linalg.norm(points - CENTRE, axis=1) > 8]
    noise = np.random.default_rng(0).normal(0, 0.01, points.shape)
    experiment = tension(points, around_hole(points, CENTRE, 8, 0.05) + noise, max_points=1500)
    error = experiment.frames[0].displacement - around_hole(experiment.mesh.points, CENTRE, 8, 0.05)
    assert 1200 < len(error) <= 1500
    assert error.std() < 0.004
    assert area(experiment) == pytest.approx(1600 - 64 * np.pi, rel=0.01)


LIFT, CAMERA = np.array([0, 0, 3]), np.array([5, 6, 300])


def thinning_plate(points, side):
    """A face's displacement, where the right half of an incompressible plate 2 mm thick stretches more."""
    stretch = 1.15 + 0.1 * np.tanh((points[:, 0] - CENTRE[0]) / 3)
    along = 0.15 * points[:, 0] + 0.3 * np.log(np.cosh((points[:, 0] - CENTRE[0]) / 3))
    return np.c_[along, 0.1 * points[:, 1], side * (1 / (1.1 * stretch) - 1)]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("mounting", [[0, 0, 0], [0.2, -0.3, 0], [0.1, np.pi / 2, 0]])
def test_one_face_is_levelled_and_points_outwards(side, mounting):
    mount, drift = Rotation.from_euler("xyz", mounting), Rotation.from_rotvec([0.05, -0.03, 0])
    face = np.c_[SQUARE, np.full(len(SQUARE), side)]
    moved = drift.apply(face + thinning_plate(SQUARE, side)) + LIFT
    experiment = tension(mount.apply(face) + CAMERA, mount.apply(moved - face))
    middle = mount.inv().apply(experiment.placement.apply(experiment.mesh.points) - CAMERA)
    np.testing.assert_allclose(middle, face * [1, 1, 0], atol=1e-6)
    np.testing.assert_allclose(
        experiment.frames[0].displacement[:, 2], thinning_plate(SQUARE, 1)[:, 2], atol=3e-3
    )


def test_both_faces_give_the_thickness_itself(tmp_path):
    drift = Rotation.from_rotvec([0.05, -0.03, 0])
    for name, side, points in (("f1", 1, SQUARE), ("back", -1, grid(52, 52, 0.8) - 0.4)):
        face = np.c_[points, np.full(len(points), side)]
        moves = drift.apply(face + thinning_plate(points, side * 0.5)) + LIFT - face
        (tmp_path / f"{name}.csv").write_text(table("x,y,z,u,v,w", np.c_[face, moves]))
    experiment = read(tmp_path, 'back_frames = "back.csv"', LOAD.replace("3.0, ", ""))
    assert (experiment.faces, experiment.placement.origin[2]) == (2, pytest.approx(0, abs=1e-9))
    error = experiment.frames[0].displacement - thinning_plate(experiment.mesh.points, 0.5)
    assert np.abs(error[:, 2]).max() < 1e-3
    assert error[:, :2].std(axis=0).max() < 2e-3
    with pytest.raises(InputError, match="not two parallel faces"):
        read(tmp_path, 'back_frames = "f1.csv"', LOAD.replace("3.0, ", ""))


BLOCK = np.indices((7, 6, 9)).reshape(3, -1).T * 2.0
SOLID_STRAIN = np.array([-0.03, -0.03, 0.1])


def test_a_voxel_grid_with_lost_points():
    kept = ~np.isin(np.arange(len(BLOCK)), [0, 100, 200])
    experiment = from_arrays(BLOCK[kept], (BLOCK * SOLID_STRAIN + 1)[kept], {"z": [9]})
    z, frame = experiment.mesh.points[:, 2].round(6), experiment.frames[0]
    assert (experiment.model, area(experiment)) == (Model.SOLID, pytest.approx(12 * 10 * 16))
    assert np.isnan(frame.displacement[:, 0]).sum() == 3
    np.testing.assert_array_equal(frame.codes[:, 2], (z == 0) + 2 * (z == 16))


def test_a_scattered_volume():
    points = np.random.default_rng(0).uniform(0, 10, (3000, 3))
    experiment = from_arrays(points, points * SOLID_STRAIN, {"z": [9]})
    assert area(experiment) == pytest.approx(1000, rel=0.05)
    error = experiment.frames[0].displacement - experiment.mesh.points * SOLID_STRAIN
    assert np.nanmax(np.abs(error)) < 1e-6


def test_tetrahedra_from_files_with_no_header(tmp_path):
    points = BLOCK + np.random.default_rng(0).uniform(-0.2, 0.2, BLOCK.shape)
    (tmp_path / "nodes.csv").write_text(table("", points / 0.03))
    (tmp_path / "cells.csv").write_text(table("", Delaunay(points).simplices))
    write_frames(tmp_path, "", lambda s: np.c_[10 * s * points * SOLID_STRAIN / 0.03, points[:, :2]])
    keys = 'mm_per_pixel = 0.03\nmesh = { nodes = "nodes.csv", cells = "cells.csv" }'
    experiment = read(tmp_path, keys, LOAD.replace('"y"', '"z"') + "grip_depth = 0.5", '"*.csv"')
    np.testing.assert_allclose(experiment.frames[1].displacement, 2 * points * SOLID_STRAIN, atol=1e-7)
    assert (BLOCK[experiment.frames[1].codes[:, 2] == 2, 2] == 16).all()


def test_a_meshs_displacements_have_the_unit_of_its_nodes_and_may_be_increments(tmp_path):
    points = BLOCK + np.random.default_rng(0).uniform(-0.2, 0.2, BLOCK.shape)
    (tmp_path / "nodes.csv").write_text(table("x [um],y [um],z [um]", 1e3 * points))
    (tmp_path / "cells.csv").write_text(table("", Delaunay(points).simplices))
    write_frames(tmp_path, "u,v,w", lambda _: 1e3 * points * SOLID_STRAIN)
    keys = 'measured_from = "previous"\nmesh = { nodes = "nodes.csv", cells = "cells.csv" }'
    experiment = read(tmp_path, keys, LOAD.replace('"y"', '"z"') + "grip_depth = 0.5")
    np.testing.assert_allclose(experiment.frames[1].displacement, 2 * points * SOLID_STRAIN, atol=1e-7)


def test_tests_with_different_points_share_one_mesh():
    """The second test sees the specimen further to the right, and pulls it along x."""
    wider = np.add(grid(37, 33, 1.25), [3, 0])
    second = from_arrays(wider, wider * [0.2, -0.1], {"x": [7]}, thickness=2.0)
    both = combine_tests([tension(SQUARE), second])
    points, (_, frame) = both.mesh.points, both.frames
    assert (area(both), frame.test, frame.forces.tolist()) == (pytest.approx(48 * 40), 1, [-7, 7])
    assert np.nanmax(np.abs(frame.displacement - points * [0.2, -0.1])) < 1e-6
    unseen = np.isnan(frame.displacement[:, 0])
    assert unseen.any() and (frame.codes[unseen, 0] == 1).all()
    assert (frame.codes[points[:, 0] == points[:, 0].max(), 0] == 2).all()


def test_a_test_that_was_mounted_turned(tmp_path):
    write_plain(tmp_path, grid(13, 13))
    load = LOAD.replace("[[load]]", "[[test.load]]")
    experiment = read(tmp_path, load=f"[[test]]\n{load}[[test]]\nturn = 90\n{load}")
    assert [frame.name for frame in experiment.frames][1:3] == ["test 1: f2", "test 2: f1"]
    upright, turned = (experiment.frames[k].displacement.reshape(13, 13, 2) for k in (1, 3))
    np.testing.assert_allclose(turned, np.rot90(upright, -1)[:, :, ::-1] * [-1, 1], atol=1e-6)
    assert (experiment.frames[3].codes[12::13, 0] == 2).all()


@pytest.mark.parametrize("stereo", [True, False])
def test_written_frames_read_back_with_their_hole(tmp_path, stereo):
    points = SQUARE[RADII > 6]
    plate = tension(points, np.c_[around_hole(points, CENTRE, 6, 0.05), np.full(len(points), -0.02)])
    again = read_input(
        frame_writer.write_frames(plate, tmp_path, grid=60, noise=0.004, lost=0.02, stereo=stereo)
    )
    error = again.frames[0].displacement[:, :2] - around_hole(again.mesh.points, CENTRE, 6, 0.05)
    assert np.nanstd(error) == pytest.approx(0.004, rel=0.15)
    assert np.isnan(error).mean() == pytest.approx(0.02, abs=0.008)
    assert area(again) == pytest.approx(area(plate), rel=0.01)
    assert (again.model, again.frames[0].forces.tolist()) == (Model.PLATE, [-5, 5])
    assert np.isnan(again.frames[0].displacement[:, 2]).all() != stereo


def test_frames_are_not_written_with_an_endless_drift(tmp_path):
    with pytest.raises(InputError, match="must be finite"):
        frame_writer.write_frames(tension(SQUARE), tmp_path, drift=np.inf)


def test_the_preview_draws_both_grips_and_keeps_names_as_text(tmp_path):
    write_plain(tmp_path)
    (tmp_path / "f2.csv").rename(tmp_path / "f2 $^{$.csv")
    draw_preview(read(tmp_path), tmp_path / "check.png")
    pixels = (255 * imread(tmp_path / "check.png")[:, :, :3]).round()
    low, high = (np.argwhere((pixels == colour).all(axis=2)) for colour in ([0, 114, 178], [86, 180, 233]))
    assert np.median(low[:, 0]) > np.median(high[:, 0]) + 200


def test_real_stereo_frames(outside_data):
    experiment = read_input(outside_data / "calculix" / "cross_dic")
    assert (len(experiment.mesh.points), area(experiment)) == (81 * 81, pytest.approx(2500))
    assert [np.isnan(frame.displacement[:, 0]).sum() for frame in experiment.frames] == [66, 76, 53]
    centre = np.linalg.norm(experiment.mesh.points - 25, axis=1) < 3
    w = experiment.frames[-1].displacement[:, 2]
    assert np.nanmean(w[centre]) > np.nanmean(w) + 0.03  # The stiff cross thins less.
