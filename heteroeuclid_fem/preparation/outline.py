"""The true outline of a sheet, from that of its measured points, which stop short of every edge."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.experiment import Section
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.preparation.points.grips import covered_width, section_widths
from heteroeuclid_fem.support.arrays import Floats, Ints

_RAGGED, _SHORTEST_RUN, _WIDEST_RIM = 1.6, 7.0, 3.0
"""In distances between points: how far a straight edge may stray, its least length, and the widest rim."""
_CURVES_ARE_NEARER = 0.4
"""A grid comes as near to a curve as the subset allows, and up to a step less near to a straight edge."""
_SLANT = 0.06
_WAVER = 0.6
"""How far a picture may misplace an edge, in the same distances."""


def covered_area(mesh: Mesh) -> shapely.Polygon:
    area = shapely.build_area(shapely.multilinestrings(mesh.points[mesh.boundary_facets]))
    return largest_part(shapely.make_valid(area, method="structure"))


def rings_of(outline: shapely.Polygon) -> tuple[Floats, ...]:
    return tuple(shapely.get_coordinates(ring)[:-1] for ring in (outline.exterior, *outline.interiors))


def widths_of(outline: shapely.Polygon, axis: int) -> Floats:
    """Across that axis, at even steps along it."""
    ring = shapely.get_coordinates(outline.exterior)
    return section_widths(np.stack([ring[:-1], ring[1:]], axis=1), axis)


def straightened(outline: shapely.Polygon, step: float) -> shapely.Polygon:
    """With a line in place of each long run that only wavers about one."""
    ring = shapely.get_coordinates(outline.exterior.segmentize(step / 4))[:-1]
    corners = shapely.get_coordinates(outline.simplify(_WAVER * step).exterior)[:-1]
    stations = np.sort(KDTree(ring).query(corners)[1])
    parts = []
    for first, last in pairwise([*stations, stations[0] + len(ring)]):
        run = ring[np.arange(first, last) % len(ring)]
        depths = np.linalg.norm(run[:, None] - run[[0, -1]], axis=2).min(axis=1)
        if depths.max() > _SHORTEST_RUN * step / 2:
            inner = run[depths > step]
            middle = inner.mean(axis=0)
            axes = np.linalg.svd(inner - middle, full_matrices=False)[2]
            along, across = ((inner - middle) @ axes.T).T
            if np.ptp(np.polynomial.Polynomial.fit(along, across, 2)(along)) < _WAVER * step / 2:
                run = np.vstack([run[0], middle + np.outer(along[[0, -1]], axes[0])])
        parts.append(run)
    return largest_part(
        shapely.make_valid(shapely.Polygon(np.vstack(parts), outline.interiors), method="structure")
    )


def true_outline(covered: shapely.Polygon, step: float, sections: Sequence[Section]) -> shapely.Polygon:
    """Straight edges are made straight, and all edges move out by the rim that the true widths leave."""
    ring = shapely.get_coordinates(shapely.orient_polygons(covered).exterior)[:-1]
    runs = _straight_runs(ring, step)
    for nodes, axis, side in runs:
        ring[nodes, axis] = side * np.percentile(side * ring[nodes, axis], 70)

    edges = np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)
    rims, on_curves = {}, []
    for section in sections:
        widths = section_widths(edges, section.axis)
        covered_part = covered_width(widths, section.width, step)
        rim = (section.width - covered_part) / 2
        if np.mean(np.abs(widths - covered_part) < 0.05 * step) > 0.15:
            rims[1 - section.axis] = rim
            # Edges too short to be told from curves must still reach the width.
            straight = sum(axis != section.axis for _, axis, _ in runs) > 1
            on_curves.append(rim - _CURVES_ARE_NEARER * step * straight)
        else:
            on_curves.append(max(rim, step))
    rim = float(np.clip(min(on_curves, default=0.0), 0, _WIDEST_RIM * step))
    for nodes, axis, side in runs:
        ring[nodes, axis] += side * (rims.get(axis, rim) - rim)

    outer = largest_part(shapely.make_valid(shapely.Polygon(ring), method="structure"))
    inner = largest_part(outer.difference(shapely.union_all([shapely.Polygon(r) for r in covered.interiors])))
    grown = inner.buffer(rim, join_style="mitre", mitre_limit=1.5)
    return largest_part(grown.difference(_narrow_gaps(inner, rim)) if rim > 0 else grown)


def _straight_runs(ring: Floats, step: float) -> list[tuple[Ints, int, float]]:
    """The nodes of each edge along x or y, the axis of its normal, and the sign of that normal outwards."""
    runs = []
    for axis in range(2):
        across, along = ring[:, axis], ring[:, 1 - axis]
        free = np.ones(len(ring), dtype=bool)
        while True:
            nodes = max(
                (_run_from(across, free, start, step) for start in np.flatnonzero(free)[::3]),
                key=len,
                default=np.zeros(0, dtype=int),
            )
            if len(nodes) < 3 or abs(length := along[nodes[-1]] - along[nodes[0]]) < _SHORTEST_RUN * step:
                break
            free[nodes] = False
            side = float(np.sign(length)) * (1 - 2 * axis)
            # The ends of a run turn the corner, and a curve would fit in the band too.
            level = np.percentile(side * across[nodes], 50)
            on_level = np.flatnonzero(side * across[nodes] > level - 0.3 * step)
            if np.ptp(on_level) > min(0.8 * len(nodes), len(nodes) - 4 * _RAGGED):
                nodes = nodes[on_level[0] : on_level[-1] + 1]
            if abs(length) > 0.2 * np.ptp(along) and not _bows(along[nodes], across[nodes], step):
                runs.append((nodes, axis, side))
    return runs


def _run_from(across: Floats, free: np.ndarray, start: int, step: float) -> Ints:
    """The longest stretch of the ring around `start` that stays within a narrow band."""
    order = (start + np.arange(-len(across) // 2, len(across) // 2)) % len(across)
    inside = free[order] & (np.abs(across[order] - across[start]) < _RAGGED * step)
    middle = int(np.flatnonzero(order == start)[0])
    before, after = (int(np.append(side, False).argmin()) for side in (inside[middle::-1], inside[middle:]))
    return order[middle - before + 1 : middle + after]


def _bows(along: Floats, across: Floats, step: float) -> bool:
    """Whether a line slants or curves by more than a grid could along a straight edge."""
    first, last = np.percentile(along, [5, 95])
    curve = np.polynomial.Polynomial.fit(along, across, 2)(np.linspace(first, last, 20))
    return bool(np.ptp(curve) > min(1.5 * step, _SLANT * float(np.ptp(along))))


def _narrow_gaps(area: shapely.Polygon, rim: float) -> shapely.Geometry:
    """Slits and small holes, which a rim on both sides would close."""
    gaps = shapely.get_parts(area.buffer(1.5 * rim).buffer(-1.5 * rim).difference(area.buffer(1e-3 * rim)))
    holes = shapely.union_all([shapely.Polygon(r) for r in area.interiors])
    whole = [hole for hole in shapely.get_parts(holes) if hole.buffer(-1.5 * rim).is_empty]
    return shapely.union_all([*(gap for gap in gaps if gap.length > 24 * rim), *whole])


def largest_part(shape: shapely.Geometry) -> shapely.Polygon:
    return max(shapely.get_parts(shape), key=lambda part: part.area, default=shapely.Polygon())
