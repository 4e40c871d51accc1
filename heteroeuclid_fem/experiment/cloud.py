"""Points that are followed through the frames, and fits over their neighbourhoods."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Cloud:
    points: Floats
    """Reference positions, in mm."""
    displacement: Floats
    """Frames × points × 3, in mm; NaN where a point was not measured."""

    def keep(self, chosen: Bools | Ints) -> "Cloud":
        return Cloud(self.points[chosen], self.displacement[:, chosen])

    @property
    def seen(self) -> Bools:
        """Frames × points."""
        return np.isfinite(self.displacement[:, :, 0])


def largest_frame(displacement: Floats) -> Floats:
    """The frame whose points move furthest apart."""
    return displacement[np.nanstd(displacement[:, :, :2], axis=1).sum(axis=1).argmax()]


def sample[Rows: (Floats, Ints)](points: Rows, count: int = 2000) -> Rows:
    """At most `count` rows, drawn with repeats by a fixed seed. A stride could fall in step with a grid."""
    return points if len(points) <= count else points[np.random.default_rng(0).choice(len(points), count)]


def nearest(tree: KDTree, places: Floats, count: int) -> tuple[Floats, Ints]:
    """Places × neighbours: their distances and indices."""
    distances, indices = tree.query(places, list(range(1, min(count, tree.n) + 1)))
    return np.asarray(distances), np.asarray(indices)


def spacing(tree: KDTree) -> float:
    """The typical distance from a point to the next."""
    return float(np.median(nearest(tree, sample(tree.data), 3)[0][:, -1]))


def affine_weights(offsets: Floats, weights: Floats | None = None) -> Floats:
    """Places × (1 + dimension) × neighbours: from the neighbours' values to a value and its slopes.

    A direction in which the neighbours do not spread gets no slope.
    """
    weights = np.ones(offsets.shape[:2]) if weights is None else weights
    weights = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
    centre = weights[:, None] @ offsets
    centred = offsets - centre
    weighted = centred.transpose(0, 2, 1) * weights[:, None]
    moments = weighted @ centred
    ridge = 1e-9 * np.trace(moments, axis1=1, axis2=2) + 1e-100
    slopes = np.linalg.solve(moments + ridge[:, None, None] * np.eye(offsets.shape[2]), weighted)
    return np.concatenate([weights[:, None] - centre @ slopes, slopes], axis=1)


def cell_slopes(points: Floats, cells: Ints, values: Floats) -> Floats:
    """Cells × directions × components: the gradient of nodal values in each triangle or tetrahedron."""
    corners, own = points[cells], values[cells]
    return np.linalg.inv(corners[:, 1:] - corners[:, :1]) @ (own[:, 1:] - own[:, :1])


def largest_strain(slopes: Floats) -> Floats:
    """The largest change of length over the directions in which points lie, whatever the rigid turn."""
    stretches = np.linalg.svd(slopes + np.eye(*slopes.shape[1:]), compute_uv=False)
    return np.abs(stretches - 1).max(axis=1)


def values_at(cloud: Cloud, places: Floats, count: int, reach: float = np.inf) -> Floats:
    """Frames × places × components, from a plane through the `count` nearest points.

    A place on a measured point gets that point's value. NaN where no measured point lies within `reach`.
    """
    result = np.full((len(cloud.displacement), len(places), cloud.displacement.shape[2]), np.nan)
    for frame, (values, seen) in enumerate(zip(cloud.displacement, cloud.seen, strict=True)):
        if seen.any():
            points, values = cloud.points[seen], values[seen]
            distances, near = nearest(KDTree(points), places, count)
            closeness = 1 / (distances / distances[:, -1:].clip(1e-100) + 1e-6) ** 2
            weights = affine_weights(points[near] - places[:, None], closeness)[:, :1]
            result[frame] = np.where(distances[:, :1] <= reach, (weights @ values[near])[:, 0], np.nan)
    return result


def spread_along_z(points: Floats) -> bool:
    """Whether z is more than the relief of a surface that one camera saw from above."""
    spans = np.nanmax(points, axis=0, initial=-np.inf) - np.nanmin(points, axis=0, initial=np.inf)
    return bool(spans[2] > 0.25 * spans[:2].min())


def without_strays(cloud: Cloud) -> Cloud:
    """Leave out points far from all the rest, which would tilt the specimen's plane."""
    low, high = np.percentile(cloud.points, [2, 98], axis=0)
    margin = 0.5 * np.linalg.norm(high - low)
    return cloud.keep(((cloud.points >= low - margin) & (cloud.points <= high + margin)).all(axis=1))


def mean_gradient(points: Floats, displacement: Floats) -> Floats:
    """The deformation gradient of the affine map that fits the measured points best."""
    seen = np.isfinite(displacement).all(axis=1)
    centred = points[seen] - points[seen].mean(axis=0)
    slopes = np.linalg.lstsq(centred.T @ centred, centred.T @ displacement[seen])[0]
    return (slopes + np.eye(*slopes.shape)).T
