"""Put several tests of one specimen on one mesh."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.accuracy import Accuracy
from heteroeuclid_fem.experiment.cloud import Cloud, nearest, values_at
from heteroeuclid_fem.experiment.experiment import UNMEASURED, Experiment, Frame, Section
from heteroeuclid_fem.experiment.findings import Finding, doubt, note
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.preparation.points.grips import coded_frames, find_ends, pulls_of
from heteroeuclid_fem.preparation.points.triangles import triangulate_within
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError


def combine_tests(experiments: Sequence[Experiment]) -> Experiment:
    """One experiment whose frames carry the number of their test.

    Tests must share their axes. Imaged tests may have different points, which are interpolated on to the
    first test's; other tests must share their mesh.
    """
    if not experiments:
        raise InputError("there are no tests to combine")
    first = experiments[0]
    if len(experiments) == 1:
        return first
    for other in experiments[1:]:
        if other.model is not first.model or not np.isclose(other.thickness, first.thickness):
            raise InputError(
                f"{other.source}: its kind of measurement or its thickness differs from the first test's"
            )
    places = [_in_axes_of(first, other) for other in experiments]
    for other in experiments[1:]:
        if not _drawn_alike(first, other):
            raise InputError(
                f"{other.source}: tests with an outline must all have the same outline and grips"
            )
    mesh = _common_mesh(experiments, places)
    frames: list[Frame] = []
    findings: list[Finding] = []
    sections: list[Section] = []
    logs: list[ForceLog] = []
    histories: list[History] = []
    for k, (other, own) in enumerate(zip(experiments, places, strict=True)):
        said = (*other.findings, *_remounted(first, own))
        findings += [replace(finding, text=f"Test {k + 1}: {finding.text}") for finding in said]
        same = _same_nodes(mesh, own, first, other)
        tests = frames[-1].test + 1 if frames else 0
        for test in sorted({frame.test for frame in other.frames}):
            part = replace(other, frames=tuple(other.frames_of(test)))
            moved = part.frames if same else _transferred(part, own, mesh, first)
            frames += [replace(frame, test=tests + test) for frame in moved]
        turn = other.placement.rotation.T @ first.placement.rotation
        sections += [
            replace(section, axis=int(np.abs(turn[section.axis]).argmax()), test=tests + section.test)
            for section in other.sections
        ]
        for log in other.logs:
            # A turn may reverse the sense of a shear force.
            before, after = (
                sum(frame.forces[2 * log.load + 1] for frame in own if frame.test == log.test + first_test)
                for own, first_test in ((other.frames, 0), (frames, tests))
            )
            sign = np.sign(before * after)
            logs.append(replace(log, force=sign * log.force, tare=sign * log.tare, test=tests + log.test))
        for history in other.histories:
            forces = [frame.forces for frame in frames if frame.test == tests + history.test]
            histories.append(replace(history.in_step_with(forces), test=tests + history.test))
        if not same:
            findings.append(
                note("input", f"Test {k + 1}: its points are interpolated on to the common mesh.")
            )
    if len({frame.name for frame in frames}) < len(frames):
        frames = [replace(frame, name=f"test {frame.test + 1}: {frame.name}") for frame in frames]
        histories = [
            replace(own, names=tuple(name and f"test {own.test + 1}: {name}" for name in own.names))
            for own in histories
        ]
    return replace(
        first,
        mesh=mesh,
        frames=tuple(frames),
        imaged=any(other.imaged for other in experiments),
        faces=min(other.faces for other in experiments),
        section_error=max(other.section_error for other in experiments),
        rim=max(
            filter(None, (e.rim for e in experiments)), key=lambda rim: rim.step / rim.span, default=None
        ),
        window=max(other.window for other in experiments),
        noise=None,
        outline=(),
        width_given=any(other.width_given for other in experiments),
        accuracy=Accuracy(*np.max([astuple(other.accuracy) for other in experiments], axis=0).tolist()),
        inputs=tuple(path for other in experiments for path in other.inputs),
        source=" + ".join(dict.fromkeys(other.source for other in experiments)),
        findings=tuple(findings),
        sections=tuple(sections),
        logs=tuple(logs),
        histories=tuple(histories),
    )


def _drawn_alike(first: Experiment, other: Experiment) -> bool:
    if first.drawing is None or other.drawing is None:
        return first.drawing is other.drawing
    ours, theirs = (
        [
            shapely.multipoints(own.placement.apply(part.reshape(-1, 2)))
            for part in (drawing.rings[0], *drawing.grips)
        ]
        for own, drawing in ((first, first.drawing), (other, other.drawing))
    )
    return (
        len(ours) == len(theirs) and shapely.hausdorff_distance(ours, theirs).max() < 2 * first.mesh.spacing
    )


def _remounted(first: Experiment, places: Floats) -> list[Finding]:
    """An outline of the same size in another place is more likely a specimen that moved than a new view."""
    points, step = first.mesh.points, first.mesh.spacing
    low, high = points.min(axis=0) - places.min(axis=0), points.max(axis=0) - places.max(axis=0)
    offset = (low + high) / 2
    if np.abs(high - low).max() > 2 * step or np.abs(offset).max() < 1.5 * step:
        return []
    x, y, _ = first.placement.rotation[:, : len(offset)] @ offset
    text = (
        "The points have the outline of the first test, but lie elsewhere. "
        f"If the specimen was mounted anew, add [{x:.4g}, {y:.4g}] to this test's shift."
    )
    return [doubt("remounted", text)]


def _in_axes_of(first: Experiment, other: Experiment) -> Floats:
    local = (other.placement.apply(other.mesh.points) - first.placement.origin) @ first.placement.rotation
    return local[:, : first.mesh.points.shape[1]]


def _same_nodes(mesh: Mesh, places: Floats, first: Experiment, other: Experiment) -> bool:
    unturned = np.allclose(first.placement.rotation, other.placement.rotation, atol=1e-6)
    return (
        unturned
        and places.shape == mesh.points.shape
        and np.abs(places - mesh.points).max() < 1e-3 * mesh.spacing
    )


def _distances(points: Floats, places: Floats) -> Floats:
    return nearest(KDTree(points), places, 1)[0][:, 0]


def _common_mesh(experiments: Sequence[Experiment], places: list[Floats]) -> Mesh:
    """The first test's mesh, extended by whatever the others saw beyond it."""
    first = experiments[0]
    points = first.mesh.points
    for other, own in zip(experiments[1:], places[1:], strict=True):
        if _same_nodes(first.mesh, own, first, other):
            continue
        if not other.imaged:
            raise InputError(f"{other.source}: its mesh differs from that of {first.source}")
        beyond = _distances(points, own) > 0.95 * first.mesh.spacing
        if beyond.mean() > 0.6:
            raise InputError(
                f"{other.source}: its points hardly overlap those of the first test. "
                "'turn' and 'shift' line them up"
            )
        if beyond.any() and points.shape[1] == 3:
            raise InputError(
                f"{other.source}: reaches beyond the first test's volume. Put the largest test first"
            )
        points = np.vstack([points, own[beyond]])
    if len(points) == len(first.mesh.points):
        return first.mesh
    cells = [own[other.mesh.cells] for other, own in zip(experiments, places, strict=True)]
    area = shapely.union_all([shapely.coverage_union_all(shapely.polygons(own)) for own in cells])
    return triangulate_within(points, area, first.source)


