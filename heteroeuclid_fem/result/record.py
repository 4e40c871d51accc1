"""All that an identification found, as a value."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.estimation.estimate import Noise, largest_first
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.relaxation import branch_time, is_branch
from heteroeuclid_fem.laws.stability import TESTS
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.interfaces import Interface, trace_interfaces
from heteroeuclid_fem.result.materials import Drawn, Feature, Material, summarise
from heteroeuclid_fem.sampling.diagnostics import Mixing
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Evidence:
    """What shows how well the laws fit. Those fields that `Estimate` has too are described there."""

    gradients: Floats
    predicted_forces: tuple[Floats, ...]
    residual_before: Floats
    residual_after: Floats
    path_gradients: Floats
    """Paths × points × 3 × 3: the six standard deformations."""
    energy_bands: Floats
    """Materials × paths × (mean, low, high) × points, from `curves.bands`."""
    stress_bands: Floats
    """The same for the stress that does work along the path."""
    moduli: Floats
    """Draws × materials × (shear, bulk), at rest."""
    typical_coefficients: Floats
    """Materials × terms: the means, unless those of a law with parameters make a law unlike its draws."""
    typical_parameters: Floats
    unstable_at: Floats
    """Materials × the tests of `laws.stability`, or no columns where that was not checked."""
    seen_energies: Floats
    """Materials × terms: the mean energy of a unit coefficient at the strains that the material saw."""
    whitened_residual: Floats | None = None
    relative_stiffness: Floats | None = None
    predicted_histories: tuple[Floats, ...] = ()
    camera: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The materials of a specimen, where each lies, and the evidence. Units are mm, N and MPa."""

    experiment: Experiment
    """As it was fitted."""
    features: tuple[Feature, ...]
    fibre_angles: tuple[float, ...]
    labels: Ints
    """The material of each cell. Material 0 has the largest volume."""
    samples: Floats
    """Chains × draws × materials × features; exactly 0 where a term is left out."""
    parameter_names: tuple[str, ...]
    parameters: Floats
    """Chains × draws × materials × those names. Angles are in the mesh's axes."""
    other_forms: tuple[Floats, Floats] | None
    """`samples` and `parameters` over every form of law that fits, where that is more than the one shown."""
    mixing: Mixing
    noise: Noise
    grading: Floats | None
    """Only for a graded specimen: the factor on each cell's law."""
    findings: tuple[Finding, ...]
    options: Mapping[str, Any]
    """The arguments of `identify`."""
    versions: Mapping[str, str]
    evidence: Evidence

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the doubts."""
        return tuple(finding.text for finding in self.findings if finding.severity == "doubt")

    @property
    def notes(self) -> tuple[str, ...]:
        """The texts of the limits and the notes."""
        return tuple(finding.text for finding in self.findings if finding.severity != "doubt")

    @property
    def verdict(self) -> Literal["ok", "doubtful"]:
        return "doubtful" if self.warnings else "ok"

    @property
    def graded(self) -> bool:
        return self.grading is not None

    @property
    def library(self) -> Library:
        """A term of the user's own must have been registered again."""
        return Library(
            tuple(feature.name for feature in self.features), self.fibre_angles, self.relaxation_times
        )

    @property
    def relaxation_times(self) -> tuple[float, ...]:
        """All that were offered to the laws, in s, if any of them relaxes."""
        return tuple(branch_time(name) for name in self.parameter_names if is_branch(name))

    @property
    def draws(self) -> Floats:
        """Draws × materials × features, from all chains."""
        return self.samples.reshape(-1, *self.samples.shape[2:])

    @property
    def laws(self) -> LawTable:
        """One for each material: what is exported and solved."""
        return LawTable(self.library, self.evidence.typical_coefficients, self.evidence.typical_parameters)

    @property
    def ensemble(self) -> LawTable:
        """Draws × materials, over every form of law that fits."""
        parts = self.other_forms or (self.samples, self.parameters)
        return LawTable(self.library, *(own.reshape(len(self.draws), *own.shape[2:]) for own in parts))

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
            summarise(number, float(share), self._drawn(number), self.features, incompressible)
            for number, share in enumerate(shares)
        )

    @property
    def branch_moduli(self) -> Floats:
        """Draws × materials × `relaxation_times`: the shear modulus of each branch."""
        parameters = (self.other_forms or (self.samples, self.parameters))[1]
        shares = parameters[..., [is_branch(name) for name in self.parameter_names]]
        return (
            shares.reshape(*self.evidence.moduli.shape[:2], shares.shape[-1]) * self.evidence.moduli[:, :, :1]
        )

    def _drawn(self, material: int) -> Drawn:
        evidence, names = self.evidence, self.parameter_names
        parameters = {name: self.parameters[:, :, material, k].ravel() for k, name in enumerate(names)}
        for name in names[: 2 * len(self.fibre_angles) : 2]:
            parameters[name] = self.experiment.placement.input_angles(parameters[name])
        typical = [
            *evidence.typical_coefficients[material].tolist(),
            *evidence.typical_parameters[material].tolist(),
        ]
        stretches = [None if np.isnan(own) else float(own) for own in evidence.unstable_at[material]]
        return Drawn(
            self.draws[:, material],
            parameters,
            evidence.moduli[:, material],
            dict(zip([*(feature.name for feature in self.features), *names], typical, strict=True)),
            evidence.seen_energies[material],
            dict(zip(TESTS, stretches, strict=False)),
            dict(zip(self.relaxation_times, self.branch_moduli[:, material].T, strict=True)),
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

    def energy(self, F: ArrayLike) -> Floats:
        """The strain energy of each material, for each draw from the posterior over all forms of law.

        Args:
            F: n × 3 × 3 deformation gradients in the input's axes. For an incompressible material, each has
                a determinant of 1.

        Returns:
            Draws × materials × n, in MPa.

        Raises:
            InputError: An F lies beyond the domain of a law, such as Gent's limit.
        """
        gradients = np.asarray(F, dtype=float)
        if gradients.ndim != 3 or gradients.shape[1:] != (3, 3):
            raise InputError(f"F has the shape {gradients.shape}, and must be n × 3 × 3")
        if not (np.isfinite(gradients).all() and (np.linalg.det(gradients) > 0).all()):
            raise InputError("every F must be finite, with a positive determinant")
        from heteroeuclid_fem.fem.responses import checked_energies

        axes = self.experiment.placement.rotation
        return checked_energies(self.ensemble, self.laws, axes.T @ gradients @ axes)

    def __repr__(self) -> str:
        laws = (
            f"material {material.id}, {material.volume_fraction:.1%} of the volume: {material.formula}"
            for material in self.materials
        )
        return "\n".join([f"Result: {self.verdict}", *laws, *(f"warning: {text}" for text in self.warnings)])
