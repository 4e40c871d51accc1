"""Residual forces, and what they say about noise and heterogeneity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.experiment.experiment import FREE, Experiment
from heteroeuclid_fem.experiment.rigid import remove_drift
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import Library, choose_library
from heteroeuclid_fem.paper.denoising import denoised
from heteroeuclid_fem.paper.equilibrium import assemble, neo_hookean, strongest
from heteroeuclid_fem.paper.gaps import fill_gaps, without_unknown_thickness
from heteroeuclid_fem.paper.noise_level import noise_level
from heteroeuclid_fem.paper.segmentation import force_norms, homogeneous_residual
from heteroeuclid_fem.paper.settings import PaperSettings
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError


@dataclass(frozen=True)
class ResidualStatistics:
    """Of the in-plane residual force at the free nodes, under one neo-Hookean law. Forces are in N."""

    mean: float
    sd: float
    largest_force: float

    @property
    def noise_ratio(self) -> float:
        """μ/σ: small where interfaces stand out, and above 1 where there is only noise."""
        return self.mean / self.sd if self.sd else float("inf")

    @property
    def heterogeneity(self) -> float:
        """σ/Rmax."""
        return self.sd / self.largest_force

    @property
    def nominally_homogeneous(self) -> bool:
        """The paper's rule. With any real noise σ/Rmax is too large for it; then judge by `noise_ratio`."""
        return self.heterogeneity <= 1e-5 and self.noise_ratio >= 1


def residual_statistics(experiment: Experiment) -> ResidualStatistics:
    """The paper's diagnostics, in the frame with the largest force.

    Args:
        experiment: The measurements, from `read_input` or `from_arrays`.
    """
    whole = prepared(experiment)
    frame = whole.frames[strongest(whole.frames)]
    residual = homogeneous_residual(
        Partition(whole), frame, neo_hookean(whole.model), PaperSettings.reaction_weight
    )
    norms = force_norms([residual], [frame], whole.model)
    return ResidualStatistics(
        float(np.nanmean(norms)), float(np.nanstd(norms)), float(np.abs(frame.forces).max())
    )


def residual_forces(
    experiment: Experiment,
    laws: Sequence[Mapping[str, float]],
    labels: ArrayLike | None = None,
    *,
    fibre_angles: Sequence[float] = (),
) -> Floats:
    """The force that these laws leave unbalanced, Aθ − b.

    Args:
        experiment: The measurements, from `read_input` or `from_arrays`.
        laws: For each material, its coefficients by name, in MPa.
        labels: Each cell's material, counted from 0; by default there is one.
        fibre_angles: In degrees from x, for the terms `A2`, `A2_2` and so on.

    Returns:
        Frames × nodes × components, in N. NaN where a component is not free.
    """
    whole = prepared(experiment)
    materials = cell_labels(whole, labels)
    if materials.max() >= len(laws):
        raise InputError(f"the labels count {materials.max() + 1} materials, but there are {len(laws)} laws")
    library = Library(tuple(dict.fromkeys(name for law in laws for name in law)), tuple(fibre_angles))
    theta = np.array([[law.get(name, 0.0) for name in library.names] for law in laws[: materials.max() + 1]])
    partition = Partition(whole)
    residuals = [assemble(partition, frame, library, materials).residual(theta) for frame in whole.frames]
    return np.where([frame.codes == FREE for frame in whole.frames], residuals, np.nan)


def denoise(experiment: Experiment, *, seed: int = 0) -> Experiment:
    """A copy smoothed by kernel ridge regression, with the same nodes and cells. Lost nodes stay lost.

    Args:
        experiment: The measurements, from `read_input` or `from_arrays`.
        seed: Of the random numbers.
    """
    whole, random = fill_gaps(without_unknown_thickness(experiment)), np.random.default_rng(seed)
    sigma = noise_level(Partition(whole), whole.frames[strongest(whole.frames)], choose_library(), random)
    frames = []
    for frame, smooth in zip(experiment.frames, denoised(whole, sigma, random).frames, strict=True):
        displacement = frame.displacement.copy()
        displacement[:, : whole.model.components] = smooth.displacement
        frames.append(
            replace(frame, displacement=np.where(np.isnan(frame.displacement), np.nan, displacement))
        )
    return replace(experiment, frames=tuple(frames))


def prepared(experiment: Experiment) -> Experiment:
    """With a value at every node, and the same nodes and cells."""
    return fill_gaps(without_unknown_thickness(remove_drift(experiment)))


def cell_labels(experiment: Experiment, labels: ArrayLike | None) -> Ints:
    count = len(experiment.mesh.cells)
    given = np.zeros(count, dtype=int) if labels is None else np.asarray(labels)
    if given.shape != (count,) or given.dtype.kind not in "iub" or not 0 <= given.min() <= given.max() < 100:
        raise InputError(f"labels must be a whole number from 0 to 99 for each of the {count} cells")
    return given.astype(int)
