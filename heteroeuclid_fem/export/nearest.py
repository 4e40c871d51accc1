"""The law in one of a solver's forms that comes nearest to one which it lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimation.forms.candidate import Misfit, fit_form
from heteroeuclid_fem.estimation.forms.catalogue import Catalogue
from heteroeuclid_fem.estimation.forms.span import Span
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.export.model import ExportedLaw, Target
from heteroeuclid_fem.fem.responses import stresses
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term, numbered
from heteroeuclid_fem.support.arrays import Floats

_NEAR_ENOUGH = 0.002
"""As a share of the stress. A further term must bring more."""


def nearest_law(
    law: ExportedLaw, target: Target, seen: Floats, incompressible: bool
) -> tuple[ExportedLaw, float]:
    """At the deformation gradients that were `seen`; with the relative rms error of its stress there."""
    model, size = (Model.PLANE_STRESS, 2) if incompressible else (Model.SOLID, 3)
    grad_u = (seen - np.eye(3))[:, :size, :size].reshape(len(seen), -1)
    angles = tuple(law.value("angle", number) for number in range(1, law.directions + 1))
    families = sorted({find_term(name).fibre for name in law.coefficients} - {0})
    forms = [
        replace(form, volumetric=() if incompressible else form.volumetric)
        for form in target.stand_ins(families)
    ]
    volumetric = tuple({name: None for form in forms for name in form.volumetric})
    catalogue = Catalogue(tuple(form.isotropic for form in forms), (), volumetric, angles, ("C30", "Vlog"))
    table = _table(law.coefficients, law.parameters, angles)
    span = Span(catalogue, model, grad_u, np.zeros(len(seen), dtype=bool), table)
    nearness = np.eye(len(span.centre)) / (_NEAR_ENOUGH * span.scale)
    true, found = stresses(table, grad_u, model), []
    start: Mapping[str, float] = {}
    for form in forms:
        if candidate := fit_form(span, Misfit(nearness, nearness @ span.centre), form, start):
            start = candidate.scores
            own = replace(
                law, coefficients=candidate.coefficients, parameters={**law.parameters, **candidate.values}
            )
            own = own if target.expresses(own) else _tied(own, families)
            stress = stresses(_table(own.coefficients, own.parameters, angles), grad_u, model)
            error = float(np.linalg.norm(stress - true) / np.linalg.norm(true))
            found += [(error + _NEAR_ENOUGH / 2 * candidate.size, error, own)] * target.expresses(own)
    _, error, best = min(found, key=lambda own: own[0], default=(1.0, 1.0, law))
    return best, error


def _table(
    coefficients: Mapping[str, float], parameters: Mapping[str, float], angles: tuple[float, ...]
) -> LawTable:
    return LawTable.by_name(Library(tuple(coefficients), angles), [coefficients], [parameters])[0]


def _tied(law: ExportedLaw, families: Sequence[int]) -> ExportedLaw:
    """With the same constants in all families of fibres."""
    k1, k2 = ([numbered(name, family) for family in families] for name in ("HGO", "k2"))
    if not law.coefficients.keys() >= set(k1) or not families:
        return law
    coefficients = {
        **law.coefficients,
        **dict.fromkeys(k1, float(np.mean([law.coefficients[name] for name in k1]))),
    }
    parameters = {
        **law.parameters,
        **dict.fromkeys(k2, float(np.mean([law.parameters[name] for name in k2]))),
    }
    return replace(law, coefficients=coefficients, parameters=parameters)
