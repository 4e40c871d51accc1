"""From a cloud of points to a mesh with displacements: a face, both faces or a volume."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import (
    Cloud,
    largest_frame,
    mean_gradient,
    spacing,
    values_at,
    without_strays,
)
from heteroeuclid_fem.experiment.experiment import Drawing, Model, Placement
from heteroeuclid_fem.experiment.findings import Remarks, doubt
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.io.settings import Crop, SpecimenOptions
from heteroeuclid_fem.preparation.points import plane
from heteroeuclid_fem.preparation.points.spikes import without_spikes
from heteroeuclid_fem.preparation.points.thinning import thinned
from heteroeuclid_fem.preparation.points.triangles import Meshed, triangulate
from heteroeuclid_fem.preparation.points.voxels import tetrahedralise
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError

_FEWEST_POINTS = 16
_FACE_POINTS, _VOLUME_POINTS = 250_000, 10_000
"""Denser clouds are thinned, unless `max_points` says otherwise."""


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """The measured part of a specimen, meshed on its own points, before it has grips and forces."""

    meshed: Meshed
    model: Model
    placement: Placement
    thickness: float = 1.0
    faces: int = 1
    own_mesh: bool = False
    """The user gave the mesh, which is taken to leave no rim unseen."""
    drawing: Drawing | None = None
    outline: shapely.Polygon | None = None
    """Where a picture shows it, in the mesh's coordinates."""

    def mesh_axis(self, name: str) -> int:
        """Of the input's x, y or z."""
        return int(np.abs(self.placement.rotation["xyz".index(name)]).argmax())


def specimen_on_mesh(mesh: Mesh, displacement: Floats, notes: Remarks) -> FieldOfView:
    """A volume measurement that brings its own tetrahedra."""
    cloud = _despiked(Cloud(mesh.points, displacement), 3, notes)
    meshed = Meshed(mesh, cloud.displacement, np.zeros(len(mesh.points), dtype=bool))
    return FieldOfView(meshed, Model.SOLID, Placement(), own_mesh=True)


def specimen_from_points(
    cloud: Cloud, options: SpecimenOptions, source: str, notes: Remarks, y_down: bool = False
) -> FieldOfView:
    """The points have three coordinates. Two parallel layers of them are the two faces of a plate."""
    cloud = cropped(cloud, options.crop, source, notes)
    count = int(cloud.seen.any(axis=0).sum())
    if count < _FEWEST_POINTS:
        raise InputError(f"{source}: only {count} points were measured, and a mesh needs {_FEWEST_POINTS}")
    cloud = without_strays(cloud.keep(cloud.seen.any(axis=0)))
    if (strays := count - len(cloud.points)) > 0:
        notes.append(f"Points far from all others are left out: {strays:,}.")
    axes, centre = plane.plane_axes(cloud.points), cloud.points.mean(axis=0)
    heights = (cloud.points - centre) @ axes[:, 2]
    two_faces = options.thickness is not None and _in_two_layers(heights, options.thickness)
    if not two_faces and plane.fills_volume(cloud.points):
        cloud = _limited(_despiked(cloud, 3, notes), options.max_points or _VOLUME_POINTS, notes)
        notes.append("The points fill a volume, so they are taken as DVC.")
        return FieldOfView(tetrahedralise(cloud, options.gaps, source, notes), Model.SOLID, Placement())
    if options.thickness is None:
        raise InputError(f"{source}: the points lie on a surface, so the key 'thickness' is needed, in mm")
    if (size := np.ptp(cloud.points, axis=0).max()) < options.thickness:
        raise InputError(
            f"{source}: the points span {size:.3g} mm, less than the thickness. "
            "Check length_unit and mm_per_pixel"
        )
    # Turning about the centre keeps the mesh's coordinates close to the input's.
    anchor = centre @ np.round(axes) if np.abs(axes).max(axis=0).min() > 0.8 else centre @ axes
    anchor = np.append(anchor[:2], 0.0)
    local = Cloud((cloud.points - centre) @ axes + anchor, cloud.displacement @ axes)
    placement = Placement(axes, centre - axes @ anchor, y_down)
    local = local if two_faces else _despiked(local, 2, notes)
    make = _both_faces if two_faces else _one_face
    specimen = make(local, placement, options, options.thickness, source, notes)
    return along_edges(specimen, notes)


