"""With the regions fixed, choose and fit the laws until they and the variances stand still."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimation.columns import strains_of
from heteroeuclid_fem.estimation.correction import LAW_STEP
from heteroeuclid_fem.estimation.discrepancy import BULK, INTERFACE
from heteroeuclid_fem.estimation.forms.candidate import Candidate
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.forms.selection import Demands, Joint, Selection, mimicked, select
from heteroeuclid_fem.estimation.forms.span import Span
from heteroeuclid_fem.estimation.iteration import Advance, Iteration
from heteroeuclid_fem.estimation.materials import law_parts
from heteroeuclid_fem.estimation.mishaps.accounts import Account, usual_sizes
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.segmentation.refinement import misfit_remains
from heteroeuclid_fem.estimation.settings import FINAL
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term

_MOST_ITERATIONS = 12
_NEW_BRANCHES = 0.4
"""A large change of the branches, as a share of the instantaneous stiffness."""
_MIMICKED = 3.0, 0.01, 0.2
"""The share of the stress that false fibres may take: in ρ, at least, and at most."""


@dataclass(frozen=True, eq=False)
class Fit:
    iteration: Iteration
    """The last linearisation."""
    state: State
    converged: bool
    candidates: tuple[Candidate, ...]
    """The state's laws, in that linearisation's spans."""
    accounts: tuple[Account, ...] = (Account(),)
    """The likely ones, and first that of the state."""


def released(surveyed: State) -> State:
    """From the search's variances to those that the final fit starts from."""
    # A floor that only served the search would take many iterations to come down from.
    relief = np.ones(len(surveyed.frames[0].variances.discrepancy))
    if not misfit_remains(surveyed):
        relief[[BULK, INTERFACE]] = 20, 5
    frames = [
        frame.with_variances(discrepancy=frame.variances.discrepancy / relief) for frame in surveyed.frames
    ]
    more = surveyed.materials.count - 1
    return surveyed.with_frames([replace(f, variances=f.variances.with_more_zones(more)) for f in frames])


def converge(
    problem: InverseProblem, state: State, catalogue: Catalogue, earlier: Sequence[Candidate] = ()
) -> Fit:
    fit = _iterated(Iteration(problem, state, FINAL, catalogue=catalogue), earlier, near=bool(earlier))
    if problem.observation.height and problem.observation.camera:
        # The damping would act as a prior on the magnification, so it goes once the fit is near.
        fit.iteration.free()
        loose = Iteration(problem, fit.state, replace(FINAL, firm=False), catalogue=catalogue)
        return _iterated(loose, fit.candidates, near=False)
    return fit


def converge_with(fit: Fit, frames: list[FrameState]) -> Fit:
    """Let more frames join its last iteration, and go on only if they change much. It uses `fit` up."""
    last = fit.iteration
    problem, state = last.problem, last.state.with_frames([*last.state.frames, *frames])
    if all(span.holds_at(*strains_of(problem, state, k)) for k, span in enumerate(last.spans)):
        wider = last.joined(state)
        last.free()
        return _iterated(wider, fit.candidates, near=True)
    last.free()
    anew = Iteration(problem, state, last.settings, catalogue=last.spans[0].catalogue)
    return _iterated(anew, fit.candidates, near=False)


def demands_of(iteration: Iteration) -> list[Demands]:
    """For each material."""
    rho, least, most = _MIMICKED
    rho *= max(iteration.state.frames[0].discrepancy, iteration.problem.discrepancy.expected)
    problem, spans = iteration.problem, iteration.spans
    swells = [False] * len(spans)
    if (
        problem.experiment.model is Model.PLANE_STRESS
        and problem.observation.camera
        and not spans[0].catalogue.angles
    ):
        swollen = iteration.normal.under(iteration.state.account, swelling=True)
        swells = mimicked(Joint(iteration.equations.laws, spans), Joint(swollen.laws, spans))
    return [
        Demands(float(np.clip(rho, least, most)), iteration.normal.forces_show_fibres, own) for own in swells
    ]


def selections_of(
    iteration: Iteration, earlier: Sequence[Candidate], thorough: bool = False
) -> list[Selection]:
    return select(Joint(iteration.equations.laws, iteration.spans), earlier, demands_of(iteration), thorough)


