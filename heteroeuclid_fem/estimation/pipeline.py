"""From an experiment to an estimate: find the regions, fit every frame, sample, and check."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimation.checks import findings, missed_forces
from heteroeuclid_fem.estimation.composition import compose
from heteroeuclid_fem.estimation.convergence import Fit, converge, converge_with, released
from heteroeuclid_fem.estimation.estimate import Estimate
from heteroeuclid_fem.estimation.evidence import gather
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue, every_form, only
from heteroeuclid_fem.estimation.frames import frames_between, leading_frames, with_all_frames
from heteroeuclid_fem.estimation.law_checks import law_findings
from heteroeuclid_fem.estimation.mishaps.reconciling import reconcile
from heteroeuclid_fem.estimation.posterior import Posterior, posteriors, scale_errors
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.relaxation.findings import relaxation_findings
from heteroeuclid_fem.estimation.relaxation.past import visible_times
from heteroeuclid_fem.estimation.relaxation.recall import with_past
from heteroeuclid_fem.estimation.segmentation.search import accept_regions, find_regions
from heteroeuclid_fem.estimation.segmentation.terms import search_terms
from heteroeuclid_fem.estimation.unfounded import without_unfounded
from heteroeuclid_fem.estimation.unlike_pieces import most_unlike_piece
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.specimen import Specimen
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.support.arrays import Floats, Ints, Progress, silent
from heteroeuclid_fem.support.errors import ComputationError


def identify_auto(
    specimen: Specimen,
    library: Library,
    restricted: bool,
    *,
    seed: int = 0,
    regions: Ints | None = None,
    quadrature: str = "c3d6",
    progress: Progress = silent,
) -> Estimate:
    """If `restricted`, the laws have only the library's terms; otherwise they may have any form.

    `regions` gives each cell's material, counted from 0, where the user knows them.
    """
    catalogue = every_form(library.fibre_angles, specimen.experiment.model is Model.PLANE_STRESS)
    offered = only(library) if restricted else catalogue
    # The fit takes any form, since it must be linearised at a law that balances the data.
    times = visible_times(specimen.experiment)
    catalogue, offered = replace(catalogue.joined(offered), times=times), replace(offered, times=times)
    try:
        problem, start, place = compose(specimen, search_terms(catalogue), quadrature, progress)
        # A law that relaxes needs every frame's past from the start.
        leading = start if times else leading_frames(problem, start)
        if regions is None:
            found = find_regions(problem, leading, catalogue, place)
        else:
            found = accept_regions(problem, leading, regions)
        state, dropped = found.state, []
        while True:
            whole = with_past(problem, with_all_frames(problem, state, leading), leading, times)
            fit = reconcile(problem, converge(problem, released(whole), catalogue), catalogue)
            if regions is not None or (fewer := without_unfounded(problem, fit)) is None:
                break
            state = replace(state, materials=state.materials.relabelled(fewer[0]))
            dropped.append(fewer[1])
        unlike = most_unlike_piece(problem, fit) if regions is None else None
        if others := frames_between(problem, fit.iteration.state, start):
            progress(f"Adding {len(others)} more step(s)")
            accounts, fit = fit.accounts, converge_with(fit, others)
            fit = reconcile(problem, fit, catalogue, accounts)

        progress("Sampling the posterior")
        curved = any(own.unknowns for own in fit.candidates)
        residual_map = found.left_by(fit.state) if curved else found.residual_map
        posterior, estimate = _simplest_that_fits(problem, fit, offered, seed, residual_map)
        progress("Checking the fit")
        estimate = replace(estimate, scale_errors=scale_errors(problem, fit, posterior.gaps))
        said = (
            *findings(problem, fit, estimate, found.wandered, unlike),
            *relaxation_findings(fit, estimate),
            *law_findings(problem, estimate, posterior, offered),
        )
        return replace(estimate, findings=(*dropped, *said))
    except np.linalg.LinAlgError as error:
        raise ComputationError(f"the fit broke down ({error})") from error


def _simplest_that_fits(
    problem: InverseProblem, fit: Fit, offered: Catalogue, seed: int, residual_map: Floats
) -> tuple[Posterior, Estimate]:
    """Under a large discrepancy, a simpler form can be as likely as the fitted one and yet miss the forces.
    To show it would put the blame on the load cell."""
    tried = []
    for posterior in posteriors(fit, offered, seed):
        tried.append((posterior, estimate := gather(problem, fit, posterior, residual_map)))
        if not any(missed_forces(estimate)):
            return tried[-1]
    return tried[0]
