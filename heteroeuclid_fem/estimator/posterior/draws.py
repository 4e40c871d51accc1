"""Draws of all materials' laws under one account of the test: in the forms shown, and in all forms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import term_of
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate, score_bounds, signed, slab
from heteroeuclid_fem.estimator.model.laws.catalogue import is_angle
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.estimator.search.selection import Joint, Selection
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.sampling.ensemble import WALKERS, CurvedRegression, Draws, sample_ensemble
from heteroeuclid_fem.sampling.roots import triangle
from heteroeuclid_fem.sampling.spike_slab import sample_posterior
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.interpolation import Interpolated

_RUNAWAY = 4.0
"""Of what `Span.many` says that it misses. A few states then have 10,000 times the stress of the rest."""
_COARSEST = 0.02
"""The step between the scores at which a term is evaluated for the walkers, in sds of its prior."""


@dataclass(frozen=True, eq=False)
class LawDraws:
    shown: LawTable
    """Chains × draws × materials."""
    ensemble: LawTable
    settled: bool


def draw_laws(
    joint: Joint,
    selections: Sequence[Selection],
    shown: Sequence[Candidate],
    library: Library,
    seed: int,
) -> LawDraws:
    """Laws with no parameters are drawn together.

    Any other law is drawn by itself. Its draws are then put in the order of its stiffness in that joint
    sample, which keeps what the materials' errors have in common.
    """
    together = [not candidate.unknowns for candidate in shown]
    weights = _joint_weights(joint, shown, together, seed)
    shape, random = weights[0].shape[:2], np.random.default_rng([seed, 0xF0A])
    shown_laws, all_laws, settled = [], [], True
    for selection, candidate, own, joined in zip(selections, shown, weights, together, strict=True):
        own = own.reshape(-1, own.shape[2])
        if joined:
            allowed = _allowed(candidate)
            unit = replace(candidate, weights=np.ones(len(candidate.weights))).amounts
            amounts = {
                candidate.form.terms[k]: unit[candidate.form.terms[k]] * w
                for k, w in zip(allowed, own.T, strict=True)
            }
            table = _table(
                candidate, library, amounts, candidate.values, own @ candidate.columns[:, allowed].T
            )
            sizes: Floats = own @ (candidate.coordinates @ candidate.columns[:, allowed])
        else:
            sizes = own[:, 0]
            table, done = _alone(candidate, selection.misfit, library, sizes, random)
            settled &= done
        mixed = table[np.arange(len(own))]
        rivals, chances = zip(*selection.likely, strict=True)
        picks = np.searchsorted(np.cumsum(chances), (random.permutation(len(own)) + 0.5) / len(own))
        for number, rival in enumerate(rivals):
            if rival.form != candidate.form and (mine := picks == number).any():
                other = _alone(rival, selection.misfit, library, sizes[mine], random)[0]
                mixed.coefficients[mine], mixed.parameters[mine] = other.coefficients, other.parameters
        shown_laws.append(table)
        all_laws.append(mixed)
    return LawDraws(_by_chain(shown_laws, shape), _by_chain(all_laws, shape), settled)


def _by_chain(tables: Sequence[LawTable], shape: tuple[int, ...]) -> LawTable:
    coefficients, parameters = (
        np.stack(parts, axis=1).reshape(*shape, len(tables), parts[0].shape[1])
        for parts in zip(*((own.coefficients, own.parameters) for own in tables), strict=True)
    )
    return LawTable(tables[0].library, coefficients, parameters)


def _allowed(candidate: Candidate) -> Ints:
    """A rare term is sampled only where the data call for it, and the branches where they call for one."""
    rare = np.array([candidate.span.catalogue.is_rare(name, candidate.form) for name in candidate.form.terms])
    branches, used = np.isin(candidate.form.terms, candidate.form.branches), candidate.weights > 0
    return np.flatnonzero(np.where(branches, used[branches].any(), ~rare | used))


def _table(
    candidate: Candidate,
    library: Library,
    amounts: Mapping[str, Floats],
    values: Mapping[str, Floats | float],
    coordinates: Floats,
) -> LawTable:
    """From draws of each term's coefficient, of the parameters, and of the coordinates."""
    values = {
        **values,
        **dict(zip(candidate.form.branches, candidate.span.shares(coordinates).T, strict=False)),
    }
    coefficients, parameters = (
        np.array([np.broadcast_to(drawn.get(*item), len(coordinates)) for item in defaults.items()])
        .reshape(-1, len(coordinates))
        .T
        for drawn, defaults in (
            (signed(amounts), dict.fromkeys(library.names, 0.0)),
            (values, library.defaults),
        )
    )
    return LawTable(library, coefficients, parameters)