def cropped(cloud: Cloud, crop: Crop, source: str, notes: Remarks) -> Cloud:
    inside = np.ones(len(cloud.points), dtype=bool)
    for (axis, ends), along in zip(crop, cloud.points.T, strict=True):
        if ends is not None:
            within = (along >= min(ends)) & (along <= max(ends))
            if not within.any():
                raise InputError(
                    f"{source}: crop leaves no points. They lie between {axis} = {np.nanmin(along):.4g} "
                    f"and {np.nanmax(along):.4g} mm"
                )
            inside &= within
    if not inside.all():
        notes.append(f"Points outside the crop are left out: {(~inside).sum():,}.")
    return cloud.keep(inside)


def _in_upper_layer(heights: Floats) -> Bools:
    return heights > np.mean(np.percentile(heights, [5, 95]))


def _in_two_layers(heights: Floats, thickness: float) -> bool:
    upper = _in_upper_layer(heights)
    if not 0.1 < upper.mean() < 0.9:
        return False
    apart = heights[upper].mean() - heights[~upper].mean()
    return bool(apart > 0.3 * thickness and max(heights[upper].std(), heights[~upper].std()) < 0.15 * apart)


def _despiked(cloud: Cloud, dimension: int, notes: Remarks) -> Cloud:
    cleaned, count = without_spikes(Cloud(cloud.points[:, :dimension], cloud.displacement))
    if count:
        notes.append(f"Unflagged spikes and zeros are left out: {count:,}.")
    return Cloud(cloud.points, cleaned.displacement)


def _limited(cloud: Cloud, limit: int, notes: Remarks) -> Cloud:
    cloud = cloud.keep(cloud.seen.any(axis=0))
    if (count := len(cloud.points)) > limit:
        cloud = thinned(cloud, limit)
        notes.append(
            f"{count:,} points are averaged on to a grid of {len(cloud.points):,}; max_points sets this."
        )
    return cloud.keep(cloud.seen.any(axis=0))


def _meshed_face(cloud: Cloud, options: SpecimenOptions, source: str, notes: Remarks) -> Meshed:
    flat = _limited(Cloud(cloud.points[:, :2], cloud.displacement), options.max_points or _FACE_POINTS, notes)
    return triangulate(flat, options.gaps, source, notes)


def _one_face(
    cloud: Cloud,
    placement: Placement,
    options: SpecimenOptions,
    thickness: float,
    source: str,
    notes: Remarks,
) -> FieldOfView:
    tiny = 1e-12 * np.ptp(cloud.points)
    if np.nanmax(np.abs(cloud.displacement[:, :, 2])) <= tiny and np.ptp(cloud.points[:, 2]) <= tiny:
        meshed = _meshed_face(cloud, options, source, notes)
        meshed.displacement[:, :, 2] = np.nan
        if options.compressible:
            notes.append(
                "2D DIC does not see the thickness change, so the bulk modulus is only weakly known."
            )
            return FieldOfView(meshed, Model.PLATE, placement, thickness)
        notes.append("2D DIC: the material is taken as incompressible, so no bulk modulus is identified.")
        return FieldOfView(meshed, Model.PLANE_STRESS, placement, thickness)
    sag = np.ptp(np.percentile(cloud.points[:, 2], [2, 98]))
    if sag > max(0.5 * thickness, 0.05 * float(np.ptp(cloud.points[:, :2], axis=0).min())):
        notes.append(
            doubt("not-flat", f"The surface leaves its plane by {sag:.3g} mm, but is modelled as flat.")
        )
    meshed = _meshed_face(plane.levelled(cloud), options, source, notes)
    convention = -1.0 if placement.y_down else 1.0
    w, sign = plane.outward_motion(meshed.mesh, meshed.displacement, thickness, convention)
    meshed.displacement[:, :, 2] = w
    normal = sign * placement.rotation[:, 2]
    outwards = "+-"[int(normal[np.abs(normal).argmax()] < 0)] + "xyz"[np.abs(normal).argmax()]
    reason = (
        "as is usual for the format" if sign == convention else "since it sinks the other way when stretched"
    )
    notes.append(
        f"Stereo DIC of one face, which looks towards {outwards}, {reason}. "
        "Each frame's tilt is taken out. The mean change of thickness cannot be told from drift."
    )
    model = Model.PLANE_STRESS if options.compressible is False else Model.PLATE
    return FieldOfView(
        meshed, model, replace(placement, origin=placement.origin - normal * thickness / 2), thickness
    )


