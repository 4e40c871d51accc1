"""From an experiment to an estimate: survey the regions, fit every frame, sample, and look for doubts."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.arrays import Bools, Floats, Ints, Progress, silent
from heteroeuclid_fem.auto import doubts, evidence
from heteroeuclid_fem.auto.expressiveness import inexpressible
from heteroeuclid_fem.auto.final_fit import Fit, bring_near_equilibrium, converge
from heteroeuclid_fem.auto.observation import BULK, INTERFACE, bookmark
from heteroeuclid_fem.auto.posterior import sample_laws, scale_error
from heteroeuclid_fem.auto.search import accept_regions, find_regions
from heteroeuclid_fem.auto.survey import Survey
from heteroeuclid_fem.auto.wider_terms import nearest_laws, survey_terms
from heteroeuclid_fem.auto.workspace import Specimen
from heteroeuclid_fem.errors import ComputationError
from heteroeuclid_fem.estimate import Estimate
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.specimen.experiment import Experiment
from heteroeuclid_fem.specimen.plate import flatten
from heteroeuclid_fem.specimen.rigid import remove_drift


def identify_auto(
    experiment: Experiment,
    library: Library,
    *,
    seed: int = 0,
    regions: Ints | None = None,
    quadrature: str = "c3d6",
    progress: Progress = silent,
) -> Estimate:
    """`regions` gives each cell's material, where the user knows them."""
    try:
        return _identify(remove_drift(flatten(experiment)), library, seed, regions, quadrature, progress)
    except np.linalg.LinAlgError as error:
        raise ComputationError(
            f"the fit broke down ({error}); the strain may be too small beside the noise"
        ) from error


def _identify(
    experiment: Experiment,
    library: Library,
    seed: int,
    regions: Ints | None,
    quadrature: str,
    progress: Progress,
) -> Estimate:
    progress("Preparing the mesh")
    specimen = Specimen(experiment, quadrature, seed)
    terms, flexible = survey_terms(library, experiment.model)
    chosen = np.isin(terms.names, library.names)
    survey = Survey(specimen, terms, flexible, progress)
    if regions is None:
        find_regions(survey)
    else:
        accept_regions(survey, np.unique(regions, return_inverse=True)[1])
    others = [o for o in specimen.observations if o not in survey.observations]
    bring_near_equilibrium(specimen, others, survey.observations[0], survey.materials)
    if not survey.misfit_remains():
        for observation in specimen.observations:
            observation.levels.slack[BULK] /= 20
            observation.levels.slack[INTERFACE] /= 5
    specimen.separate_slack(survey.materials)
    fit, lacking = _fit_laws(survey, chosen, progress)

    progress("Sampling the posterior")
    draws = sample_laws(fit, seed)
    samples: Floats = np.zeros((*draws.shape[:-1], len(chosen)))
    samples[..., fit.materials.free] = draws
    lacking |= samples[..., ~chosen].any(axis=-1).mean(axis=(0, 1)) > 0.99
    samples = nearest_laws(specimen, specimen.observations, fit.materials, samples, chosen)
    progress("Checking the fit")
    mean = replace(fit.materials, coefficients=samples.mean(axis=(0, 1)))
    order = [terms.names.index(name) for name in library.names]
    found = evidence.gather(fit, mean, library, samples[..., order], survey)
    warnings = doubts.warnings(found, fit, lacking, survey.interfaces_wander)
    scale = scale_error(fit) * np.random.default_rng(seed).standard_normal((*samples.shape[:2], 1, 1))
    return replace(found, samples=found.samples * np.exp(scale), warnings=warnings, notes=doubts.notes(found))


def _fit_laws(survey: Survey, chosen: Bools, progress: Progress) -> tuple[Fit, Bools]:
    """In the chosen terms, or in more if those cannot express some materials, which are given too."""
    specimen, surveyed, wider = survey.specimen, survey.materials, survey.flexible | chosen
    laws = nearest_laws(specimen, survey.observations, surveyed, surveyed.coefficients, chosen)
    fit = converge(specimen, replace(surveyed, coefficients=laws, free=chosen), progress)
    lacking = inexpressible(fit, wider)
    if not lacking.any():
        return fit, lacking
    undo = bookmark(specimen.observations)
    widened = converge(specimen, replace(surveyed, free=wider), progress)
    # More terms also take up part of a misfit that has another cause, such as a few wrong labels.
    if widened.round.system.temperature > 0.5 * fit.round.system.temperature + 0.7:
        undo()
        return fit, np.zeros_like(lacking)
    return widened, lacking
