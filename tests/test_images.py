"""From a camera's own images: the correlation, the specimen in them, and the commands."""

import json
import re
import shutil

import cv2
import numpy as np
import pytest
import shapely
from fired import fired
from PIL import Image
from scipy import ndimage

import heteroeuclid_fem as he
from heteroeuclid_fem.images import correlation, kept
from heteroeuclid_fem.images.film import Film
from heteroeuclid_fem.io.image_files import times_of
from heteroeuclid_fem.io.mask import outline_of
from heteroeuclid_fem.preparation.points.rakes import rake_bands
from heteroeuclid_fem.support.progress import silent

SHAPE, LEFT, RIGHT, TOP, BOTTOM = (300, 720), 20, 240, 50, 250
HEAD = 'images = "*.png"\nthickness = 1\nmm_per_pixel = 0.1\n'


@pytest.fixture(scope="module", autouse=True)
def private_cache(tmp_path_factory):
    """For the correlations alone, so that compiled forms are still shared."""
    folder, entries = tmp_path_factory.mktemp("correlations"), set()

    def cached(name, build, load):
        if name in entries:
            return load(folder / name)
        (folder / name).mkdir(exist_ok=True)
        found = build(folder / name)
        entries.add(name)
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept, "cached", cached)
        yield


def speckles(seed, dark=30, light=225):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), 1.7)
    return ndimage.gaussian_filter(np.where(noise > 0, light, dark).astype(float), 0.9)


def strip(stretch, background=15.0, paint=None, crack=0.0):
    """An evenly stretched strip, drawn with none of the package's code. A crack opens from its top edge."""
    y, x = np.indices(SHAPE).astype(float)
    Y, X = 150 + (y - 150) * stretch**0.5, LEFT + (x - LEFT) / stretch
    opening = crack * np.clip(1 - (Y - TOP) / 90, 0, None) ** 0.5
    shift = opening * np.clip(1 - np.abs(X - 130) / 100, 0, None)
    inside = (X >= LEFT) & (X < RIGHT) & (Y >= TOP - 0.5) & (Y < BOTTOM - 0.5) & (np.abs(X - 130) >= shift)
    paint = speckles(0) if paint is None else paint
    greys = ndimage.map_coordinates(paint, [Y, X - np.sign(X - 130) * shift], order=3)
    image = np.where(inside, greys, background) + np.random.default_rng(int(100 * stretch)).normal(
        0, 1, SHAPE
    )
    return image.round().clip(0, 255).astype(np.uint8)


def force(stretch):
    """Of μ = 0.5 on the strip's 20 mm²."""
    return 10 * (stretch - stretch**-2)


def saved(folder, images, name="{:02}.png"):
    folder.mkdir(exist_ok=True)
    for number, image in enumerate(images):
        Image.fromarray(image).save(folder / name.format(number))
    return [folder / name.format(number) for number in range(len(images))]


def described(folder, stretches, head=HEAD):
    (folder / "experiment.toml").write_text(
        f'{head}[[load]]\naxis = "x"\nforce = {list(map(force, stretches))}\n'
    )
    return folder


def correlated(files):
    film = Film(files, "film")
    return correlation.correlate(film, 0, range(1, film.count), None, silent)


def errors(found, row, stretch):
    true = (found.points - [LEFT, 150]) * [stretch - 1, stretch**-0.5 - 1]
    return found.values[row, :, :2] - true


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder, stretches = tmp_path_factory.mktemp("plain"), [1, 1.1, 1.2, 1.3]
    saved(folder, list(map(strip, stretches)))
    return described(folder, stretches[1:])


def test_a_stretch_of_three_is_followed_in_fading_light_with_no_drift(tmp_path):
    stretches, wall = np.linspace(1, 3, 9), speckles(1, 70, 150)
    images = [(strip(stretch, wall) * (1.15 - 0.15 * stretch)).astype(np.uint8) for stretch in stretches]
    found = correlated(saved(tmp_path, images))
    last = errors(found, -1, 3.0)
    assert np.isfinite(last).mean() > 0.97 and np.sqrt(np.nanmean(last**2)) < 0.07
    assert np.abs(np.nanmean(last, axis=0)).max() < 0.02
    assert 0.5 < np.nanstd(last / found.values[-1, :, 2:4]) < 2


