"""What a planned test would bring: it is simulated with the study's laws, and then fitted."""

from collections.abc import Iterator, Sequence

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.responses import solid_grad_u, stresses
from heteroeuclid_fem.identification.identify import identify
from heteroeuclid_fem.prediction import predict
from heteroeuclid_fem.result.advice import CURVE_ACCURACY, DRAWS, SHAPE_ERROR
from heteroeuclid_fem.result.study import CandidateTest, StudyRecord
from heteroeuclid_fem.simulation.noise import add_noise
from heteroeuclid_fem.studies.material import MaterialPosterior
from heteroeuclid_fem.studies.study_file import CandidateKeys
from heteroeuclid_fem.support.progress import Progress


def tried(
    keys: CandidateKeys,
    label: str,
    study: StudyRecord,
    materials: Sequence[MaterialPosterior],
    progress: Progress,
) -> Iterator[CandidateTest]:
    """For each material that the case has. Its rig and its specimen err as those of a standard test do."""
    solved = predict(study, load=keys.case, progress=progress)
    measured = add_noise(solved.experiment, keys.noise, seed=0)
    result = identify(measured, regions=solved.materials, progress=progress)
    for number, likelihood in enumerate(result.evidence.likelihoods):
        material = materials[int(np.bincount(solved.materials[result.labels == number]).argmax())]
        draws = material.draws[:: len(material.draws.coefficients) // DRAWS]
        stress = stresses(draws, solid_grad_u(likelihood.gradients), Model.SOLID)
        scale = np.hypot(CURVE_ACCURACY, material.scatters.mean() * bool(material.fit.replicates))
        errors = np.column_stack([scale * likelihood.fitted, SHAPE_ERROR * likelihood.errors])
        factor = np.linalg.cholesky(np.eye(len(errors)) + errors @ errors.T)
        readings = np.linalg.solve(factor, likelihood.rows(np.nan_to_num(stress).swapaxes(0, 1))).T
        yield CandidateTest(label, material.name, material.spread.band(readings), material.spread.band())
