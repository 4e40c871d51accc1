"""What a curve, or one material of a fitted specimen, says of a law: rows that are linear in its stress."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from heteroeuclid_fem.estimator.model.laws.atoms import Law
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.likelihood import Likelihood
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.overstress import pull_back, push_forward
from heteroeuclid_fem.fem.responses import energies, solid_grad_u, stresses
from heteroeuclid_fem.fem.standard_tests import in_equilibrium
from heteroeuclid_fem.laws.modes import MODES
from heteroeuclid_fem.laws.relaxation import convolution, step_factors
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.studies import loadings
from heteroeuclid_fem.studies.curve import Curve
from heteroeuclid_fem.support.arrays import Bools, Floats

_SOLID = Kinematics(Model.SOLID)
_NUDGE = 1e-3
_REACH = 0.06
"""How far a curve's errors stay alike, as a share of one loading."""
_LOST = 0.3
"""The sd of the log stiffness of a result whose intervals do not hold."""
USUAL_RISE, _RATE_ERROR = 30.0, 0.7
"""A test with no times is taken to last so many s, and to see its overstress only to this share."""


@dataclass(frozen=True, eq=False)
class Rows:
    """design x ≈ target, for a law's coordinates x in a span."""

    design: Floats
    target: Floats
    scale: Floats
    """What it is expected to be, and so its change by the log of the source's stiffness."""
    covariance: Floats
    errors: Mapping[str, Floats]
    """Further covariances, by the name of their amplitude."""


def _turn(degrees: float) -> Floats:
    return np.asarray(Rotation.from_euler("z", degrees, degrees=True).as_matrix())


def _rate_error(by_branch: Floats, span: Span) -> Floats:
    overstress = _RATE_ERROR * by_branch @ span.centre[: span.branches]
    return np.outer(overstress, overstress)


@dataclass(frozen=True, eq=False)
class CurveSource:
    curve: Curve
    """Thinned."""
    gradients: Floats
    """Points × 3 × 3, in the material's axes."""
    slopes: Floats
    """Axes × points × 9: of those, by each measured stretch. A stress's work on them is what is read."""
    bias = 0.0

    @staticmethod
    def of(curve: Curve, law: LawTable | None = None, incompressible: bool = True) -> "CurveSource":
        """The stretches that the test leaves free are those of the `law`; by default, isotropic ones."""
        stretches, turn = curve.stretches, _turn(curve.angle)
        if curve.mode != "biaxial":
            stretches = stretches ** [1, MODES[curve.mode]]
        directions = np.array([[1, -0.5 * (curve.mode == "uniaxial")], [0, 1]])[: curve.stretches.shape[1]]
        steps = _NUDGE * np.vstack([np.zeros(2), directions, -directions])
        sides = stretches * np.exp(steps)[:, None]
        F = np.eye(3) * np.concatenate([sides, 1 / sides.prod(axis=2, keepdims=True)], axis=2)[..., None]
        if law is not None:
            turned, free_sides = law.turned(np.eye(2), -curve.angle), curve.mode == "uniaxial"
            F = in_equilibrium(turned, F.reshape(-1, 3, 3), free_sides, incompressible).reshape(F.shape)
        F = turn @ F @ turn.T
        ahead, behind = np.split(F[1:].reshape(len(steps) - 1, -1, 9), 2)
        return CurveSource(curve, F[0], (ahead - behind) / (2 * _NUDGE * curve.stretches.T[:, :, None]))

    @property
    def label(self) -> str:
        return self.curve.label

    @property
    def kind(self) -> str:
        """Sources of one kind are replicates."""
        return f"{self.curve.mode} {self.curve.angle % 180:g} {self.curve.strains.mean() < 0}"

    @property
    def accuracy(self) -> float:
        return self.curve.accuracy

    @property
    def seen(self) -> Floats:
        return self.gradients

    @property
    def rise_time(self) -> float:
        return loadings.rise_time(self.curve)

    @property
    def duration(self) -> float:
        return 0.0 if self.curve.times is None else float(self.curve.times[-1])

    @cached_property
    def kept(self) -> Bools:
        """The rows, by axis and then by point, that a law should follow."""
        return np.tile(~loadings.is_slack(self.curve), len(self.slopes))

    @property
    def measured(self) -> Floats:
        return self.curve.stresses.T.ravel()[self.kept]

    @property
    def modulus(self) -> float:
        """The C10 of a neo-Hookean law that is about as stiff."""
        unit = self._read(2 * self.gradients.reshape(-1, 1, 9))[self.kept, 0]
        return float(np.linalg.norm(self.measured) / np.linalg.norm(unit))

    def rows(self, span: Span, law: Law, shares: Floats, factor: float | None) -> Rows:
        """`law` and `shares` are those at which the span lies, and `factor` is its stiffness beside them.

        Errors that were scaled by the readings would pull a fit low. So only a first fit does that, which has
        no `factor`.
        """
        grad_u, times = solid_grad_u(self.gradients), span.catalogue.times
        design = np.zeros((len(self.kept), len(span.centre)))
        design[:, span.fields] = self._read(span.stresses(grad_u))
        if times:
            present = law.isochoric().stress(Model.SOLID, grad_u)[:, None]
            design[:, : len(times)] = by_branch = self._overstresses(present, times)[:, :, 0].T / span.shear
            # A field has the present relaxation only where it changes the law's shape.
            shapes = np.tensordot(shares, self._overstresses(span.stresses(grad_u, True), times), 1)
            design[:, span.fields] += shapes - np.outer(by_branch @ shares, span.sizes[span.fields])
        design, measured, peak = design[self.kept], self.measured, self.curve.peak
        along = loadings.path_lengths(self.curve)
        alike = np.kron(np.eye(len(self.slopes)), np.exp(-np.abs(along - along[:, None]) / _REACH))
        alike = alike[np.ix_(self.kept, self.kept)]
        return Rows(
            design,
            measured,
            expected := measured if factor is None else factor * design @ span.centre,
            _rate_error(design[:, : len(times)], span) * (self.curve.times is None),
            {
                "relative": alike * np.outer(expected, expected),
                "absolute": alike * peak**2,
                "noise": np.eye(len(measured)) * peak**2,
            },
        )

    def predicted(self, laws: LawTable) -> Floats:
        """Laws × axes × points: the nominal stress, for the free stretches of the present law."""
        grad_u = solid_grad_u(self.gradients)
        total = self._read(stresses(laws, grad_u, Model.SOLID).swapaxes(0, 1))
        if times := laws.library.times:
            isochoric = stresses(laws.isochoric(), grad_u, Model.SOLID).swapaxes(0, 1)
            total += np.einsum("brl,lb->rl", self._overstresses(isochoric, times), laws.shares)
        return total.T.reshape(-1, *self.slopes.shape[:2])

    def _read(self, stress: Floats) -> Floats:
        """Rows × columns, for points × columns × 9."""
        return np.einsum("apc,pkc->apk", self.slopes, stress).reshape(-1, stress.shape[1])

    def _overstresses(self, stress: Floats, times: tuple[float, ...]) -> Floats:
        """Branches × rows × columns: what a share of 1 adds to that isochoric stress."""
        if self.curve.times is None:
            return np.multiply.outer(step_factors(USUAL_RISE, times)[1], self._read(stress))
        grad_u = solid_grad_u(self.gradients)
        weights = convolution(np.append(0, self.curve.times), times)[:, 1:, 1:]
        remembered = np.tensordot(weights, stress @ pull_back(_SOLID, grad_u), 1)
        return np.array([self._read(branch) for branch in remembered @ push_forward(_SOLID, grad_u)])


