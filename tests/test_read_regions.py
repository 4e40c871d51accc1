"""Tables of known regions, in any unit."""

import numpy as np
import pytest
from exported import grid, pulled, read, table, write_frames

from heteroeuclid_fem.preparation.given_regions import given_regions
from heteroeuclid_fem.support.errors import InputError

ROWS = grid(37, 49, 0.5)
SCALE = "mm_per_pixel = 0.05"


def labels(folder, header, rows, keys="", places=ROWS):
    """The second material lies above y = 20 mm. Gives the labels that are found, and the true ones."""
    write_frames(folder, "x [mm],y [mm],u,v", lambda s: np.c_[grid(), pulled(grid(), s)[:, :2]])
    experiment = read(folder, keys)
    (folder / "regions.txt").write_text(table(header, np.c_[rows, places[:, 1] > 20]))
    return given_regions(folder / "regions.txt", experiment, experiment), experiment.mesh.centroids[:, 1] > 20


@pytest.mark.parametrize(
    ("header", "rows", "keys"),
    [
        ("x [cm],y [cm],material", ROWS / 10, ""),
        ("X_in,Y,Region", ROWS / 25.4, ""),
        ("x (px),y (px),label", ROWS * 20, SCALE),
        ("x (px),y (px),label", ROWS * 7, ""),
        ("x,y,material", ROWS, SCALE),
        ("x,y,material", ROWS * 20, SCALE),
        ("x,y,z,material", np.c_[ROWS, np.full(len(ROWS), 40)], ""),
    ],
)
def test_units(tmp_path, header, rows, keys):
    np.testing.assert_array_equal(*labels(tmp_path, header, rows, keys))


def test_one_row_for_each_region_is_enough(tmp_path):
    seeds = np.array([[11, 12.0], [11, 28]])
    np.testing.assert_array_equal(*labels(tmp_path, "x,y,material", seeds, places=seeds))


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("x,y,material", ROWS / 10, r"states no unit.*x \[cm\]"),
        ("x,y,material", ROWS * 3 - ROWS[0] * 2, "states no unit"),
        ("x [px],y [px],material", ROWS * [30, 20], "needs the key mm_per_pixel"),
        ("x [mm],y [mm],material", ROWS + np.array([6, 0]), "does not cover the specimen"),
        ("x [kg],y [kg],material", ROWS, "no unit of length"),
    ],
)
def test_a_table_that_does_not_fit_the_specimen_is_refused(tmp_path, header, rows, cause):
    with pytest.raises(InputError, match=rf"regions\.txt: .*{cause}"):
        labels(tmp_path, header, rows)
