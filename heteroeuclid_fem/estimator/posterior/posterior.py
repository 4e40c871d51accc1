"""Draws of the laws from a finished fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from heteroeuclid_fem.estimator.model.blocks.spans import Spans
from heteroeuclid_fem.estimator.model.laws.atoms import term_of
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.estimator.posterior.draws import LawDraws, draw_laws
from heteroeuclid_fem.estimator.posterior.slack_fibres import with_slack_fibres
from heteroeuclid_fem.estimator.search.faults import Hypothesis, present_faults
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.estimator.search.selection import TEMPERATURE, Joint, Selection, select
from heteroeuclid_fem.estimator.solver.descent import SETTLED
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.fem.responses import mean_laws
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.relaxation import is_branch
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term, numbered
from heteroeuclid_fem.support.arrays import Floats

_TELLING, _MOST_FAULT_SETS = 0.2, 3
"""The least share by which a rival set of faults must add to the variance of the laws' scale."""
_LEAST_ODDS, _MOST_RAISED = 0.03, 0.1
"""A test of few frames shows no fault, and their prior odds must not be raised."""
_RIVAL_FORM = 0.25
"""The odds from which another form of law is named."""
_ERRORS = np.append(0, np.geomspace(3e-4, 0.3, 16))
_ERROR_CHANCES = np.append(0.99, np.full(16, 0.01 / 16))
"""The sds by which a material's stress may differ from that of any offered law, as shares; and their
chances."""


@dataclass(frozen=True, eq=False)
class Posterior:
    draws: LawDraws
    laws: LawTable
    """One for each material, in the form that is shown and under the faults that were fitted."""
    shown: list[Candidate]
    rivals: list[list[Candidate]]
    """The other forms that are about as likely."""
    errors: Floats
    """For each material: the share of its stress by which it differs from these laws."""
    misfits: list[Misfit]
    """For each material: χ² in its span, under the faults that were fitted."""


@dataclass(frozen=True, eq=False)
class _Choice:
    """Under one set of faults."""

    joint: Joint
    selections: list[Selection]
    errors: Floats


def posterior_of(fit: Fit, offered: Catalogue, seed: int) -> Posterior:
    """Over the likely faults, in the `offered` forms. It shows the simplest likely forms."""
    chances = _telling_hypotheses(fit)
    choices = [_choice(fit.system, each, offered) for each in chances]
    shown = [selection.simplest for selection in choices[0].selections]
    posterior = _sampled(offered, choices, list(chances.values()), shown, seed)
    gaps = [law.gap for law in shown]
    return replace(posterior, errors=np.maximum(posterior.errors, np.sign(posterior.errors) * gaps))


def posterior_of_one(selection: Selection, seed: int) -> Posterior:
    """Of a single material, whose χ² has all its errors already."""
    shown = selection.simplest
    choice = _Choice(Joint(selection.misfit, [shown.span]), [selection], np.zeros(1))
    return _sampled(shown.span.catalogue, [choice], [1.0], [shown], seed)


def _telling_hypotheses(fit: Fit) -> dict[Hypothesis, float]:
    """With their odds: the fitted one, and then those that would widen the intervals most."""
    system, prior = fit.system, fit.system.laws.chosen()
    assert isinstance(system.laws, Spans) and prior is not None
    row = system.laws.scale @ prior.columns

    def scale(hypothesis: Hypothesis) -> tuple[float, float]:
        """Its mean and its sd, in the present forms of law."""
        misfit = system.evidence.of("laws", None, hypothesis.amplitudes)
        return Misfit(misfit.root @ prior.columns, misfit.target - misfit.root @ prior.offset).moments(row)

    fitted = next(each for each in fit.hypotheses if each.faults == present_faults(system))
    (mean, sd), odds, added = scale(fitted), {}, {}
    for rival in (each for each in fit.hypotheses if each is not fitted):
        # One that was refitted and lost is not much likelier, whatever this linearisation says.
        plain = np.exp(min(fitted.cost - rival.cost, SETTLED) / 2)
        odds[rival] = max(
            plain, min(plain ** (1 / TEMPERATURE), _MOST_RAISED) * (rival.faults > fitted.faults)
        )
        if odds[rival] > _LEAST_ODDS:
            other, spread = scale(rival)
            added[rival] = odds[rival] * ((other - mean) ** 2 + abs(spread**2 - sd**2))
    rivals = sorted(added, key=added.__getitem__, reverse=True)[:_MOST_FAULT_SETS]
    return {fitted: 1.0} | {each: odds[each] for each in rivals if added[each] > _TELLING * sd**2}


