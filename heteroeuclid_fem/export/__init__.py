"""Hand an identified specimen to another solver."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

from heteroeuclid_fem import __version__
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.export.bulk import check_bulk, would_lock
from heteroeuclid_fem.export.description import doubts, is_turned
from heteroeuclid_fem.export.febio import FEBio
from heteroeuclid_fem.export.keywords import Abaqus, CalculiX
from heteroeuclid_fem.export.materials import exported_law, parts_of
from heteroeuclid_fem.export.model import Target, solver_model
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
    force: bool = False,
) -> tuple[str, ...]:
    """Write the specimen as another solver's input: mesh, sets, laws, grips and measured steps, in mm, N, MPa
    and s.

    Args:
        result: From `identify` or `load_result`.
        target: The solver.
        path: The file to write.
        cards_only: Write the materials alone.
        force: Also replace a file that was edited, or that is no earlier export; but never one of the test's.

    Returns:
        What a user of the file should know, which its header says too.

    Raises:
        InputError: The target has nothing near to a law, or a file is in the way. Nothing is written.
    """
    if target not in _TARGETS:
        raise InputError(f"unknown target {target!r}; choose calculix, abaqus or febio")
    solver = _TARGETS[target]
    notes = doubts(result) + check_bulk(result)
    laws = []
    for material in result.materials:
        law, departures = exported_law(result, material, solver)
        laws.append(replace(law, remarks=(*law.remarks, *_grading_note(result, cards_only))))
        notes += departures
    (mesh, parents), factors = linear_pieces(result.experiment.mesh), result.cell_factors
    parts = parts_of(
        result.labels[parents], laws, None if cards_only or factors is None else factors[parents]
    )
    notes += _grading_note(result, cards_only) + ([] if cards_only else _model_notes(result, solver))
    header = [
        f"Identified by heteroeuclid-fem {__version__} from {result.experiment.source or 'its input'}.",
        "Units: mm, N, MPa, s.",
        *notes,
    ]
    if cards_only:
        text = solver.cards(parts, header)
    else:
        relaxes = any(law.branches for law in laws)
        experiment = result.experiment if relaxes else on_first_loading(result.experiment)
        model = solver_model(
            replace(experiment, mesh=mesh), parts, solver.flat_elements, _is_quadratic(result, solver)
        )
        text = solver.deck(model, header)

    def write() -> None:
        with atomic_file(Path(path), "export", result.protection(force)) as file:
            file.write_text(text, encoding="utf-8")

    once(write)
    return tuple(notes)


def _is_quadratic(result: Record, solver: Target) -> bool:
    if result.experiment.model is Model.PLANE_STRESS:
        return not solver.flat_elements
    return _is_cut(result) or would_lock(result)


def _is_cut(result: Record) -> bool:
    return linear_pieces(result.experiment.mesh)[0] is not result.experiment.mesh


def _grading_note(result: Record, cards_only: bool) -> list[str]:
    if result.grading is None:
        return []
    span = f"a factor of {result.grading.min():.3g} to {result.grading.max():.3g} on its laws"
    how = "the cards are for a factor of 1" if cards_only else "it is written as narrow bands"
    return [f"The specimen is graded, with {span}; {how}."]


def _model_notes(result: Record, solver: Target) -> list[str]:
    notes = []
    experiment = result.experiment
    if _is_cut(result):
        pieces = linear_pieces(experiment.mesh)[0].element.shape.plural
        notes.append(f"The {experiment.mesh.element.name} are cut into {pieces}.")
    elif _is_quadratic(result, solver):
        notes.append(
            "The cells are quadratic, since linear ones would lock in such a material. Where the mesh is too "
            "coarse for the strain, they give a few percent less force than the linear cells of a prediction."
        )
    if experiment.thickness_map:
        notes.append("The model has one thickness. The mapped one is a factor on the laws, in narrow bands.")
    if experiment.imaged:
        notes.append("The model is the part of the specimen that was seen. Its ends move as measured.")
    if experiment.sections or experiment.offsets:
        notes.append(
            "The measured forces are the machine's own. The model's lack any offset that the fit found, and "
            "the share of the specimen that lies beyond its mesh."
        )
    if is_turned(experiment.placement):
        notes.append("The model is turned from the input's axes, so that its grips pull along x, y or z.")
    if experiment.quadrature != "c3d6" and experiment.model in (Model.PLATE, Model.WEDGE):
        notes.append("The fit used more points in a wedge. The exported one is slightly softer.")
    return notes
