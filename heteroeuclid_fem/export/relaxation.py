"""A law that relaxes, for a solver that takes fewer branches than it has, or none."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from heteroeuclid_fem.export.model import ExportedLaw, Target
from heteroeuclid_fem.laws.relaxation import step_factors
from heteroeuclid_fem.laws.terms import find_term
from heteroeuclid_fem.preparation.timed import on_first_loading
from heteroeuclid_fem.result.materials import Material
from heteroeuclid_fem.result.record import Record


def branches_of(result: Record, material: Material, target: Target) -> dict[float, float]:
    """By time, the share of each. Those past the target's limit join their neighbours."""
    shares = dict(zip(result.relaxation_times, result.laws.shares[material.id].tolist(), strict=True))
    branches = [(own.time, shares[own.time]) for own in material.relaxation if shares[own.time]]
    while 0 < target.most_branches < len(branches):
        k = int(np.argmin([min(a[1], b[1]) for a, b in pairwise(branches)]))
        times, parts = np.transpose(branches[k : k + 2])
        branches[k : k + 2] = [(float(np.exp(np.average(np.log(times), weights=parts))), float(parts.sum()))]
    return dict(branches)


def at_test_rate(
    result: Record, material: Material, law: ExportedLaw, target: Target, notes: list[str]
) -> ExportedLaw:
    """The elastic law that has the same stress at the end of a steady first loading."""
    duration = on_first_loading(result.experiment).frames_of(0)[-1].time or np.inf
    factor = 1 + float(step_factors(duration, list(law.branches))[1] @ list(law.branches.values()))
    notes.append(
        f"{target.name} has no relaxation. Material {material.id} is written at the rate of the test, a "
        f"steady loading in {duration:.3g} s, where it is {factor:.3g} times as stiff as at rest. A deck has "
        "the first loading only."
    )
    scaled = {
        name: value * (1 if find_term(name).kind == "volumetric" else factor)
        for name, value in law.coefficients.items()
    }
    return replace(law, coefficients=scaled, branches={})
