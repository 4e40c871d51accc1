"""The terms with which regions are found. All materials share them, so that their laws can mix and merge.

They are ample whatever the user chose, so that a poor library does not show as extra materials.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from heteroeuclid_fem.estimation.convergence import advance_to, selections_of
from heteroeuclid_fem.estimation.forms.candidate import Candidate
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.iteration import Iteration
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.settings import SEARCH
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.laws.library import PLAIN, Library, general_features
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term, numbered

SHAPE_TERMS = "C10", "C01", "Ogden_2", "C20", "V2"
"""Those of the first map's one law."""
_EXPONENTS = {"alpha": 1.0, "alpha_2": 3.5, "alpha_3": 6.5}
"""With Ĩ2 and Ĩ1, which are −2 and 2, they lie close enough for a sum to stand for any exponent between."""
_FIBRE_TERMS = "A2", "A3", "A4", "A6"
_EVERY_WAY = 0.0, 30.0, 60.0, 90.0, 120.0, 150.0
_MOST_ITERATIONS, _MOST_DIRECTIONS = 5, 4
_ALIKE = 4.0
"""Directions within so many degrees are one."""


def search_terms(catalogue: Catalogue, directions: Sequence[tuple[float, float]] | None = None) -> LawTable:
    """With no coefficients. Each direction is an angle, and whether its fibres carry compression."""
    directions = [(angle, 1.0) for angle in catalogue.angles] if directions is None else directions
    offered = [*(name for part in catalogue.isotropic for name in part.terms), *catalogue.volumetric]
    others = [name for name in offered if not find_term(name).first and name not in general_features(4, 0)]
    fibres = [numbered(name, k) for k in range(1, len(directions) + 1) for name in _FIBRE_TERMS]
    names = dict.fromkeys([*PLAIN[:6], "Ogden", "Ogden_2", "Ogden_3", *fibres, *others])
    library = Library(tuple(names), tuple(angle for angle, _ in directions))
    flags = {numbered("compression", k): flag for k, (_, flag) in enumerate(directions, start=1)}
    return LawTable.by_name(library, [{}], [_EXPONENTS | flags])


def in_all_directions(problem: InverseProblem, state: State, catalogue: Catalogue) -> State:
    """One law with fibres every way, or at the given angles. A map can then weigh each way in each cell."""
    directions = [(angle, 1.0) for angle in catalogue.angles or _EVERY_WAY]
    terms, old = search_terms(catalogue, directions), state.materials.laws
    library = Library(
        tuple(t.name for t in terms.library.terms if t.first not in _FIBRE_TERMS[1:]),
        terms.library.fibre_angles,
    )
    laws = LawTable(library, old.in_library(library).coefficients, terms.in_library(library).parameters)
    fibres = np.array([term.first == "A2" for term in library.terms])
    unit = Constitutive(library, problem.experiment.model).stresses(state.frames[0].grad_u, laws.parameters)
    shear = np.linalg.norm(unit[:, 0]) * laws.coefficients[0, 0]
    laws.coefficients[:, 0] /= 2
    laws.coefficients[:, fibres] = shear / 2 / np.linalg.norm(unit[:, fibres].sum(axis=1))
    materials = state.materials.with_laws(laws, np.zeros(len(fibres), dtype=bool), len(directions))
    return replace(state, materials=materials)


def with_fibres(problem: InverseProblem, state: State, catalogue: Catalogue) -> State | None:
    """The state in terms along the directions that its materials show; None if these have not changed."""
    fitted = state.with_frames([frame for frame in state.frames if not frame.relaxed])
    candidates: list[Candidate] = []
    for _ in range(_MOST_ITERATIONS):
        problem.progress("Looking for fibres")
        iteration = Iteration(problem, fitted, SEARCH, catalogue=catalogue.polynomial())
        candidates = [own.best for own in selections_of(iteration, candidates)]
        if not any(own.form.fibres.groups for own in candidates):
            return None
        advance, gain = advance_to(iteration, candidates)
        fitted = advance.state
        if gain < 10 * len(candidates):
            break
    directions = _directions(fitted, candidates, catalogue)
    known = state.materials.parameters[0, : 2 * len(state.materials.library.fibre_angles)].reshape(-1, 2)
    mapped = state.materials.layers.max() > bool(catalogue.volumetric)
    if (
        mapped
        and len(known) <= _MOST_DIRECTIONS
        and all(_among(own, known.tolist(), _ALIKE / 4) for own in directions)
    ):
        return None
    terms = search_terms(catalogue, directions)
    values = dict(zip(terms.library.defaults, terms.parameters[0].tolist(), strict=True))
    coefficients = []
    for own in candidates:
        columns = np.column_stack([_coordinates(own, name, values) for name in terms.library.names])
        sizes = np.linalg.norm(columns, axis=0) + 1e-150
        # The small ridge prefers terms that do not cancel.
        design = np.vstack([columns / sizes, 0.003 * np.eye(len(sizes))])
        coefficients.append(nnls(design, np.pad(own.coordinates, (0, len(sizes))))[0] / sizes)
    laws = LawTable.of(terms.library, np.array(coefficients), terms.parameters)
    free = np.ones(len(terms.library.names), dtype=bool)
    return replace(fitted, materials=fitted.materials.with_laws(laws, free, len(directions)))


def _coordinates(candidate: Candidate, name: str, values: dict[str, float]) -> np.ndarray:
    """Zero for a term that the span does not hold, such as another material's fibres."""
    term = find_term(name)
    if term.fibre and term.first:
        values = {key: values[numbered(key, term.fibre)] for key in ("angle", "compression")}
    found, left = candidate.span.coordinates(term.first if term.fibre and term.first else name, values)
    return found * (left < 0.2)


def _directions(
    state: State, candidates: Sequence[Candidate], catalogue: Catalogue
) -> list[tuple[float, float]]:
    """Those of the largest materials first."""
    if catalogue.angles:
        flags = [own.form.fibres.compression for own in candidates if own.form.fibres.groups]
        return [(angle, flags[0]) for angle in catalogue.angles]
    found: list[tuple[float, float]] = []
    for index in np.argsort(state.materials.ranks):
        own = candidates[index]
        for family in range(1, len(own.form.fibres.groups) + 1):
            direction = own.values[numbered("angle", family)], own.form.fibres.compression
            if not _among(direction, found, _ALIKE):
                found.append(direction)
    return found[:_MOST_DIRECTIONS]


def _among(direction: Sequence[float], others: Sequence[Sequence[float]], tolerance: float) -> bool:
    return any(abs((direction[0] - other[0] + 90) % 180 - 90) < tolerance for other in others)
