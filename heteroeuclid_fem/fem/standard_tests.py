"""Laws in the standard tests. The stretches that a test leaves free are those of least energy."""

from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.responses import energies, stresses
from heteroeuclid_fem.laws.modes import isochoric_gradients
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats

_ROWS = 20_000
_NUDGE, _LONGEST_STEP, _TOLERANCE = 1e-7, 0.2, 1e-4
"""The step that falls below the tolerance is still taken, and leaves about its square."""
_ITERATIONS = 300
"""Newton's method takes about one step for each unit of an exponential fibre's exponent."""
_WIDTH, _SHEAR, _THICKNESS = np.eye(3)
"""What may be free: ln F22, F12 and ln F33."""


@dataclass(frozen=True, eq=False)
class Response:
    """Each is … × stretches, and not finite where a law has no equilibrium."""

    gradients: Floats
    energy: Floats
    stress: Floats
    """Nominal, along x, in MPa."""


def standard_test(
    laws: LawTable, mode: str, stretches: Floats, incompressible: bool, near: Response | None = None
) -> Response:
    """Laws with no volumetric term are taken as incompressible too. The search starts `near` this."""
    laws, start = laws.compact(), isochoric_gradients(mode, stretches)
    incompressible |= all(term.kind != "volumetric" for term in laws.library.terms)
    model = Model.PLANE_STRESS if incompressible else Model.SOLID
    shape = (*laws.coefficients.shape[:-1], len(stretches))
    free = _free_directions(mode, bool(laws.library.fibre_angles), incompressible)
    if not len(free):
        stress = stresses(laws, _grad_u(start, model), model)[..., 0]
        return Response(np.broadcast_to(start, (*shape, 3, 3)), energies(laws, start), stress)

    *owners, points = np.indices(shape).reshape(len(shape), -1)
    if near is not None:
        start = np.where(np.isfinite(near.gradients), near.gradients, start)
    gradients = np.broadcast_to(start, (*shape, 3, 3)).reshape(-1, 3, 3).copy()
    energy, stress = np.empty((2, len(points)))
    solid = Constitutive(laws.library, Model.SOLID)
    for first in range(0, len(points), _ROWS):
        rows = slice(first, first + _ROWS)
        batch = laws[tuple(index[rows] for index in owners)]
        with np.errstate(all="ignore"):
            gradients[rows] = F = _equilibrium(batch, gradients[rows], free, model)
            stress[rows] = _stress(batch, F, model)[:, 0]
            terms = solid.energies(_grad_u(F, Model.SOLID), batch.parameters)
            energy[rows] = np.sum(terms * batch.coefficients, axis=1, where=batch.coefficients != 0)
    return Response(gradients.reshape(*shape, 3, 3), energy.reshape(shape), stress.reshape(shape))


def in_equilibrium(law: LawTable, start: Floats, free_sides: bool, incompressible: bool) -> Floats:
    """For one law: these n × 3 × 3 gradients, with their thickness and any `free_sides` at least energy."""
    law = law.compact()
    free = _free_directions(
        "uniaxial" if free_sides else "planar", bool(law.library.fibre_angles), incompressible
    )
    if not len(free):
        return start
    rows = law[None][np.zeros(len(start), dtype=int)]
    with np.errstate(all="ignore"):
        found = _equilibrium(rows, start, free, Model.PLANE_STRESS if incompressible else Model.SOLID)
    return np.where(np.isfinite(found), found, start)


def _free_directions(mode: str, anisotropic: bool, incompressible: bool) -> Floats:
    """Fibres that lie askew make a strip with free sides shear."""
    if mode != "uniaxial":
        free = [_THICKNESS] * (not incompressible)
    elif anisotropic:
        free = [_WIDTH - _THICKNESS, _SHEAR] + [_WIDTH + _THICKNESS] * (not incompressible)
    else:
        free = [_WIDTH + _THICKNESS] * (not incompressible)
    return np.array(free)


def _equilibrium(laws: LawTable, start: Floats, free: Floats, model: Model) -> Floats:
    """One law and one gradient for each row. Newton's method, with the Hessian from differences."""
    F, active = start.copy(), np.arange(len(start))
    for _ in range(_ITERATIONS):
        batch, at = laws[active], F[active]
        slopes = _slopes(batch, at, model) @ free.T
        nudged = [_slopes(batch, _moved(at, _NUDGE * direction), model) @ free.T for direction in free]
        hessians = (np.stack(nudged, axis=1) - slopes[:, None]) / _NUDGE
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessians, posinf=0, neginf=0))
        # With the curvatures' sizes, a step goes downhill where the energy is not convex too.
        sizes = np.abs(curvatures) + 1e-12 * np.abs(curvatures).max(axis=1, keepdims=True) + 1e-300
        steps = -np.einsum("rij,rj->ri", axes, np.einsum("rji,rj->ri", axes, slopes) / sizes) @ free
        lengths = np.abs(steps).max(axis=1)
        F[active] = _moved(at, steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None])
        if not len(active := active[lengths > _TOLERANCE]):
            break
    F[active] = np.nan
    return F


def _moved(F: Floats, steps: Floats) -> Floats:
    moved = F.copy()
    moved[:, 1, 1] *= np.exp(steps[..., 0])
    moved[:, 0, 1] += steps[..., 1]
    moved[:, 2, 2] *= np.exp(steps[..., 2])
    return moved


def _slopes(laws: LawTable, F: Floats, model: Model) -> Floats:
    """Of the energy, by ln F22, F12 and ln F33. In plane stress, the first holds the thickness's part."""
    P = _stress(laws, F, model)
    if model is Model.PLANE_STRESS:
        return np.column_stack([P[:, 3] * F[:, 1, 1], P[:, 1], np.zeros(len(P))])
    return np.column_stack([P[:, 4] * F[:, 1, 1], P[:, 1], P[:, 8] * F[:, 2, 2]])


def _stress(laws: LawTable, F: Floats, model: Model) -> Floats:
    terms = Constitutive(laws.library, model).stresses(_grad_u(F, model), laws.parameters)
    # A term that a law lacks may be far outside its domain.
    terms[laws.coefficients == 0] = 0
    return (laws.coefficients[:, None] @ terms)[:, 0]


def _grad_u(F: Floats, model: Model) -> Floats:
    size = model.components
    return (F - np.eye(3))[:, :size, :size].reshape(len(F), size * size)
