"""Hand an identified specimen to another solver."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from heteroeuclid_fem import __version__
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.export.bulk import check_bulk, would_lock
from heteroeuclid_fem.export.description import doubts, is_turned
from heteroeuclid_fem.export.febio import FEBio
from heteroeuclid_fem.export.keywords import Abaqus, CalculiX
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.export.materials import exported_law, parts_of
from heteroeuclid_fem.export.model import SolverPart, Target, solver_model
from heteroeuclid_fem.fem.ranks import once
from heteroeuclid_fem.io.storage import atomic_file
from heteroeuclid_fem.preparation.timed import on_first_loading
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.materials import Material
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.errors import InputError

_TARGETS: dict[str, Target] = {"calculix": CalculiX(), "abaqus": Abaqus(), "febio": FEBio()}
_LONGEST_NAME = 30


def export_model(
    result: Identified,
    target: Literal["calculix", "abaqus", "febio"] | str,
    path: str | PathLike[str],
    *,
    cards_only: bool = False,
    materials: Sequence[str | int] = (),
    force: bool = False,
) -> tuple[str, ...]:
    """Write the specimen as another solver's input: mesh, sets, laws, grips and measured steps, in mm, N, MPa
    and s.

    Args:
        result: From `identify` or `load_result`; or a study, which has only materials.
        target: The solver.
        path: The file to write.
        cards_only: Write the materials alone.
        materials: Write only the cards of these: a result's by number, and a study's by name.
        force: Also replace a file that was edited, or that is no earlier export; but never one of the test's.

    Returns:
        What a user of the file should know, which its header says too.

    Raises:
        InputError: The target has nothing near to a law, or a file is in the way. Nothing is written.
    """
    if target not in _TARGETS:
        raise InputError(f"unknown target {target!r}; choose calculix, abaqus or febio")
    solver = _TARGETS[target]
    chosen = _chosen(result, materials)
    notes, laws = doubts(result) + check_bulk(result), []
    for material in chosen:
        law, departures = exported_law(result, material, solver)
        laws.append(law)
        notes += departures
    if isinstance(result, Record) and not (cards_only or materials):
        notes += _grading_note(result, False) + _model_notes(result, solver)
        text = _deck(result, laws, solver, _header(result, notes))
    else:
        graded = _grading_note(result, True) if isinstance(result, Record) else []
        parts = [
            SolverPart(name, replace(law, remarks=(*law.remarks, *graded)), np.zeros(0, dtype=int))
            for name, law in zip(_card_names(result, chosen), laws, strict=True)
        ]
        notes += graded
        text = solver.cards(parts, _header(result, notes))

    def write() -> None:
        with atomic_file(Path(path), "export", result.protection(force)) as file:
            file.write_text(text, encoding="utf-8")

    once(write)
    return tuple(notes)


def _chosen(result: Identified, wanted: Sequence[str | int]) -> list[Material]:
    by_key = {material.key: material for material in result.materials}
    keys = list(dict.fromkeys(map(str, [wanted] if isinstance(wanted, str) else wanted))) or list(by_key)
    for unknown in (key for key in keys if key not in by_key):
        raise InputError(f"there is no material {unknown!r}; choose from {', '.join(by_key)}")
    return [by_key[key] for key in keys]


def _card_names(result: Identified, materials: Sequence[Material]) -> list[str]:
    """Solvers take only letters, digits and underscores, with a letter first."""
    if isinstance(result, Record):
        return [f"MATERIAL{material.id}" for material in materials]
    names = [
        re.sub(r"[^A-Z0-9]+", "_", material.key.upper()).strip("_")[:_LONGEST_NAME] for material in materials
    ]
    return [
        name
        if name[:1].isalpha() and names.count(name) == 1 and not name.startswith("MATERIAL")
        else f"MATERIAL{material.id}"
        for name, material in zip(names, materials, strict=True)
    ]


def _header(result: Identified, notes: Sequence[str]) -> list[str]:
    source = result.source or "its input"
    return [f"Identified by heteroeuclid-fem {__version__} from {source}.", "Units: mm, N, MPa, s.", *notes]


def _deck(result: Record, laws: Sequence[ExportedLaw], solver: Target, header: Sequence[str]) -> str:
    (mesh, parents), factors = linear_pieces(result.experiment.mesh), result.cell_factors
    noted = [replace(law, remarks=(*law.remarks, *_grading_note(result, False))) for law in laws]
    parts = parts_of(result.labels[parents], noted, None if factors is None else factors[parents])
    relaxes = any(law.branches for law in laws)
    experiment = result.experiment if relaxes else on_first_loading(result.experiment)
    model = solver_model(
        replace(experiment, mesh=mesh), parts, solver.flat_elements, _is_quadratic(result, solver)
    )
    return solver.deck(model, header)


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
