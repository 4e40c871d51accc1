"""Draws of the laws from a finished fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimation.convergence import Fit, demands_of
from heteroeuclid_fem.estimation.discrepancy import INTERFACE
from heteroeuclid_fem.estimation.forms.candidate import Candidate, Misfit
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.forms.draws import LawDraws, draw_laws
from heteroeuclid_fem.estimation.forms.selection import Joint, Selection, select, select_one
from heteroeuclid_fem.estimation.materials import law_parts
from heteroeuclid_fem.estimation.mishaps.accounts import Account
from heteroeuclid_fem.estimation.mishaps.model import REFERENCE
from heteroeuclid_fem.estimation.observation.camera import MAGNIFICATION
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.responses import mean_laws
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.relaxation import is_branch
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term, numbered
from heteroeuclid_fem.support.arrays import Floats

_CLEARLY_BETTER = 4.0
"""The log evidence for a form that was not offered, at which the nearest offered law takes its place."""
_UNEXPLAINED = 30.0
"""The χ² by which some law of no known form must beat them all, beyond 2 for each of its unknowns."""
_SMALL_TANGENT, _STEEPEST = 0.1, 10.0
"""The change of the tangent up to which χ² is believed: as a share of it, and beyond that in changes of the
stress. At an even strain, a law can keep its stress and lose its tangent, and so seem to fit noise."""
_NEAREST = 0.002
"""How closely the nearest offered law follows a better one, as a share of the stress."""
_COMMON_BIAS = 0.2
"""Of all laws alike, as a share of the expected discrepancy: from the mesh, plane stress and the scale."""
_REFERENCE_BIAS = 0.25
"""As a share of the reference image's own strain, by which the mesh is out of the unloaded shape."""
_SWELLING_BIAS = 2.0
"""For each unit of the image's growth, if that is the material's."""
_MISPLACED = 0.3
"""How far an interface may act as if misplaced, in ρ times the cells' size."""


@dataclass(frozen=True, eq=False)
class Posterior:
    draws: LawDraws
    laws: LawTable
    """One for each material, in the form that is shown and under the account that was fitted."""
    rivals: list[list[Candidate]]
    """The other forms that are about as likely."""
    gaps: Floats
    """For each material: the share of its stress by which a better law differs from these."""


@dataclass(frozen=True, eq=False)
class _Choice:
    """Under one account."""

    joint: Joint
    selections: list[Selection]
    fitted: list[Candidate | None]
    """The law that the selection only comes near to, where no offered form fits."""
    gaps: Floats


def posteriors(fit: Fit, offered: Catalogue, seed: int) -> Iterator[Posterior]:
    """Over all accounts, in the `offered` forms. The first shows the simplest likely forms. If the fitted
    ones are others, a second shows those."""
    choices = [_choice(fit, account, offered) for account in fit.accounts]
    simplest = [own.simplest for own in choices[0].selections]
    yield _sampled(fit, offered, choices, simplest, seed)
    if (fitted := [own.fitted for own in choices[0].selections]) != simplest:
        yield _sampled(fit, offered, choices, fitted, seed)


def _sampled(
    fit: Fit, offered: Catalogue, choices: Sequence[_Choice], shown: Sequence[Candidate], seed: int
) -> Posterior:
    used = [own for choice in choices for each in choice.selections for own, _ in each.likely]
    names = [
        name
        for own in used
        for name in own.form.terms
        if own.coefficients.get(name) or not (offered.is_rare(name) or is_branch(name))
    ]
    names = list(dict.fromkeys([*offered.named, *sorted(names)]))
    found = {name: angle for own in (*used, *reversed(shown)) for name, angle in own.values.items()}
    families = range(1, max(find_term(name).fibre for name in names) + 1)
    directions = offered.angles or tuple(found[numbered("angle", family)] for family in families)
    relaxes = any(len(own.amounts) > len(own.coefficients) for own in used)
    library = Library(tuple(names), directions, offered.times if relaxes else ())

    runs: list[LawDraws] = []
    for choice in choices:
        alike = [
            next((other for other, _ in each.likely if other.form == own.form), each.simplest)
            for own, each in zip(shown, choice.selections, strict=True)
        ]
        fitted = [own if best is None else best for own, best in zip(alike, choice.fitted, strict=True)]
        run = draw_laws(choice.joint, choice.selections, alike, fitted, library, seed)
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
    chances = [account.probability for account in fit.accounts]
    tables = (
        _mixed(tables, chances, seed) for tables in ([r.shown for r in runs], [r.ensemble for r in runs])
    )
    rivals = [
        [
            other
            for other, chance in each.likely
            if other.form.isotropic != own.form.isotropic and chance > 0.15
        ]
        for own, each in zip(shown, choices[0].selections, strict=True)
    ]
    return Posterior(LawDraws(next(tables), next(tables), runs[0].settled), laws, rivals, choices[0].gaps)


