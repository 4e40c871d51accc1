"""The law in one of a solver's forms that comes nearest to one which it lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import Law
from heteroeuclid_fem.estimator.model.laws.candidate import fit_form
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.export.model import Target
from heteroeuclid_fem.fem.responses import stresses
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import numbered
from heteroeuclid_fem.support.arrays import Floats

_NEAR_ENOUGH = 0.002
"""As a share of the stress. A further term must bring more."""
_TESTS = ((1, -0.5, -0.5), (1, 0, -1), (1, 1, -2))
"""The principal log strains of uniaxial, planar and equibiaxial tension."""


@dataclass(frozen=True)
class StandIn:
    law: ExportedLaw
    test_error: float
    """The largest relative rms error of its stress in one of the standard tests."""

    @property
    def worst_error(self) -> float:
        return max(self.law.error, self.test_error)


def nearest_law(law: ExportedLaw, target: Target, seen: Floats, incompressible: bool) -> StandIn | None:
    """Each form is fitted at the gradients that were `seen`, and judged in the standard tests too.

    One that fits a pull in one direction may be far off in two, or lack fibres that the pull hardly felt.
    """
    model = Model.PLANE_STRESS if incompressible else Model.SOLID
    angles = tuple(law.value("angle", number) for number in range(1, law.directions + 1))
    forms = [
        replace(form, volumetric=() if incompressible else form.volumetric)
        for form in target.stand_ins(law.families)
    ]
    volumetric = tuple({name: None for form in forms for name in form.volumetric})
    catalogue = Catalogue(tuple(form.isotropic for form in forms), (), volumetric, angles, ("C30", "Vlog"))
    table, grad_u = _table(law, angles), _grad_u(seen, model)
    span = Span(catalogue, model, grad_u, np.zeros(len(seen), dtype=bool), Law.of(table), np.zeros(0), ())
    nearness = np.eye(len(span.centre))[span.fields] / (_NEAR_ENOUGH * span.scale)
    # In plane stress, so that the volumetric term does not hide the others.
    tests = [_grad_u(test, Model.PLANE_STRESS) for test in _standard_tests(seen)]

    def error(other: ExportedLaw, states: Floats, model: Model) -> float:
        true, stress = (stresses(laws, states, model) for laws in (table, _table(other, angles)))
        return float(np.linalg.norm(stress - true) / np.linalg.norm(true))

    found = []
    start: Mapping[str, float] = {}
    for form in forms:
        if not (candidate := fit_form(span, Misfit(nearness, nearness @ span.centre), form, start)):
            continue
        start = candidate.scores
        other = replace(
            law, coefficients=candidate.coefficients, parameters={**law.parameters, **candidate.values}
        )
        other = other if target.expresses(other) else _tied(other)
        if target.expresses(other):
            in_tests = max(error(other, test, Model.PLANE_STRESS) for test in tests)
            stand_in = StandIn(replace(other, error=error(other, grad_u, model)), in_tests)
            found.append((stand_in.worst_error + _NEAR_ENOUGH / 2 * candidate.size, stand_in))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _standard_tests(seen: Floats) -> list[Floats]:
    """The deformation gradients of each test, along x and along y, up to the Ĩ1 that was seen."""
    reach = np.quantile(np.square(seen).sum(axis=(1, 2)) / np.linalg.det(seen) ** (2 / 3), 0.995)
    tests = []
    for strains in _TESTS:
        stretches = np.exp(np.geomspace(1e-4, 4, 400)[:, None] * strains)
        last = stretches[np.argmax(np.square(stretches).sum(axis=1) >= reach)]
        stretches = last ** np.linspace(0.1, 1, 10)[:, None]
        tests.append(np.vstack([stretches, stretches[:, [1, 0, 2]]])[:, :, None] * np.eye(3))
    return tests


def _grad_u(gradients: Floats, model: Model) -> Floats:
    size = 2 if model is Model.PLANE_STRESS else 3
    return (gradients - np.eye(3))[:, :size, :size].reshape(len(gradients), -1)


def _table(law: ExportedLaw, angles: tuple[float, ...]) -> LawTable:
    return LawTable.by_name(Library(tuple(law.coefficients), angles), [law.coefficients], [law.parameters])[0]


def _tied(law: ExportedLaw) -> ExportedLaw:
    """With the same constants in all families of fibres."""
    coefficients, parameters = dict(law.coefficients), dict(law.parameters)
    for first, values in (("A2", coefficients), ("HGO", coefficients), ("k2", parameters)):
        if names := [name for family in law.families if (name := numbered(first, family)) in values]:
            values |= dict.fromkeys(names, float(np.mean([values[name] for name in names])))
    return replace(law, coefficients=coefficients, parameters=parameters)