def _both_faces(
    cloud: Cloud,
    placement: Placement,
    options: SpecimenOptions,
    thickness: float,
    source: str,
    notes: Remarks,
) -> FieldOfView:
    heights = cloud.points[:, 2]
    upper = _in_upper_layer(heights)
    front, back = (_despiked(cloud.keep(side), 2, notes) for side in (upper, ~upper))
    back = Cloud(back.points[:, :2], back.displacement)
    behind = values_at(back, front.points[:, :2], 6, reach=1.2 * spacing(KDTree(back.points)))
    if np.isfinite(behind).any(axis=(0, 2)).mean() < 0.5:
        raise InputError(f"{source}: the two faces do not lie behind one another. They need the same axes")
    apart = heights[upper].mean() - heights[~upper].mean()
    # The length of the line from face to face does not change when the specimen drifts or tilts.
    across = front.displacement - behind + [0.0, 0.0, apart]
    middle = Cloud(front.points * [1, 1, 0], (front.displacement + behind) / 2)
    displacement = plane.levelled(middle).displacement
    displacement[:, :, 2] = (np.linalg.norm(across, axis=2) - apart) / 2
    meshed = _meshed_face(Cloud(middle.points, displacement), options, source, notes)
    notes.append(
        f"Stereo DIC of both faces, {apart:.3g} mm apart, combined into the mid-plane and its thickness."
    )
    if abs(apart / thickness - 1) > 0.2:
        notes.append(
            doubt("thickness", f"The faces are {apart:.3g} mm apart, but the thickness is {thickness:g} mm.")
        )
    origin = placement.origin + placement.rotation[:, 2] * (heights[upper].mean() - apart / 2)
    model = Model.PLANE_STRESS if options.compressible is False else Model.PLATE
    return FieldOfView(meshed, model, replace(placement, origin=origin), thickness, faces=2)


def along_edges(specimen: FieldOfView, notes: Remarks) -> FieldOfView:
    """Turn the mesh of a specimen that the camera saw askew, so that the forces act along its axes."""
    meshed, placement = specimen.meshed, specimen.placement
    gradient = mean_gradient(meshed.mesh.points, largest_frame(meshed.displacement)[:, :2])
    turn = plane.edge_turn(meshed.mesh.points[np.unique(meshed.mesh.boundary_facets)], gradient)
    if turn[1, 0] == 0:
        return specimen
    notes.append(
        f"The specimen's edges are {np.degrees(np.arcsin(turn[1, 0])):.1f}° off the axes; loads follow them."
    )
    centre = np.append(meshed.mesh.points.mean(axis=0), 0.0)
    mesh = Mesh((meshed.mesh.points - centre[:2]) @ turn[:2, :2] + centre[:2], meshed.mesh.cells)
    meshed.displacement[:, :, :2] = meshed.displacement[:, :, :2] @ turn[:2, :2]
    origin = placement.origin + placement.rotation @ (centre - turn @ centre)
    placement = Placement(placement.rotation @ turn, origin, placement.y_down)
    return replace(specimen, meshed=replace(meshed, mesh=mesh), placement=placement)