@pytest.mark.parametrize(
    "background, paint",
    [(15.0, (30, 225)), (240.0, (20, 110)), (225.0, (30, 225)), (speckles(1, 70, 150), (30, 225))],
    ids=["light on dark", "dark on light", "light on light", "on a pattern"],
)
def test_the_edges_are_found_before_any_background(tmp_path, background, paint):
    images = [strip(stretch, background, speckles(0, *paint)) for stretch in (1, 1.06, 1.12)]
    assert correlated(saved(tmp_path, images)).mask[:, 60:200].sum(axis=0).mean() == pytest.approx(
        200, abs=2.5
    )


def test_a_bare_patch_and_glare_are_no_holes_and_only_their_points_are_lost(tmp_path):
    paint = speckles(0)
    paint[120:170, 100:150] = 15
    images = [strip(stretch, paint=paint) for stretch in (1, 1.12, 1.2)]
    images[2][80:120, 190:230] = 255
    found = correlated(saved(tmp_path, images))
    assert not outline_of(found.mask).interiors and (found.fates == correlation.FOLLOWED).all()
    lost = np.isnan(found.values[:, :, 0])
    assert 10 < (lost[1] & ~lost[0]).sum() < 100 and np.nanmax(np.abs(errors(found, 1, 1.2))) < 0.6


def test_a_closed_slit_is_a_part_of_the_outline(tmp_path):
    found = correlated(saved(tmp_path, [strip(1 + k / 20, crack=5.0 * k) for k in range(4)]))
    outline = outline_of(found.mask)
    assert not outline.contains(shapely.LineString([(110, 90), (150, 90)]))
    assert outline.contains(shapely.LineString([(110, 170), (150, 170)]))
    assert outline.intersection(shapely.LineString([(100, 90), (160, 90)])).length > 50


def test_corrupt_blurred_and_torn_images_are_left_out_and_named(tmp_path):
    stretches = [1, 1.06, 1.12, 1.15, 1.18, 1.21, 1.24, 1.27, 1.3]
    images = [strip(stretch, crack=200 * max(stretch - 1.24, 0)) for stretch in stretches]
    images[4] = ndimage.uniform_filter1d(images[4], 41, axis=1)
    files = saved(tmp_path, images)
    files[3].write_bytes(files[3].read_bytes()[:9000])
    experiment = he.read_input(described(tmp_path, stretches))
    assert [frame.name for frame in experiment.frames] == ["01", "02", "05", "06"]
    said = [fired(experiment, code).partition(": ")[2] for code in ("corrupt-image", "lost-image", "torn")]
    assert said == ["03.", "04.", "07, 08."]


def test_a_specimen_with_no_pattern_is_refused_with_advice(tmp_path):
    saved(tmp_path, [strip(stretch, paint=np.full(SHAPE, 140.0)) for stretch in (1, 1.1, 1.2)])
    with pytest.raises(he.InputError, match=r"pattern.*Spray or stamp"):
        he.read_input(described(tmp_path, [1.1, 1.2]))


def test_a_strip_gives_its_modulus_and_is_not_correlated_twice(plain, monkeypatch):
    experiment = he.read_input(plain)
    monkeypatch.delattr(kept, "correlate")
    result = he.identify(plain)
    assert result.verdict == "ok" and result.noise.window == experiment.window
    assert [m.shear_modulus.mean for m in result.materials] == pytest.approx([0.5], rel=0.015)


def test_correlates_tables_give_the_same_experiment(plain, tmp_path, command):
    command("correlate", plain, "--out", tmp_path / "tables")
    first, second = he.read_input(plain), he.read_input(tmp_path / "tables")
    assert second.frames[-1].displacement == pytest.approx(
        first.frames[-1].displacement, abs=1e-5, nan_ok=True
    )
    assert second.window == pytest.approx(first.window, rel=1e-4) and second.noise and second.outline
    shutil.copytree(plain, tmp_path / "bare", ignore=shutil.ignore_patterns("*.toml"))
    command("correlate", tmp_path / "bare", "--out", tmp_path / "pixels")
    assert (tmp_path / "pixels/03.csv").read_text() == (tmp_path / "tables/03.csv").read_text()
    assert "holds the input" in command("correlate", plain, "--out", plain, status=2).stderr


