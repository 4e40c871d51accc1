"""A result beside the truth of a simulated test. Only here does the package read an answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from heteroeuclid_fem.analysis.paths import r_squared
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.responses import energies
from heteroeuclid_fem.laws.paths import PATHS
from heteroeuclid_fem.laws.terms import find_term
from heteroeuclid_fem.result.curves import seen_gradients
from heteroeuclid_fem.result.materials import Interval
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.simulation.truth import Truth
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_STEP = 1e-6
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
    """Of the energy along each of the six paths."""
    r_squared_seen: float
    """Of the energy at the strains seen."""
    true_energy: Floats
    """Paths × points."""
    true_stress: Floats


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
    turned = result.experiment.placement.mesh_angles
    laws = (
        replace(law, hgo=tuple(replace(own, angle=turned((own.angle,))[0]) for own in law.hgo))
        for law in truth.materials
    )
    truth = replace(truth, materials=tuple(laws), fibre_angles=turned(truth.fibre_angles))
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
    incompressible = result.experiment.model is Model.PLANE_STRESS

    def true_energy(gradients: Floats) -> Floats:
        return scale * truth.energies(gradients.reshape(-1, 3, 3))[true].reshape(gradients.shape[:-2])

    coefficients = {
        name: Deviation(scale * value, material.coefficients.get(name, _ABSENT))
        for name, value in law.coefficients.items()
        if value and not (incompressible and find_term(name).kind == "volumetric")
    }
    paths = result.evidence.path_gradients
    seen = seen_gradients(result.evidence.gradients, result.labels == found)
    found_energy = energies(result.ensemble[:: max(len(result.draws) // 200, 1), found], seen).mean(axis=0)
    false = [term.energy_share for name, term in material.coefficients.items() if name not in coefficients]
    along = zip(PATHS, true_energy(paths), result.evidence.energy_bands[found, :, 0], strict=True)
    ahead, behind = (true_energy(_nudged(paths, step, incompressible)) for step in (_STEP, -_STEP))
    return Match(
        true=true,
        found=found,
        name=str(truth.names[true]) if true < len(truth.names) else "",
        coefficients=coefficients,
        shear_modulus=Deviation(scale * law.shear_modulus, material.shear_modulus),
        false_energy=sum(false) if law.in_library else None,
        r_squared={path: r_squared(expected, mean) for path, expected, mean in along},
        r_squared_seen=r_squared(true_energy(seen), found_energy),
        true_energy=true_energy(paths),
        true_stress=(ahead - behind) / (2 * _STEP),
    )


def _nudged(paths: Floats, step: float, incompressible: bool) -> Floats:
    """With a step in the entry of F whose stress is shown: F12 in simple shear, and otherwise F11."""
    nudged = paths.copy()
    for gradients, path in zip(nudged, PATHS, strict=True):
        gradients[:, 0, int(path == "SS")] += step
    if incompressible:
        nudged[..., 2, 2] = 1 / np.linalg.det(nudged[..., :2, :2])
    return nudged


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else float(np.copysign(np.inf, part)) if part else 0.0
