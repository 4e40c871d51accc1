"""A file or a dictionary with a new loading: of the identified specimen, or of a part that it describes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Experiment, Frame, Model
from heteroeuclid_fem.fem.parallel import on_root
from heteroeuclid_fem.prediction.doubts import buckling
from heteroeuclid_fem.prediction.part_materials import PartFile, check_filled, choose_materials, describe
from heteroeuclid_fem.prediction.trial import Trial, host_cells
from heteroeuclid_fem.preparation.points.grips import find_ends
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.simulation.case import FORMAT, Formulation, Part
from heteroeuclid_fem.simulation.loading import Loading, place_grips, straight_ends
from heteroeuclid_fem.simulation.meshing import mesh_case
from heteroeuclid_fem.simulation.tables import load_toml, validated
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress

NO_SPECIMEN = "a study has materials and no specimen, so it needs a load with a geometry, as in a case file"
_NEARLY_INCOMPRESSIBLE = 20.0
"""K over μ, from which plane stress is within 2 % of a plate."""


class _LoadFile(Loading):
    format: int = Field(default=FORMAT, ge=FORMAT, le=FORMAT)
    formulation: Formulation = "auto"


def loaded_anew(
    result: Identified, load: str | PathLike[str] | Mapping[str, Any], progress: Progress
) -> Trial:
    if isinstance(load, Mapping):
        source, folder, entries = "load", Path(), dict(load)
    else:
        source, folder, entries = str(load), Path(load).parent, load_toml(Path(load))
    if "geometry" in entries:
        part = PartFile.read(entries, source, folder)
        progress("Meshing")
        with _named(source):
            return _of_part(result, part)
    if not isinstance(result, Record):
        raise InputError(f"{source}: {NO_SPECIMEN}")
    unused = [key for key in entries if key in Part.model_fields.keys() - _LoadFile.model_fields.keys()]
    loading = validated(_LoadFile, {k: v for k, v in entries.items() if k not in unused}, source, folder)
    with _named(source):
        experiment = _in_grips(result.experiment, loading)
    warning = (
        "The loading has no geometry, so the identified specimen is solved as it was fitted, and these keys "
        f"are not used: {', '.join(unused)}."
    )
    return Trial(
        experiment,
        [experiment.frames],
        np.arange(len(result.materials)),
        result.labels,
        result.grading,
        np.eye(2),
        result.options["quadrature"],
        formulation=loading.formulation,
        warnings=((warning,) if unused else ()) + buckling(experiment, loading),
    )


@contextmanager
def _named(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _in_grips(experiment: Experiment, loading: Loading) -> Experiment:
    """With a frame for each step, whose held components have moved."""
    ends = find_ends if experiment.imaged else straight_ends
    grips = place_grips(loading, experiment.mesh, experiment.model, ends)
    codes = grips.codes
    if experiment.model is Model.PLATE:
        # A clamp presses the two faces in opposite directions, so it has no total in z.
        # The ends of a field of view lie outside the jaws, where the thickness is free.
        codes[codes[:, 2] > 0, 2] = FREE if experiment.imaged else UNMEASURED
    times = [None] * len(grips.steps) if loading.moments is None else loading.moments.tolist()
    frames = tuple(
        Frame(str(number), moves, codes, np.empty(0), time=time)
        for number, (moves, time) in enumerate(zip(grips.steps, times, strict=True), start=1)
    )
    return replace(experiment, frames=frames, histories=())


def _of_part(result: Identified, part: PartFile) -> Trial:
    choices = choose_materials(result, part)
    incompressible = any(result.is_incompressible(choice.identified) for choice in choices)
    if incompressible and "model" not in part.model_fields_set:
        part = part.model_copy(update={"model": Model.PLANE_STRESS})
    _check_model(incompressible, part.model)
    tables = {choice.name: choice.table for choice in choices}
    mesh, labels, model = on_root(lambda: mesh_case(part.model_copy(update={"material": tables})))
    _check_model(incompressible, model)
    used, labels = np.unique(labels, return_inverse=True)
    choices = [choices[index] for index in used]
    check_filled(result, choices)
    experiment = _in_grips(Experiment(mesh, model, (), part.geometry.thickness, source=part.source), part)
    grading, on_grading, warnings = _grading(result, part, experiment)
    trial = Trial(
        experiment,
        [experiment.frames],
        np.array([choice.identified for choice in choices]),
        labels,
        grading,
        _axes(result),
        part.quadrature,
        np.array([choice.table.turn for choice in choices]),
        part.formulation,
    )
    laws = trial.placed(result.laws)
    if model is Model.PLANE_STRESS and any(_is_compressible(result, number) for number in trial.materials):
        warnings += (
            'A material is compressible, and model = "plane_stress" takes it as incompressible. '
            'With model = "plate" its bulk modulus counts.',
        )
    size = " × ".join(f"{length:.4g}" for length in _size(experiment))
    notes = [f"The part is {size} mm, and is solved as {len(mesh.cells):,} cells of the {model} model."]
    shares = np.bincount(labels, experiment.volumes) / experiment.volumes.sum()
    notes += [
        describe(result, part, choice, share, laws[index])
        for index, (choice, share) in enumerate(zip(choices, shares, strict=True))
    ]
    notes += on_grading
    if part.grid:
        notes.append("The key grid is not used: the displacements are given at the mesh's own nodes.")
    return replace(trial, notes=tuple(notes), warnings=warnings + buckling(experiment, part))


def _is_compressible(result: Identified, number: int) -> bool:
    bulk, shear = result.materials[number].bulk_modulus, result.materials[number].shear_modulus
    return bulk is not None and bulk.mean < _NEARLY_INCOMPRESSIBLE * shear.mean


def _size(part: Experiment) -> list[float]:
    return [*np.ptp(part.mesh.points, axis=0), part.thickness][:3]


def _check_model(incompressible: bool, model: Model) -> None:
    if incompressible and model is not Model.PLANE_STRESS:
        raise InputError(
            f"the {model} model needs a bulk modulus, and this result has none, since it was fitted as an "
            'incompressible sheet; it predicts sheets of triangles only, with model = "plane_stress"'
        )


def _axes(result: Identified) -> Floats:
    """A part has the x and y of the test's input, in which the formula gives its fibres."""
    rotation = result.placement.rotation
    # A face that lay along z has no such angles, and its own two axes stand in.
    return rotation[:2, :2].T if abs(rotation[2, 2]) > 0.5 else np.eye(2)


