"""Bring a stereo measurement into the specimen's own plane, and read the change of thickness from it."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from heteroeuclid_fem.experiment.cloud import Cloud, nearest, sample
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import signed_sizes
from heteroeuclid_fem.support.arrays import Floats

_UP = np.array([0.0, 0.0, 1.0])


def fills_volume(points: Floats) -> bool:
    """Whether the points around a typical point spread in three directions."""
    if np.ptp(points, axis=0).min() == 0:
        return False
    around = points[nearest(KDTree(points), sample(points, 300), 40)[1]]
    spreads = np.linalg.svd(around - around.mean(axis=1, keepdims=True), compute_uv=False)
    if np.median(spreads[:, 2] / spreads[:, 0].clip(1e-100)) > 0.3:
        return True
    # The slices of a scan may lie much further apart than the points within one.
    levels = [len(np.unique(column)) for column in points.T]
    return min(levels) >= 3 and math.prod(levels) < 4 * len(points)


def plane_normal(points: Floats, side: Floats = _UP) -> Floats:
    centred = points - points.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return normal if normal @ side >= 0 else -normal


def plane_axes(points: Floats) -> Floats:
    """Right-handed axes as columns: two in the points' plane, close to the input's, and its normal."""
    across = int(np.abs(plane_normal(points)).argmax())
    axes = np.eye(3)[:, [axis for axis in range(3) if axis != across]]
    axes = np.column_stack([axes, np.cross(*axes.T)])
    return _turn(axes[:, 2], plane_normal(points, axes[:, 2])) @ axes


def _turn(start: Floats, end: Floats) -> Floats:
    return Rotation.align_vectors(end, start)[0].as_matrix()


def levelled(cloud: Cloud) -> Cloud:
    """Take each frame's rigid tilt out of a cloud that lies in the x-y plane."""
    displacement = cloud.displacement.copy()
    for values, seen in zip(displacement, cloud.seen, strict=True):
        reference = cloud.points[seen]
        current = reference + values[seen]
        centre = current.mean(axis=0)
        # The side follows from the map of x and y, so that even a frame turned over comes back.
        design = np.pad(reference[:, :2] - reference[:, :2].mean(axis=0), ((0, 0), (0, 1)), constant_values=1)
        side = np.cross(*np.linalg.lstsq(design, current)[0][:2])
        turn = _turn(plane_normal(current, side), plane_normal(reference))
        values[seen] = (current - centre) @ turn.T + centre - reference
    return Cloud(cloud.points, displacement)


def edge_turn(outline: Floats, gradient: Floats) -> Floats:
    """The turn about z, as a matrix, that takes the x and y axes on to the specimen's edges.

    The outline may be that of a slanted region of interest. So where it is no rectangle, the directions of
    stretch of the mean deformation `gradient` have to agree.
    """
    hull = shapely.convex_hull(shapely.multipoints(outline))
    rectangle = shapely.oriented_envelope(hull)
    side = np.diff(shapely.get_coordinates(rectangle)[:2], axis=0)[0]
    angle = _from_nearest_axis(np.arctan2(side[1], side[0]))
    squares, directions = np.linalg.eigh(gradient.T @ gradient)
    stretched = np.arctan2(directions[1, 1], directions[0, 1])
    distinct = squares[1] - squares[0] > 0.3 * np.abs(squares - 1).max()
    off_edge, off_axis = abs(_from_nearest_axis(stretched - angle)), abs(_from_nearest_axis(stretched))
    agrees = distinct and off_edge < min(off_axis, np.radians(10))
    askew = abs(angle) > np.radians(1) and rectangle.area < 0.99 * np.ptp(outline, axis=0).prod()
    turned = askew and (agrees or hull.area > 0.96 * rectangle.area)
    return Rotation.from_rotvec(_UP * angle * turned).as_matrix()


def _from_nearest_axis(angle: float) -> float:
    return (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4


def outward_motion(
    mesh: Mesh, displacement: Floats, thickness: float, convention: float
) -> tuple[Floats, float]:
    """Frames × nodes of w for one face, and the sign of z that points outwards.

    A face sinks where the area grows. That pattern tells thinning from a rigid tilt. Nothing measured tells
    the mean of w from a rigid drift, so it is set to keep the volume.
    """
    # Of the measured height, and of the one that would keep the volume.
    products, tilts, means = np.zeros((2, 2)), [], []
    for values in displacement:
        areas = mesh.node_mean(signed_sizes(mesh.points + values[:, :2], mesh.cells)[:, 0])
        incompressible = thickness / 2 * (1 / (areas / mesh.node_mean(mesh.sizes)).clip(0.05) - 1)
        pair = np.column_stack([values[:, 2], incompressible])
        known = np.isfinite(pair).all(axis=1)
        # A tilt lifts each point by where it is now.
        plane = np.column_stack([np.ones(len(pair)), mesh.points + values[:, :2] - mesh.points.mean(axis=0)])
        tilts.append(plane @ np.linalg.lstsq(plane[known], pair[known])[0])
        patterns = (pair - tilts[-1])[known]
        products += patterns.T @ patterns
        means.append(pair[known].sum(axis=0) / max(known.sum(), 1))
    varied = products[1, 1] > mesh.points.size * (1e-5 * thickness) ** 2
    related = varied and abs(products[0, 1]) > 0.3 * np.sqrt(products[0, 0] * products[1, 1])
    slope = products[0, 1] / products[1, 1] if related else 0.0
    # Without drift the whole face sinks too. Where the signs disagree or do not show, the format decides.
    sinking = np.array([measured / (expected or np.inf) for measured, expected in means])
    steady = (
        len(sinking) > 1 and 0.2 < abs(sinking.mean()) < 1.3 and np.ptp(sinking) < 0.4 * abs(sinking.mean())
    )
    sign = float(np.sign(np.sign(slope) + steady * np.sign(sinking.mean()))) or convention
    heights = displacement[:, :, 2] - np.array(tilts) @ [1.0, -slope]
    return sign * (heights - np.nanmean(heights, axis=1, keepdims=True)) + np.array(means)[:, 1:], sign
