"""Follow the points of separate exports through the frames."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.cloud import Cloud, nearest, sample, spacing
from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.io.exports import Export
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError


def follow_ids(exports: Sequence[Export], reference: Export) -> Cloud:
    """The points of the reference, where the frames hold positions only."""
    return _sorted(
        Cloud(reference.positions, np.array([_moved_from(reference, export) for export in exports]))
    )


def follow_positions(exports: Sequence[Export], deformed: bool) -> Cloud:
    """All points that any frame has, at their reference positions."""
    points, rows, tree = np.empty((0, 3)), [], None
    for export in exports:
        own = _reference_positions(export, deformed)
        if np.array_equal(own, points):
            rows.append(np.arange(len(own)))
            continue
        row = np.full(len(own), -1)
        if len(points):
            tree = tree if tree and tree.n == len(points) else KDTree(points)
            distances, near = nearest(tree, own, 1)
            row = np.where(distances[:, 0] < 0.25 * spacing(tree), near[:, 0], -1)
            if (row >= 0).sum() < 0.5 * min(len(own), len(points)):
                raise InputError(
                    f"{export.path}: its points are not those of {exports[0].path.name}. "
                    "Every frame must be measured from the same reference image"
                )
        new = row < 0
        row[new] = len(points) + np.arange(new.sum())
        points = np.vstack([points, own[new]])
        rows.append(row)
    displacement = np.full((len(exports), len(points), 3), np.nan)
    for values, row, export in zip(displacement, rows, exports, strict=True):
        values[row] = export.displacement
    return _sorted(Cloud(points, displacement))


def _sorted(cloud: Cloud) -> Cloud:
    """By place, so that the rows' order does not matter. A repeated row becomes one point."""
    _, first, group = np.unique(cloud.points[:, ::-1], axis=0, return_index=True, return_inverse=True)
    merged = np.full((len(cloud.displacement), len(first), 3), np.nan)
    for values, own, seen in zip(merged, cloud.displacement, cloud.seen, strict=True):
        values[group[seen]] = own[seen]
    return Cloud(cloud.points[first], merged)


def _reference_positions(export: Export, deformed: bool) -> Floats:
    if export.displacement is None:
        raise InputError(f"{export.path}: has no displacements, although other frames have")
    return export.positions - export.displacement if deformed else export.positions


def _moved_from(reference: Export, export: Export) -> Floats:
    if reference.ids is None or export.ids is None or reference.rows != export.rows:
        raise InputError(
            f"{export.path}: frames of positions only need an 'id' column, the reference too, or else the "
            "same rows in every file"
        )
    if len(np.unique(export.ids)) < len(export.ids):
        raise InputError(f"{export.path}: some id is used twice, so the frames cannot be joined on it")
    _, here, there = np.intersect1d(reference.ids, export.ids, return_indices=True)
    if len(here) < 0.2 * len(export.ids):
        raise InputError(f"{export.path}: has few ids in common with {reference.path.name}")
    displacement = np.full(reference.positions.shape, np.nan)
    displacement[here] = export.positions[there] - reference.positions[here]
    return displacement


def are_deformed(first: Export, last: Export, stated: str | None, notes: Remarks) -> bool:
    """Whether the exports hold deformed positions, and not reference ones.

    The wrong choice gives wrong materials with no sign of it, so the data are asked first.
    """
    shown = shown_deformed(first, last)
    if stated is not None and shown is not None and shown != (stated == "deformed"):
        kind = "deformed" if shown else "reference"
        raise InputError(
            f'{last.path}: holds {kind} positions, but the experiment has positions = "{stated}"'
            + ("" if shown else '. For a fixed grid inside the deformed specimen, give positions = "grid"')
        )
    if shown is not None:
        deformed, reason = shown, "the frames show it"
    elif stated is not None:
        deformed, reason = stated == "deformed", "the key 'positions' says so"
    else:
        deformed = last.format.deformed
        reason = "that is usual for the format; the key 'positions' sets it"
    notes.append(f"Positions are taken as {'deformed' if deformed else 'reference'} ones: {reason}.")
    return deformed


def shown_deformed(first: Export, last: Export) -> bool | None:
    """None if the data do not tell. Reference positions are the same in every frame, and often on a grid."""
    misfits = []
    for deformed in (False, True):
        tree = KDTree(_reference_positions(first if len(first.positions) else last, deformed))
        own = _reference_positions(last, deformed)
        step = max(spacing(tree), 1e-100)
        if first is last or not len(first.positions):
            lines = [len(np.unique(np.round(column / (0.02 * step)))) for column in own.T]
            misfits.append(float(np.prod(lines, dtype=float) > 16 * len(own)))
        else:
            misfits.append(float(np.median(nearest(tree, sample(own), 1)[0]) / step))
    return misfits[1] < misfits[0] if max(misfits) > 10 * min(misfits) + 0.005 else None