def _choice(fit: Fit, account: Account, offered: Catalogue) -> _Choice:
    iteration, demands = fit.iteration, demands_of(fit.iteration)
    joint = Joint(iteration.normal.under(account).laws, iteration.spans)
    selections = select(joint, fit.candidates, demands, thorough=True)
    fitted: list[Candidate | None] = [None] * len(selections)
    gaps = np.zeros(len(selections))
    for index, (span, each) in enumerate(zip(iteration.spans, selections, strict=True)):
        gaps[index] = _gap(each)
        if not offered.restricted:
            continue
        nearness = span.distance_by_parts() / (_NEAREST * span.scale)
        for misfit in (each.misfit, Misfit(nearness, nearness @ each.best.coordinates)):
            selections[index] = own = select_one(span, offered, misfit, None, demands[index], thorough=True)
            gain = each.best.evidence - each.best.log_chance - own.best.evidence + own.best.log_chance
            if misfit is each.misfit and gain < _CLEARLY_BETTER:
                break
        else:
            fitted[index] = each.best
            gaps[index] = np.hypot(
                gaps[index], np.linalg.norm(own.best.coordinates - each.best.coordinates) / span.scale
            )
    return _Choice(joint, selections, fitted, gaps)


def _gap(selection: Selection) -> float:
    """The least change of the best law, as a share of its stress, after which no law fits clearly better."""
    best, misfit = selection.best, selection.misfit
    start, span = best.coordinates, best.span
    laws, misfits = zip(
        *(misfit.nearest(start, sd * span.scale) for sd in np.geomspace(1e-6, 0.05, 30)), strict=True
    )
    rows = np.vstack([start, np.array(laws) - start])
    stresses, tangents = (own[1:] / own[0] for own in (span.stress_sizes(rows), span.tangent_sizes(rows)))
    excess = np.maximum.accumulate(tangents - _STEEPEST * stresses)
    believed = max(int(np.searchsorted(excess, _SMALL_TANGENT)), 1)
    enough = misfits[believed - 1] + _UNEXPLAINED + 2 * len(start)
    return 0.0 if best.misfit < enough else float(stresses[np.argmax(np.less(misfits, enough))])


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
    bulk = law_parts(tables[0].library) == 1
    if bulk.any():
        coefficients[..., bulk] *= _skew(coefficients[..., bulk].sum(axis=-1))[..., None]
    return replace(tables[0], coefficients=coefficients, parameters=parameters)


def _skew(bulk: Floats) -> Floats:
    """The factor that makes draws of a bulk modulus log-normal, about the same middle.

    The data tell the change of volume, so an uncertain modulus may be far higher, and not far lower.
    """
    ratio = bulk / np.median(bulk, axis=(0, 1))
    return np.exp(np.minimum(ratio - 1, 3)) / ratio


def scale_errors(problem: InverseProblem, fit: Fit, gaps: Floats) -> Floats:
    """Sources × materials: the sd of a log factor on each law, from what no fit to these data can see.

    `gaps` are those between the laws that were fitted and the nearest ones in the chosen terms.
    """
    common = np.hypot(problem.experiment.section_error, _COMMON_BIAS * problem.discrepancy.expected)
    common = np.hypot(common, _SWELLING_BIAS * max(swelling(problem, modes) for modes in fit.state.camera))
    reference = _REFERENCE_BIAS * np.abs(fit.state.mishaps[:, REFERENCE]).max(initial=0.0)
    own = np.sqrt(gaps**2 + interface_biases(problem, fit) ** 2 + reference**2)
    return np.vstack([np.full(len(own), common), np.diag(own)])


def swelling(problem: InverseProblem, camera: Floats) -> float:
    """The growth of a test's image, where that may be a change of volume which the model rules out."""
    if problem.experiment.model is not Model.PLANE_STRESS or not len(camera):
        return 0.0
    return max(float(camera[MAGNIFICATION : MAGNIFICATION + 2].sum()), 0.0)


def interface_biases(problem: InverseProblem, fit: Fit) -> Floats:
    """For each material, as a share of its stiffness.

    An error of one sign all along an interface is taken for a change of the laws, and leaves no misfit. It
    grows with the contrast, and with the length of the interface beside the size of the material.
    """
    mesh, labels, strongest = fit.state.body.mesh, fit.state.materials.labels, fit.state.frames[0].variances
    rho = strongest.discrepancy[INTERFACE]
    rho *= strongest.redundancy[INTERFACE] * np.sum(fit.iteration.zones == INTERFACE) > 3
    layer = _MISPLACED * rho * mesh.spacing
    sides = labels[mesh.neighbours]
    contrast = np.abs(np.diff(np.log(fit.iteration.normal.moduli)[sides]))[:, 0]
    facets = mesh.contact * mesh.points.shape[1] * np.median(mesh.sizes) / (0.85 * mesh.spacing)
    borders = np.bincount(sides.ravel(), np.repeat(facets * -np.expm1(-contrast / 2), 2))
    return layer * borders / np.bincount(labels, mesh.sizes)