def advance_to(iteration: Iteration, candidates: Sequence[Candidate]) -> tuple[Advance, float]:
    """Also gives how far χ² falls there."""
    catalogue, materials = candidates[0].span.catalogue, iteration.state.materials
    pairs = zip(iteration.spans, candidates, strict=True)
    coefficients, values = zip(
        *(_next_law(span, materials.laws[k], own) for k, (span, own) in enumerate(pairs)), strict=True
    )
    names = dict.fromkeys([*catalogue.named, *(name for own in coefficients for name in own)])
    relaxes = any(len(own.amounts) > len(own.coefficients) for own in candidates)
    families = max(len(catalogue.directions), *(find_term(name).fibre for name in names))
    directions = (*catalogue.directions, *[0.0] * families)[:families]
    laws = LawTable.by_name(
        library := Library(tuple(names), directions, catalogue.times if relaxes else ()), coefficients, values
    )
    chi2 = iteration.equations.laws
    gain = chi2.at(chi2.centre) - chi2.at(np.concatenate([own.coordinates for own in candidates]))
    for index, span in enumerate(iteration.spans):
        for part in np.unique(law_parts(library)):
            before, after = (
                np.linalg.norm(span.at_rest(_part_of(own[index], part))) for own in (materials.laws, laws)
            )
            # The limits follow the scale that the forces give, so that many steps cannot lead away from it.
            allowed = np.clip(after, *np.multiply(LAW_STEP, before * iteration.frames[0].force_scale))
            laws.coefficients[index, law_parts(library) == part] *= allowed / after
            laws.shares[index] *= 1 if part else min(after / allowed, 1)
    coordinates = np.concatenate([span.of_law(laws[index]) for index, span in enumerate(iteration.spans)])
    return iteration.advance_to(materials.with_laws(laws, np.ones(len(names), dtype=bool)), coordinates), gain


def _next_law(span: Span, law: LawTable, candidate: Candidate) -> tuple[dict[str, float], dict[str, float]]:
    """Its coefficients and parameters.

    Branches take their shape from the law at rest, which the linearisation did not foresee for new ones. So
    while they change much, that shape stays.
    """
    before, after = span.shares(span.centre), span.shares(candidate.coordinates)
    if abs(after.sum() - before.sum()) < _NEW_BRANCHES * (1 + before.sum()):
        return candidate.coefficients, candidate.parameters
    size = max(float(candidate.coordinates @ span.sizes) / span.shear, 1e-4)
    shear = zip(law.library.names, (size * law.isochoric().coefficients).tolist(), strict=True)
    bulk = {name: own for name, own in candidate.coefficients.items() if name in candidate.form.volumetric}
    values = [
        *zip(law.library.defaults, law.parameters.tolist(), strict=True),
        *zip(candidate.form.branches, after.tolist(), strict=True),
    ]
    return {name: own for name, own in shear if own} | bulk, dict(values)


def _part_of(law: LawTable, part: int) -> LawTable:
    return replace(law, coefficients=law.coefficients * (law_parts(law.library) == part))


def _iterated(iteration: Iteration, candidates: Sequence[Candidate], near: bool) -> Fit:
    """A fit that starts `near` its end may stop after one iteration."""
    problem, state, settings, catalogue = (
        iteration.problem,
        iteration.state,
        iteration.settings,
        iteration.spans[0].catalogue,
    )
    levels, unknowns = [], 6 * state.materials.count
    for number in range(1, _MOST_ITERATIONS + 1):
        problem.progress(
            f"Fitting {state.materials.count} law(s) to {len(state.frames)} step(s), iteration {number}"
        )
        if number > 1:
            iteration.free()
            iteration = Iteration(problem, state, settings, catalogue=catalogue)
        candidates = [own.best for own in selections_of(iteration, candidates)]
        (advance, gain), before = advance_to(iteration, candidates), state.mishaps
        state = advance.state
        levels.append([iteration.equations.temperature, *(f.variances.marginal_noise for f in state.frames)])
        # The linearisation holds once the gradient moves by much less than it is uncertain.
        uncertainty = min(frame.strain_noise + frame.discrepancy for frame in state.frames)
        still = advance.strain_change < 0.1 * uncertainty + 1e-5 and advance.variance_change < 0.5
        # Where the discrepancy rules, its split from the noise may wander, and matters little.
        still |= (near or number > 2) and iteration.equations.temperature > 10
        # Components that explain little may swing for ever.
        if number > 3 and np.allclose(levels[-1], levels[-2], rtol=0.05, atol=0):
            still |= advance.strain_change < 0.2 * uncertainty
        sizes = [usual_sizes(model) for model in problem.mishaps]
        # Laws that fit equally well may take turns, each with its own mishaps.
        leeway = 0.1 if state.past and number > 3 else 0.02
        still &= not (np.abs(state.mishaps - before) > leeway * np.reshape(sizes, before.shape)).any()
        if still and gain < 10 + unknowns / 2:
            break
    converged = gain < 30 + unknowns or advance.strain_change < 1e-4
    return Fit(iteration, state, converged, tuple(candidates))
