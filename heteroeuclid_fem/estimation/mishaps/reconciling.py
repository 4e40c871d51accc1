"""Fit under the likeliest account of the mishaps, until that stays the likeliest."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimation.convergence import Fit, converge
from heteroeuclid_fem.estimation.forms.candidate import Candidate
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.mishaps.accounts import Account
from heteroeuclid_fem.estimation.mishaps.model import REFERENCE
from heteroeuclid_fem.estimation.mishaps.weighing import LEAST_PROBABILITY, Weighing, weigh_accounts
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.state import State

_MOST_ACCOUNTS = 6
"""That are fitted in turn."""
_FARTHEST = 0.25
"""The strain of a reference image at which a fit has run away: an offset can cancel any preload."""
_NEAR_ENOUGH = 0.3
"""The probability, beside the likeliest account's, at which the fit stays with its own."""

type _Names = frozenset[tuple[int, str]]


@dataclass(frozen=True, eq=False)
class _Tried:
    state: State
    candidates: tuple[Candidate, ...]
    weighing: Weighing


def reconcile(
    problem: InverseProblem, fit: Fit, catalogue: Catalogue, earlier: tuple[Account, ...] = ()
) -> Fit:
    """`earlier` are the accounts from fewer frames. They stand, unless the fitted one is now unlikely."""
    if not problem.mishaps or len(fit.state.frames) == 1:
        return fit
    tried: dict[_Names, _Tried] = {}
    runaways: set[_Names] = set()
    while True:
        names = fit.state.account.names
        if names not in tried:
            tried[names] = _Tried(fit.state, fit.candidates, weigh_accounts(fit))
        weighing = tried[names].weighing
        leader = weighing.likely[0]
        if _probability(weighing, names) > _NEAR_ENOUGH * leader.probability:
            leader = fit.state.account
            if earlier and len(tried) == 1:
                return replace(fit, accounts=earlier)
        # Far from the truth, a second mishap may only take up the error of the linearisation.
        fewer = [own for own in weighing.likely if 0 < len(own.mishaps) < len(leader.mishaps)]
        untried = [
            own for own in (*fewer[:1], leader, *weighing.simpler[:2]) if own.names not in {*tried, *runaways}
        ]
        if not untried or len(tried) + len(runaways) >= _MOST_ACCOUNTS:
            break
        trial = converge(problem, replace(fit.state, account=untried[0]), catalogue, fit.candidates)
        if np.abs(trial.state.mishaps[:, REFERENCE]).max() < _FARTHEST:
            fit = trial
        else:
            runaways.add(untried[0].names)

    if leader.names not in tried:
        return replace(fit, converged=False, accounts=(fit.state.account,))
    best = tried[leader.names]
    if best.state is not fit.state:
        fit = converge(problem, best.state, catalogue, best.candidates)
    return replace(fit, accounts=_accounts(best, tried.values()))


def _probability(weighing: Weighing, names: _Names) -> float:
    return sum(account.probability for account in weighing.likely if account.names == names)


def _accounts(best: _Tried, tried: Iterable[_Tried]) -> tuple[Account, ...]:
    """The fitted one first. Each linearisation favours its own account, so two of them share the say."""
    names = best.state.account.names
    if not (fitted := _probability(best.weighing, names)):
        return (best.state.account,)
    accounts = {own.names: own for own in best.weighing.likely}
    odds = {key: own.probability / fitted for key, own in accounts.items()}
    for other in tried:
        there, rival = _probability(other.weighing, names), other.state.account.names
        for own in other.weighing.likely:
            if own.names == rival and there:
                accounts.setdefault(rival, own)
                odds[rival] = float(np.sqrt(odds.get(rival, LEAST_PROBABILITY) * own.probability / there))
    ordered = sorted(accounts, key=lambda key: key != names)
    return tuple(replace(accounts[key], probability=odds[key] / sum(odds.values())) for key in ordered)
