"""Solve an identified specimen, or a part made of its materials, with a band from the posterior."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from heteroeuclid_fem.experiment.experiment import FREE, Experiment, Frame
from heteroeuclid_fem.export.bulk import check_bulk
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.forward import solve_steps
from heteroeuclid_fem.fem.locking import is_mixed
from heteroeuclid_fem.laws.library import Library, choose_library
from heteroeuclid_fem.laws.structure import Structure
from heteroeuclid_fem.prediction.band import force_changes
from heteroeuclid_fem.prediction.doubts import beyond_strains_seen, missed_forces
from heteroeuclid_fem.prediction.new_load import NO_SPECIMEN, loaded_anew
from heteroeuclid_fem.prediction.outcome import GripForce, Prediction, displacement_error
from heteroeuclid_fem.prediction.trial import replayed
from heteroeuclid_fem.preparation.reading import Source
from heteroeuclid_fem.preparation.replay import grip_axes
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.simulation.loading import grip_forces
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress, silent

__all__ = ["GripForce", "Prediction", "predict"]

_DRAWS = 800
_NO_TIMES = "The loading has no times, so the materials are taken as fully relaxed in each step."


def predict(
    result: Identified,
    test: Source | None = None,
    *,
    load: str | PathLike[str] | Mapping[str, Any] | None = None,
    steps: Sequence[str | int] | None = None,
    progress: Progress = silent,
) -> Prediction:
    """Solve the identified specimen. By default its grips move as they did in the fitted steps.

    Args:
        result: What `identify` or `load_result` gave; or a study, for a `load` with a geometry.
        test: Another test, whose grips are followed and whose forces are compared with the predicted ones.
        load: A new loading: a file or a dictionary with `load` and `steps`, as in a case file. With
            `geometry`, that part is solved, with the identified laws as its materials.
        steps: The names of the measured steps to solve; by default, all.
        progress: Is told in a few words what is being done.

    Raises:
        InputError: The test or the loading is refused, or does not suit this result.
        ComputationError: No equilibrium was found.
    """
    if load is not None and (test is not None or steps is not None):
        raise InputError("a new loading has its own steps and no measurements, so it takes no test or steps")
    unsure_bulk = check_bulk(result)
    if load is not None:
        trial = loaded_anew(result, load, progress)
    elif isinstance(result, Record):
        trial = replayed(result, test, steps)
    else:
        raise InputError(NO_SPECIMEN)
    factors = np.ones(len(trial.labels)) if trial.grading is None else trial.grading
    experiment = trial.experiment
    if experiment.thickness_map:
        factors = factors * experiment.thickness_map.on_cells(experiment.mesh)
    laws, ensemble = trial.placed(result.laws), trial.placed(result.ensemble)
    ensemble = ensemble[np.random.default_rng(0).permutation(len(ensemble.coefficients))[:_DRAWS]]
    # The paper's small set is always there, so that most predictions share one compiled form.
    used = laws.compact().library
    library = Library(choose_library().names, used.fibre_angles, laws.library.times).including(used.names)
    structure = Structure(
        experiment.mesh,
        experiment.model,
        laws.in_library(library)[trial.labels].times(factors),
        experiment.thickness,
        trial.quadrature,
        is_mixed(trial.formulation, experiment.model, laws[np.unique(trial.labels)]),
    )
    body = Body(replace(experiment, quadrature=structure.quadrature))

    rows: list[GripForce] = []
    frames = []
    relaxes, at_rest = bool(laws.shares[np.unique(trial.labels)].any()), False
    for series in trial.loading:
        codes, moves = series[0].codes, [frame.displacement for frame in series]
        watched = [codes == code for code in dict(grip_axes(codes))]
        times = np.array([frame.time for frame in series], dtype=float)
        moments = times if (times > 0).all() else None
        at_rest |= moments is None
        for frame, state in zip(
            series, solve_steps(structure, codes != FREE, moves, progress, watched, moments), strict=True
        ):
            if not frame.name:
                continue
            frames.append(
                replace(frame, displacement=state.displacement, forces=grip_forces(codes, state.forces))
            )
            changes = force_changes(body, state, laws, ensemble, trial.labels, factors)
            rows += _rows(experiment, frame, frames[-1].forces, changes)
    solved = replace(experiment, frames=tuple(frames), imaged=False, faces=2, findings=(), histories=())
    solved = replace(solved, inputs=(*experiment.inputs, *result.inputs))
    warnings = (
        *(f"The result is doubtful: {warning}" for warning in result.warnings),
        *unsure_bulk,
        *trial.warnings,
        *([_NO_TIMES] if relaxes and at_rest else []),
        *beyond_strains_seen(result, solved, trial.materials[trial.labels]),
    )
    error = displacement_error(solved, experiment) if load is None else None
    materials = trial.materials[trial.labels]
    rate = _rate(result, materials, at_rest)
    warnings = (*warnings, *missed_forces(rows))
    return Prediction(solved, tuple(rows), error, warnings, rate, materials, trial.notes)


def _rate(result: Identified, labels: Ints, at_rest: bool) -> str:
    """At which rate of loading the prediction holds."""
    phrases = {
        material.label: "at the loading's own rate, with its relaxation"
        if material.relaxation and not at_rest
        else material.rate
        for material in result.materials
        if material.id in labels
    }
    if len(set(phrases.values())) == 1:
        return f"The prediction holds {phrases.popitem()[1]}."
    return " ".join(f"Material {number} holds {phrase}." for number, phrase in phrases.items())


def _rows(experiment: Experiment, frame: Frame, solved: Floats, changes: Floats) -> Iterator[GripForce]:
    """`changes` is draws × grips. Beside a measurement, all are as its machine reads them."""
    grips = grip_axes(frame.codes)
    bands = np.tile(solved, (3, 1))
    bands[1:, np.array(list(dict(grips))) - 1] += np.quantile(changes, [0.025, 0.975], axis=0)
    readings = None
    if len(frame.forces):
        bands, readings = (experiment.as_read(forces, frame.test) for forces in (bands, frame.forces))
    for code in dict(grips):
        name = f"{code} ({''.join('xyz'[axis] for other, axis in grips if other == code)})"
        measured = None if readings is None else float(readings[code - 1])
        mean, low, high = bands[:, code - 1].tolist()
        yield GripForce(frame.name, name, mean, low, high, measured)
