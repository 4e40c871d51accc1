"""Where a step should take the laws, and the amplitudes of the errors that compete with them."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.spans import Spans, prior_of
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.search.selection import Joint, select
from heteroeuclid_fem.estimator.solver.step import Move
from heteroeuclid_fem.estimator.solver.system import System


def best_weights(system: System, materials: Materials | None = None) -> Move:
    """Of the dictionary. `materials` may have other cells than the state's."""
    materials = materials or system.state.materials
    if system.laws.is_frozen:
        return Move(system, materials, system.amplitudes)
    amplitudes = system.evidence.learnt(learnable(system), None, system.amplitudes)
    weights = system.evidence.of("laws", None, amplitudes).non_negative_minimum()
    return Move(system, replace(materials, coefficients=weights.reshape(materials.count, -1)), amplitudes)


def best_forms(system: System, catalogue: Catalogue, amplitudes: dict[str, float] | None = None) -> Move:
    """The errors are first sized beside any usual law, so that they do not stand in for a term."""
    laws, evidence, spans = system.laws, system.evidence, system.context.spans
    assert isinstance(laws, Spans)
    amplitudes = evidence.learnt(learnable(system, amplitudes), laws.usual(), amplitudes or system.amplitudes)
    joint = Joint(evidence.of("laws", None, amplitudes), spans)
    forms = [selection.best for selection in select(joint, catalogue, laws.forms, thorough=False)]
    shares = np.array([span.shares(form.coordinates) for span, form in zip(spans, forms, strict=True)])
    materials = replace(system.state.materials.with_laws([f.law for f in forms]), shares=shares, forms=tuple(forms))
    prior = prior_of(forms)
    return Move(system, materials, evidence.learnt(learnable(system, amplitudes), prior, amplitudes), prior)


def learnable(system: System, amplitudes: dict[str, float] | None = None) -> list[str]:
    blocks, amplitudes = system.blocks, amplitudes or system.amplitudes
    return [name for name, size in amplitudes.items() if not blocks[name].is_proposed or (size and len(blocks[name].levels) > 2)]