def _transferred(other: Experiment, places: Floats, mesh: Mesh, first: Experiment) -> tuple[Frame, ...]:
    dimension = places.shape[1]
    turn = (other.placement.rotation.T @ first.placement.rotation)[:dimension, :dimension]
    measured = np.array([frame.displacement for frame in other.frames])
    padded = np.pad(measured, ((0, 0), (0, 0), (0, 3 - measured.shape[2])))
    reach = 0.95 * other.mesh.spacing
    displacement = values_at(Cloud(places, padded), mesh.points, 3 * dimension, reach)
    displacement = displacement[:, :, : measured.shape[2]]
    displacement[:, :, :dimension] = displacement[:, :, :dimension] @ turn
    distances, near = nearest(KDTree(places), mesh.points, 1)
    outside, closest = distances[:, 0] > reach, near[:, 0]
    pulls = []
    for pull in pulls_of(other):
        axis = int(np.abs(turn[pull.axis]).argmax())
        held = [pull.low, pull.high] if turn[pull.axis, axis] > 0 else [pull.high, pull.low]
        # What lies beyond this test's ends belongs to its grips, up to the first nodes that it measured.
        beyond = [_widened(mesh, outside & nodes[closest]) for nodes in held]
        low, high = (end | more for end, more in zip(find_ends(mesh, axis), beyond, strict=True))
        direction = int(np.abs(turn[pull.direction]).argmax())
        forces = pull.forces * np.sign(turn[pull.axis, axis] * turn[pull.direction, direction])
        pulls.append(replace(pull, axis=axis, low=low, high=high, forces=forces, direction=direction))
    if not pulls:
        raise InputError(f"{other.source}: has no pair of opposite grips, so it cannot move to another mesh")
    boundary = np.isin(np.arange(len(mesh.points)), mesh.boundary_facets)
    unsure = (other.frames[0].codes == UNMEASURED).all(axis=1)[closest]
    unsure = _widened(mesh, unsure & outside) | (unsure & boundary)
    coded = coded_frames([frame.name for frame in other.frames], displacement, pulls, unsure)
    return tuple(replace(new, time=old.time) for new, old in zip(coded, other.frames, strict=True))


def _widened(mesh: Mesh, nodes: Bools) -> Bools:
    return nodes | (mesh.node_graph @ nodes.astype(float) > 0)
