"""Where a step should take the laws, and the amplitudes of the errors that compete with them."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.spans import Spans, prior_of
from heteroeuclid_fem.estimator.model.laws.atoms import Atom
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.search.selection import Joint, select
from heteroeuclid_fem.estimator.solver.step import Move
from heteroeuclid_fem.estimator.solver.system import System

_LEAST_MATRIX = 0.02
"""As a share of the stress."""


def best_weights(system: System, materials: Materials | None = None) -> Move:
    """Of the dictionary. `materials` may have other cells than the state's."""
    materials = materials or system.state.materials
    if system.laws.is_frozen:
        return Move(system, materials, system.amplitudes)
    amplitudes = system.evidence.learnt(learnable(system), None, system.amplitudes)
    weights = system.evidence.of("laws", None, amplitudes).non_negative_minimum()
    return Move(
        system,
        with_matrix(system, replace(materials, coefficients=weights.reshape(materials.count, -1))),
        amplitudes,
    )


def with_matrix(system: System, materials: Materials) -> Materials:
    """Fibres alone would not resist shear, and their equilibrium would be singular."""
    if not materials.directions:
        return materials
    response, weights = system.context.response, materials.coefficients.copy()
    plain, isotropic = (
        materials.atoms.index(Atom.of("C10")),
        [atom.direction is None for atom in materials.atoms],
    )
    whole, matrix = (
        response.sizes(replace(materials, coefficients=weights * kept))[:, 0] for kept in (True, isotropic)
    )
    weights[:, plain] += (_LEAST_MATRIX * whole - matrix).clip(min=0) / response.atom_sizes[:, plain]
    return replace(materials, coefficients=weights)


def best_forms(system: System, catalogue: Catalogue, amplitudes: dict[str, float] | None = None) -> Move:
    """The errors are first sized beside any usual law, so that they do not stand in for a term."""
    laws, evidence, spans = system.laws, system.evidence, system.context.spans
    assert isinstance(laws, Spans)
    amplitudes = evidence.learnt(learnable(system, amplitudes), laws.usual(), amplitudes or system.amplitudes)
    joint = Joint(evidence.of("laws", None, amplitudes), spans)
    forms = [selection.best for selection in select(joint, catalogue, laws.forms, thorough=False)]
    shares = np.array([span.shares(form.coordinates) for span, form in zip(spans, forms, strict=True)])
    materials = replace(
        system.state.materials.with_laws([f.law for f in forms]), shares=shares, forms=tuple(forms)
    )
    prior = prior_of(forms)
    return Move(system, materials, evidence.learnt(learnable(system, amplitudes), prior, amplitudes), prior)


def learnable(system: System, amplitudes: dict[str, float] | None = None) -> list[str]:
    blocks, amplitudes = system.blocks, amplitudes or system.amplitudes
    return [
        name
        for name, size in amplitudes.items()
        if not blocks[name].is_proposed or (size and len(blocks[name].levels) > 2)
    ]
