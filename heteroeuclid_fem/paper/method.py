"""Denoise, segment, subsample and sample, as the paper does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate, Noise
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.findings import note
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.experiment.rigid import remove_drift
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.paper.denoising import denoised
from heteroeuclid_fem.paper.doubts import PaperFit, doubts
from heteroeuclid_fem.paper.equilibrium import (
    Balance,
    assemble,
    joint_gram,
    neo_hookean,
    positive_fit,
    strongest,
)
from heteroeuclid_fem.paper.gaps import fill_gaps, without_unknown_thickness
from heteroeuclid_fem.paper.merging import merged
from heteroeuclid_fem.paper.noise_level import noise_level, with_noise
from heteroeuclid_fem.paper.segmentation import (
    Segments,
    best_segments,
    force_norms,
    homogeneous_residual,
    segment,
)
from heteroeuclid_fem.paper.settings import PaperSettings
from heteroeuclid_fem.paper.subsampling import choose_nodes
from heteroeuclid_fem.sampling.gibbs import Regression, sample_gibbs
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress, silent

_DEFAULTS = PaperSettings()
_FORCE_UNIT = 1e-3
"""Of the largest force. The hyperpriors are stated in it, so that the user's units do not matter."""


def identify_paper(
    experiment: Experiment,
    library: Library,
    *,
    settings: PaperSettings = _DEFAULTS,
    seed: int = 0,
    regions: Ints | None = None,
    progress: Progress = silent,
) -> Estimate:
    """Find the materials by the paper's pipeline; given each cell's label in `regions`, only their laws."""
    given = remove_drift(flatten(experiment))
    experiment = without_unknown_thickness(given)
    model, mesh, weight = experiment.model, experiment.mesh, settings.reaction_weight
    library = library.isochoric() if model is Model.PLANE_STRESS else library
    random = np.random.default_rng(seed)

    progress("Estimating the noise")
    raw = fill_gaps(experiment)
    partition, top = Partition(raw), strongest(raw.frames)
    sigma = noise_level(partition, raw.frames[top], library, random)
    if settings.denoise:
        progress("Denoising by kernel ridge regression")
    smooth = denoised(raw, sigma, random) if settings.denoise else raw

    progress("Segmenting by the residual forces of one law")
    before = [homogeneous_residual(partition, frame, neo_hookean(model), weight) for frame in smooth.frames]
    norms = force_norms(before, smooth.frames, model)
    if np.isfinite(norms).sum() < 4:
        raise InputError(
            f"{experiment.source or 'the experiment'}: the paper method needs at least 4 free nodes"
        )
    if regions is not None:
        segments = Segments.given(mesh, regions)
    elif settings.threshold is None:
        segments = best_segments(partition, smooth.frames, norms, weight)
    else:
        segments = segment(mesh, norms, settings.threshold)

    progress("Assembling the equilibrium of the segments")
    balances = [assemble(partition, frame, library, segments.labels) for frame in smooth.frames]
    nodes = choose_nodes(smooth, balances, segments, settings, random)
    if settings.merge and regions is None:
        labels = merged(mesh, balances, segments.labels, nodes, weight)
        if labels.max() < segments.labels.max():
            segments = replace(segments, labels=labels)
            balances = [assemble(partition, frame, library, labels) for frame in smooth.frames]
            nodes = choose_nodes(smooth, balances, segments, settings, random)

    progress(f"Sampling {settings.chains} chains of {settings.burn_in + settings.draws} sweeps")
    samples = _sample(balances, nodes, settings, seed)
    samples = samples.reshape(*samples.shape[:2], -1, len(library.names))
    theta = samples.mean(axis=(0, 1))

    progress("Checking the fit")
    noisier = [
        assemble(partition, with_noise(frame, sigma, random), library, segments.labels)
        for frame in smooth.frames
    ]
    strains = np.array([partition.strains(frame.displacement) for frame in smooth.frames])
    energies = np.zeros_like(theta)
    np.add.at(energies, segments.labels, Constitutive(library, model).energies(strains[top]))
    fit = PaperFit(
        smooth, library, segments.labels, samples, balances, noisier, nodes, strains[top], energies, weight
    )
    notes = _notes(segments, nodes, smooth is not raw, thinned=experiment.model is not given.model)
    return Estimate(
        experiment=experiment,
        library=library,
        labels=segments.labels,
        samples=samples,
        noise=Noise(sigma * experiment.faces**0.5),
        gradients=partition.kinematics.gradients(strains),
        predicted_forces=tuple(balance.grips @ theta.ravel() for balance in balances),
        residual_before=before[top],
        residual_after=balances[top].residual(theta),
        findings=(*doubts(fit), *(note("paper", text) for text in notes)),
    )


def _sample(balances: Sequence[Balance], nodes: Bools, settings: PaperSettings, seed: int) -> Floats:
    gram = joint_gram(balances, settings.reaction_weight, nodes)
    force = _FORCE_UNIT * max(np.abs(balance.frame.forces).max() for balance in balances)
    modulus = positive_fit(gram)[0].max()
    if modulus == 0:
        raise InputError("no law with positive coefficients gives the measured forces; check their signs")
    units = np.append(np.full(len(gram) - 1, modulus), 1) / force
    problem = Regression(gram * np.outer(units, units), sum(balance.row_count(nodes) for balance in balances))
    sizes = {"chains": settings.chains, "burn_in": settings.burn_in, "draws": settings.draws}
    return modulus * sample_gibbs(problem, **sizes, seed=seed)


def _notes(segments: Segments, nodes: Bools, smoothed: bool, thinned: bool) -> tuple[str, ...]:
    notes = [
        f"The paper method kept the rows of {nodes.sum()} of {len(nodes)} nodes. It takes their residual "
        "forces as independent and A as exact, so on noisy data its intervals are too narrow."
    ]
    if segments.threshold is not None:
        notes.append(f"The threshold λ = {segments.threshold:g} flagged {segments.flags.sum()} nodes.")
    if smoothed:
        notes.append("The displacements were smoothed by kernel ridge regression.")
    if thinned:
        notes.append(
            "One face does not show the thickness, so the paper method took the sheet as incompressible."
        )
    return tuple(notes)
