"""One form of law, fitted to one material, with its evidence by Laplace's method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import least_squares, nnls

from heteroeuclid_fem.estimator.model.laws.atoms import Law, term_of
from heteroeuclid_fem.estimator.model.laws.catalogue import FURTHER_TERM, RELAXATION, is_angle
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.laws.forms import Form
from heteroeuclid_fem.laws.relaxation import branch_time, is_branch
from heteroeuclid_fem.laws.terms import Parameter, numbered
from heteroeuclid_fem.sampling.best_terms import best_terms
from heteroeuclid_fem.support.arrays import Bools, Floats

_SLAB_WIDTH, _BRANCH_WIDTH, _BULK_WIDTH = 2.0, 0.4, 6.0
"""The scale of a coefficient's half-normal prior, in units at which its term alone would carry the stress.
A stiffer bulk only makes J nearer 1, so its coefficient can be far above its present value."""
_UNSPANNED = 0.05
"""The share of a term's stress that the span may miss at no cost."""
_STEP, _TRACE = 1e-5, 1e-6
_SHIFT = 10.0
"""Keeps scores away from 0, for the optimiser's relative steps."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A law in a span. It is linear in `weights`, and is linearised in its `scores`."""

    span: Span
    form: Form
    scores: Mapping[str, float]
    """Of the parameters that are fitted, in sds of their priors."""
    weights: Floats
    """The coefficient of each of the form's terms, in units of its prior's scale."""
    misfit: float = 0.0
    evidence: float = 0.0
    """Its log, with the prior."""

    @cached_property
    def unknowns(self) -> list[Parameter]:
        return self.span.catalogue.unknowns(self.form.terms)

    @property
    def size(self) -> int:
        """How many numbers it has."""
        return int(np.count_nonzero(self.weights)) + len(self.unknowns)

    @property
    def parameters(self) -> dict[str, float]:
        """With the shares of its branches."""
        return self.values | dict(
            zip(self.form.branches, self.span.shares(self.coordinates).tolist(), strict=False)
        )

    @cached_property
    def values(self) -> dict[str, float]:
        return parameter_values(self.form, self.unknowns, [self.scores[own.name] for own in self.unknowns])

    @property
    def columns(self) -> Floats:
        """Coordinates × terms, for unit weights."""
        return self._scaled[0]

    @property
    def coefficients(self) -> dict[str, float]:
        """As a library has them, with their signs."""
        return signed(self.amounts)

    @property
    def law(self) -> Law:
        terms = {name: value for name, value in self.amounts.items() if not is_branch(name)}
        atoms = tuple(self.span.catalogue.atom(name, self.values) for name in terms)
        return Law(atoms, np.array(list(terms.values())))

    @property
    def has_found_fibres(self) -> bool:
        """Along angles that the user did not give."""
        return bool(self.form.fibres.groups) and not self.span.catalogue.angles

    @property
    def relaxes(self) -> bool:
        return any(map(is_branch, self.amounts))

    @property
    def amounts(self) -> dict[str, float]:
        """Of the terms and the branches in use."""
        pairs = zip(self.form.terms, (self.weights * self._scaled[1]).tolist(), strict=True)
        return {name: value for name, value in pairs if value}

    @property
    def coordinates(self) -> Floats:
        return self.columns @ self.weights

    @property
    def gap(self) -> float:
        """From the law at which its span was linearised, as a share of the stress."""
        return float(np.linalg.norm(self.coordinates - self.span.centre) / self.span.scale)

    @cached_property
    def slopes(self) -> Floats:
        """Coordinates × unknowns."""
        slopes = np.zeros((len(self.coordinates), len(self.unknowns)))
        for column, own in enumerate(self.unknowns):
            values = self.values | {own.name: float(own.at(self.scores[own.name] + _STEP))}
            slopes[:, column] = (
                (_columns(self.span, self.form.terms, values)[0] - self.columns) @ self.weights / _STEP
            )
        return slopes

    @property
    def offset(self) -> Floats:
        """Such that x = offset + columns·weights + slopes·z, where z has a standard normal prior."""
        return -self.slopes @ np.array([self.scores[own.name] * (not is_angle(own)) for own in self.unknowns])

    @property
    def basis(self) -> Floats:
        """The columns of its terms in use, and its slopes."""
        return np.hstack([self.columns[:, self.weights > 0], self.slopes])

    @property
    def prices(self) -> Floats:
        return np.array([self.span.catalogue.price(name, self.form) for name in self.form.terms])

    @property
    def entry(self) -> Floats:
        """The price of its first branch, on each of them."""
        return RELAXATION * np.isin(self.form.terms, self.form.branches)

    @property
    def log_chance(self) -> float:
        """Of its form, such that the terms that it cannot lack cost nothing more."""
        needed = len(set(self.form.groups) - {-1})
        return float(np.log(self.form.isotropic.chance * self.form.fibres.chance) + needed * FURTHER_TERM)

    @property
    def price(self) -> float:
        """−2 log of the chance of its form and its terms."""
        return float(2 * (self.prices @ (self.weights > 0) + RELAXATION * self.relaxes - self.log_chance))

    @property
    def prior_misfit(self) -> float:
        """−2 log of the priors on its weights and its parameters."""
        scores = [self.scores[parameter.name] for parameter in self.unknowns if not is_angle(parameter)]
        return float(self.weights @ self.weights + np.dot(scores, scores))

    def carried(self, span: Span) -> "Candidate":
        """The same law in another span."""
        form = replace(self.form, branches=span.catalogue.branches)
        unit = replace(self, span=span, form=form, weights=np.ones(len(form.terms)))
        old, new = self.amounts, unit.amounts
        return replace(unit, weights=np.array([old.get(name, 0.0) / new[name] for name in form.terms]))

    @cached_property
    def _scaled(self) -> tuple[Floats, Floats, Floats]:
        return _columns(self.span, self.form.terms, self.values)


