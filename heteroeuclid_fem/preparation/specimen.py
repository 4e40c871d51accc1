"""From an experiment to the specimen that is fitted: its mesh, its grips, and where it was measured."""

from dataclasses import replace

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import Cloud, affine_weights, largest_frame, nearest, values_at
from heteroeuclid_fem.experiment.curves import chains
from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Drawing, Experiment, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.numbering import Numbering
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.experiment.rigid import remove_drift
from heteroeuclid_fem.experiment.specimen import Measurements, Specimen
from heteroeuclid_fem.preparation.meshing import even_mesh
from heteroeuclid_fem.preparation.outline import covered_area, true_outline
from heteroeuclid_fem.preparation.points.triangles import delaunay_mesh
from heteroeuclid_fem.preparation.smoothness import apparent_window
from heteroeuclid_fem.preparation.timed import with_histories
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_NODES, _AT_POINTS, _PLATE_AT_POINTS = 2000, 10_000, 3500
"""A sheet gets so many nodes up to so many points. Beyond, the nodes grow as the cube root of the points.
A plate needs more, since coarse cells bias its bulk modulus."""
_FINEST, _FINEST_IN_WINDOW = 0.8, 0.9
"""The least size of the cells, in distances between points and in sds of the window."""
_SITES_PER_NODE = 1.5
_MOST_TOLD = 6000
"""Points whose noise is known are kept as they are, up to about so many."""


def prepare_specimen(experiment: Experiment) -> Specimen:
    """A filmed sheet gets a mesh of its own. A data set and a volume keep theirs, in a new numbering."""
    experiment = flatten(experiment)
    numbering = Numbering.by_place(experiment.mesh)
    experiment = remove_drift(with_histories(numbering.applied(experiment)))
    if experiment.imaged and experiment.mesh.points.shape[1] == 2:
        return _sheet(experiment)
    mesh = experiment.mesh
    depths, margin = np.full(len(mesh.points), np.inf), np.zeros(len(mesh.cells), dtype=bool)
    if experiment.imaged:
        depths[mesh.boundary_facets] = 0
        margin = (depths[mesh.cells] == 0).any(axis=1)
    values = np.array([frame.displacement for frame in experiment.frames])
    measurements = Measurements(mesh.points, values, _edges(mesh), depths, mesh.spacing, mesh.points)
    return Specimen(experiment, measurements, margin, numbering=numbering)