def test_the_users_mask_takes_the_place_of_the_outline(plain, tmp_path):
    shutil.copytree(plain, tmp_path, dirs_exist_ok=True)
    mask = np.zeros(SHAPE, np.uint8)
    mask[80:230, LEFT:RIGHT] = 255
    Image.fromarray(mask).save(tmp_path / "mask.png")
    experiment = he.read_input(described(tmp_path, [1.1, 1.2, 1.3], HEAD + 'mask = "mask.png"\n'))
    assert np.ptp(experiment.outline[0][:, 1]) == pytest.approx(15, abs=0.02)


@pytest.mark.parametrize(
    "kind", ["deep.tif", "colour.png", "colour.bmp", "grey.jpg", "pages.tif", "film.avi"]
)
def test_each_kind_of_file_gives_the_same_greys(tmp_path, kind):
    images = [strip(1), strip(1.1)]
    if kind == "pages.tif":
        cv2.imwritemulti(str(tmp_path / kind), images)
    elif kind == "film.avi":
        video = cv2.VideoWriter(str(tmp_path / kind), cv2.VideoWriter.fourcc(*"MJPG"), 7, SHAPE[::-1], False)
        [*map(video.write, images), video.release()]
    for number, image in enumerate(images * (kind not in ("pages.tif", "film.avi"))):
        # Twelve bits in sixteen, as many cameras write them.
        image = image * np.uint16(16) if kind in ("deep.tif", "colour.png") else image
        cv2.imwrite(str(tmp_path / f"{number}{kind}"), np.dstack([image] * 3) if "colour" in kind else image)
    film = Film(sorted(tmp_path.iterdir()), "film")
    for read, image in zip(film.images([1, 0]), images[::-1], strict=True):
        assert np.corrcoef(read.ravel(), image.ravel())[0, 1] > 0.995
    assert film.frame_rate == (7 if kind == "film.avi" else None)


def test_photographs_are_all_turned_as_the_first_one_says(tmp_path):
    for number, orientation in enumerate((6, 1, 3)):
        exif = Image.Exif()
        exif[0x0112] = orientation
        Image.fromarray(np.rot90(strip(1))).save(tmp_path / f"{number}.jpg", exif=exif)
    for read in Film(sorted(tmp_path.iterdir()), "film").images(range(3)):
        assert np.corrcoef(read.ravel(), strip(1).ravel())[0, 1] > 0.995


def test_two_films_of_one_specimen_are_joined(plain, tmp_path):
    saved(tmp_path, list(map(strip, stretches := [1, 1.15, 1.4])))
    result = he.identify([plain, described(tmp_path, stretches[1:])])
    assert [m.shear_modulus.mean for m in result.materials] == pytest.approx([0.5], rel=0.03)


def test_times_come_from_names_or_from_exif_data(tmp_path):
    assert times_of([tmp_path / f"a_3.000{time}.jpg" for time in ("438.870", "439.070")])[0].tolist() == [
        438.87,
        439.07,
    ]
    names = "cam_2026-03-01_14-59-59.750.png", "cam_2026-03-01_15-00-00.250.png"
    assert np.diff(times_of([tmp_path / name for name in names])[0]) == pytest.approx([0.5])
    for number, fraction in enumerate(("10", "85")):
        exif = Image.Exif()
        exif.get_ifd(0x8769).update({0x9003: "2026:03:01 12:00:07", 0x9291: fraction})
        Image.fromarray(strip(1)).save(tmp_path / f"DSC{number}.jpg", exif=exif)
    assert np.diff(times_of(sorted(tmp_path.iterdir()))[0]) == pytest.approx([0.75])
    assert times_of(saved(tmp_path / "counted", [strip(1)] * 2)) is None


def test_init_drafts_a_filmed_unloading_from_its_log(tmp_path, command):
    stretches = [1.3, 1.2, 1.1, 1.05, 1]
    saved(tmp_path, list(map(strip, stretches)), "shot_1{}.500.png")
    rows = zip([0, 10.5, 11.5, 12.5, 13.5, 14.5, 20], [1, *stretches, 1], strict=True)
    (tmp_path / "log.csv").write_text("Time (s),Force (N)\n" + "".join(f"{t},{force(s)}\n" for t, s in rows))
    assert 'reference = "shot_14.500"' in command("init", tmp_path).stdout
    draft = tmp_path / "experiment.toml"
    draft.write_text(re.sub(r"# (thickness|mm_per_pixel) =", r"\1 =", draft.read_text()))
    experiment = he.read_input(tmp_path)
    readings = [experiment.as_read(frame.forces, 0)[1] for frame in experiment.frames]
    assert readings == pytest.approx(list(map(force, stretches[-2::-1])))
    assert fired(experiment, "unloading") and experiment.photograph is not None


