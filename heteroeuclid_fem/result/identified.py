"""Materials with the posterior of their laws, whether from one specimen or from a study."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.experiment.experiment import Placement
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.laws.modes import MODES
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.materials import Feature, Material
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError


class Identified(ABC):
    """All that is needed to evaluate the laws, to export them, and to solve a part with them."""

    findings: tuple[Finding, ...]
    features: tuple[Feature, ...]

    @property
    @abstractmethod
    def materials(self) -> Sequence[Material]: ...

    @property
    @abstractmethod
    def laws(self) -> LawTable:
        """That of each material's formula, with its relaxation: what is exported and solved."""

    @property
    @abstractmethod
    def ensemble(self) -> LawTable:
        """Draws × materials, over every form of law that fits."""

    @property
    @abstractmethod
    def source(self) -> str:
        """What it was made from, for a reader."""

    @property
    @abstractmethod
    def placement(self) -> Placement:
        """Takes the axes of those laws to the input's."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """2 where the strains were seen in a plane."""

    @property
    @abstractmethod
    def inputs(self) -> Collection[Path]:
        """The names of the files that it was made from."""

    @abstractmethod
    def seen_by(self, material: int) -> Floats:
        """A sample of the deformation gradients that a material saw, in the axes of the laws.

        Args:
            material: Its `id`.
        """

    @abstractmethod
    def is_incompressible(self, material: int) -> bool:
        """Whether a material was taken to keep its volume.

        Args:
            material: Its `id`.
        """

    @abstractmethod
    def rise_time(self, material: int) -> float:
        """How long its first loading took, in s; infinite where that is not known.

        Args:
            material: Its `id`.
        """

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

        axes = self.placement.rotation
        return checked_energies(self.ensemble, self.laws, axes.T @ gradients @ axes)

    def stress(self, mode: Literal["uniaxial", "planar", "equibiaxial"], stretches: ArrayLike) -> Floats:
        """Each material's nominal stress at rest in a standard test, for each draw over all forms of law.

        Args:
            mode: `uniaxial` has free sides, `planar` keeps the width, and `equibiaxial` stretches y as much
                as x. The pull is along x of the input, and the thickness is always free.
            stretches: Along x; below 1 for compression.

        Returns:
            Draws × materials × stretches, in MPa.

        Raises:
            InputError: A stretch lies beyond the domain of a law, such as Gent's limit.
        """
        if mode not in MODES:
            raise InputError(f"unknown mode {mode!r}; choose from {', '.join(MODES)}")
        values = np.atleast_1d(np.asarray(stretches, dtype=float))
        if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values > 0)).all():
            raise InputError("the stretches must be a list of positive numbers")
        from heteroeuclid_fem.fem.responses import check_domain
        from heteroeuclid_fem.fem.standard_tests import Response, standard_test

        def tested(laws: LawTable) -> list[Response]:
            laws = self.in_input_axes(laws)
            numbers = range(len(self.materials))
            return [standard_test(laws[..., k, :], mode, values, self.is_incompressible(k)) for k in numbers]

        printed = np.vstack([test.gradients for test in tested(self.laws[None])])
        check_domain(self.in_input_axes(self.laws), printed)
        stress = np.stack([test.stress for test in tested(self.ensemble)], axis=1)
        if not (reached := np.isfinite(stress).all(axis=(0, 1))).all():
            raise InputError(f"a stretch of {values[~reached][0]:g} lies outside the domain of a law")
        return stress

    def protection(self, force: bool, inputs: Iterable[Path] = ()) -> Protection:
        """What must survive when something is written from this result.

        Args:
            force: Only inputs must.
            inputs: Further ones, beside the files that the result was made from.
        """
        names = {path.name for path in self.inputs}
        return Protection(force, tuple(inputs), names)

    def in_input_axes(self, laws: LawTable) -> LawTable:
        """The same laws, with their fibres' angles counted from x of the input.

        Args:
            laws: Such as `laws` or `ensemble`, which are in the mesh's axes.
        """
        return laws.turned(self.placement.rotation[:2, :2].T)
