"""Two materials of the search that turn out to follow one law, once all frames and all errors are fitted."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.laws import LawPrior
from heteroeuclid_fem.estimator.model.blocks.regions import MATERIAL_PRICE
from heteroeuclid_fem.estimator.model.blocks.spans import Spans, prior_of
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.estimator.search.regions.merging import beyond_linear
from heteroeuclid_fem.estimator.solver.system import System


def likest_pair(system: System) -> tuple[float, State]:
    """The least rise of the linearised score when one material takes another's law, and the state after
    that."""
    assert isinstance(system.laws, Spans)
    materials, spans, forms = system.state.materials, system.context.spans, system.laws.forms
    owners = np.repeat(np.arange(len(spans)), [len(span.centre) for span in spans])
    apart, rises = prior_of(forms), {}
    for kept, lost in permutations(range(materials.count), 2):
        if materials.ranks[kept] < materials.ranks[lost]:
            # The lost one follows the stiffness of the kept one, whose own shape is still free.
            law, size = (
                spans[lost].of_law(materials.law(kept), materials.shares[kept]),
                spans[kept].sizes / spans[kept].shear,
            )
            whole = np.column_stack(
                [apart.offset, apart.columns[:, ~apart.columns[owners == lost].any(axis=0)]]
            )
            whole[owners == lost] = np.outer(law, size @ whole[owners == kept])
            shared = LawPrior(whole[:, 0], whole[:, 1:], apart.price - forms[lost].price)
            rises[kept, lost] = system.evidence.cost(shared, system.amplitudes)
    kept, lost = min(rises, key=rises.__getitem__)
    rise = rises[kept, lost] - system.evidence.cost(apart, system.amplitudes) - MATERIAL_PRICE
    rise = beyond_linear(rise, system.context.response.moduli[[kept, lost]])
    return rise, joined(system, kept, lost)


def joined(system: System, kept: int, lost: int) -> State:
    assert isinstance(system.laws, Spans)
    state, materials = system.state, system.state.materials
    fewer = replace(
        materials.relabelled(np.where(materials.labels == lost, kept, materials.labels)),
        shares=np.delete(materials.shares, lost, axis=0),
        forms=tuple(form for number, form in enumerate(system.laws.forms) if number != lost),
    )
    return replace(state, materials=fewer, past=state.past and state.past.merged(kept, lost))