def _sheet(experiment: Experiment) -> Specimen:
    points = experiment.mesh
    step = float(np.sqrt(2 * np.median(points.sizes)))
    # Beyond a cut the stress is taken as the same, so the points keep their share of the force.
    cuts = tuple(section for section in experiment.sections if section.cut)
    experiment = replace(experiment, sections=tuple(s for s in experiment.sections if not s.cut))
    covered = covered_area(points)
    enough = _PLATE_AT_POINTS if experiment.model is Model.PLATE else _AT_POINTS
    drawing, nodes = experiment.drawing, _NODES * max(len(points.points) / enough, 1) ** (1 / 3)
    if drawing:
        outline = _drawn_outline(experiment, drawing, covered, step)
        nodes *= np.clip(outline.area / covered.area, 1, 2)
    elif experiment.outline:
        outline = shapely.Polygon(experiment.outline[0], experiment.outline[1:])
    else:
        outline = true_outline(covered, step, experiment.sections)

    values = np.array([frame.displacement for frame in experiment.frames])
    used = np.isfinite(values[:, :, 0]).any(axis=0)
    used &= shapely.contains_xy(outline.buffer(0.3 * step), *points.points.T)
    cloud = Cloud(points.points[used], values[:, used])
    told, window = experiment.noise, experiment.window
    if told:
        nodes = max(nodes, min(len(cloud.points), _MOST_TOLD) / _SITES_PER_NODE)
    else:
        window = max(apparent_window(cloud.points, largest_frame(cloud.displacement)[:, :2]), window)
    finest = max(_FINEST * step, _FINEST_IN_WINDOW * window)
    mesh, spacing = even_mesh(outline, max(np.sqrt(outline.area / nodes / 0.866), finest)), step
    in_view = shapely.contains_xy(covered.buffer(3 * step), *mesh.points.T) | (drawing is None)
    if (excess := len(cloud.points) / in_view.sum() / _SITES_PER_NODE) > 1.2:
        spacing, told = step * excess**0.5, None
        cloud, window = _averaged(cloud, spacing, step), float(np.hypot(window, 0.4 * spacing))
    depths = shapely.distance(covered.boundary, shapely.points(cloud.points))
    measurements = Measurements(
        cloud.points,
        cloud.displacement,
        _near_pairs(cloud.points),
        depths,
        spacing,
        points.points[used],
        window,
        np.array([told.at(frame.name, cloud.points) for frame in experiment.frames]) if told else None,
    )

    # A filter flattens the field near the edge of the data, which must not pass for a stiff frame.
    deep = depths >= min(2 * np.sqrt(max(window**2 - (0.8 * spacing) ** 2, 0)), np.median(depths))
    guess = values_at(Cloud(cloud.points[deep], cloud.displacement[:, deep]), mesh.points, 10)
    guess[:, ~in_view] = np.nan
    codes = {frame.codes.tobytes(): frame.codes for frame in experiment.frames}
    for key, own in codes.items():
        codes[key] = _drawn_codes(drawing, own, mesh) if drawing else _carried_codes(points, own, mesh)
    frames = tuple(
        replace(
            frame,
            displacement=own,
            codes=codes[frame.codes.tobytes()],
            forces=experiment.as_read(frame.forces, frame.test),
        )
        for frame, own in zip(experiment.frames, guess, strict=True)
    )
    margin = ~shapely.contains_xy(covered.buffer(-max(1.5 * step, window)), *mesh.centroids.T)
    # No equation tells the stiffness between the tines of a rake.
    margin |= np.any([(frame.codes > 0).any(axis=1)[mesh.cells].all(axis=1) for frame in frames], axis=0)
    held = np.any([(frame.codes != FREE).any(axis=1) for frame in frames], axis=0)
    histories = tuple(
        own.in_step_with([frame.forces for frame in frames if frame.test == own.test])
        for own in experiment.histories
    )
    return Specimen(
        replace(
            experiment, mesh=mesh, frames=frames, sections=cuts, drawing=None, noise=None, histories=histories
        ),
        measurements,
        margin,
        (_off_straight(mesh, outline) if experiment.outline else _curved(mesh)) & ~held & in_view,
        held if drawing and drawing.clamped else None,
    )


def _drawn_outline(
    experiment: Experiment, drawing: Drawing, covered: shapely.Polygon, step: float
) -> shapely.Polygon:
    """With the free holes among the points that the drawing leaves out."""
    outline, tree = shapely.Polygon(drawing.rings[0], drawing.rings[1:]), KDTree(experiment.mesh.points)
    for ring in covered.interiors:
        free = (experiment.frames[0].codes[tree.query(shapely.get_coordinates(ring))[1]] == FREE).all()
        if free and outline.contains(hole := shapely.Polygon(ring)):
            outline = outline.difference(hole.buffer(-0.5 * step))
    return outline


def _drawn_codes(drawing: Drawing, codes: Ints, mesh: Mesh) -> Ints:
    drawn, edge = np.full((len(mesh.points), codes.shape[1]), FREE), np.unique(mesh.boundary_facets)
    places = shapely.points(mesh.points[edge])
    ends = [
        edge[shapely.dwithin(shapely.multilinestrings(grip), places, 0.3 * mesh.spacing)]
        for grip in drawing.grips
    ]
    if drawing.clamped:
        drawn[np.concatenate(ends)] = UNMEASURED
    for code, nodes in enumerate(ends, start=1):
        drawn[nodes, (codes == code).any(axis=0).argmax()] = code
    return drawn


