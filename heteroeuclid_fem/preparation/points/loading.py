"""Put the measured forces on a specimen, and refuse those that cannot have caused its displacements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.accuracy import Rim
from heteroeuclid_fem.experiment.cloud import largest_frame, nearest
from heteroeuclid_fem.experiment.experiment import Experiment, Model, Section
from heteroeuclid_fem.experiment.findings import Finding, Remarks, doubt, from_reading
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.io.settings import Grips
from heteroeuclid_fem.preparation.outline import covered_area, rings_of, widths_of
from heteroeuclid_fem.preparation.points.grips import (
    Pull,
    coded_frames,
    covered_width,
    find_ends,
    section_widths,
)
from heteroeuclid_fem.preparation.points.ligaments import deep_bays
from heteroeuclid_fem.preparation.points.plane import plane_normal
from heteroeuclid_fem.preparation.points.plausibility import loading_cautions
from heteroeuclid_fem.preparation.points.rakes import rake_bands
from heteroeuclid_fem.preparation.points.specimen import FieldOfView
from heteroeuclid_fem.preparation.points.triangles import Meshed, boundary_pieces
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError

_THICKEST = 0.35
"""The thickest sheet, as a share of its length. Sticking platens make a cube seem about a sixth too stiff."""
_THINNEST = 0.02
"""In mm: about a coat of paint."""
_EDGE_ERROR = 0.15
"""Of a width in a picture, in distances between points."""
_UNEVEN = 0.3
"""The sd of the mean stress beyond a cut, as a share of that within the points."""


def loaded_experiment(
    specimen: FieldOfView,
    names: Sequence[str],
    loads: Sequence[Grips],
    forces: Floats,
    source: str,
    notes: Remarks,
    in_order: bool = True,
) -> Experiment:
    """`forces` is frames × loads, in N, with tension positive. They rise with the strain if `in_order`."""
    meshed = specimen.meshed
    if len({(load.axis, load.direction or load.axis) for load in loads}) < len(loads):
        raise InputError(
            f"{source}: two [[load]] tables have the same axis. Two tests need two [[test]] tables"
        )
    # With one load, the points may stop short of the grips, where the cut carries forces in every direction.
    sliding = len(loads) > 1 and all(load.grip == "roller" for load in loads)
    pulls = [_pull(specimen, load, own, sliding, source) for load, own in zip(loads, forces.T, strict=True)]
    raked = [load.grip == "rakes" and pull.sliding for pull, load in zip(pulls, loads, strict=True)]
    whole = specimen.outline is not None or all(raked)
    pulls, unsure = (pulls, meshed.unsure) if whole else _with_ligaments(specimen, pulls)
    cut = any(load.sides == "cut" for load in loads)
    if cut:
        unsure = unsure | _sides(meshed.mesh, pulls)
    sections = [
        None if specimen.drawing or all(raked) else _section(specimen, pull.axis, load, source, notes)
        for pull, load in zip(pulls, loads, strict=True)
    ]
    pulls = [
        replace(pull, forces=pull.forces * section.covered / section.width) if section else pull
        for pull, section in zip(pulls, sections, strict=True)
    ]
    straight = all(_stays_straight(meshed, pull) for pull in pulls)
    if not (straight or sliding or specimen.drawing or any(raked)):
        notes += _centre_alone(meshed.mesh, pulls)
    # With the widths, the mesh is taken out to the rollers themselves.
    if sliding and not (straight or (all(sections) and not cut)):
        pulls = [replace(pull, sliding=False) for pull in pulls]
        notes.append("The edges do not stay straight, so the points are taken to stop short of the rollers.")
    by_axis: dict[str, Pull] = {
        load.direction or load.axis: pull for load, pull in zip(loads, pulls, strict=True)
    }
    notes += _odd_thickness(specimen)
    cautions = loading_cautions(meshed.mesh.points, meshed.displacement, names, by_axis, source)
    notes += [own for own in cautions if in_order or own.code != "force-order"]
    displacement = meshed.displacement[:, :, : specimen.model.components]
    return Experiment(
        meshed.mesh,
        specimen.model,
        coded_frames(names, displacement, pulls, unsure),
        specimen.thickness,
        imaged=True,
        faces=specimen.faces,
        section_error=max(*map(_share_beyond_cut, loads, sections), _outline_error(specimen)),
        rim=None
        if whole
        else _unknown_rim(specimen, [pull for pull, known in zip(pulls, sections, strict=True) if not known]),
        width_given=bool(specimen.drawing) or (any(sections) and specimen.outline is None),
        placement=specimen.placement,
        source=source,
        findings=from_reading(notes),
        sections=tuple(replace(own, load=k, cut=cut) for k, own in enumerate(sections) if own),
        drawing=specimen.drawing,
        outline=() if specimen.outline is None else rings_of(specimen.outline),
    )


def _pull(specimen: FieldOfView, load: Grips, forces: Floats, sliding: bool, source: str) -> Pull:
    mesh = specimen.meshed.mesh
    axis, direction = (specimen.mesh_axis(name) for name in (load.axis, load.direction or load.axis))
    for key, own in (("axis", axis), ("direction", direction)):
        if own >= mesh.points.shape[1]:
            raise InputError(
                f'{source}: {key} = "{getattr(load, key)}" is normal to the measured face. It must lie in it'
            )
    is_raked = load.grip == "rakes" and mesh.points.shape[1] == 2
    bands = (
        rake_bands(mesh.points, largest_frame(specimen.meshed.displacement), axis, load.grip_depth)
        if is_raked
        else None
    )
    low, high = bands or find_ends(mesh, axis, load.grip_depth)
    if (low & high).any() or min(low.sum(), high.sum()) < mesh.points.shape[1]:
        raise InputError(
            f"{source}: the points have no two separate ends along {load.axis}. Check grip_depth"
        )
    return Pull(axis, low, high, forces, (sliding or bool(bands)) and axis == direction, direction)


def _sides(mesh: Mesh, pulls: Sequence[Pull]) -> Bools:
    """The nodes of the outer boundary that no load holds."""
    loops = boundary_pieces(mesh)
    return (loops == loops[mesh.points[:, 0].argmin()]) & ~np.any([p.low | p.high for p in pulls], axis=0)


def _centre_alone(mesh: Mesh, pulls: Sequence[Pull]) -> list[Finding]:
    """Clamps cannot share a corner, so two axes whose ends meet have arms that were not seen."""
    ends = {pull.axis: pull.low | pull.high for pull in pulls}
    if len(ends) < 2 or (np.sum(list(ends.values()), axis=0) > 1).sum() < 3:
        return []
    if mesh.points.shape[1] == 2:
        covered = shapely.Polygon(covered_area(mesh).exterior)
        bays = shapely.get_parts(covered.convex_hull.difference(covered))
        if np.sum(~shapely.is_empty(shapely.buffer(bays, -0.5 * mesh.spacing))) > 2:
            return []  # They lie between short arms.
    text = (
        "Only the centre of a biaxial specimen is seen, so its share of each force is unknown, and all "
        "moduli may be off by tens of percent. Give the specimen's outline, "
        'or grip = "roller" or "rakes" if it has no arms and the points reach them.'
    )
    return [doubt("centre-only", text)]


def _odd_thickness(specimen: FieldOfView) -> list[Finding]:
    points = specimen.drawing.rings[0] if specimen.drawing else specimen.meshed.mesh.points
    length, thickness = float(np.ptp(points, axis=0).max()), specimen.thickness
    if specimen.model is Model.SOLID:
        return []
    if thickness >= _THICKEST * length:
        cause = (
            "Is the thickness in µm? It must be in mm."
            if thickness > 3 * length
            else "Grips or platens keep a block from spreading, which one face does not show, so it may seem "
            "too stiff."
        )
        text = f"The specimen is no sheet: it is {thickness:g} mm thick, and {length:.3g} mm of it are seen."
        return [doubt("no-sheet", f"{text} {cause}")]
    if thickness < _THINNEST and 1000 * thickness < length:
        text = (
            f"A thickness of {thickness:g} mm is less than a coat of speckle, on a specimen of {length:.3g} "
            f"mm. If it is in m, give thickness = {1000 * thickness:g}: every modulus is 1,000 times too "
            "high. A film that thin is stiffened by its speckle, and wrinkles."
        )
        return [doubt("thickness", text)]
    return []


def _with_ligaments(specimen: FieldOfView, pulls: list[Pull]) -> tuple[list[Pull], Bools]:
    """Unseen ligaments carry unknown forces. Beside a grip they lead to it, so the whole bay joins that."""
    mesh, unsure = specimen.meshed.mesh, specimen.meshed.unsure
    for bay, lips in deep_bays(mesh, len(pulls)) if specimen.model is not Model.SOLID else []:
        near = mesh.node_graph @ bay > 0
        pulls = [
            replace(
                pull,
                low=pull.low | bay * (near & pull.low).any(),
                high=pull.high | bay * (near & pull.high).any(),
            )
            if not ((near & pull.low).any() and (near & pull.high).any())
            else pull
            for pull in pulls
        ]
        unsure = unsure | lips
    return pulls, unsure


def _section(specimen: FieldOfView, axis: int, load: Grips, source: str, notes: Remarks) -> Section | None:
    """DIC stops about half a subset short of an edge, and the rim that it misses carries force too."""
    mesh, width = specimen.meshed.mesh, load.width
    if specimen.model is Model.SOLID:
        if width is not None:
            raise InputError(
                f"{source}: 'width' is for a face. A volume must cover the specimen's whole section"
            )
        return None
    if specimen.outline is not None:
        width = covered_width(widths_of(specimen.outline, axis), None, 0.2 * mesh.spacing)
    covered = covered_width(section_widths(mesh.points[mesh.boundary_facets], axis), width, mesh.spacing)
    if specimen.outline is not None and width:
        return Section(axis, width, covered)
    span = f"The points span {covered:.4g} mm across the load along {load.axis}"
    if width is None:
        notes.append(f"{span}. No width is given, so the specimen may be wider.")
        return None
    share = covered / width
    if not 0.3 <= share <= 1.3:
        raise InputError(f"{source}: width is {width:g} mm, but the points span {covered:.4g} mm across")
    notes.append(f"{span}, which is {share:.1%} of the width.")
    if share < 0.7:
        text = (
            f"The points cover only {share:.0%} of the width. The moduli are right only if the rest of the "
            "specimen is as stiff as they are."
        )
        notes.append(doubt("narrow-view", text))
    return Section(axis, width, covered)


def _share_beyond_cut(load: Grips, section: Section | None) -> float:
    """The sd of the share of the force that material beyond the points may carry."""
    return _UNEVEN * abs(1 - section.covered / section.width) if section and load.sides == "cut" else 0.0


def _outline_error(specimen: FieldOfView) -> float:
    """The sd of the share by which a picture misplaces the edges."""
    mesh = specimen.meshed.mesh
    return (
        0.0
        if specimen.outline is None
        else _EDGE_ERROR * mesh.spacing / float(np.ptp(mesh.points, axis=0).min())
    )


def _unknown_rim(specimen: FieldOfView, pulls: Sequence[Pull]) -> Rim | None:
    """Across the loads that have no `width`."""
    mesh = specimen.meshed.mesh
    if specimen.own_mesh or specimen.drawing or not pulls:
        return None

    def span(axis: int) -> float:
        if specimen.model is Model.SOLID:
            return float(1 / np.sum(1 / np.delete(np.ptp(mesh.points, axis=0), axis)))
        return float(np.percentile(section_widths(mesh.points[mesh.boundary_facets], axis), 10))

    return Rim(mesh.spacing, min(span(pull.axis) for pull in pulls))


def _stays_straight(meshed: Meshed, pull: Pull) -> bool:
    """Whether both ends move along the load as a rigid bar would, within the noise."""
    points, values = meshed.mesh.points, largest_frame(meshed.displacement)
    dimension = points.shape[1]
    for end in (pull.low, pull.high):
        nodes = np.flatnonzero(end & np.isfinite(values[:, 0]))
        if len(nodes) < 8:
            continue
        # A rigid drift keeps the end flat, though no longer normal to its axis.
        places = points[nodes] + values[nodes, :dimension]
        bends = (places - places.mean(axis=0)) @ plane_normal(places, np.eye(dimension)[pull.axis])
        beside = nearest(KDTree(points[nodes]), points[nodes], 2)[1][:, 1]
        noise = np.median(np.abs(bends - bends[beside]))
        if np.median(np.abs(bends)) > 2 * noise + 1e-3 * np.nanstd(values[:, pull.axis]):
            return False
    return True
