"""Correlate a film with pyvale, and filter the displacements as a vendor's program may."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.films.designs import Camera


def correlate(
    images: list[np.ndarray], specimen: np.ndarray, camera: Camera, threads: int = 1
) -> list[np.ndarray]:
    """For each image after the first, rows of x, y, u and v in pixels, without the failed subsets."""
    from pyvale import dic  # slow to import, and not needed once the films are kept

    depth = ndimage.distance_transform_edt(specimen)
    row, column = np.unravel_index(depth.argmax(), depth.shape)
    with TemporaryDirectory() as name:
        folder = Path(name)
        paths = [folder / f"image_{k:03}.tiff" for k in range(len(images))]
        for image, path in zip(images, paths, strict=True):
            Image.fromarray(image).save(path)
        dic.calculate_2d(
            paths[0],
            paths[1:],
            specimen,
            [int(column), int(row)],
            subset_size=camera.subset,
            subset_step=camera.step,
            max_displacement=128,
            incremental_update="IMAGE",
            num_threads=threads,
            output_basepath=folder,
            output_prefix="dic_",
            print_level=0,
        )
        tables = [np.genfromtxt(path, delimiter=",", skip_header=1) for path in sorted(folder.glob("dic_*"))]
    return [table[(table[:, 5] == 1) & np.isfinite(table[:, 2]), :4] for table in tables]


def smoothed(table: np.ndarray, steps: float, edges: str = "mean") -> np.ndarray:
    """With u and v filtered by a Gaussian whose sd is so many steps of the grid.

    At the `edges` of the data, programs take the `mean` of the points that are there, repeat the `nearest`
    one, or filter only what a `plane` through all points leaves.
    """
    offsets = table[:, :2] - table[:, :2].min(axis=0)
    sites = tuple(np.round(offsets / np.diff(np.unique(offsets[:, 0])).min()).astype(int).T)
    basis = np.column_stack([np.ones(len(table)), offsets])
    trend = basis @ np.linalg.lstsq(basis, table[:, 2:4])[0] * (edges == "plane")
    grid = np.zeros((3, *(np.max(sites, axis=1) + 1)))
    grid[(slice(None), *sites)] = np.column_stack([table[:, 2:4] - trend, np.ones(len(table))]).T
    mode = "nearest" if edges == "nearest" else "constant"
    u, v, weight = (ndimage.gaussian_filter(layer, steps, mode=mode)[sites] for layer in grid)
    return np.column_stack([table[:, :2], np.column_stack([u, v]) / weight[:, None] + trend])
