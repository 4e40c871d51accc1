"""What a prediction solves: a mesh, the material of each of its cells, and how its grips move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Experiment, Frame, Model, Placement
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.experiment.rigid import remove_drift
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.prediction.camera import without_camera_errors
from heteroeuclid_fem.preparation.points.grips import find_ends
from heteroeuclid_fem.preparation.reading import Source, listed, read_tests
from heteroeuclid_fem.preparation.replay import LoadSteps, whole_loading
from heteroeuclid_fem.preparation.specimen import prepare_specimen
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.simulation.case import Case
from heteroeuclid_fem.simulation.loading import Loading, place_grips, straight_ends
from heteroeuclid_fem.simulation.tables import load_toml, validated
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_NOTABLE_OVERHANG, _MOST_OVERHANG = 0.02, 0.5
"""Shares of a test's volume that may lie outside the identified specimen."""


@dataclass(frozen=True, eq=False)
class Trial:
    experiment: Experiment
    """With its measured frames."""
    loading: list[LoadSteps]
    """A step with no name is solved, but not reported."""
    labels: Ints
    grading: Floats | None
    fitted_in: Placement
    warnings: tuple[str, ...] = ()

    def turned(self, laws: LawTable) -> LawTable:
        """Fibre angles are kept in a mesh's axes, and each test's mesh may lie differently."""
        parameters, columns = laws.parameters.copy(), slice(0, 2 * len(laws.library.fibre_angles), 2)
        turn = (self.fitted_in.rotation.T @ self.experiment.placement.rotation)[:2, :2]
        angles = np.radians(parameters[..., columns])
        x, y = np.moveaxis(np.stack([np.cos(angles), np.sin(angles)], axis=-1) @ turn, -1, 0)
        parameters[..., columns] = np.degrees(np.arctan2(y, x))
        return replace(laws, parameters=parameters)


def replayed(result: Record, test: Source | None, steps: Sequence[str | int] | None) -> Trial:
    """A measured test on its own mesh, on to which the materials are carried."""
    names = None if steps is None else listed(steps)
    fitted = [frame.name for frame in result.experiment.frames]
    if test is None and (others := sorted(set(names or ()) - set(fitted))):
        raise InputError(
            f"the result was fitted to the steps {', '.join(fitted)}; for {', '.join(others)}, "
            "name the input that holds them (--test)"
        )
    source = result.experiment if test is None else test
    # The steps of a timed test depend on those before them.
    timed = isinstance(source, Experiment) and all(frame.time for frame in source.frames)
    read = read_tests([source], None if timed else names)
    asked = (
        {frame.name for frame in read_tests([source], names).frames}
        if timed and names
        else set((names and (frame.name for frame in read.frames)) or ())
    )
    # A result that was fitted through a window reaches the true edges, and so must its test.
    whole = test is not None and result.noise.window > 0
    experiment = _in_model_of(
        result, prepare_specimen(read).experiment if whole else remove_drift(flatten(read))
    )
    if whole:
        experiment = without_camera_errors(result, experiment)
    cells, warnings = _host_cells(result, experiment)
    if (
        whole
        and read.drawing
        and not np.isfinite(experiment.frames[0].displacement[experiment.frames[0].codes > 0]).all()
    ):
        warnings += (
            "This test's grips were not seen, so their motion is a guess, and the forces may be far off.",
        )
    grading = None if result.grading is None else result.grading[cells]
    return Trial(
        experiment,
        [
            tuple(f if not asked or f.name in asked else replace(f, name="") for f in own)
            for own in whole_loading(experiment)
        ],
        result.labels[cells],
        grading,
        result.experiment.placement,
        warnings,
    )


def loaded_anew(result: Record, load: str | PathLike[str] | Mapping[str, Any]) -> Trial:
    """The identified mesh in new grips. Of a whole case file, only the loading is used."""
    source, entries = (
        ("load", dict(load)) if isinstance(load, Mapping) else (str(load), load_toml(Path(load)))
    )
    unused = Case.model_fields.keys() - Loading.model_fields.keys()
    loading = validated(Loading, {k: v for k, v in entries.items() if k not in unused}, source, Path())
    experiment = result.experiment
    try:
        ends = find_ends if experiment.imaged else straight_ends
        grips = place_grips(loading, experiment.mesh, experiment.model, ends)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    codes = grips.codes
    if experiment.model is Model.PLATE:
        # A clamp presses the two faces in opposite directions, so it has no total in z.
        # The ends of a field of view lie outside the jaws, where the thickness is free.
        codes[codes[:, 2] > 0, 2] = FREE if experiment.imaged else UNMEASURED
    frames = tuple(Frame(str(k), moves, codes, np.empty(0)) for k, moves in enumerate(grips.steps, start=1))
    if loading.moments is not None:
        frames = tuple(
            replace(f, time=time) for f, time in zip(frames, loading.moments.tolist(), strict=True)
        )
    return Trial(
        replace(experiment, frames=frames, histories=()),
        [frames],
        result.labels,
        result.grading,
        experiment.placement,
    )


def _in_model_of(result: Record, test: Experiment) -> Experiment:
    """A sheet is solved as it was fitted, whether or not this test saw its thickness change."""
    fitted, sheets = result.experiment.model, (Model.PLATE, Model.PLANE_STRESS)
    if test.model is fitted or Model.PLANE_STRESS not in (fitted, test.model):
        return test
    if test.model not in sheets:
        raise InputError(
            f"{test.source}: a {test.model.replace('_', ' ')} test needs a bulk modulus, and this result has "
            "none, since it was fitted as an incompressible sheet"
        )
    if fitted is Model.PLANE_STRESS:
        frames = (replace(f, displacement=f.displacement[:, :2], codes=f.codes[:, :2]) for f in test.frames)
        return replace(test, model=fitted, frames=tuple(frames))
    frames = (
        replace(f, displacement=np.insert(f.displacement, 2, np.nan, 1), codes=np.insert(f.codes, 2, 0, 1))
        for f in test.frames
    )
    return replace(test, model=Model.PLATE, frames=tuple(frames))


def _host_cells(result: Record, test: Experiment) -> tuple[Ints, tuple[str, ...]]:
    """The identified cell at each of the test's, and a warning if the test reaches beyond them."""
    mesh, placement = result.experiment.mesh, result.experiment.placement
    if len(result.materials) == 1 and not result.graded:
        # One material may be tested on a specimen of any shape.
        return np.zeros(len(test.mesh.cells), dtype=int), ()
    places = (test.placement.apply(test.mesh.centroids) - placement.origin) @ placement.rotation
    places = places[:, : mesh.points.shape[1]]
    if places.shape == mesh.centroids.shape and np.abs(places - mesh.centroids).max() < 1e-3 * mesh.spacing:
        return np.arange(len(places)), ()
    hosts = locate(mesh, places)[0]
    sizes = np.linalg.norm(np.ptp(mesh.points[mesh.cells[hosts]], axis=1), axis=1)
    outside = np.average(KDTree(mesh.centroids).query(places)[0] > sizes, weights=test.volumes)
    finding = f"{outside:.0%} of this test lies outside the identified specimen"
    if outside > _MOST_OVERHANG:
        raise InputError(f"{test.source}: {finding}, so its materials are unknown; both need the same axes")
    return hosts, (f"{finding}, and takes the nearest material.",) if outside > _NOTABLE_OVERHANG else ()
