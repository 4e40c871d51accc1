"""A result beside the truth of a simulated test. Only here does the package read an answer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from heteroeuclid_fem.analysis.paths import r_squared
from heteroeuclid_fem.fem.responses import energies
from heteroeuclid_fem.laws.law import law_table
from heteroeuclid_fem.laws.paths import PATHS, path_gradients
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term
from heteroeuclid_fem.result.curves import bands
from heteroeuclid_fem.result.materials import Interval
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.simulation.truth import Truth
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_DRAWS = 1000
_ABSENT = Interval(0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Deviation:
    true: float
    found: Interval

    @property
    def error(self) -> float:
        """As a share of the true value."""
        return _ratio(self.found.mean - self.true, self.true)

    @property
    def error_in_sd(self) -> float:
        return _ratio(self.found.mean - self.true, self.found.sd)

    @property
    def covered(self) -> bool:
        return self.found.low <= self.true <= self.found.high


@dataclass(frozen=True, eq=False)
class Match:
    """A true material, and the identified one that overlaps it most."""

    true: int
    found: int
    name: str
    """Of the true material; empty if the truth gives none."""
    coefficients: Mapping[str, Deviation]
    """The library terms of the true law, without those that the model cannot feel."""
    shear_modulus: Deviation
    false_energy: float | None
    """The share of other terms in the energy at the strains seen; None for a law outside the library."""
    r_squared: Mapping[str, float]
    """Of the energy along each of the paper's six paths."""
    r_squared_seen: float
    """Of the energy at the strains seen."""
    true_law: LawTable
    """In the input's axes."""


@dataclass(frozen=True, eq=False)
class Comparison:
    matches: tuple[Match, ...]
    missed: tuple[int, ...]
    """True materials without a partner."""
    extra: tuple[int, ...]
    """Identified materials without a partner."""
    expected_labels: Ints
    """Each cell's true material, in the result's numbering; −1 where it was missed."""
    wrong_cells: float
    """As a share of the cells."""
    wrong_volume: float
    """As a share of the volume, which for a plate is that of the area."""
    stiffness_error: Floats
    """For each cell: the continuous map's error, as a share of the true shear modulus."""

    @property
    def right_materials(self) -> bool:
        return not self.missed and not self.extra

    @property
    def map_error(self) -> float:
        """The size of `stiffness_error` that 90 % of the cells stay within."""
        return float(np.nanquantile(np.abs(self.stiffness_error), 0.9))

    @property
    def deviations(self) -> list[Deviation]:
        return [term for match in self.matches for term in match.coefficients.values()]

    @property
    def worst_error(self) -> float:
        """The largest relative error of a true coefficient; 1 or more if a material was missed."""
        return max([float(bool(self.missed)), *(abs(term.error) for term in self.deviations)])


def compare(result: Record, truth: Truth) -> Comparison:
    """Pair the materials so that the most volume agrees, and measure the errors of each pair.

    Args:
        result: From `identify` or `load_result`.
        truth: From `read_truth`, or that of a simulation.
    """
    labels, volumes = _true_labels(truth, result.centroids), result.experiment.volumes
    overlap = np.zeros((len(truth.materials), len(result.materials)))
    np.add.at(overlap, (labels, result.labels), volumes)
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    pairs = {int(true): int(found) for true, found in zip(rows, columns, strict=True) if overlap[true, found]}
    expected = np.array([pairs.get(true, -1) for true in range(len(truth.materials))])[labels]
    true_grading = truth.grading_at(result.centroids)
    # A graded law is defined only up to the factor that its grading takes.
    factors = true_grading / (1 if result.grading is None else result.grading)
    scales = {true: float(np.average(factors, weights=volumes * (labels == true))) for true in pairs}
    matches = [_match(result, truth, true, found, scales[true]) for true, found in pairs.items()]
    true_stiffness = np.array([law.shear_modulus for law in truth.materials])[labels] * true_grading
    return Comparison(
        matches=tuple(sorted(matches, key=lambda match: match.found)),
        missed=tuple(true for true in np.unique(labels).tolist() if true not in pairs),
        extra=tuple(material.id for material in result.materials if material.id not in pairs.values()),
        expected_labels=expected,
        wrong_cells=float((expected != result.labels).mean()),
        wrong_volume=float(np.average(expected != result.labels, weights=volumes)),
        stiffness_error=result.stiffness / np.where(true_stiffness > 0, true_stiffness, np.nan) - 1,
    )


def _true_labels(truth: Truth, centroids: Floats) -> Ints:
    given = truth.cell_material
    if truth.mesh is None and given is not None and len(given) == len(centroids):
        return given
    labels = truth.material_at(centroids)
    if labels is None:
        raise InputError(
            f"the truth file labels {0 if given is None else len(given)} cells and has no mesh, "
            f"and the specimen has {len(centroids)} cells; is it the truth of another data set?"
        )
    return labels


def _match(result: Record, truth: Truth, true: int, found: int, scale: float) -> Match:
    law, material = truth.materials[true], result.materials[found]
    axes = result.experiment.placement.rotation

    def true_energy(gradients: Floats) -> Floats:
        return scale * truth.energies(gradients.reshape(-1, 3, 3))[true].reshape(gradients.shape[:-2])

    coefficients = {
        name: Deviation(scale * value, material.coefficients.get(name, _ABSENT))
        for name, value in law.coefficients.items()
        if value and not (result.incompressible and find_term(name).kind == "volumetric")
    }
    paths = path_gradients(result.incompressible)
    seen = axes @ result.seen_by(found) @ axes.T
    draws = result.in_input_axes(result.ensemble[:: max(len(result.draws) // _DRAWS, 1), found])
    false = [term.energy_share for name, term in material.coefficients.items() if name not in coefficients]
    along = zip(PATHS, true_energy(paths), bands(energies(draws, paths))[:, 0], strict=True)
    return Match(
        true=true,
        found=found,
        name=str(truth.names[true]) if true < len(truth.names) else "",
        coefficients=coefficients,
        shear_modulus=Deviation(scale * law.shear_modulus, material.shear_modulus),
        false_energy=sum(false) if law.in_library else None,
        r_squared={path: r_squared(expected, mean) for path, expected, mean in along},
        r_squared_seen=r_squared(true_energy(seen), energies(draws, seen).mean(axis=0)),
        true_law=law_table([law], truth.fibre_angles)[0].times(np.array(scale)),
    )


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else float(np.copysign(np.inf, part)) if part else 0.0
