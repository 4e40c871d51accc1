"""All that a study found, as a value."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from heteroeuclid_fem.experiment.experiment import Placement
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.materials import Feature, Interval, Material
from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class StudyMaterial(Material):
    """The mean over its specimens. Its `volume_fraction` is its mean share of them."""

    name: str
    """As the study file gives it."""
    law_name: str | None
    """The usual name of a law with these terms."""
    scatter: Interval
    """The sd of a specimen's log stiffness."""
    specimens: int
    """With its curves."""
    replicates: int
    """How many of those repeat an earlier kind of test. Only they show the scatter."""
    rise_time: float | None
    """The typical time of a first loading, in s."""

    @property
    def key(self) -> str:
        return self.name

    @property
    def label(self) -> str:
        return f"'{self.name}'"


@dataclass(frozen=True)
class Member:
    """One material of one specimen, or one curve."""

    name: str
    material: str
    kind: Literal["specimen", "curve"]
    stiffness: Interval
    """Over that of the material's law."""
    misfit: float
    """Of a curve, the rms as a share of its peak. Of a specimen, the share by which its law has another
    shape."""


@dataclass(frozen=True)
class Pair:
    names: tuple[str, str]
    ratio: Interval
    """The energy of the first over that of the second, at the strains and the rate that both saw."""
    probability_same: float


@dataclass(frozen=True)
class CandidateTest:
    """What a case file would bring one material. The bands are those of a `NextTest`."""

    case: str
    material: str
    band: float
    band_now: float


@dataclass(frozen=True)
class Trace:
    """A line or a set of points in a chart of nominal stress against stretch."""

    kind: Literal["law", "specimen", "curve"]
    name: str
    material: str
    mode: str
    stretches: tuple[float, ...]
    stresses: tuple[float, ...]
    """Those that were measured, or of a law."""
    band: tuple[tuple[float, ...], ...] = ()
    """The material's mean, low and high."""
    times: tuple[float, ...] = ()


@dataclass(frozen=True)
class Summary:
    """What study.json holds."""

    source: str
    findings: tuple[Finding, ...]
    materials: tuple[StudyMaterial, ...]
    comparisons: tuple[Pair, ...]
    members: tuple[Member, ...]
    candidates: tuple[CandidateTest, ...]
    """For each material, the best first."""
    features: tuple[Feature, ...]
    fibre_families: int
    relaxation_times: tuple[float, ...]
    inputs: tuple[str, ...]
    seed: int
    versions: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Draws:
    """In the library that the summary describes."""

    coefficients: Floats
    """Draws × materials × features."""
    parameters: Floats
    typical_coefficients: Floats
    """Materials × features, of the law that is printed."""
    typical_parameters: Floats
    seen: Floats
    """Materials × states × 3 × 3."""


class StudyRecord(Identified):
    def __init__(self, summary: Summary, draws: Draws, traces: tuple[Trace, ...]) -> None:
        self.summary, self.draws, self.traces = summary, draws, traces
        self.findings, self.features = summary.findings, summary.features

    @property
    def materials(self) -> tuple[StudyMaterial, ...]:
        """In the order in which the study file first names them."""
        return self.summary.materials

    @property
    def comparisons(self) -> tuple[Pair, ...]:
        """For each pair of materials: `names`, `ratio` and `probability_same`."""
        return self.summary.comparisons

    @property
    def library(self) -> Library:
        names, summary = tuple(feature.name for feature in self.features), self.summary
        return Library(names, (0.0,) * summary.fibre_families, summary.relaxation_times)

    @property
    def laws(self) -> LawTable:
        return LawTable(self.library, self.draws.typical_coefficients, self.draws.typical_parameters)

    @property
    def ensemble(self) -> LawTable:
        return LawTable(self.library, self.draws.coefficients, self.draws.parameters)

    @property
    def source(self) -> str:
        return self.summary.source

    @property
    def placement(self) -> Placement:
        return Placement()

    @property
    def dimension(self) -> int:
        return 3

    @property
    def inputs(self) -> tuple[Path, ...]:
        return tuple(map(Path, self.summary.inputs))

    def seen_by(self, material: int) -> Floats:
        return np.asarray(self.draws.seen[material])

    def is_incompressible(self, material: int) -> bool:
        return self.materials[material].bulk_modulus is None

    def rise_time(self, material: int) -> float:
        return self.materials[material].rise_time or np.inf

    def __repr__(self) -> str:
        laws = (f"{material.name}: {material.formula}" for material in self.materials)
        return "\n".join([f"Study: {self.verdict}", *laws, *(f"warning: {text}" for text in self.warnings)])
