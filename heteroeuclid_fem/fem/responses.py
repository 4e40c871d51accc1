"""Whole laws at given deformations: their energy, their stress, and their moduli at rest."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.laws.library import PLAIN, Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SMALL_STRAIN = 1e-4
_ROWS, _TABLE = 200_000, 4_000_000


def solid_grad_u(gradients: Floats) -> Floats:
    """n × 9, from n × 3 × 3 deformation gradients."""
    return (gradients - np.eye(3)).reshape(-1, 9)


def energies(laws: LawTable, gradients: Floats) -> Floats:
    """The laws' leading axes, and then those of the … × 3 × 3 deformation gradients."""
    found = _summed(laws, solid_grad_u(gradients), Model.SOLID, Constitutive.energies, ())
    return found.reshape(*found.shape[:-1], *gradients.shape[:-2])


def check_domain(laws: LawTable, gradients: Floats) -> None:
    """Refuse materials × n × 3 × 3 deformation gradients, if one lies beyond the limit of its law."""
    for index, own in enumerate(gradients):
        if term := beyond_limit(laws[index], solid_grad_u(own), Model.SOLID):
            raise InputError(f"a deformation lies beyond the limit of material {index}'s {term} term")


def checked_energies(laws: LawTable, typical: LawTable, gradients: Floats) -> Floats:
    """The same as `energies`, unless a gradient lies outside the domain of one of the `typical` laws."""
    check_domain(typical, np.broadcast_to(gradients, (len(typical.coefficients), *gradients.shape)))
    if not np.isfinite(found := energies(laws, gradients)).all():
        raise InputError("a deformation lies outside the domain of a term: its energy is not finite")
    return found


def stresses(laws: LawTable, grad_u: Floats, model: Model) -> Floats:
    """… × n × components."""
    return _summed(laws, grad_u, model, Constitutive.stresses, grad_u.shape[1:])


def moduli(laws: LawTable, incompressible: bool) -> Floats:
    """… × (shear, bulk), without the fibres. A difference of the stress spares compiling the tangent."""
    isotropic = [term.kind != "fibre" for term in laws.library.terms]
    laws = LawTable(laws.library, laws.coefficients * isotropic, laws.parameters)
    steps = _SMALL_STRAIN * np.array([np.eye(9)[1], np.eye(3).ravel() / 3])
    at = stresses(laws, np.vstack([steps, -steps, 2 * steps, -2 * steps]), Model.SOLID)
    slopes = (8 * (at[..., :2, :] - at[..., 2:4, :]) - at[..., 4:6, :] + at[..., 6:, :]) / (
        12 * _SMALL_STRAIN**2
    )
    found = np.sum(slopes * steps, axis=-1) * [1, not incompressible]
    # What rounding leaves of one modulus in the other must not pass for a value.
    return np.where(np.abs(found) > 1e-7 * np.abs(found).max(axis=-1, keepdims=True), found, 0.0)


def mean_laws(draws: LawTable) -> LawTable:
    """Over chains and draws. A branch gets its mean modulus, which its mean share would not give it."""
    means = LawTable(draws.library, draws.coefficients.mean(axis=(0, 1)), draws.parameters.mean(axis=(0, 1)))
    if draws.library.times:
        shear = moduli(draws, incompressible=True)[..., :1] + 1e-300
        means.shares[:] = (draws.shares * shear).mean(axis=(0, 1)) / shear.mean(axis=(0, 1))
    return means


def beyond_limit(laws: LawTable, grad_u: Floats, model: Model) -> str | None:
    """For one law, or one at each row: the name of a term that has left its domain."""
    shares = Constitutive(laws.library, model).limits(grad_u, laws.parameters)
    outside = ((shares >= 1) & (laws.coefficients != 0)).any(axis=0)
    return laws.library.names[outside.argmax()] if outside.any() else None


def _summed(
    laws: LawTable,
    grad_u: Floats,
    model: Model,
    quantity: Callable[[Constitutive, Floats, Floats], Floats],
    shape: tuple[int, ...],
) -> Floats:
    """Each term is evaluated once for each value of its parameters, of which a posterior has few."""
    library, leading = laws.library, laws.coefficients.shape[:-1]
    count, names = int(np.prod(leading)), list(library.defaults)
    flat = LawTable(library, laws.coefficients.reshape(count, -1), laws.parameters.reshape(count, len(names)))
    total = np.zeros((count, len(grad_u) * int(np.prod(shape))))
    parts: list[tuple[sparse.csr_array, Floats]] = []
    for column, term in enumerate(library.terms):
        if not len(users := np.flatnonzero(flat.coefficients[:, column])) or not total.size:
            continue
        own = flat[users].in_library(Library((term.name,), library.fibre_angles))
        read = [k for k in range(own.parameters.shape[1]) if _reads(own.library, k)]
        _, firsts, kinds = np.unique(own.parameters[:, read], axis=0, return_index=True, return_inverse=True)
        law, step = Constitutive(own.library, model), max(_ROWS // len(grad_u), 1)
        for start in range(0, len(firsts), step):
            values = own.parameters[firsts[start : start + step]]
            unit = quantity(law, np.tile(grad_u, (len(values), 1)), values.repeat(len(grad_u), axis=0))
            mine = (kinds >= start) & (kinds < start + step)
            weights = own.coefficients[mine, 0], (users[mine], kinds[mine] - start)
            parts.append((sparse.csr_array(weights, (count, len(values))), unit.reshape(len(values), -1)))
            if sum(table.size for _, table in parts) > _TABLE:
                total += _product(parts)
    if parts:
        total += _product(parts)
    return total.reshape(*leading, len(grad_u), *shape)


def _product(parts: list[tuple[sparse.csr_array, Floats]]) -> Floats:
    """The sum of each part's weights times its table. It empties the list."""
    weights, tables = zip(*parts, strict=True)
    parts.clear()
    return sparse.hstack(weights, format="csr") @ np.vstack(tables)


def _reads(library: Library, parameter: int) -> bool:
    """Whether the library's one term may depend on that parameter."""
    (term,), directions = library.terms, len(library.fibre_angles)
    return (
        parameter >= 2 * directions
        or parameter // 2 + 1 == term.fibre
        or not (term.first or term.name in PLAIN)
    )
