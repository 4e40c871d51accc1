"""Hold the fit's own nodal forces to those that DOLFINx assembles from the laws that are handed out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.context import Context
from heteroeuclid_fem.estimator.model.laws.atoms import Law
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.experiment.findings import Finding, doubt
from heteroeuclid_fem.fem.parallel import alone
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.table import LawTable

_ROUND_OFF = 1e-6
"""As a share of the largest nodal force."""


def assembly_findings(fit: Fit, laws: LawTable) -> Iterator[Finding]:
    """At rest, in the strongest frame. The fit has its own kernels and sparse products, for their speed."""
    problem, state, body = fit.system.problem, fit.system.state, fit.system.state.body
    labels, frame = state.materials.labels, state.frames[0]
    materials = state.materials.relabelled(labels).with_laws(
        [Law.of(laws[k]) for k in range(labels.max() + 1)]
    )
    response = Context(problem, replace(state, materials=materials)).response
    stress = response.stress(replace(frame, grad_u=body.grad_u(frame.displacement))).at_rest
    ours = body.forces(stress[:, :, None]).reshape(-1, body.components)
    with alone():
        partition = Partition(replace(problem.experiment, mesh=body.mesh))
    theirs = partition.forces(frame.displacement, laws.compact(), labels, np.exp(response.log_stiffness))
    # Beyond the data, a cell may be inside out until its discrepancy is added.
    known = np.isfinite(ours)
    if not (gap := np.abs(theirs - ours)[known].max() / np.abs(ours[known]).max()) < _ROUND_OFF:
        yield doubt(
            "assembly",
            f"DOLFINx's nodal forces for these laws differ from the fit's own by {gap:.1e} of the largest, "
            "so the fit's equilibrium cannot be trusted. This is a fault of the program or of its "
            "installation, and not of the test.",
        )