def _grading(
    result: Identified, part: PartFile, experiment: Experiment
) -> tuple[Floats | None, list[str], tuple[str, ...]]:
    """The factor on each cell's law, with the notes and the warnings on it."""
    if not isinstance(result, Record) or result.grading is None:
        if part.grading is None:
            return None, [], ()
        return part.grading.factors(experiment.mesh.centroids), ["The part's grading scales these laws."], ()
    low, high = np.quantile(result.grading, [0.01, 0.99])
    found = f"the result is graded, from {low:.2f} to {high:.2f} times the law of its formula"
    if part.grading is None:
        try:
            cells, warnings = host_cells(result, experiment, "part")
        except InputError:
            raise InputError(
                f"{found}, and most of this part lies outside the specimen, where that is unknown; give the "
                "part its own grading, whose factor = 1 makes it uniform"
            ) from None
        note = f"Each cell takes the stiffness that was identified at its place, since {found}."
        return result.grading[cells], [note], warnings
    if any(table.has_law for table in part.material.values()):
        raise InputError(
            f"{found}, and the file's grading is relative to its own laws; remove grading to use the "
            "identified one, or remove the materials' terms to have it scale the formula"
        )
    note = f"The part's grading scales the formula, and replaces the identified one: {found}."
    return part.grading.factors(experiment.mesh.centroids), [note], ()
