"""The outcome of an identification."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from heteroeuclid_fem.arrays import Floats, Ints
from heteroeuclid_fem.estimate import Noise, largest_first
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.result.interfaces import Interface, trace_interfaces
from heteroeuclid_fem.result.materials import Feature, Material, summarise
from heteroeuclid_fem.sampling.diagnostics import Mixing
from heteroeuclid_fem.specimen.experiment import Experiment, Model

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

    from heteroeuclid_fem.comparison import Comparison
    from heteroeuclid_fem.fem.plugin import DolfinxModel
    from heteroeuclid_fem.simulation.truth import Truth


@dataclass(frozen=True, eq=False)
class Evidence:
    """What shows how well the laws fit. Those fields that `Estimate` has too are described there."""

    gradients: Floats
    predicted_forces: tuple[Floats, ...]
    residual_before: Floats
    residual_after: Floats
    path_gradients: Floats
    """Paths × points × 3 × 3: the six standard deformations."""
    path_energies: Floats
    """Paths × points × terms, for unit coefficients."""
    path_stresses: Floats
    """The same for the stress that does work along the path."""
    seen_energies: Floats
    """Materials × terms: the mean energy of a unit coefficient at the strains that the material saw."""
    whitened_residual: Floats | None = None
    relative_stiffness: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The materials of a specimen, where each lies, and the evidence. Units are mm, N and MPa."""

    experiment: Experiment
    """As it was fitted."""
    features: tuple[Feature, ...]
    fibre_angles: tuple[float, ...]
    labels: Ints
    """The material of each cell. Material 0 has the largest volume."""
    samples: Floats
    """Chains × draws × materials × features; exactly 0 where a term is left out."""
    mixing: Mixing
    noise: Noise
    grading: Floats | None
    """Only for a graded specimen: the factor on each cell's law."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    options: Mapping[str, Any]
    """The arguments of `identify`."""
    versions: Mapping[str, str]
    evidence: Evidence

    @property
    def verdict(self) -> Literal["ok", "doubtful"]:
        return "doubtful" if self.warnings else "ok"

    @property
    def graded(self) -> bool:
        return self.grading is not None

    @property
    def library(self) -> Library:
        """A term of the user's own must have been registered again."""
        return Library(tuple(feature.name for feature in self.features), self.fibre_angles)

    @property
    def draws(self) -> Floats:
        """Draws × materials × features, from all chains."""
        return self.samples.reshape(-1, *self.samples.shape[2:])

    @cached_property
    def coefficients(self) -> Floats:
        """Materials × features: the posterior means."""
        return self.draws.mean(axis=0)

    @cached_property
    def materials(self) -> tuple[Material, ...]:
        volumes = np.bincount(self.labels, self.experiment.volumes)
        shares = volumes / volumes.sum()
        incompressible = self.experiment.model is Model.PLANE_STRESS
        return tuple(
            summarise(number, float(share), self.draws[:, number], self.features, energies, incompressible)
            for number, (share, energies) in enumerate(zip(shares, self.evidence.seen_energies, strict=True))
        )

    @cached_property
    def regions(self) -> Ints:
        """The connected piece that each cell belongs to, largest first."""
        pieces = self.experiment.mesh.regions(self.labels)
        return np.argsort(largest_first(pieces, self.experiment.volumes))[pieces]

    @property
    def centroids(self) -> Floats:
        """Cells × 3, in the reference state and the input's axes."""
        return self.experiment.placement.apply(self.experiment.mesh.centroids)

    @cached_property
    def stiffness(self) -> Floats:
        """The continuous map: each cell's own shear modulus."""
        modulus = np.array([material.shear_modulus.mean for material in self.materials])[self.labels]
        for factor in (self.grading, self.evidence.relative_stiffness):
            if factor is not None:
                modulus = modulus * factor
        return modulus

    @cached_property
    def interfaces(self) -> tuple[Interface, ...]:
        """Smooth lines between the materials of a flat specimen."""
        return trace_interfaces(self.experiment, self.labels)

    def save(
        self,
        folder: str | PathLike[str],
        *,
        truth: "Truth | None" = None,
        figure_format: Literal["svg", "pdf", "png"] = "svg",
    ) -> None:
        """Write the result folder with its report, whole or not at all. Under mpirun, every rank calls it."""
        from heteroeuclid_fem.publishing import publish

        publish(self, folder, self._beside(truth), figure_format)

    def plot(self, name: str = "materials", *, truth: "Truth | None" = None) -> "Figure":
        """One of the report's figures, by the name of its file."""
        from heteroeuclid_fem.report.figures import draw

        return draw(self, name, self._beside(truth))

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The mesh and the cell data of `regions.vtu`."""
        from heteroeuclid_fem.result.vtu import pyvista_grid

        return pyvista_grid(self)

    def to_dolfinx(self) -> "DolfinxModel":
        """A distributed mesh, its cell tags and the energy in UFL, for the user's own DOLFINx program."""
        from heteroeuclid_fem.fem.plugin import dolfinx_model

        laws = (self.library, self.coefficients, self.grading)
        return dolfinx_model(self.experiment, self.labels, *laws, self.options["quadrature"])

    def _beside(self, truth: "Truth | None") -> "Comparison | None":
        if truth is None:
            return None
        from heteroeuclid_fem.comparison import compare

        return compare(self, truth)

    def __repr__(self) -> str:
        laws = (
            f"material {material.id}, {material.volume_fraction:.1%} of the volume: {material.formula}"
            for material in self.materials
        )
        return "\n".join([f"Result: {self.verdict}", *laws, *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        from heteroeuclid_fem.report.page import notebook_summary

        return notebook_summary(self)