@dataclass(frozen=True, eq=False)
class FieldSource:
    """All in the material's axes."""

    label: str
    likelihood: Likelihood
    law: LawTable
    """That of its own result."""
    seen: Floats
    accuracy: float
    bias: float
    """The mean of the log of the factor that its rig puts on the fitted law."""
    rise_time: float
    duration: float
    volume_fraction: float
    is_incompressible: bool
    kind = "field"

    @staticmethod
    def of(result: Record, material: int, label: str, angle: float) -> "FieldSource":
        axes, experiment = result.placement.rotation, result.experiment
        # A face that lay along z has no angles in the input's x-y plane, and its own axes stand in.
        turn = _turn(angle) @ (axes if abs(axes[2, 2]) > 0.5 else np.eye(3))
        logs = sum(map(np.log, result.evidence.rig_factors.values()), np.zeros(1))
        is_lost = any(finding.code in ("no-law", "no-stiffness") for finding in result.findings)
        return FieldSource(
            label,
            result.evidence.likelihoods[material].turned(turn),
            result.laws[material].turned(turn[:2, :2].T),
            turn @ result.seen_by(material) @ turn.T,
            float(np.hypot(logs.std(), _LOST * is_lost)),
            float(logs.mean()),
            result.rise_time(material),
            max((float(history.moments[-1]) for history in experiment.histories), default=0.0),
            result.materials[material].volume_fraction,
            result.materials[material].bulk_modulus is None,
        )

    @property
    def gradients(self) -> Floats:
        return self.likelihood.gradients

    @property
    def modulus(self) -> float:
        plain = np.sum(self.seen**2, axis=(1, 2)) / np.linalg.det(self.seen) ** (2 / 3) - 3
        return float(energies(self.law.isochoric(), self.seen).mean() / plain.mean())

    def rows(self, span: Span, law: Law, shares: Floats, factor: float | None) -> Rows:
        found, grad_u = self.likelihood, solid_grad_u(self.gradients)
        design, count = np.zeros((len(found.target), len(span.centre))), span.branches
        design[:, span.fields] = found.rows(span.stresses(grad_u))
        if count:
            present = law.isochoric().stress(Model.SOLID, grad_u) / span.shear
            seen_as, at_rest = self._branches(np.array(span.catalogue.times))
            design[:, :count] = np.vdot(found.size, present) * found.by_branch @ seen_as
            design[:, :count] += found.rows(present[:, None]) * at_rest
        covariance = np.eye(len(design)) + _rate_error(design[:, :count], span) * np.isinf(self.rise_time)
        expected = found.fitted if factor is None else factor * design @ span.centre
        return Rows(design, found.target, expected, covariance, {self.label: found.errors @ found.errors.T})

    def _branches(self, times: Floats) -> tuple[Floats, Floats]:
        """How branches with these times act in its test: as its own (those × these), and as stiffness at
        rest."""
        known = self.likelihood.times
        if not len(known):
            rise = self.rise_time if np.isfinite(self.rise_time) else USUAL_RISE
            return np.zeros((0, len(times))), step_factors(rise, times.tolist())[1]
        nearest = np.array([np.interp(np.log(times), np.log(known), unit) for unit in np.eye(len(known))])
        # A faster one acts by its viscosity, and a slower one has only begun to relax.
        faster, slower = np.minimum(times / known[0], 1), np.minimum(known[-1] / times, 1)
        return nearest * faster * slower, 1 - slower


type Source = CurveSource | FieldSource


def at_law(source: Source, law: LawTable, incompressible: bool) -> Source:
    return CurveSource.of(source.curve, law, incompressible) if isinstance(source, CurveSource) else source
