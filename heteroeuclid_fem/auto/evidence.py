"""Collect what a finished fit shows into an estimate."""

import numpy as np

from heteroeuclid_fem.arrays import Floats, Ints
from heteroeuclid_fem.auto.final_fit import Fit
from heteroeuclid_fem.auto.frame_fit import FrameFit
from heteroeuclid_fem.auto.materials import Materials
from heteroeuclid_fem.auto.observation import INTERFACE, MARGIN, Observation
from heteroeuclid_fem.auto.pieces import core_levels
from heteroeuclid_fem.auto.start import cell_means
from heteroeuclid_fem.auto.survey import Survey
from heteroeuclid_fem.auto.workspace import Specimen
from heteroeuclid_fem.estimate import Estimate, Noise
from heteroeuclid_fem.fem.constitutive import constitutive
from heteroeuclid_fem.laws.library import Library


def gather(fit: Fit, materials: Materials, library: Library, samples: Floats, survey: Survey) -> Estimate:
    """`materials` holds the posterior's mean laws."""
    specimen = fit.round.specimen
    body, labels = specimen.body, materials.labels
    strongest = next(frame for frame in fit.round.frames if frame.observation is survey.observations[0])
    coefficients = body.share.whole(specimen.point_coefficients(materials) * specimen.factors(materials))
    one_law = np.average(coefficients, axis=0, weights=body.point_volumes) + 0 * coefficients
    medians = core_levels(specimen.mesh, labels, survey.residual_map)
    return Estimate(
        experiment=specimen.experiment,
        library=library,
        labels=labels,
        samples=samples,
        noise=_noise(specimen, strongest.observation, fit.round.zones),
        gradients=np.array(
            [body.kinematics.gradients(cell_means(body, o.strain)) for o in specimen.observations]
        ),
        predicted_forces=tuple(_grip_forces(specimen, o, materials) for o in specimen.observations),
        residual_before=_residual_forces(specimen, strongest, materials.library, one_law),
        residual_after=_residual_forces(specimen, strongest, materials.library, coefficients),
        whitened_residual=_whitened(strongest),
        relative_stiffness=np.exp(survey.residual_map - medians[labels]),
        grading=np.exp(specimen.log_grading(materials)) if materials.grading.any() else None,
    )


def _noise(specimen: Specimen, strongest: Observation, zones: Ints) -> Noise:
    levels = [observation.levels for observation in specimen.observations]
    sigma = np.sqrt(specimen.experiment.faces * np.mean([level.marginal_noise**2 for level in levels]))
    correlation = float(np.mean([level.neighbour_correlation for level in levels]))
    cells = np.bincount(zones, minlength=len(strongest.levels.slack))
    # A level too low to have changed the fit is only the floor that keeps it learnable.
    slack = strongest.levels.slack * (strongest.levels.slack_freedom * cells > 3)
    return Noise(
        sigma=float(sigma),
        correlation_length=float(-specimen.mesh.spacing / np.log(correlation)) if correlation > 0.03 else 0.0,
        model_error=float(np.hypot(np.delete(slack, [INTERFACE, MARGIN]).max(), strongest.bias)),
        interface_error=float(slack[INTERFACE]),
    )


def _grip_forces(specimen: Specimen, observation: Observation, materials: Materials) -> Floats:
    forces = np.zeros(len(observation.frame.forces))
    forces[observation.grip_codes - 1] = specimen.grip_forces(observation, materials)
    return forces


def _residual_forces(specimen: Specimen, frame: FrameFit, library: Library, coefficients: Floats) -> Floats:
    """On the free components, for the displacement as it was measured."""
    body, observation = specimen.body, frame.observation
    drift = observation.drift @ frame.correction.drift[:, 0]
    strain = body.strain(observation.measured - drift)
    crushed = body.kinematics.size_ratio(strain) < 0.5 * body.kinematics.size_ratio(observation.strain)
    strain[crushed] = observation.strain[crushed]
    stresses = constitutive(library, specimen.experiment.model).stresses(strain)
    forces = body.forces((coefficients[:, None] @ stresses)[:, 0])
    return (forces * ~observation.held).reshape(-1, body.components)


def _whitened(frame: FrameFit) -> Floats:
    linear = frame.linear
    return -linear.noise.whitened(linear.noise_in(frame.correction)[:, 0] * frame.observation.seen)
