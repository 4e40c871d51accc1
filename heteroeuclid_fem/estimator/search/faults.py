"""Weigh the sets of faults that a test may have had, each with the sparse laws that suit it best.

A lag, an offset and a preload all bend the start of the force curve, and so does a further term in the law.
Each has to pay for its unknowns, so a test with no fault keeps its precision.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_ndtr

from heteroeuclid_fem.estimator.model.blocks.faults.fault import Fault
from heteroeuclid_fem.estimator.model.blocks.laws import LawPrior
from heteroeuclid_fem.estimator.model.blocks.spans import Spans, prior_of
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate, fit_form
from heteroeuclid_fem.estimator.search.selection import Joint
from heteroeuclid_fem.estimator.solver.evidence import Evidence
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.sampling.best_terms import best_terms

_MOST_FAULTS, _BEAM = 3, 3


@dataclass(frozen=True, eq=False)
class Hypothesis:
    faults: frozenset[str]
    amplitudes: dict[str, float]
    cost: float
    """−2 log of its probability, up to a constant."""


def faults_of(system: System) -> list[Fault]:
    return [block for block in system.moving if isinstance(block, Fault)]


def present_faults(system: System) -> frozenset[str]:
    return frozenset(fault.name for fault in faults_of(system) if fault.is_optional and fault.amplitude)


def hypotheses(system: System) -> list[Hypothesis]:
    """The likeliest first. Sets grow by one fault at a time, for as long as that helps."""
    optional = [fault for fault in faults_of(system) if fault.is_optional]
    if not optional or not system.state.materials.forms:
        return [Hypothesis(present_faults(system), system.amplitudes, 0.0)]
    assert isinstance(system.laws, Spans)
    evidence = system.evidence.at_present_scale(system.laws.scale)
    rivals = _rival_laws(system)
    found: dict[frozenset[str], Hypothesis] = {}

    def weighed(names: frozenset[str]) -> Hypothesis:
        if names not in found:
            chosen = {fault.name: (fault.amplitude or 1.0) * (fault.name in names) for fault in optional}
            tried = (_weighed(system, evidence, names, system.amplitudes | chosen, forms) for forms in rivals)
            found[names] = min(tried, key=lambda hypothesis: hypothesis.cost)
        return found[names]

    level = [weighed(frozenset())]
    for _ in range(_MOST_FAULTS):
        least = min(hypothesis.cost for hypothesis in level)
        wider = [
            weighed(hypothesis.faults | {fault.name})
            for hypothesis in level[:_BEAM]
            for fault in optional
            if not any(_alike(fault, other) for other in optional if other.name in hypothesis.faults)
        ]
        level = sorted(dict.fromkeys(wider), key=lambda hypothesis: hypothesis.cost)
        if not level or level[0].cost > least:
            break
    weighed(present_faults(system))
    return sorted(found.values(), key=lambda hypothesis: hypothesis.cost)


def _alike(first: Fault, second: Fault) -> bool:
    return first.loading is second.loading and first.cause == second.cause


def _weighed(
    system: System,
    evidence: Evidence,
    names: frozenset[str],
    amplitudes: dict[str, float],
    forms: Sequence[Candidate],
) -> Hypothesis:
    tried = []
    columns, slopes = (
        block_diag(*parts) for parts in zip(*((f.columns, f.slopes) for f in forms), strict=True)
    )
    groups = np.concatenate(
        [np.where(np.less(f.form.groups, 0), -1, np.add(f.form.groups, 20 * k)) for k, f in enumerate(forms)]
    )
    prices, entries = (
        np.concatenate([form.prices for form in forms]),
        block_diag(*(form.entry for form in forms)),
    )
    used, offset = np.concatenate([form.weights > 0 for form in forms]), prior_of(forms).offset
    priors = prior_of(forms), LawPrior(offset, np.hstack([columns, slopes]))
    scatters = {evidence.learnt(["scatter"], prior, amplitudes)["scatter"] for prior in priors}
    for sizes in (amplitudes | {"scatter": scatter} for scatter in sorted(scatters)):
        misfit, cost = evidence.integrated_but("laws", None, sizes)
        root, starts = misfit.root, [used, used & ~entries.any(axis=0)]
        gain, terms = best_terms(
            root @ columns, root @ slopes, misfit.target - root @ offset, groups, starts, prices, entries
        )
        cost -= 2 * (gain + sum(form.log_chance for form in forms))
        for fault in faults_of(system):
            if fault.name in names and fault.one_sided and not np.any(fault.mean):
                prior = LawPrior(offset, np.hstack([columns[:, terms], slopes]))
                cost -= 2 * (np.log(2) + log_ndtr(evidence.first_in_sds(fault.name, prior, sizes)))
        tried.append(Hypothesis(names, sizes, float(cost)))
    return min(tried, key=lambda hypothesis: hypothesis.cost)


def _rival_laws(system: System) -> list[list[Candidate]]:
    """The fitted ones; and with the first two isotropic forms in the largest material, or in all of them."""
    assert isinstance(system.laws, Spans)
    fitted, largest = system.laws.forms, int(system.state.materials.ranks.argmin())
    joint = Joint(system.evidence.of("laws", None, system.amplitudes), system.context.spans)

    def with_part(number: int, indices: Iterable[int]) -> list[Candidate]:
        laws = list(fitted)
        for index in indices:
            law = fitted[index]
            form = replace(law.form, isotropic=law.span.catalogue.isotropic[number])
            if form != law.form:
                laws[index] = fit_form(law.span, joint.of_material(index, fitted), form, law.scores) or law
        return laws

    rivals = [fitted, with_part(0, range(len(fitted))), with_part(1, [largest])]
    return list({tuple(law.form for law in laws): laws for laws in rivals}.values())
