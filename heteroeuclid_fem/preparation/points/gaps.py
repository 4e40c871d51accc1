"""Decide which gaps among the points are holes and notches, and which are only lost points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import cell_slopes, largest_strain, nearest, sample
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Bools, Floats

# Circumradii, as multiples of the usual one. On a square grid, one lost point gives 1.41 and 3 × 3 give 2.83.
_GAP, _SCATTERED_GAP, _MARGIN, _WIDE = 1.35, 1.8, 2.4, 3.0
# How much more a gap stretches than the material around it. A round hole in tension gives 3, lost points 1.
_NOTCH_OPENS, _HOLE_OPENS = 1.2, 1.5
_ALIKE = 0.2
"""How far the strain across a patch of lost points may be from the strain around it, as a share."""
_TORN = 2.0
"""The strain across a slit near its tip, as a multiple of the 90th percentile of all strains."""
_NOTES = {
    "hole": 'Holes, with free edges: {}. If these are lost points, set gaps = "bridge".',
    "unsure": "Gaps that may be holes or lost points are left out, with unknown forces on their edges: {}. "
    'Set gaps to "holes", "bridge" or "convex" to say what they are.',
    "notch": 'Free notches or waists: {}. If these are lost points, set gaps = "convex".',
    "slit": 'Slits or cracks, with free edges: {}. If these are soft material, set gaps = "bridge".',
    "bridged": 'Patches of lost points are bridged: {}. If these are holes or notches, set gaps = "holes".',
}


@dataclass(frozen=True, eq=False)
class Gaps:
    material: Bools
    """Of each triangle."""
    unsure: Bools
    """Triangles in gaps that may be holes or lost points."""
    bridges: Bools
    """Triangles of material that are wide enough to need nodes of their own."""
    openings: Bools
    """Triangles in holes, notches and slits."""
    notes: list[str]


def circumradii(mesh: Mesh) -> Floats:
    corners = mesh.points[mesh.cells]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    return sides.prod(axis=1) / (4 * np.abs(mesh.sizes).clip(1e-14 * sides.max() ** 2))


def find_gaps(hull: Mesh, displacement: Floats, choice: str) -> Gaps:
    """`hull` is the Delaunay mesh of all points, and `displacement` is the largest frame, with no NaN."""
    survey = _Survey(hull, displacement, choice)
    if choice == "convex":
        everything = np.ones(len(hull.cells), dtype=bool)
        notes = ["All gaps inside the convex outline are bridged."]
        return Gaps(everything, survey.unsure, ~survey.material, survey.openings, notes)
    survey.sort_wide_gaps()
    survey.sort_narrow_gaps()
    if choice != "bridge":
        survey.find_slits()
    notes = [_note(hull, kind, gaps) for kind, gaps in survey.found.items() if gaps]
    return Gaps(
        survey.material, survey.unsure, survey.material & (survey.width > _WIDE), survey.openings, notes
    )


class _Survey:
    """Takes the triangles that span empty space out of `material`."""

    def __init__(self, hull: Mesh, displacement: Floats, choice: str) -> None:
        self.hull, self.displacement, self.choice = hull, displacement, choice
        radii = circumradii(hull)
        local = np.median(radii[nearest(KDTree(hull.centroids), hull.points, 31)[1]], axis=1)
        self.width = radii / np.maximum(local[hull.cells].min(axis=1), np.median(radii))
        self.material, self.usual = self.width <= _WIDE, self.width <= _GAP
        self.unsure, self.openings = np.zeros((2, len(radii)), dtype=bool)
        self.cell = float(np.median(np.abs(hull.sizes)))
        self.largest_patch = 0.08 * float(np.abs(hull.sizes).sum())
        self.on_hull = np.bincount(hull.neighbours.ravel(), minlength=len(radii)) < 3
        self.found: dict[str, list[Bools]] = {kind: [] for kind in _NOTES}

    def sort_wide_gaps(self) -> None:
        for gap in _pieces(self.hull, ~self.material, 0):
            if self.on_hull[gap].any():
                self._sort_bays(gap)
            elif self.choice == "bridge" or self._area(gap) < 6 * self.cell:
                self.material |= gap
            elif self.choice == "holes" or self._opens(gap, _HOLE_OPENS):
                self._remove(gap, "hole")
            elif not self._bridge_if_lost(gap):
                self._remove(gap, "unsure")

    def _sort_bays(self, gap: Bools) -> None:
        """A gap in the outline. The flat triangles along a straight edge join its bays, but are none."""
        hull, side = self.hull, np.sqrt(self.cell)
        depths = _depths(hull, gap)
        if depths.max() < 1.5 * side:
            return
        # Narrow ones first, so that a bite out of a waist is judged apart from the waist.
        for widest in (6, 16, np.inf) if self.choice != "holes" else ():
            for bay in _pieces(hull, ~self.material & (depths > 0.7 * side) & (self.width < widest), 0):
                if depths[bay].max() > 1.5 * side and self._is_bite(bay, depths):
                    self._bridge_if_lost(bay)
        outline = shapely.convex_hull(shapely.multipoints(hull.points[hull.boundary_facets[:, 0]])).boundary
        depths[gap] = shapely.distance(outline, shapely.points(hull.points[hull.cells[gap]])).max(axis=1)
        for bay in _pieces(hull, ~self.material & (depths > 2 * side), 0):
            doubtful = self.choice != "holes" and self._is_bite(bay, depths)
            if depths[bay].max() > 3.5 * side and not (doubtful and self._bridge_if_lost(bay)):
                self._remove(bay, "unsure" if doubtful and not self._opens(bay, _NOTCH_OPENS) else "notch")

    def _is_bite(self, bay: Bools, depths: Floats) -> bool:
        """A waist stretches like the specimen too, but it is long."""
        return self._area(bay) < min(4 * float(depths[bay].max()) ** 2, self.largest_patch)

    def _bridge_if_lost(self, gap: Bools) -> bool:
        """Where points were lost, the material is still there, and is strained as its surroundings are."""
        inside, around = self._strains(gap)
        alike = bool(
            np.linalg.norm(inside - around) < _ALIKE * np.linalg.norm(around) + self._strain_noise(gap)
        )
        if lost := alike and self._area(gap) < self.largest_patch:
            self.material |= gap
            self.found["bridged"].append(gap)
        return lost

    def sort_narrow_gaps(self) -> None:
        # Among scattered points, gaps a little wider than usual are everywhere.
        regular = np.percentile(self.width, 75) < 1.15
        narrow = self.material & (self.width > (_GAP if regular else _SCATTERED_GAP))
        for gap in self.found["bridged"]:
            narrow &= ~self.hull.touching(gap)
        for gap in _pieces(self.hull, narrow, 7.5 * self.cell):
            alone = not (self.hull.touching(gap) & ~self.material).any() and not self.on_hull[gap].any()
            large = alone and regular and self._area(gap) > 13.5 * self.cell
            opens = self.choice != "bridge" and self._opens(gap, _HOLE_OPENS)
            if opens or (self.choice == "holes" and large):
                self._remove(gap, "hole" if alone else "notch" if self.on_hull[gap].any() else None)
            elif large:
                self.found["bridged"].append(gap)

    def find_slits(self) -> None:
        """A cut leaves no gap among the points. It shows as one row of cells that are torn wide open."""
        hull, strains = self.hull, np.zeros(len(self.material))
        slopes = cell_slopes(hull.points, hull.cells[self.material], self.displacement)
        strains[self.material] = largest_strain(slopes)
        high = np.percentile(strains[self.material], 90)
        for slit in _pieces(hull, strains > _TORN * high, 4 * self.cell):
            # The material around its tip is strained too, but does not open far.
            opening = strains[slit] * np.ptp(hull.points[hull.cells[slit]], axis=1).max(axis=1)
            slit[slit] = opening > 0.25 * np.percentile(opening, 90)
            rest = self.material & ~slit
            nodes = np.unique(hull.cells[slit])
            one_row = np.isin(nodes, hull.cells[rest]).mean() > 0.85
            long = np.ptp(hull.points[nodes], axis=0).max() > 6 * np.sqrt(self.cell)
            # What runs from side to side carries the load, so it is a soft layer.
            parts = np.bincount(hull.regions(rest.astype(int))[rest])
            splits = parts.max() < 0.97 * parts.sum()
            if one_row and long and not splits and strains[slit].max() > 2 * _TORN * high:
                self._remove(slit, "slit")
        # Torn cells beside an opening span a part of it that was too narrow to see.
        for _ in range(3):
            self._remove(self.material & hull.touching(self.openings) & (strains > 2 * _TORN * high), None)

    def _remove(self, gap: Bools, kind: str | None) -> None:
        if kind == "unsure":
            self.unsure |= gap
        else:
            gap = self._with_margin(gap)
            self.openings |= gap
        self.material &= ~gap
        if kind:
            self.found[kind].append(gap)

    def _with_margin(self, gap: Bools) -> Bools:
        """A triangle at the rim belongs to the gap if its empty circle is centred in there."""
        hull = self.hull
        area = shapely.coverage_union_all(shapely.polygons(hull.points[hull.cells[gap]]))
        margin = hull.touching(gap) & self.material & (self.width > _MARGIN)
        margin[margin] = shapely.contains_xy(area, *_circumcentres(hull.points[hull.cells[margin]]).T)
        return gap | margin

    def _area(self, cells: Bools) -> float:
        return float(np.abs(self.hull.sizes[cells]).sum())

    def _opens(self, gap: Bools, ratio: float) -> bool:
        inside, around = self._strains(gap)
        return bool(np.linalg.norm(inside) > ratio * np.linalg.norm(around) + self._strain_noise(gap))

    def _strain_noise(self, gap: Bools) -> float:
        """Of the mean strain across a gap, which only the points on its rim decide."""
        return self.roughness * float(self.cell / self._area(gap)) ** 0.75

    @cached_property
    def roughness(self) -> float:
        """How much the strain usually differs from one cell to the next."""
        pairs = sample(self.hull.neighbours[self.usual[self.hull.neighbours].all(axis=1)])
        in_plane = self.displacement[:, :2]
        these, those = (cell_slopes(self.hull.points, self.hull.cells[side], in_plane) for side in pairs.T)
        return float(np.median(np.linalg.norm(these - those, axis=(1, 2))))

    def _strains(self, gap: Bools) -> tuple[Floats, Floats]:
        """The mean strain across a gap, and in a ring of material around it."""
        mesh = self.hull
        reach = 1.5 * np.sqrt(self._area(gap) / np.pi)
        rim = KDTree(mesh.points[np.unique(mesh.cells[gap])])
        near = (mesh.centroids > rim.mins - reach) & (mesh.centroids < rim.maxes + reach)
        ring = self.usual & near.all(axis=1)
        ring[ring] = nearest(rim, mesh.centroids[ring], 1)[0][:, 0] < reach
        around = _mean_strain(mesh, ring, self.displacement) if ring.any() else np.zeros((2, 2))
        return _mean_strain(mesh, gap, self.displacement), around


def _circumcentres(corners: Floats) -> Floats:
    sides = corners[:, 1:] - corners[:, :1]
    return corners[:, 0] + np.linalg.solve(sides, (sides**2).sum(axis=2, keepdims=True) / 2)[:, :, 0]


def _pieces(mesh: Mesh, chosen: Bools, least_area: float) -> list[Bools]:
    pieces = mesh.regions(chosen.astype(int))
    least_area = max(least_area, 1e-3 * float(np.median(mesh.sizes)))
    large = np.bincount(pieces, np.abs(mesh.sizes) * chosen) > least_area
    return [pieces == piece for piece in np.flatnonzero(large)]


def _depths(mesh: Mesh, gap: Bools) -> Floats:
    """The height of each triangle of the gap over its longest side; 0 elsewhere."""
    corners = mesh.points[mesh.cells[gap]]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    depths = np.zeros(len(gap))
    depths[gap] = 2 * np.abs(mesh.sizes[gap]) / longest
    return depths


def _mean_strain(mesh: Mesh, chosen: Bools, displacement: Floats) -> Floats:
    corners = mesh.points[mesh.cells[chosen]]
    opposite = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    gradient = np.einsum("cai,caj->ij", displacement[mesh.cells[chosen]], opposite[:, :, ::-1] * [1, -1])
    gradient /= 2 * mesh.sizes[chosen].sum()
    _, stretches, directions = np.linalg.svd(np.eye(3, 2) + gradient)
    return directions.T * (stretches - 1) @ directions


def _note(mesh: Mesh, kind: str, gaps: list[Bools]) -> str:
    places = []
    for gap in sorted(gaps, key=lambda gap: -mesh.sizes[gap].sum())[:3]:
        x, y = np.average(mesh.centroids[gap], axis=0, weights=mesh.sizes[gap])
        places.append(f"{mesh.sizes[gap].sum():.3g} mm² near ({x:.4g}, {y:.4g})")
    listing = "; ".join(places) + (f"; and {len(gaps) - 3} more" if len(gaps) > 3 else "")
    return _NOTES[kind].format(listing)