def signed[T: (float, Floats)](amounts: Mapping[str, T]) -> dict[str, T]:
    """The coefficients among a form's amounts."""
    terms = (name for name in amounts if not is_branch(name))
    return {term_of(name).name: -amounts[name] if name.startswith("-") else amounts[name] for name in terms}


def parameter_values(form: Form, unknowns: Sequence[Parameter], scores: Sequence[float]) -> dict[str, float]:
    families = {term_of(name).fibre for name in form.fibres.terms}
    values = {numbered("compression", family): form.fibres.compression for family in families}
    return values | {own.name: float(own.at(score)) for own, score in zip(unknowns, scores, strict=True)}


def slab(span: Span, term: str, coordinates: Floats) -> Floats:
    """The scale of the prior on a term's coefficient, for its … × coordinates."""
    if is_branch(term):
        # A long tail: a branch may be as stiff as the present slower ones, or as viscous as the faster.
        ratios = np.minimum(np.array(span.catalogue.times) / branch_time(term), 1)
        width = np.hypot(_BRANCH_WIDTH * span.shear, (span.centre[: span.branches] * ratios).max())
        return np.full(coordinates.shape[:-1], width)
    width = _BULK_WIDTH if term_of(term).kind == "volumetric" else _SLAB_WIDTH
    scale = width * span.scale / np.maximum(np.linalg.norm(coordinates, axis=-1), span.least_size(term))
    # No rubber's C20 is far below −C10. What softens within a few percent of strain is time, or the rig.
    return np.minimum(scale, slab(span, "C10", span.coordinates("C10", {})[0])) if term == "-C20" else scale


def score_bounds(span: Span, form: Form) -> Floats:
    """2 × unknowns."""
    owners = {
        own.name: name for name in form.terms if not is_branch(name) for own in term_of(name).parameters
    }
    unknowns = span.catalogue.unknowns(form.terms)
    bounds = [span.bounds(owners[own.name], own) if own.name in owners else (-9.0, 9.0) for own in unknowns]
    return np.reshape(bounds, (-1, 2)).T


