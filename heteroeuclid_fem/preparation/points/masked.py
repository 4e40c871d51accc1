"""A field of view whose specimen's outline is known from a picture, so that no gap has to be guessed at."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import Cloud, cell_slopes, largest_frame, largest_strain, spacing
from heteroeuclid_fem.experiment.experiment import Model, Placement
from heteroeuclid_fem.experiment.findings import Finding, Remarks, doubt
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import upright
from heteroeuclid_fem.io.mask import outline_of
from heteroeuclid_fem.io.settings import Load, Settings
from heteroeuclid_fem.preparation.outline import largest_part, straightened, widths_of
from heteroeuclid_fem.preparation.points.grips import find_ends
from heteroeuclid_fem.preparation.points.specimen import FieldOfView, along_edges, cropped
from heteroeuclid_fem.preparation.points.triangles import Meshed, delaunay_mesh, largest_piece
from heteroeuclid_fem.support.arrays import Bools
from heteroeuclid_fem.support.errors import InputError

_BESIDE_JAW = 1.5
"""So many distances between points from its end, a window may still hold a part of a jaw, or its shadow."""
_LONGEST_EDGE = 3.0
"""Of a cell, in the same distances."""
_TINE = 0.05
"""No tine is as wide as twice this share of the specimen."""
_ON_BORDER = 0.1
"""The share of the outline that may run along the image's border, as it does where an end is out of view."""
_END, _FULL = 0.2, 0.7
"""As shares: of the length that an end is compared with, and of the width there."""
_RIGID = 0.25
"""As a share of the usual strain."""
_SAME_WIDTH = 0.03


def specimen_in_mask(
    cloud: Cloud, mask: Bools, settings: Settings, source: str, notes: Remarks
) -> FieldOfView | None:
    """None where its free edges are not in the picture."""
    if settings.thickness is None or settings.mm_per_pixel is None:
        raise InputError(f"{source}: needs the keys 'thickness' and 'mm_per_pixel', both in mm")
    if np.ptp(cloud.points[:, 2]) or np.nan_to_num(cloud.displacement[:, :, 2]).any():
        raise InputError(f"{source}: 'mask' is for one camera, but the points have three coordinates")
    scale, cloud = settings.mm_per_pixel, cropped(cloud, settings.crop, source, notes)
    outline = shapely.transform(outline_of(mask), lambda pixels: scale * pixels)
    if any(load.grip == "rakes" for load in settings.load):
        outline = without_tines(outline)
    cloud = Cloud(cloud.points[:, :2], cloud.displacement * [1, 1, np.nan])
    model = Model.PLATE if settings.compressible else Model.PLANE_STRESS
    meshed = _meshed(cloud, outline, source)
    view = along_edges(FieldOfView(meshed, model, Placement(y_down=True), settings.thickness), notes)
    frame = shapely.box(0, 0, *(scale * (np.array(mask.shape[::-1]) - 1))).exterior
    outline, frame = (shapely.transform(shape, view.placement.in_mesh) for shape in (outline, frame))
    outline = _between_grips(view, straightened(outline, view.meshed.mesh.spacing), settings.load)
    if (
        outline.exterior.intersection(frame.buffer(view.meshed.mesh.spacing)).length
        > _ON_BORDER * outline.length
    ):
        text = (
            "The specimen's edges are not all in view, so the part that is seen may carry only some of the "
            'force. Give its `width`, and sides = "cut".'
        )
        notes.append(doubt("edge-unseen", text))
        return None
    meshed = _meshed(Cloud(view.meshed.mesh.points, view.meshed.displacement), outline, source)
    notes += _summary(view, outline, settings.load)
    return replace(view, meshed=meshed, outline=outline)


def _meshed(cloud: Cloud, outline: shapely.Polygon, source: str) -> Meshed:
    """On the points within it. Lost points are bridged, unless they lie at its edge."""
    cloud = cloud.keep(shapely.contains_xy(outline, *cloud.points.T) & cloud.seen.any(axis=0))
    if len(cloud.points) < 16 or np.linalg.matrix_rank(cloud.points - cloud.points[0], rtol=1e-6) < 2:
        raise InputError(
            f"{source}: only {len(cloud.points)} of the points lie on the specimen's mask between its grips, "
            "and they cover no area. Check mask, and each load's grip"
        )
    hull, step = upright(delaunay_mesh(cloud.points)), spacing(KDTree(cloud.points))
    corners = hull.points[hull.cells]
    is_short = (
        np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) < _LONGEST_EDGE * step
    )
    shapes, deep = shapely.polygons(corners), outline.buffer(-2 * step)
    shapely.prepare([outline, deep])
    kept = (shapely.contains(outline, shapes) & is_short) | shapely.contains(deep, shapes)
    mesh, used = largest_piece(hull.points, hull.cells[kept & (hull.sizes > 0.01 * step**2)])
    return Meshed(mesh, cloud.displacement[:, used], np.zeros(len(used), dtype=bool))


