"""Weigh the accounts of a test by their evidence, each with the sparse laws that suit it best.

A lag, an offset and a preload all bend the start of the force curve, and so does a further term in the law.
Each has to pay for its unknowns, so a test with no mishap keeps its precision.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from heteroeuclid_fem.estimation.convergence import Fit
from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.forms.candidate import Candidate, fit_form
from heteroeuclid_fem.estimation.forms.selection import Joint
from heteroeuclid_fem.estimation.mishaps.accounts import Account, Mishap, possible_mishaps
from heteroeuclid_fem.sampling.best_terms import best_terms
from heteroeuclid_fem.support.arrays import Floats

_SCATTERS = {0.0: 0.4, 3e-4: 0.2, 1e-3: 0.2, 3e-3: 0.14, 0.01: 0.05, 0.03: 0.007, 0.1: 0.003}
"""Each with its prior chance. Load cells read to half a percent, so much more is a mishap of its own."""
_MOST_MISHAPS, _BEAM = 3, 3
_CALLED_FOR = 3.0
"""In sds: the least size of a mishap, in the account that has it."""
LEAST_PROBABILITY, _MOST_ACCOUNTS = 0.015, 4
_MISFIT, _INDEPENDENT = 0.01, 4
_NEAR = 8.0
"""In log evidence."""
_LINEARISATION = 3e-3
"""The scatter that stands for the error of an account which lies far from where the fit was linearised."""


@dataclass(frozen=True, eq=False)
class _Score:
    account: Account
    evidence: float
    """Its log, with the prior odds."""
    called_for: bool
    unknowns: int


@dataclass(frozen=True, eq=False)
class Weighing:
    likely: list[Account]
    """The likeliest first."""
    simpler: list[Account]
    """Those with no more unknowns that come near, and may win once the fit is linearised at them."""


def weigh_accounts(fit: Fit) -> Weighing:
    iteration, scales = fit.iteration, _Scales(fit)
    possible = [
        mishap
        for model, values in zip(iteration.problem.mishaps, fit.state.mishaps, strict=True)
        for mishap in possible_mishaps(model, values)
    ]
    level = [scales.weigh(tuple(mishap for mishap in possible if mishap.chance == 1), _SCATTERS)]
    found = list(level)
    for _ in range(_MOST_MISHAPS):
        wider = {
            account.names | {(mishap.test, mishap.name)}: (*account.mishaps, mishap)
            for account in (score.account for score in _ranked(level)[:_BEAM])
            for mishap in possible
            if all((own.test, own.cause) != (mishap.test, mishap.cause) for own in account.mishaps)
        }
        level = [scales.weigh(mishaps, _SCATTERS) for mishaps in wider.values()]
        found += level
    ranked = [score for score in _ranked(found) if score.called_for][:_MOST_ACCOUNTS]
    weights = np.exp([score.evidence - ranked[0].evidence for score in ranked])
    weights = weights[weights > LEAST_PROBABILITY * weights.sum()]
    pairs = zip(ranked, weights / weights.sum(), strict=False)

    leader, rough = ranked[0], {max(ranked[0].account.scatter, _LINEARISATION): 1.0}
    bar = scales.weigh(leader.account.mishaps, rough).evidence + np.log(LEAST_PROBABILITY)
    rivals = []
    for own in found:
        # An offset alone is linear, and so has been weighed fairly.
        if any(mishap.name != "offset" for mishap in own.account.mishaps):
            most = leader.unknowns - (own.evidence < leader.evidence - _NEAR)
            if (
                _unknowns(own.account.mishaps) <= most
                and (rival := scales.weigh(own.account.mishaps, rough)).unknowns <= most
            ):
                rivals.append(rival)
    return Weighing(
        [replace(score.account, probability=float(weight)) for score, weight in pairs],
        [
            replace(score.account, scatter=0.0)
            for score in _ranked(rivals)
            if score.called_for and score.evidence > bar
        ],
    )


def _unknowns(mishaps: Iterable[Mishap]) -> int:
    """One whose size the tare gives is none."""
    return sum(not mishap.mean.any() for mishap in mishaps)


def _ranked(scores: Iterable[_Score]) -> list[_Score]:
    return sorted(scores, key=lambda score: -score.evidence)


class _Laws:
    """A form for each material, linearised, as columns of χ²."""

    def __init__(self, root: Floats, candidates: Sequence[Candidate]) -> None:
        self.terms = root @ block_diag(*(own.columns for own in candidates))
        self.slopes = root @ block_diag(*(own.slopes for own in candidates))
        self.offset = root @ np.concatenate([own.offset for own in candidates])
        groups = [np.array(own.form.groups) for own in candidates]
        self.groups = np.concatenate([np.where(own < 0, -1, own + 20 * k) for k, own in enumerate(groups)])
        self.prices = np.concatenate([own.prices for own in candidates])
        self.entries = block_diag(*(own.entry for own in candidates))
        self.log_chance = sum(own.log_chance for own in candidates)
        self.used = np.concatenate([own.weights > 0 for own in candidates])


def _rival_laws(fit: Fit) -> list[list[Candidate]]:
    """The fitted ones; and with the first two isotropic forms in the largest material, or in all of them."""
    fitted, largest = list(fit.candidates), int(fit.state.materials.ranks.argmin())
    joint = Joint(fit.iteration.equations.laws, fit.iteration.spans)

    def with_part(number: int, indices: Iterable[int]) -> list[Candidate]:
        laws = list(fitted)
        for index in indices:
            own = fitted[index]
            form = replace(own.form, isotropic=own.span.catalogue.isotropic[number])
            if form != own.form:
                laws[index] = fit_form(own.span, joint.of_material(index, fitted), form, own.scores) or own
        return laws

    rivals = [fitted, with_part(0, range(len(fitted))), with_part(1, [largest])]
    return list({tuple(own.form for own in laws): laws for laws in rivals}.values())


class _Scales:
    """χ² as |R x − r|², for x = the laws, the mishaps and the readings' errors. The rest is eliminated."""

    def __init__(self, fit: Fit) -> None:
        iteration = fit.iteration
        equations = iteration.normal.under(None)
        kinds = equations.kinds
        sd = np.where(kinds == Unknown.LAW, 30 * equations.scales, np.inf)
        sd = np.where(kinds == Unknown.GRADING, iteration.equations.prior_sd, sd)
        held = sd == 0
        chi2 = equations.chi2.with_prior(np.where(held, np.inf, sd)).restricted(~held)
        kinds, kept = kinds[~held], np.isin(kinds[~held], [Unknown.LAW, Unknown.MISHAP, Unknown.READING])
        root, self._target = chi2.eliminated(~kept).root()
        self._laws = [_Laws(root[:, kinds[kept] == Unknown.LAW], own) for own in _rival_laws(fit)]
        self._mishaps = root[:, kinds[kept] == Unknown.MISHAP]
        self._readings = root[:, kinds[kept] == Unknown.READING] * iteration.normal.reading_sizes
        self._models = iteration.problem.mishaps

    def weigh(self, mishaps: Sequence[Mishap], scatters: Mapping[float, float]) -> _Score:
        """Over these scatters with their chances, and over the forms. The account gets the likeliest."""
        account = Account(tuple(mishaps))
        mean, modes = account.prior(self._models)
        tried = []
        for laws in self._laws:
            target, terms, top = self._target - self._mishaps @ mean - laws.offset, laws.used, -np.inf
            for scatter, chance in scatters.items():
                others = np.hstack([self._mishaps @ modes, scatter * self._readings, laws.slopes])
                score, terms = best_terms(
                    laws.terms,
                    others,
                    target,
                    laws.groups,
                    [terms, terms & ~laws.entries.any(axis=0)],
                    laws.prices,
                    laws.entries,
                )
                score += np.log(chance) + laws.log_chance
                tried.append((score, scatter, others, laws, terms, target))
                if score < (top := max(top, score)) - 5:
                    break
        _, scatter, others, laws, terms, target = max(tried, key=lambda own: own[0])
        evidence = np.logaddexp.reduce([own[0] for own in tried])
        odds = sum(np.log(m.chance / (1 - m.chance)) for m in mishaps if m.chance < 1)
        called_for = self._called_for(mishaps, others, laws.terms[:, terms], target, scatter)
        unknowns = (
            _unknowns(mishaps)
            + int(terms.sum())
            + laws.slopes.shape[1]
            - len(set(self._laws[0].groups // 20) - {-1})
        )
        return _Score(replace(account, scatter=scatter), evidence + odds, called_for, unknowns)

    def _called_for(
        self, mishaps: Sequence[Mishap], others: Floats, terms: Floats, target: Floats, scatter: float
    ) -> bool:
        columns = np.hstack([others, terms])
        inverse = np.linalg.pinv(np.vstack([columns, np.eye(columns.shape[1])]), rcond=1e-14)
        sizes = inverse[:, : len(target)] @ target / np.linalg.norm(inverse, axis=1)
        parts = np.split(sizes, np.cumsum([mishap.modes.shape[1] for mishap in mishaps]).astype(int))
        # More scatter than a load cell has is the misfit of the law, which does not average out over frames.
        frames = [len(self._models[mishap.test].frames) if scatter >= _MISFIT else 0 for mishap in mishaps]
        parts = [own / max(count / _INDEPENDENT, 1) ** 0.5 for own, count in zip(parts, frames, strict=False)]
        return all(
            mishap.chance == 1
            or mishap.mean.any()
            or (own[0] if mishap.one_sided else np.abs(own).max()) > _CALLED_FOR
            for mishap, own in zip(mishaps, parts, strict=False)
        )