def _averaged(cloud: Cloud, spacing: float, step: float) -> Cloud:
    """On fewer sites, each from a plane through the points under a Gaussian."""
    squares = (cloud.points - cloud.points.min(axis=0)) // spacing
    blocks = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(blocks)
    sites = np.column_stack([np.bincount(blocks, column) for column in cloud.points.T]) / counts[:, None]
    distances, near = nearest(KDTree(cloud.points), sites, int(5 * (spacing / step) ** 2) + 4)
    closeness = np.exp(-((distances / (0.4 * spacing)) ** 2) / 2)
    frames, offsets = [], cloud.points[near] - sites[:, None]
    whole = affine_weights(offsets, closeness)[:, 0]
    for values, seen in zip(cloud.displacement, cloud.seen, strict=True):
        weights, partly = whole.copy(), ~seen[near].all(axis=1)
        weights[partly] = affine_weights(offsets[partly], closeness[partly] * seen[near[partly]])[:, 0]
        means = np.einsum("sn,snc->sc", weights, np.where(seen[:, None], values, 0.0).take(near, 0))
        enough = (closeness * seen[near]).sum(axis=1) > 0.6 * closeness.sum(axis=1)
        frames.append(np.where(enough[:, None], means, np.nan))
    return Cloud(sites, np.array(frames))


def _edges(mesh: Mesh) -> Ints:
    return np.column_stack(sparse.triu(mesh.node_graph).tocoo().coords)


def _near_pairs(sites: Floats) -> Ints:
    edges = _edges(delaunay_mesh(sites))
    lengths = np.linalg.norm(sites[edges[:, 0]] - sites[edges[:, 1]], axis=1)
    return edges[lengths < 1.6 * np.median(lengths)]


def _carried_codes(points: Mesh, codes: Ints, mesh: Mesh) -> Ints:
    """An edge takes the codes of the nearest point on the measured outline."""
    rim, edge = np.unique(points.boundary_facets), np.unique(mesh.boundary_facets)
    inside = codes.copy()
    inside[rim] = FREE
    # But a rake's band takes in the rim.
    for component, banded in enumerate(inside.T):
        banded[rim] = codes[rim, component] * np.isin(codes[rim, component], banded[banded > 0])
    carried = inside[KDTree(points.points).query(mesh.points)[1]]
    carried[edge] = codes[rim[KDTree(points.points[rim]).query(mesh.points[edge])[1]]]
    return carried


def _off_straight(mesh: Mesh, outline: shapely.Polygon) -> Bools:
    """The nodes of a picture's outline that lie on none of its long edges. It shows those best."""
    ring, edge = shapely.get_coordinates(outline.exterior), np.unique(mesh.boundary_facets)
    sides = np.stack([ring[:-1], ring[1:]], axis=1)
    long = shapely.multilinestrings(sides[np.linalg.norm(np.diff(ring, axis=0), axis=1) > 4 * mesh.spacing])
    curved = np.zeros(len(mesh.points), dtype=bool)
    curved[edge] = ~shapely.dwithin(long, shapely.points(mesh.points[edge]), 0.01 * mesh.spacing)
    return curved


def _curved(mesh: Mesh) -> Bools:
    """The nodes of the outline that lie on no edge along x or y."""
    facets = mesh.boundary_facets
    spans = np.abs(mesh.points[facets[:, 0]] - mesh.points[facets[:, 1]])
    curved = np.zeros(len(mesh.points), dtype=bool)
    curved[facets] = True
    for nodes in chains(facets[spans.min(axis=1) < 1e-6 * mesh.spacing]):
        if np.ptp(mesh.points[nodes], axis=0).max() > 0.1 * np.ptp(mesh.points, axis=0).min():
            curved[nodes] = False
    return curved
