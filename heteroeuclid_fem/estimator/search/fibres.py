"""Propose directions of fibres for the dictionary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from heteroeuclid_fem.estimator.model.laws.atoms import Atom
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.dictionary import Direction, dictionary, fibre
from heteroeuclid_fem.estimator.search.laws import best_forms
from heteroeuclid_fem.estimator.search.stages import FIBRES
from heteroeuclid_fem.estimator.solver.descent import descend, linearised
from heteroeuclid_fem.estimator.solver.step import Step
from heteroeuclid_fem.estimator.solver.system import System

_EVERY_WAY = tuple(map(float, range(0, 180, 15)))
_MOST_STEPS, _MOST_DIRECTIONS = 4, 4
_ALIKE = 4.0
"""Directions within so many degrees are one."""


def in_all_directions(catalogue: Catalogue) -> list[Atom]:
    """Or at the given angles."""
    return [fibre("A2", (angle, float(bool(catalogue.angles)))) for angle in catalogue.angles or _EVERY_WAY]


def with_fitted_fibres(fit: System) -> State | None:
    """In a dictionary along the directions that its materials show; None if these have not changed."""
    problem, state, catalogue = fit.problem, fit.state, fit.problem.catalogue.polynomial()
    problem.progress("Looking for fibres")
    loading = state.with_frames([frame for frame in state.frames if not frame.relaxed])
    if (system := linearised(problem, replace(loading, stage=FIBRES))) is None:
        return None
    move = best_forms(system, catalogue)
    if not move.materials.directions and not state.materials.directions:
        return None
    if (system := linearised(problem, Step(move).state())) is None:
        return None
    system = descend(system, lambda system: best_forms(system, catalogue), _MOST_STEPS, tolerance=15).system
    directions = _directions(system.state.materials, catalogue)
    known = state.materials.directions
    if len(known) == len(directions) and all(_among(angle, known, _ALIKE / 4) for angle, _ in directions):
        return None
    atoms = (*dictionary(problem.catalogue, directions), *(a for a in state.materials.atoms if a.transient))
    weights = []
    for span in system.context.spans:
        columns, left = span.of_atoms(atoms)
        # The span may not hold another material's fibres.
        columns *= ((left < 0.2) & [not atom.transient for atom in atoms])[:, None]
        sizes = np.linalg.norm(columns, axis=1) + 1e-150
        # The small ridge prefers terms that do not cancel.
        design = np.vstack([columns.T / sizes, 0.003 * np.eye(len(sizes))])
        weights.append(nnls(design, np.pad(span.centre, (0, len(sizes))))[0] / sizes)
    materials = replace(state.materials, atoms=atoms, coefficients=np.array(weights))
    frames = [*system.state.frames, *(frame for frame in state.frames if frame.relaxed)]
    even = {**system.state.amplitudes, "grading": 0.0}
    return replace(state.with_frames(frames), materials=materials, values={}, amplitudes=even)


def _directions(materials: Materials, catalogue: Catalogue) -> list[Direction]:
    """Those of the largest materials first."""
    found: list[Direction] = []
    for form in (materials.forms[index] for index in np.argsort(materials.ranks)):
        for angle in dict.fromkeys(atom.direction for atom in form.law.atoms if atom.direction is not None):
            if not _among(angle, [other for other, _ in found], _ALIKE):
                found.append((angle, form.form.fibres.compression))
    return found[:_MOST_DIRECTIONS]


def _among(angle: float, others: Sequence[float], tolerance: float) -> bool:
    return any(abs((angle - other + 90) % 180 - 90) < tolerance for other in others)
