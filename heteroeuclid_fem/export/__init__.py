"""Hand an identified specimen to another solver."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

from heteroeuclid_fem import __version__
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.export.bulk import check_bulk, would_lock
from heteroeuclid_fem.export.febio import FEBio
from heteroeuclid_fem.export.febio_materials import is_uncoupled
from heteroeuclid_fem.export.keywords import Abaqus, CalculiX
from heteroeuclid_fem.export.materials import exported_laws, parts_of
from heteroeuclid_fem.export.model import SolverPart, Target, solver_model
from heteroeuclid_fem.fem.ranks import once
from heteroeuclid_fem.io.storage import atomic_file
from heteroeuclid_fem.preparation.timed import on_first_loading
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.errors import InputError

_TARGETS: dict[str, Target] = {"calculix": CalculiX(), "abaqus": Abaqus(), "febio": FEBio()}


def export_model(
    result: Record,
    target: Literal["calculix", "abaqus", "febio"] | str,
    path: str | PathLike[str],
    *,
    cards_only: bool = False,
) -> tuple[str, ...]:
    """Write the specimen as another solver's input: mesh, sets, laws, grips and measured steps, in mm, N, MPa
    and s.

    Args:
        result: From `identify` or `load_result`.
        target: The solver.
        path: The file to write.
        cards_only: Write the materials alone.

    Returns:
        What a user of the file should know, which its header says too.

    Raises:
        InputError: The target has nothing that comes near to a law. Nothing is written.
    """
    if target not in _TARGETS:
        raise InputError(f"unknown target {target!r}; choose calculix, abaqus or febio")
    solver = _TARGETS[target]
    laws, notes = exported_laws(result, solver)
    parts = parts_of(result.labels, laws, None if cards_only else result.grading)
    notes += check_bulk(result) + _notes(result, solver, parts, cards_only)
    source = Path(result.experiment.source).name or "arrays"
    header = [
        f"Identified by heteroeuclid-fem {__version__} from {source}.",
        "Units: mm, N, MPa, s. Each law is the posterior's typical one.",
        *notes,
    ]
    if cards_only:
        text = solver.cards(parts, header)
    else:
        relaxes = any(law.branches for law in laws)
        experiment = result.experiment if relaxes else on_first_loading(result.experiment)
        model = solver_model(experiment, parts, solver.flat_elements, _is_quadratic(result, solver))
        text = solver.deck(model, header)

    def write() -> None:
        with atomic_file(Path(path)) as file:
            file.write_text(text, encoding="utf-8")

    once(write)
    return tuple(notes)


def _is_quadratic(result: Record, solver: Target) -> bool:
    return not solver.flat_elements if result.experiment.model is Model.PLANE_STRESS else would_lock(result)


def _notes(result: Record, solver: Target, parts: Sequence[SolverPart], cards_only: bool) -> list[str]:
    notes = [f"The result is doubtful: {warning}" for warning in result.warnings]
    if result.grading is not None:
        span = f"a factor of {result.grading.min():.3g} to {result.grading.max():.3g} on its laws"
        how = (
            "the cards are for a factor of 1" if cards_only else f"it is written as {len(parts)} narrow bands"
        )
        notes.append(f"The specimen is graded, with {span}; {how}.")
    if cards_only:
        return notes
    experiment = result.experiment
    if _is_quadratic(result, solver):
        notes.append("The cells are quadratic, since linear ones would lock in such a material.")
    elif solver.name == "FEBio" and not all(is_uncoupled(part.law) for part in parts):
        notes.append(
            "A law has no uncoupled form in FEBio. Its tangent is then inexact, which slows the solver, and "
            "its wedges cannot be three-field, which makes them up to 3 % stiffer than those of the fit."
        )
    if experiment.imaged:
        notes.append("The model is the part of the specimen that was seen. Its ends move as measured.")
    if abs(experiment.placement.rotation.trace() - 3) > 1e-4:
        notes.append("The model is turned from the input's axes, so that its grips pull along x, y or z.")
    if result.options["quadrature"] == "full" and experiment.model in (Model.PLATE, Model.WEDGE):
        notes.append("The fit used six points in a wedge. The exported one is slightly softer.")
    return notes