def fit_form(span: Span, misfit: Misfit, form: Form, start: Mapping[str, float]) -> Candidate | None:
    """The parameters that `start` lacks are first sought on a grid. None if the form loses a term that is
    its mark, or is unstable. A plain term is kept as a trace, since rough strains can hide it."""
    fit = _Fit(span, misfit, form)
    found = [fit.candidate(scores) for scores in fit.starts(start)]
    return max(filter(None, found), key=lambda own: own.evidence, default=None)


def _stiffening_again(law: Candidate) -> Candidate:
    """A law that softens, with so much C30 that a third of its modulus is left where that is least."""
    amounts, third = law.amounts, law.form.terms.index("C30")
    unit = replace(law, weights=np.ones(len(law.weights))).amounts["C30"]
    weights = law.weights.copy()
    weights[third] = max(weights[third], amounts["-C20"] ** 2 / (2 * amounts["C10"]) / unit)
    return replace(law, weights=weights)


def _columns(span: Span, terms: Sequence[str], values: Mapping[str, float]) -> tuple[Floats, Floats, Floats]:
    """In units of the slabs; those slabs; and the shares that the span misses."""
    found, left = zip(*(span.coordinates(name, values) for name in terms), strict=True)
    slabs = np.array([slab(span, name, own) for name, own in zip(terms, found, strict=True)])
    return np.array(found).T * slabs, slabs, np.array(left)


