"""All that an identification found, as a value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from heteroeuclid_fem.estimator.estimate import Noise, largest_first
from heteroeuclid_fem.experiment.experiment import Experiment, Model, Placement
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.experiment.likelihood import Likelihood
from heteroeuclid_fem.experiment.resolution import Resolution
from heteroeuclid_fem.experiment.search_step import SearchStep
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.relaxation import branch_time, is_branch
from heteroeuclid_fem.laws.stability import TESTS
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.preparation.timed import on_first_loading
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.interfaces import Interface, trace_interfaces
from heteroeuclid_fem.result.materials import Drawn, Feature, Material, NextTest, summarise
from heteroeuclid_fem.sampling.diagnostics import Mixing
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_STATES = 4000


@dataclass(frozen=True, eq=False)
class StandardTests:
    """Each material in the tests of `laws.modes`, in the input's axes."""

    stretches: Floats
    gradients: Floats
    """Materials × modes × stretches × 3 × 3, of the printed laws."""
    energy: Floats
    """Materials × modes × (mean, low, high) × stretches, from `curves.bands`."""
    stress: Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """What shows how well the laws fit. Those fields that `Estimate` has too are described there."""

    gradients: Floats
    predicted_forces: tuple[Floats, ...]
    residual_before: Floats
    residual_after: Floats
    moduli: Floats
    """Draws × materials × (shear, bulk), at rest."""
    typical_coefficients: Floats
    """Materials × terms, of the law that is printed."""
    typical_parameters: Floats
    unstable_at: Floats
    """Materials × the tests of `laws.stability`, or no columns where that was not checked."""
    energy_shares: Floats
    """Materials × terms: in the posterior's energy, at the strains that the material saw."""
    rig_factors: Mapping[str, Floats]
    """By source of error: the factor that each draw of all laws holds for it."""
    whitened_residual: Floats | None = None
    relative_stiffness: Floats | None = None
    predicted_histories: tuple[Floats, ...] = ()
    camera: Floats | None = None
    solved: Mapping[int, Floats] = field(default_factory=dict)
    standard_tests: StandardTests | None = None
    """A result of format 1 has none."""
    next_tests: tuple[tuple[NextTest, ...], ...] = ()
    """For each material. Results before format 4 have none, and no likelihoods."""
    likelihoods: tuple[Likelihood, ...] = ()


def seen_gradients(gradients: Floats, chosen: Bools) -> Floats:
    """From frames × cells × 3 × 3: a sample of F in the chosen cells, and the unloaded state."""
    cells = np.flatnonzero(chosen)
    count = len(gradients) * len(cells)
    picks = np.random.default_rng(0).choice(count, min(count, _STATES), replace=False)
    sample = gradients[picks // len(cells), cells[picks % len(cells)]].astype(float)
    sample = sample[np.isfinite(sample).all(axis=(1, 2))]
    return np.vstack([sample[np.linalg.det(sample) > 0], np.eye(3)[None]])


def branch_moduli(names: Sequence[str], parameters: Floats, moduli: Floats) -> Floats:
    """Draws × materials × branches, from the parameters with these names and `Evidence.moduli`."""
    shares = parameters[..., [is_branch(name) for name in names]]
    return shares.reshape(*moduli.shape[:2], shares.shape[-1]) * moduli[:, :, :1]


@dataclass(frozen=True, eq=False, repr=False)
class Record(Identified):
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
    resolution: Resolution | None = None
    """The least region that the test could have shown. None where regions were not sought by their score."""
    history: tuple[SearchStep, ...] = ()
    """Each change that the fit accepted, with the score before and after it."""

    @property
    def graded(self) -> bool:
        return self.grading is not None

    @property
    def cell_factors(self) -> Floats | None:
        """On each cell's law in a solver, whose sheet is even: its grading, and its mapped thickness."""
        mapped = self.experiment.thickness_map
        if mapped is None:
            return self.grading
        return mapped.on_cells(self.experiment.mesh) * (1.0 if self.grading is None else self.grading)

    @property
    def incompressible(self) -> bool:
        return self.experiment.model is Model.PLANE_STRESS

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
        return LawTable(self.library, self.evidence.typical_coefficients, self.evidence.typical_parameters)

    @property
    def ensemble(self) -> LawTable:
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
        materials = (
            summarise(number, float(share), self._drawn(number), self.features, self.incompressible)
            for number, share in enumerate(shares)
        )
        advised = self.evidence.next_tests or [()] * len(shares)
        return tuple(replace(each, next_tests=tests) for each, tests in zip(materials, advised, strict=True))

    @property
    def branch_moduli(self) -> Floats:
        """Draws × materials × `relaxation_times`: the shear modulus of each branch."""
        parameters = (self.other_forms or (self.samples, self.parameters))[1]
        return branch_moduli(self.parameter_names, parameters, self.evidence.moduli)

    def _drawn(self, material: int) -> Drawn:
        evidence, names = self.evidence, self.parameter_names
        # The law's own values go last, so that its angles are wrapped as the draws are.
        values = np.vstack(
            [
                self.parameters[:, :, material].reshape(len(self.draws), -1),
                evidence.typical_parameters[material],
            ]
        )
        for column in range(0, 2 * len(self.fibre_angles), 2):
            values[:, column] = self.experiment.placement.input_angles(values[:, column])
        typical = [*evidence.typical_coefficients[material].tolist(), *values[-1].tolist()]
        stretches = [None if np.isnan(own) else float(own) for own in evidence.unstable_at[material]]
        return Drawn(
            self.draws[:, material],
            dict(zip(names, values[:-1].T, strict=True)),
            evidence.moduli[:, material],
            dict(zip([*(feature.name for feature in self.features), *names], typical, strict=True)),
            evidence.energy_shares[material],
            dict(zip(TESTS, stretches, strict=False)),
            dict(zip(self.relaxation_times, self.branch_moduli[:, material].T, strict=True)),
            self._strain_rate(material),
            evidence.rig_factors,
        )

    def _strain_rate(self, material: int) -> float | None:
        """The material's typical logarithmic strain at the peak, over the time that it took."""
        peak = self.experiment.peak
        if not (time := self.experiment.frames[peak].time):
            return None
        gradients = self.evidence.gradients[peak, self.labels == material]
        stretches = np.linalg.svd(gradients[np.isfinite(gradients).all(axis=(1, 2))], compute_uv=False)
        return float(np.median(np.abs(np.log(stretches)).max(axis=1))) / time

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

    @property
    def source(self) -> str:
        return self.experiment.source

    @property
    def placement(self) -> Placement:
        return self.experiment.placement

    @property
    def dimension(self) -> int:
        return int(self.experiment.mesh.points.shape[1])

    @property
    def inputs(self) -> tuple[Path, ...]:
        return self.experiment.inputs

    def seen_by(self, material: int) -> Floats:
        return seen_gradients(self.evidence.gradients, self.labels == material)

    def is_incompressible(self, material: int) -> bool:
        return self.incompressible

    def rise_time(self, material: int) -> float:
        return on_first_loading(self.experiment).frames_of(0)[-1].time or np.inf

    def __repr__(self) -> str:
        laws = (
            f"material {material.id}, {material.volume_fraction:.1%} of the volume: {material.formula}"
            for material in self.materials
        )
        return "\n".join([f"Result: {self.verdict}", *laws, *(f"warning: {text}" for text in self.warnings)])
