"""What a prediction solves: a mesh, the material of each of its cells, and how its grips move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.experiment import Experiment, Model, Quadrature
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.experiment.rigid import remove_drift
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.prediction.camera import without_camera_errors
from heteroeuclid_fem.preparation.reading import Source, listed, read_tests
from heteroeuclid_fem.preparation.replay import LoadSteps, whole_loading
from heteroeuclid_fem.preparation.specimen import prepare_specimen
from heteroeuclid_fem.result.record import Record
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
    materials: Ints
    """The identified material in each of its own. A part may use one twice, with its fibres turned."""
    labels: Ints
    """Of each cell, among `materials`."""
    grading: Floats | None
    axes: Floats
    """2 × 2: takes a direction, as a row, from the axes of the fitted mesh to those of this one."""
    quadrature: Quadrature
    turns: Floats | float = 0.0
    """Of the fibres of each of `materials`, in degrees."""
    formulation: str = "auto"
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def placed(self, laws: LawTable) -> LawTable:
        """From the laws of the result, as … × its materials, to … × those of this trial."""
        laws = replace(
            laws,
            coefficients=laws.coefficients.take(self.materials, axis=-2),
            parameters=laws.parameters.take(self.materials, axis=-2),
        )
        return laws.turned(self.axes, np.reshape(self.turns, (-1, 1)))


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
        result, prepare_specimen(read).as_given if whole else remove_drift(flatten(read))
    )
    if whole:
        experiment = without_camera_errors(result, experiment)
    cells, warnings = host_cells(result, experiment)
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
        np.arange(len(result.materials)),
        result.labels[cells],
        grading,
        (result.experiment.placement.rotation.T @ experiment.placement.rotation)[:2, :2],
        result.options["quadrature"],
        warnings=warnings,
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


def host_cells(result: Record, test: Experiment, kind: str = "test") -> tuple[Ints, tuple[str, ...]]:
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
    finding = f"{outside:.0%} of this {kind} lies outside the identified specimen"
    if outside > _MOST_OVERHANG:
        raise InputError(f"{test.source}: {finding}, so its materials are unknown; both need the same axes")
    return hosts, (f"{finding}, and takes the nearest material.",) if outside > _NOTABLE_OVERHANG else ()
