"""From an experiment to an estimate: find the regions, fit every frame, sample, and check."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.checks.assembly import assembly_findings
from heteroeuclid_fem.estimator.checks.camera import camera_findings
from heteroeuclid_fem.estimator.checks.forces import force_findings
from heteroeuclid_fem.estimator.checks.laws import law_findings
from heteroeuclid_fem.estimator.checks.misfit import misfit_findings
from heteroeuclid_fem.estimator.checks.regions import region_findings
from heteroeuclid_fem.estimator.checks.relaxation import relaxation_findings
from heteroeuclid_fem.estimator.checks.rig import fault_findings
from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.estimator.model.laws.catalogue import every_form, only
from heteroeuclid_fem.estimator.model.relaxation.past import visible_times
from heteroeuclid_fem.estimator.model.start import starting_point
from heteroeuclid_fem.estimator.posterior.diagnostics import gather
from heteroeuclid_fem.estimator.posterior.posterior import posterior_of
from heteroeuclid_fem.estimator.search.final import final_fit
from heteroeuclid_fem.estimator.search.frames import leading_frames
from heteroeuclid_fem.estimator.search.regions.resolution import resolution
from heteroeuclid_fem.estimator.search.regions.search import Search
from heteroeuclid_fem.estimator.search.stages import FINAL, FIRST_MAP, LAWLESS_FINAL
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.specimen import Specimen
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.errors import ComputationError
from heteroeuclid_fem.support.progress import Milestone, Progress, silent


def identify_auto(
    specimen: Specimen,
    library: Library,
    restricted: bool,
    *,
    seed: int = 0,
    regions: Ints | None = None,
    progress: Progress = silent,
) -> Estimate:
    """If `restricted`, the laws have only the library's terms; otherwise they may have any form.

    `regions` gives each cell's material, counted from 0, where the user knows them.
    """
    if specimen.numbering and regions is not None:
        regions = regions[specimen.numbering.cells]
    catalogue = every_form(library.fibre_angles, specimen.experiment.model is Model.PLANE_STRESS)
    offered = only(library) if restricted else catalogue
    # The fit takes any form, since it must be linearised at a law that balances the data.
    times = visible_times(specimen.experiment)
    catalogue, offered = replace(catalogue.joined(offered), times=times), replace(offered, times=times)
    progress(Milestone("Looking for regions", 0.1))
    try:
        problem, start = starting_point(specimen, catalogue, FIRST_MAP, progress)
        # A law that relaxes needs every frame's past from the start.
        leading = start if times else leading_frames(problem, start)
        search = Search(problem, leading, regions)
        resolved = resolution(search.fit) if regions is None else None
        search.fit.release()
        if search.is_lost:
            problem, offered = replace(problem, catalogue=catalogue.plain()), offered.plain()
        progress(Milestone("Fitting the laws", 0.55))
        fit = final_fit(
            problem,
            search.fit.state,
            leading,
            start,
            LAWLESS_FINAL if search.is_lost else FINAL,
            regions is None and not search.is_lost,
        )
        progress(Milestone("Sampling the posterior", 0.82))
        posterior = posterior_of(fit, offered, seed)
        progress(Milestone("Checking the fit", 0.88))
        estimate = replace(gather(fit, posterior, search.residual_map), resolution=resolved)
        misfits = tuple(misfit_findings(fit, estimate, posterior.shown, search.is_lost))
        unexplained = any(finding.code in ("no-law", "spot") for finding in misfits)
        findings = (
            *misfits,
            *assembly_findings(fit, posterior.laws),
            *force_findings(fit, estimate),
            *region_findings(search, fit, estimate),
            *camera_findings(problem, estimate, posterior.shown),
            *fault_findings(fit),
            *relaxation_findings(fit, estimate),
            *law_findings(fit, estimate, posterior, offered, unexplained),
        )
        estimate = replace(estimate, findings=findings)
        return estimate.renumbered(specimen.numbering.back) if specimen.numbering else estimate
    except np.linalg.LinAlgError as error:
        raise ComputationError(f"the fit broke down ({error})") from error
