"""The simpler methods that the paper measures itself against."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.vq import ClusterError, kmeans2

from heteroeuclid_fem.analysis.residuals import cell_labels, prepared
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import choose_library
from heteroeuclid_fem.paper.equilibrium import assemble, joint_gram, neo_hookean, ordinary_fit, strongest
from heteroeuclid_fem.paper.segmentation import best_segments, force_norms, homogeneous_residual, segment
from heteroeuclid_fem.paper.settings import PaperSettings
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.errors import InputError

_RESTARTS = 5


def least_squares(
    experiment: Experiment,
    labels: ArrayLike | None = None,
    *,
    library: str = "basic",
    features: Sequence[str] | None = None,
    fibre_angles: Sequence[float] = (),
    reaction_weight: float = PaperSettings.reaction_weight,
) -> list[dict[str, float]]:
    """Fit the laws by ordinary least squares on every row.

    Args:
        experiment: The measurements, from `read_input` or `from_arrays`.
        labels: Each cell's material, counted from 0; by default there is one.
        library: The paper's `basic` or `full` set of terms.
        features: The names of the terms, in place of a library.
        fibre_angles: In degrees from x, for the terms `A2`, `A2_2` and so on.
        reaction_weight: Of the grips' rows beside the free ones.

    Returns:
        For each label, the coefficients by name in MPa. They may be negative.
    """
    whole = prepared(experiment)
    terms, materials = choose_library(library, features, fibre_angles), cell_labels(whole, labels)
    terms = terms.isochoric() if whole.model is Model.PLANE_STRESS else terms
    partition, weight = Partition(whole), PaperSettings(reaction_weight=reaction_weight).reaction_weight
    theta = ordinary_fit(
        joint_gram((assemble(partition, frame, terms, materials) for frame in whole.frames), weight)
    )
    return [dict(zip(terms.names, law, strict=True)) for law in theta.reshape(-1, len(terms.names)).tolist()]


def segment_by_residual(
    experiment: Experiment,
    *,
    threshold: float | None = None,
    library: str | None = None,
    fibre_angles: Sequence[float] = (),
) -> Ints:
    """Segment by flags and seed growth, with no denoising and no merging.

    Args:
        experiment: The measurements, from `read_input` or `from_arrays`.
        threshold: The paper's λ, which has no unit. By default several are tried.
        library: `basic` or `full`, for the homogeneous law. By default that is neo-Hookean.
        fibre_angles: In degrees from x, for the terms `A2`, `A2_2` and so on.

    Returns:
        Each cell's segment, counted from 0.
    """
    settings, whole = PaperSettings(threshold=threshold), prepared(experiment)
    terms = neo_hookean(whole.model) if library is None else choose_library(library, None, fibre_angles)
    partition = Partition(whole)
    residuals = [
        homogeneous_residual(partition, frame, terms, settings.reaction_weight) for frame in whole.frames
    ]
    norms = force_norms(residuals, whole.frames, whole.model)
    if threshold is None:
        return best_segments(partition, whole.frames, norms, settings.reaction_weight).labels
    return segment(whole.mesh, norms, threshold).labels


def segment_by_kmeans(
    experiment: Experiment, count: int, *, displacements: bool = False, seed: int = 0
) -> Ints:
    """Cluster the cells by I1, I2 and I3 in the frame with the largest force, each scaled to unit variance.

    Args:
        experiment: The measurements, from `read_input` or `from_arrays`.
        count: Of clusters, from 1 to 100.
        displacements: Add each cell's displacement to those features.
        seed: Of the random starts.

    Returns:
        Each cell's cluster. The largest is 0.
    """
    whole = prepared(experiment)
    if not 1 <= count <= min(len(whole.mesh.cells), 100):
        raise InputError(
            f"the number of clusters must be from 1 to 100 and at most that of the cells, not {count}"
        )
    partition, frame = Partition(whole), whole.frames[strongest(whole.frames)]
    strain = partition.strains(frame.displacement)
    F = partition.kinematics.gradients(strain)
    C = F.mT @ F
    I1 = np.trace(C, axis1=1, axis2=2)
    features = np.column_stack([I1, (I1**2 - (C * C).sum(axis=(1, 2))) / 2, np.linalg.det(C)])
    if displacements:
        features = np.hstack([features, frame.displacement[whole.mesh.cells].mean(axis=1)])
    # The floor hides rounding error in a constant feature, such as I3 of an incompressible sheet.
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-9 * np.abs(features).max())
    best, least = np.zeros(len(features), dtype=int), np.inf
    for random in np.random.default_rng(seed).spawn(_RESTARTS):
        with suppress(ClusterError), np.errstate(invalid="ignore"):
            centres, labels = kmeans2(features, count, iter=40, minit="++", missing="raise", rng=random)
            if (inertia := ((features - centres[labels]) ** 2).sum()) < least:
                best, least = labels, inertia
    return np.argsort(np.argsort(-np.bincount(best), kind="stable"))[best]