@pytest.mark.parametrize(
    "change, message",
    [
        ("force_frames = [1, 9]", "'force_frames' has 9, but the last image is 3"),
        ("force_frames = [1, 2]", "has 3 values for 2 images"),
        ("force_frames = [2, 1, 3]", "must rise"),
        ('reference = "07"', "'reference' is '07'"),
        ('frames = "*.csv"', "'frames' is for tables"),
        ('back_frames = "*.png"', "stereo images are not correlated"),
        ('mask = "none.png"', "none.png: cannot be read as the mask"),
    ],
)
def test_keys_that_do_not_fit_the_images_are_refused(plain, tmp_path, change, message):
    head = HEAD.replace("*.png", f"{plain}/*.png") + change + "\n"
    with pytest.raises(he.InputError, match=message):
        he.read_input(described(tmp_path, [1.1, 1.2, 1.3], head))


def test_films_past_the_limits_are_refused_from_their_headers(tmp_path, monkeypatch):
    monkeypatch.delattr(cv2, "imdecode")
    Image.new("1", (8000, 7000)).save(tmp_path / "huge.png")
    small = saved(tmp_path, [strip(1)] * 4, "pair_{0}.png")
    with pytest.raises(he.InputError, match="png: has 8,000 × 7,000 pixels, and the limit"):
        Film([*small, tmp_path / "huge.png"], "film")
    with pytest.raises(he.InputError, match="has 20,001 image"):
        Film(small[:1] * 20_001, "film")
    with pytest.raises(he.InputError, match="two cameras"):
        Film([file.rename(tmp_path / f"s-00{k // 2}_{k % 2}.png") for k, file in enumerate(small)], "film")
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile s-000_0.png\n")
    with pytest.raises(he.InputError, match="cannot be opened as a video"):
        Film([tmp_path / "list.mp4"], "film")


def test_a_simulated_sheet_on_rakes_goes_from_its_film_to_its_laws(tmp_path, command):
    loads = "".join(
        f'[[load]]\naxis = "{a}"\ngrip = "rakes"\nstretch = {s}\n' for a, s in (("x", 1.2), ("y", 1.3))
    )
    (tmp_path / "case.toml").write_text(
        'model = "plane_stress"\ncells = 4000\nsteps = 3\n[camera]\nmm_per_pixel = 0.035\nbackground = 200\n'
        '[geometry]\nsize = [14, 14]\nthickness = 0.5\n[[geometry.region]]\nmaterial = "b"\n'
        "circle = { centre = [7.5, 6], radius = 2 }\n[material.a]\nC10 = 0.05\n[material.b]\nC10 = 0.2\n"
        + loads
    )
    command("forward", tmp_path / "case.toml", "--images", "--out", tmp_path / "film")
    result = he.identify(tmp_path / "film")
    assert [m.shear_modulus.mean for m in result.materials] == pytest.approx([0.1, 0.4], rel=0.04)
    assert he.compare(result, he.read_truth(tmp_path / "film")).wrong_volume < 0.01
    fired(result, "interface-error")
    assert len(result.plot().axes[0].images) == 2
    assert he.predict(result, tmp_path / "film").force_error < 0.05


def test_the_real_strip_has_its_width_and_two_holes(outside_data, tmp_path):
    (tmp_path / "experiment.toml").write_text(
        f"images = {json.dumps(str(outside_data / 'images/tango/holes.mp4'))}\nforce_frames = [12, 24]\n"
        'thickness = 2.5\nmm_per_pixel = 0.0327\nload = { axis = "x", force = [0.932, 2.037] }\n'
    )
    outline = he.read_input(tmp_path).outline
    assert len(outline) == 3 and np.ptp(outline[0][:, 1]) == pytest.approx(24, rel=0.015)


def test_a_stray_point_at_the_edge_does_not_hide_the_tines():
    points = np.vstack([[[-1.0, 20]], np.mgrid[1:41, 0:41].reshape(2, -1).T])
    moves = 0.2 * (points.clip(6, 35) - 20) + 0.01 * points
    moves[0, 0] -= 2
    low, high = rake_bands(points, moves, 0, None)
    assert (points[low, 0].max(), points[high, 0].min()) == (8, 33)