class _Fit:
    """By variable projection: the weights follow from the scores by non-negative least squares."""

    def __init__(self, span: Span, misfit: Misfit, form: Form) -> None:
        self._span, self._misfit, self._form = span, misfit, form
        self._unknowns, self._bounds = span.catalogue.unknowns(form.terms), score_bounds(span, form)
        self._pulled = np.array([not is_angle(own) for own in self._unknowns], dtype=bool)
        self._usual = float(np.median(np.linalg.norm(misfit.root, axis=0))) * span.scale

    def starts(self, known: Mapping[str, float]) -> list[Floats]:
        names = [own.name for own in self._unknowns]
        scores = np.array([known.get(name, np.nan) for name in names]).clip(*self._bounds)
        starts = [scores]
        for term in self._form.terms:
            own = [names.index(p.name) for p in self._span.catalogue.unknowns([term])]
            if sought := [k for k in own if np.isnan(starts[0][k])]:
                starts = self._scanned(starts[0], term, sought)
        return starts

    def candidate(self, scores: Floats) -> Candidate | None:
        form, used = self._form, np.ones(len(self._form.terms), dtype=bool)
        groups = np.array(form.groups)
        for _ in range(3):
            scores, before = self._optimised(scores, used), used
            rough = self._at(scores, used)
            root, target = self._misfit.root, self._misfit.target - self._misfit.root @ rough.offset
            evidence, used = best_terms(
                root @ rough.columns,
                root @ rough.slopes,
                target,
                groups,
                [rough.weights > 0, (rough.weights > 0) & (rough.entry == 0)][: 1 + bool(form.branches)],
                rough.prices,
                rough.entry[None],
            )
            if not len(scores) or (used == before).all():
                break
        found = self._at(scores, used)
        for group in set(form.groups) - {-1}:
            if not found.weights[groups == group].any():
                first = form.groups.index(group)
                if self._span.reads(form.terms[first]) or form.softens:
                    return None
                found.weights[first] = _TRACE
        if form.softens and not self._span.is_stable(found.law):
            unstable, found = self._misfit.at(found.coordinates), _stiffening_again(found)
            evidence -= max(self._misfit.at(found.coordinates) - unstable, 0.0) / 2 + FURTHER_TERM
            if not self._span.is_stable(found.law):
                return None
        residual = self._residual(scores, used)[0]
        unspanned = float(np.sum(residual[-len(used) :] ** 2))
        misfit = self._misfit.at(found.coordinates) + unspanned
        # The linearised law may seem to fit better than any law does, as beyond a parameter's range.
        linear = np.hstack([root @ rough.columns[:, used], root @ rough.slopes])
        stacked, side = np.vstack([linear, np.eye(linear.shape[1])]), np.pad(target, (0, linear.shape[1]))
        least = np.sum((stacked @ np.linalg.lstsq(stacked, side)[0] - side) ** 2)
        evidence -= max(float(residual @ residual - least), 0.0) / 2 * bool(len(scores))
        return Candidate(self._span, form, found.scores, found.weights, misfit, evidence + found.log_chance)

    def _at(self, scores: Floats, used: Bools) -> Candidate:
        named = {own.name: float(score) for own, score in zip(self._unknowns, scores, strict=True)}
        return Candidate(self._span, self._form, named, self._residual(scores, used)[1])

    def _optimised(self, scores: Floats, used: Bools) -> Floats:
        if not len(scores):
            return scores
        found = least_squares(
            lambda shifted: self._residual(shifted - _SHIFT, used)[0],
            scores.clip(*self._bounds) + _SHIFT,
            bounds=self._bounds + _SHIFT,
            diff_step=_STEP / _SHIFT / 10,
            ftol=1e-3,
            xtol=1e-10,
            max_nfev=25 * len(scores),
            x_scale=0.03,
        )
        return found.x - _SHIFT

    def _residual(self, scores: Floats, used: Bools) -> tuple[Floats, Floats]:
        values = parameter_values(self._form, self._unknowns, scores.tolist())
        columns, _, left = _columns(self._span, self._form.terms, values)
        residual, weights = self._solved(columns * used, left)
        return np.concatenate([scores * self._pulled, residual]), weights

    def _solved(self, columns: Floats, left: Floats) -> tuple[Floats, Floats]:
        penalty = np.diag(self._usual * (left - _UNSPANNED).clip(min=0))
        design = np.vstack([self._misfit.root @ columns, np.eye(len(left)), penalty])
        target = np.pad(self._misfit.target, (0, 2 * len(left)))
        weights = nnls(design, target, maxiter=50 * len(left))[0]
        return design @ weights - target, weights

    def _scanned(self, scores: Floats, term: str, sought: list[int]) -> list[Floats]:
        """The two best places for this term's parameters, beside the terms that are placed and may shift."""
        span, unknowns = self._span, self._unknowns
        placed = np.nan_to_num(scores)
        values = parameter_values(self._form, unknowns, placed.tolist())
        open_names = {own.name for own, score in zip(unknowns, scores, strict=True) if np.isnan(score)}
        others = [name for name in self._form.terms if not open_names & set(span.reads(name))]
        base = _columns(span, others, values)[0] if others else np.zeros((len(span.centre), 0))
        shifts = []
        for own, score in zip(unknowns, scores, strict=True):
            if others and not np.isnan(score):
                change = _columns(span, others, values | {own.name: float(own.at(score + 0.1))})[0] - base
                shifts += [change[:, change.any(axis=0)], -change[:, change.any(axis=0)]]
        base = np.hstack([base, *shifts])

        grid = span.grid(term)
        lines = [
            np.arange(-90, 90, 10.0)
            if is_angle(unknowns[k])
            else np.unique([own[unknowns[k].name] for own in grid])
            for k in sought
        ]
        points = np.array(list(product(*lines)))
        found, left = span.many(
            term,
            values | {unknowns[k].name: own for k, own in zip(sought, points.T, strict=True)},
            len(points),
        )
        found *= slab(span, term, found)[:, None]
        costs = np.empty(len(points))
        for row, (column, share) in enumerate(zip(found, left, strict=True)):
            residual, weights = self._solved(
                np.column_stack([base, column]), np.append(np.zeros(base.shape[1]), share)
            )
            costs[row] = residual @ residual if weights[-1] else np.inf
        table = costs.reshape([len(line) for line in lines])
        dips = np.flatnonzero((table == minimum_filter(table, 3, mode="nearest")).ravel())
        starts = []
        for row in dips[np.argsort(costs[dips])[: 1 + (len(scores) > 1)]]:
            starts.append(scores.copy())
            starts[-1][sought] = [unknowns[k].score(own) for k, own in zip(sought, points[row], strict=True)]
        return starts