def without_tines(outline: shapely.Polygon) -> shapely.Polygon:
    """They stick out of it, or hide its edge."""
    width = _TINE * outline.area**0.5
    body = largest_part(shapely.Polygon(outline.exterior).buffer(-2 * width)).buffer(2 * width).convex_hull
    return largest_part(
        body.difference(shapely.union_all([shapely.Polygon(hole) for hole in outline.interiors]))
    )


def _between_grips(view: FieldOfView, outline: shapely.Polygon, loads: Sequence[Load]) -> shapely.Polygon:
    """Cut straight across at each end, where all of the section is still seen under the largest load.

    Rollers on two axes hold its true edges, and each carries a part of the other's load.
    """
    mesh = _between_jaws(view, loads)
    if len(loads) == 1 and loads[0].axis != "z":
        mesh = _of_full_width(mesh, view.mesh_axis(loads[0].axis))
    inner = np.reshape(outline.bounds, (2, 2))
    outer, sliding = inner.copy(), len(loads) > 1 and all(load.grip == "roller" for load in loads)
    edge = shapely.get_coordinates(outline.exterior.segmentize(mesh.spacing))
    for load in (load for load in loads if load.grip != "rakes" and load.axis != "z"):
        axis = view.mesh_axis(load.axis)
        low, high = (mesh.points[end, axis] for end in find_ends(mesh, axis))
        inner[:, axis] = low.max() + _BESIDE_JAW * mesh.spacing, high.min() - _BESIDE_JAW * mesh.spacing
        along = edge[:, axis]
        outer[:, axis] = np.median(along[along < inner[0, axis]]), np.median(along[along > inner[1, axis]])
    if sliding:
        gaps = shapely.box(*inner.ravel()).difference(outline)
        return largest_part(shapely.box(*outer.ravel()).difference(gaps))
    return largest_part(outline.intersection(shapely.box(*inner.ravel())))


def _between_jaws(view: FieldOfView, loads: Sequence[Load]) -> Mesh:
    """The cells that are seen under the largest load, but for the ends that hardly stretch."""
    mesh, moves = view.meshed.mesh, largest_frame(view.meshed.displacement)[:, :2]
    strains = largest_strain(np.nan_to_num(slopes := cell_slopes(mesh.points, mesh.cells, moves)))
    kept = np.isfinite(slopes).all(axis=(1, 2))
    stretching = kept & (strains > _RIGID * np.median(strains[kept]))
    for load in (load for load in loads if load.grip == "clamped" and load.axis != "z"):
        along = mesh.centroids[:, view.mesh_axis(load.axis)]
        strips = ((along - along.min()) / mesh.spacing).astype(int)
        free = np.flatnonzero(np.bincount(strips, stretching) > 0.5 * np.bincount(strips, kept))
        most = _END * strips.max() / 2
        kept &= (strips >= free.min(initial=int(most))) & (
            strips <= free.max(initial=int(strips.max() - most))
        )
    return largest_piece(mesh.points, mesh.cells[kept])[0]


def _of_full_width(mesh: Mesh, axis: int) -> Mesh:
    """Without the ends, as far as they are much narrower than what follows. Those are bits of a jaw."""
    along = mesh.centroids[:, axis]
    strips = ((along - along.min()) / (2 * mesh.spacing)).astype(int)
    areas, ahead = np.bincount(strips, mesh.sizes), max(round(_END * strips.max()), 1)
    first, last = (
        next(k for k, area in enumerate(side) if area >= _FULL * np.median(side[k : k + ahead + 1]))
        for side in (areas, areas[::-1])
    )
    kept = (strips >= first) & (strips <= strips.max() - last)
    return largest_piece(mesh.points, mesh.cells[kept])[0]


def _summary(view: FieldOfView, outline: shapely.Polygon, loads: Sequence[Load]) -> Iterator[str | Finding]:
    holes = len(outline.interiors)
    for load in (load for load in loads if load.axis != "z"):
        widths = widths_of(outline, view.mesh_axis(load.axis))
        yield f"Across the load along {load.axis}, the specimen is {np.median(widths):.4g} mm wide."
        if load.width and np.abs(widths / load.width - 1).min() > _SAME_WIDTH:
            yield doubt("width", f"In the picture it is nowhere {load.width:g} mm wide. Check mm_per_pixel.")
    if holes:
        yield f"It has {holes} hole{'s' * (holes > 1)}."
