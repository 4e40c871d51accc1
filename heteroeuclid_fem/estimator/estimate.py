"""What an identification method found, before it is summarised, stored or drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.experiment.likelihood import Likelihood
from heteroeuclid_fem.experiment.numbering import Numbering
from heteroeuclid_fem.experiment.resolution import Resolution
from heteroeuclid_fem.experiment.search_step import SearchStep
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Noise:
    sigma: float
    """The standard deviation of one measured displacement component, in mm."""
    correlation_length: float = 0.0
    """In mm; 0 for white noise."""
    model_error: float = 0.0
    """The correction to the strain that equilibrium needs away from interfaces, as a share of the strain."""
    interface_error: float = 0.0
    """The same in the cells at an interface."""
    window: float = 0.0
    """The sd of the window over which each measured value is a mean, in mm."""


@dataclass(frozen=True, eq=False)
class Estimate:
    experiment: Experiment
    """As it was fitted: wedges may have become a plate, and drift may be gone. Cells keep their order."""
    library: Library
    labels: Ints
    """The material of each cell, counted from 0 in any order."""
    samples: Floats
    """Chains × draws × materials × terms, in MPa; exactly 0 where a term is left out."""
    noise: Noise
    gradients: Floats
    """Frames × cells × 3 × 3: the deformation gradient at which the laws were fitted."""
    predicted_forces: tuple[Floats, ...]
    """For each frame, what the identified laws give for `Frame.forces`."""
    residual_before: Floats
    """Nodes × components: the residual force of one law in the strongest frame, in N; 0 if held."""
    residual_after: Floats
    """The same for the identified materials."""
    whitened_residual: Floats | None = None
    """Nodes × components: the misfit in the strongest frame; white, of unit variance, if all is well."""
    relative_stiffness: Floats | None = None
    """The continuous map: each cell's stiffness over that of its material's law."""
    grading: Floats | None = None
    """Only for a graded specimen: the smooth factor on each cell's law that is part of the fitted model."""
    camera: Floats | None = None
    """Tests × the weights of the camera's modes, which have been taken out of the displacements."""
    findings: tuple[Finding, ...] = ()
    parameters: Floats | None = None
    """Chains × draws × materials × the library's; by default, its own values."""
    predicted_histories: tuple[Floats, ...] = ()
    """What the laws give for the forces of each of the experiment's histories."""
    ensemble: LawTable | None = None
    """The same draws over every form of law that fits. `samples` keeps to the one that is shown."""
    lacking_contraction: float = 0.0
    """The share of an incompressible strip's narrowing that was not measured."""
    resolution: Resolution | None = None
    """Where regions were sought."""
    history: tuple[SearchStep, ...] = ()
    solved: Mapping[int, Floats] = field(default_factory=dict)
    """For a few frames, by index: the displacement that the laws alone give. NaN where the solve failed."""
    likelihoods: tuple[Likelihood, ...] = ()
    """Of each material, in the mesh's axes. Only the default method has them."""

    @property
    def laws(self) -> LawTable:
        return LawTable.of(self.library, self.samples, self.parameters)

    def renumbered(self, numbering: Numbering) -> "Estimate":
        cells, nodes = numbering.cells, numbering.nodes
        return replace(
            self,
            experiment=numbering.applied(self.experiment),
            labels=self.labels[cells],
            gradients=self.gradients[:, cells],
            residual_before=self.residual_before[nodes],
            residual_after=self.residual_after[nodes],
            whitened_residual=None if self.whitened_residual is None else self.whitened_residual[nodes],
            relative_stiffness=None if self.relative_stiffness is None else self.relative_stiffness[cells],
            grading=None if self.grading is None else self.grading[cells],
            solved={index: values[nodes] for index, values in self.solved.items()},
        )


def largest_first(labels: Ints, volumes: Floats) -> Ints:
    """The labels that have any cells, by falling volume."""
    totals = np.bincount(labels, volumes)
    return np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