def _joint_weights(
    joint: Joint, fitted: Sequence[Candidate], together: Sequence[bool], seed: int
) -> list[Floats]:
    """Chains × draws × terms for each material drawn `together`; for the others, a factor on their law."""
    kept, free, groups = {}, {}, []
    for index, (own, joined) in enumerate(zip(fitted, together, strict=True)):
        if joined:
            kept[index] = own.columns[:, _allowed(own)]
            parts = np.isin(own.form.terms, own.form.volumetric) + 2 * np.isin(
                own.form.terms, own.form.branches
            )
            groups += (3 * index + parts[_allowed(own)]).tolist()
            continue
        kept[index], along = 2 * own.coordinates[:, None], own.coordinates / np.linalg.norm(own.coordinates)
        changes = own.basis
        free[index] = 0 * along, changes - np.outer(along, along @ changes)
        groups.append(3 * index)
    misfit = joint.marginal(kept, free)
    draws = sample_posterior(
        misfit.root.T @ misfit.root,
        misfit.target @ misfit.root,
        np.ones(len(groups)),
        groups,
        seed=seed,
    )
    return np.split(draws, np.cumsum([columns.shape[1] for columns in kept.values()])[:-1], axis=2)


def _without_runaways(
    draws: Draws, candidate: Candidate, terms: Sequence[str], values: Mapping[str, Floats | float]
) -> Draws:
    """A term that the data do not need may stray to a steepness at which the span no longer sees it.

    The fit refuses such a law, and one draw of it would rule the mean of all. Others take its place.
    """
    span, count = candidate.span, len(draws.scores)
    missed = [
        span.many(name, values, count)[1] for name in terms if span.reads(name) and term_of(name).parameters
    ]
    sound = (np.max([np.zeros(count), *missed], axis=0) < _RUNAWAY)[draws.owners]
    if not sound.any():
        return draws
    rows = np.where(sound, np.arange(len(sound)), np.resize(np.flatnonzero(sound), len(sound)))
    return replace(draws, owners=draws.owners[rows], weights=draws.weights[rows])


def _alone(
    candidate: Candidate, misfit: Misfit, library: Library, order: Floats, random: np.random.Generator
) -> tuple[LawTable, bool]:
    """As many draws as `order` has, and as stiff in their turn. Also tells whether the walkers settled."""
    span, unknowns, allowed = candidate.span, candidate.unknowns, _allowed(candidate)
    terms = [candidate.form.terms[k] for k in allowed]

    linear = misfit.root @ candidate.basis
    factor = triangle(np.vstack([linear, np.eye(linear.shape[1])]))
    steps = np.linalg.solve(factor, random.standard_normal((len(factor), WALKERS)))[
        len(factor) - len(unknowns) :
    ]
    start = np.array([candidate.scores[own.name] for own in unknowns]) + 0.5 * steps.T

    def values_at(scores: Floats) -> dict[str, Floats | float]:
        return candidate.values | {
            own.name: own.at(column) for own, column in zip(unknowns, scores.T, strict=True)
        }

    def coordinates_of(name: str) -> Callable[[Floats], Floats]:
        """As a function of the walkers' scores."""
        read = [k for k, own in enumerate(unknowns) if own.name in span.reads(name)]
        if not read:
            return lambda scores: np.tile(span.coordinates(name, candidate.values)[0], (len(scores), 1))
        if len(read) > 1:
            return lambda scores: span.projected(name, values_at(scores), len(scores))
        own, step = unknowns[read[0]], min(start[:, read[0]].std() / 2, _COARSEST) + 1e-9
        along = Interpolated(
            lambda at: span.projected(name, candidate.values | {own.name: own.at(at)}, len(at)), step
        )
        return lambda scores: along(scores[:, read[0]])

    functions = [coordinates_of(name) for name in terms]

    def columns_at(scores: Floats) -> tuple[Floats, Floats]:
        """Walkers × coordinates × terms for unit weights, and walkers × terms of the slabs."""
        found = [function(scores) for function in functions]
        slabs = np.column_stack([slab(span, name, own) for name, own in zip(terms, found, strict=True)])
        return np.stack(found, axis=2) * slabs[:, None], slabs

    model = CurvedRegression(
        lambda scores: misfit.root @ columns_at(scores)[0],
        misfit.target,
        np.array(candidate.form.groups)[allowed],
        np.zeros(len(allowed)),
        np.array([not is_angle(own) for own in unknowns], dtype=bool),
        score_bounds(span, candidate.form),
    )
    draws = sample_ensemble(model, start, candidate.weights[allowed], len(order), random)

    draws = _without_runaways(draws, candidate, terms, values_at(draws.scores))
    columns, slabs = columns_at(draws.scores)
    sizes = np.sum((candidate.coordinates @ columns)[draws.owners] * draws.weights, axis=1)
    rows = np.argsort(sizes)[np.argsort(np.argsort(order))]
    owners, weights = draws.owners[rows], draws.weights[rows]
    values = {
        name: np.broadcast_to(own, len(draws.scores))[owners] for name, own in values_at(draws.scores).items()
    }
    amounts = dict(zip(terms, (weights * slabs[owners]).T, strict=True))
    coordinates = (columns[owners] @ weights[:, :, None])[:, :, 0]
    return _table(candidate, library, amounts, values, coordinates), draws.settled
