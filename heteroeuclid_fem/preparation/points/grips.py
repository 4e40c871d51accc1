"""Find the ends of a meshed specimen, and give their nodes the codes of the measured forces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Experiment, Frame
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.preparation.points.triangles import boundary_pieces
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Pull:
    """A pair of grips on one of the mesh's axes."""

    axis: int
    low: Bools
    high: Bools
    forces: Floats
    """Of each frame; tension is positive."""
    sliding: bool
    """No force acts along the grips."""
    direction: int
    """The axis of the force: `axis` itself, or another in a shear test."""


def find_ends(mesh: Mesh, axis: int, depth: float | None = None) -> tuple[Bools, Bools]:
    """The nodes of the low and the high end.

    A node too many costs one equation, while a node too few loses a part of the force. So a ragged end takes
    in all of the boundary as far back as its raggedness goes.
    """
    loops = boundary_pieces(mesh)
    along = mesh.points[:, axis]
    outer = loops == loops[along.argmin()]
    depths = (along - along.min(), along.max() - along)
    if depth is not None:
        return outer & (depths[0] <= depth), outer & (depths[1] <= depth)
    facets = mesh.boundary_facets[outer[mesh.boundary_facets].all(axis=1)]
    facing = _outward_normals(mesh, facets)[:, axis]
    ends = []
    for distance, sign in zip(depths, (-1, 1), strict=True):
        spans = distance[facets[sign * facing > 0.6]]
        reach = 0.0
        for near, far in sorted(zip(spans.min(axis=1), spans.max(axis=1), strict=True)):
            if near <= reach + 1.5 * mesh.spacing and far <= 0.25 * np.ptp(along):
                reach = max(reach, far)
        ends.append(outer & (distance <= reach + 1e-3 * mesh.spacing))
    # A bite out of an end is a part of the boundary that does not lead to the other end.
    pieces = np.where(outer, boundary_pieces(mesh, ends[0] | ends[1]), -1)
    leads = [np.isin(pieces, pieces[facets[end[facets].any(axis=1)]]) for end in ends]
    return ends[0] | ((pieces >= 0) & ~leads[1]), ends[1] | ((pieces >= 0) & ~leads[0])


def _outward_normals(mesh: Mesh, facets: Ints) -> Floats:
    corners = mesh.points[facets]
    if facets.shape[1] == 2:
        normals = (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
    else:
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        by_node = mesh.incidence.T.tocsr()
        owners = (by_node[facets[:, 0]] * by_node[facets[:, 1]] * by_node[facets[:, 2]]).tocsr().indices
        normals *= np.sign(((corners[:, 0] - mesh.centroids[owners]) * normals).sum(axis=1))[:, None]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def section_widths(edges: Floats, axis: int) -> Floats:
    """From one side of an outline (edges × ends × 2) to the other, at even steps along an axis."""
    along, across = edges[:, :, axis], edges[:, :, 1 - axis]
    widths = []
    for station in along.min() + np.ptp(along) * np.linspace(0.0213, 0.9781, 41):
        cut = (along[:, 0] < station) != (along[:, 1] < station)
        share = (station - along[cut, 0]) / (along[cut, 1] - along[cut, 0])
        widths.append(np.ptp(across[cut, 0] + share * (across[cut, 1] - across[cut, 0])))
    return np.array(widths)


def covered_width(widths: Floats, width: float | None, spacing: float) -> float:
    """Of the section that `width` is meant for: a strip's full width, a gauge or the arm of a cruciform."""
    narrowest, usual, widest = np.percentile(widths, [10, 50, 90])
    if width is None:
        return float(usual if np.mean(np.abs(widths - usual) <= spacing) > 0.5 else narrowest)
    # Points seldom lie beyond an edge, so a section wider than the width is the less likely one.
    candidates = np.array([narrowest, usual, widest])
    gaps = np.log(candidates / width)
    nearest = candidates[np.maximum(-gaps, 3 * gaps).argmin()]
    alike = np.abs(widths - nearest) <= 1.1 * spacing
    if alike.mean() > 0.3:
        return float(np.median(widths[alike]))
    # Along a curved edge, a width is measured where it is least. A ragged end is no section.
    whole = widths[int(widths[0] < 0.7 * widths[1]) : len(widths) - int(widths[-1] < 0.7 * widths[-2])]
    return float(whole.min() if nearest == narrowest else nearest)


def coded_frames(
    names: Sequence[str], displacement: Floats, pulls: Sequence[Pull], unsure: Bools
) -> tuple[Frame, ...]:
    """Pull k gives its low end the code 2k + 1, with the force -F, and its high end 2k + 2, with +F."""
    codes = np.full(displacement.shape[1:], FREE)
    codes[unsure] = UNMEASURED
    for pull in pulls:
        if not pull.sliding:
            codes[pull.low | pull.high] = UNMEASURED
    for k, pull in enumerate(pulls):
        codes[pull.low, pull.direction], codes[pull.high, pull.direction] = 2 * k + 1, 2 * k + 2
    forces = np.column_stack([sign * pull.forces for pull in pulls for sign in (-1, 1)])
    return tuple(Frame(name, u, codes, f) for name, u, f in zip(names, displacement, forces, strict=True))


def pulls_of(experiment: Experiment) -> list[Pull]:
    """The pairs of opposite grips that the codes of one test describe."""
    codes, points = experiment.frames[-1].codes, experiment.mesh.points
    forces = np.array([frame.forces for frame in experiment.frames])
    pulls, dimension = {}, points.shape[1]
    for direction in range(dimension):
        own = codes[:, direction]
        axes = sorted(range(dimension), key=lambda axis: axis != direction)
        # A data set's clamps have sideways sums too, which are no loads.
        for axis in axes if experiment.imaged else axes[:1]:
            ends, along = {}, points[:, axis]
            for code in np.unique(own[own > 0]):
                share = (along[own == code] - along.min()) / np.ptp(along)
                if share.max() < 0.4 or share.min() > 0.6:
                    ends[bool(share.min() > 0.6)] = code
            if len(ends) == 2 and min(ends.values()) not in pulls:
                low, high = (own == ends[side] for side in (False, True))
                sliding = bool(
                    (np.delete(codes[low | high, :dimension], direction, axis=1) == FREE).mean() > 0.5
                )
                force = (forces[:, ends[True] - 1] - forces[:, ends[False] - 1]) / 2
                pulls[min(ends.values())] = Pull(axis, low, high, force, sliding, direction)
    return [pulls[code] for code in sorted(pulls)]
