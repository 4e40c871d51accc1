"""Where a step should take the laws, and the amplitudes of the errors that compete with them."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.laws import LawPrior
from heteroeuclid_fem.estimator.model.blocks.spans import Spans, prior_of
from heteroeuclid_fem.estimator.model.laws.atoms import Atom
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.search.selection import Joint, select
from heteroeuclid_fem.estimator.solver.step import Move
from heteroeuclid_fem.estimator.solver.system import System

_MOST_SIZES = 3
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
    """Errors and terms can stand in for each other. So the errors are sized beside any usual law, beside the
    present forms, and beside those that each size leads to; and the likeliest pair wins."""
    laws, spans = system.laws, system.context.spans
    assert isinstance(laws, Spans)
    evidence = system.evidence.at_present_scale(laws.scale)

    def beside(prior: LawPrior, start: dict[str, float]) -> dict[str, float]:
        return evidence.learnt(learnable(system, start), prior, start)

    sizes = [beside(laws.usual(), amplitudes or system.amplitudes)]
    sizes += [beside(laws.chosen(), sizes[0])] * bool(laws.forms)
    tried: list[tuple[dict[str, float], list[Candidate]]] = []
    for size in sizes:
        if len(tried) < _MOST_SIZES and all(size != other for other, _ in tried):
            joint = Joint(system.evidence.of("laws", None, size), spans)
            tried.append((size, [each.best for each in select(joint, catalogue, laws.forms, thorough=False)]))
            sizes.append(beside(prior_of(tried[-1][1]), size))
    size, forms = min(tried, key=lambda pair: evidence.cost(prior_of(pair[1]), pair[0]))
    shares = np.array([span.shares(form.coordinates) for span, form in zip(spans, forms, strict=True)])
    materials = system.state.materials.with_laws([form.law for form in forms])
    return Move(system, replace(materials, shares=shares, forms=tuple(forms)), size, prior_of(forms))


def learnable(system: System, amplitudes: dict[str, float] | None = None) -> list[str]:
    blocks, amplitudes = system.blocks, amplitudes or system.amplitudes
    return [
        name
        for name, size in amplitudes.items()
        if not blocks[name].is_proposed or (size and len(blocks[name].levels) > 2)
    ]
