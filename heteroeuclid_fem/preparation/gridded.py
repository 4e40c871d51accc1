"""A data set of bricks, which holds a camera's or a scanner's grid, as the test that it measured."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import UNMEASURED, Experiment, Model
from heteroeuclid_fem.experiment.findings import Remarks, from_reading
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.io.settings import AccuracyKeys, Grips
from heteroeuclid_fem.preparation.points.grips import pulls_of
from heteroeuclid_fem.preparation.points.loading import loaded_experiment
from heteroeuclid_fem.preparation.points.specimen import FieldOfView
from heteroeuclid_fem.preparation.points.triangles import Meshed


def as_measured(bricks: Experiment) -> Experiment:
    """Two equal layers with no uz are 2D DIC. A sum that is zero in every step was not measured."""
    unread = np.flatnonzero(~np.any([frame.forces for frame in bricks.frames], axis=0)) + 1
    frames = tuple(
        replace(f, codes=np.where(np.isin(f.codes, unread), UNMEASURED, f.codes)) for f in bricks.frames
    )
    sheet = flatten(replace(bricks, frames=frames))
    if sheet.model is not Model.PLATE:
        return sheet
    if any(f.displacement[:, 2].any() or f.codes[:, 2].any() for f in frames):
        return sheet
    notes: Remarks = [
        *sheet.findings,
        "The two layers are equal and have no uz, so they are taken as 2D DIC of an incompressible sheet.",
    ]
    sheet = replace(sheet, accuracy=AccuracyKeys().as_accuracy())
    moves = np.array([frame.displacement for frame in sheet.frames]) * [1, 1, np.nan]
    pulls, codes = pulls_of(sheet), sheet.frames[-1].codes
    if 2 * len(pulls) != len(np.unique(codes[codes > 0])):
        frames = tuple(
            replace(f, displacement=f.displacement[:, :2], codes=f.codes[:, :2]) for f in sheet.frames
        )
        return replace(sheet, model=Model.PLANE_STRESS, frames=frames, faces=1, findings=from_reading(notes))
    # A node has one code on each axis, so the grips are found again, with the corners that they share.
    unsure = (codes[:, :2] == UNMEASURED).all(axis=1)
    view = FieldOfView(
        Meshed(sheet.mesh, moves, unsure), Model.PLANE_STRESS, sheet.placement, sheet.thickness, own_mesh=True
    )
    loads = [
        Grips.model_validate({"axis": "xy"[pull.axis], "direction": "xy"[pull.direction]}) for pull in pulls
    ]
    forces, names = np.column_stack([pull.forces for pull in pulls]), [frame.name for frame in frames]
    return replace(
        loaded_experiment(view, names, loads, forces, sheet.source, notes), accuracy=sheet.accuracy
    )