def _sampled(
    offered: Catalogue,
    choices: Sequence[_Choice],
    chances: Sequence[float],
    shown: list[Candidate],
    seed: int,
) -> Posterior:
    used = [own for choice in choices for each in choice.selections for own, _ in each.likely]
    names = [
        term_of(name).name
        for own in used
        for name in own.form.terms
        if not is_branch(name) and (name in own.amounts or not offered.is_rare(name, own.form))
    ]
    names = list(dict.fromkeys([*offered.named, *sorted(names)]))
    found = {name: angle for own in (*used, *reversed(shown)) for name, angle in own.values.items()}
    families = range(1, max(find_term(name).fibre for name in names) + 1)
    directions = offered.angles or tuple(found[numbered("angle", family)] for family in families)
    relaxes = any(own.relaxes for own in used)
    library = Library(tuple(names), directions, offered.times if relaxes else ())

    runs: list[LawDraws] = []
    for choice in choices:
        alike = [
            next((other for other, _ in each.likely if other.form == own.form), each.simplest)
            for own, each in zip(shown, choice.selections, strict=True)
        ]
        run = draw_laws(choice.joint, choice.selections, alike, library, seed)
        for index in (k for k, own in enumerate(alike) if own.form != shown[k].form):
            draws = np.arange(run.shown.coefficients.shape[1]) % runs[0].shown.coefficients.shape[1]
            first = runs[0].shown[:, draws, index]
            run.shown.coefficients[:, :, index], run.shown.parameters[:, :, index] = (
                first.coefficients,
                first.parameters,
            )
        runs.append(run)
    laws = LawTable.by_name(library, [own.coefficients for own in shown], [own.parameters for own in shown])
    linear, means = [not own.unknowns for own in shown], mean_laws(runs[0].shown)
    laws.coefficients[linear], laws.shares[linear] = means.coefficients[linear], means.shares[linear]
    tables = (
        _mixed(tables, chances, seed) for tables in ([r.shown for r in runs], [r.ensemble for r in runs])
    )
    rivals = [
        [other for other in each.within(_RIVAL_FORM) if other.form.isotropic != own.form.isotropic]
        for own, each in zip(shown, choices[0].selections, strict=True)
    ]
    misfits = [selection.misfit for selection in choices[0].selections]
    return Posterior(
        LawDraws(next(tables), next(tables), runs[0].settled), laws, shown, rivals, choices[0].errors, misfits
    )


def _choice(system: System, hypothesis: Hypothesis, offered: Catalogue) -> _Choice:
    """A material may follow none of the offered laws. Its departure from them is one more random error."""
    assert isinstance(system.laws, Spans)
    spans, misfit = system.context.spans, system.evidence.of("laws", None, hypothesis.amplitudes)
    joint, errors = Joint(misfit, spans), np.zeros(len(spans))
    selections = select(joint, offered, system.laws.forms, thorough=True)
    for _ in range(3):
        before, errors = errors, errors.copy()
        for index, span in enumerate(spans):
            others = block_diag(*((k != index) * errors[k] * other.errors() for k, other in enumerate(spans)))
            bests = [selection.best for selection in selections]
            mine = Joint(misfit.integrated(misfit.root @ others)[0], spans).of_material(index, bests)
            mine = Misfit(
                mine.root @ span.errors(), mine.target - mine.root @ bests[index].offset
            ).integrated(mine.root @ bests[index].basis)[0]
            errors[index] = _ERRORS[np.argmin(mine.by_amplitude(_ERRORS) - 2 * np.log(_ERROR_CHANCES))]
        if (errors == before).all():
            break
        columns = block_diag(*(error * span.errors() for error, span in zip(errors, spans, strict=True)))
        joint = Joint(misfit.integrated(misfit.root @ columns)[0], spans)
        selections = select(joint, offered, [selection.best for selection in selections], thorough=True)
    return _Choice(joint, with_slack_fibres(selections, system.state.materials.ranks, offered), errors)


def _mixed(tables: Sequence[LawTable], chances: Sequence[float], seed: int) -> LawTable:
    """Each chain has the same mixture, so that only their own disagreement shows in R-hat."""
    count, shares = min(own.coefficients.shape[1] for own in tables), np.cumsum(chances)
    picks = np.searchsorted(
        shares / shares[-1], (np.random.default_rng(seed).permutation(count) + 0.5) / count
    )
    coefficients, parameters = (
        np.array([own[:, :: own.shape[1] // count] for own in parts])[picks, :, np.arange(count)].swapaxes(
            0, 1
        )
        for parts in zip(*((own.coefficients, own.parameters) for own in tables), strict=True)
    )
    bulk = np.array([term.kind == "volumetric" for term in tables[0].library.terms])
    if bulk.any():
        coefficients[..., bulk] *= _skew(coefficients[..., bulk].sum(axis=-1))[..., None]
    return replace(tables[0], coefficients=coefficients, parameters=parameters)


def _skew(bulk: Floats) -> Floats:
    """The factor that makes draws of a bulk modulus log-normal, about the same middle.

    The data tell the change of volume, so an uncertain modulus may be far higher, and not far lower.
    """
    ratio = bulk / np.median(bulk, axis=(0, 1))
    return np.exp(np.minimum(ratio - 1, 3)) / ratio
