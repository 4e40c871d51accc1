"""How the forces of a solution change with each draw of the laws, to first order."""

import numpy as np

from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.forward import Solution
from heteroeuclid_fem.fem.responses import energies, stresses
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats, Ints

_POINTS = 600
"""In each material. They are drawn by how much their stress works on the forces."""


def force_changes(
    body: Body, state: Solution, laws: LawTable, ensemble: LawTable, labels: Ints, factors: Floats
) -> Floats:
    """Draws × watched forces. `laws` are those that were solved, and `factors` the cells' grading."""
    model, grad_u = body.kinematics.model, body.grad_u(state.displacement)
    if state.volume_ratios is not None:
        # The pressure follows the mixed form's own field, and not the volume of a single cell.
        rows, columns = np.array(body.kinematics.entries).T
        F, wanted = body.kinematics.gradients(grad_u), state.volume_ratios[body.mesh.cells].mean(axis=1)
        axes = len(set(rows))
        F[:, :axes] *= ((wanted[body.point_cells] / np.linalg.det(F)) ** (1 / axes))[:, None, None]
        grad_u = (F - np.eye(3))[:, rows, columns]
    weights = body.volumes * factors[body.point_cells]
    virtual = np.stack([body.grad_u(own) for own in state.influences], axis=2) * weights[:, None, None]
    changes = np.zeros((len(ensemble.coefficients), len(state.influences)))
    for material in np.unique(labels):
        points = np.flatnonzero(labels[body.point_cells] == material)
        sizes = np.cumsum(
            np.linalg.norm(virtual[points], axis=(1, 2)) * np.linalg.norm(grad_u[points], axis=1) + 1e-300
        )
        picks = np.searchsorted(sizes, (np.arange(_POINTS) + 0.5) / _POINTS * sizes[-1])
        shares, sample = sizes[-1] / _POINTS / np.diff(sizes, prepend=0)[picks], points[picks]
        stress = stresses(ensemble[:, material], grad_u[sample], model) - stresses(
            laws[material], grad_u[sample], model
        )
        changes += np.tensordot(stress, virtual[sample] * shares[:, None, None], 2)
        if state.branch_works is not None:
            drawn, solved = (
                energies(own.isochoric(), body.kinematics.gradients(grad_u[sample[::20]])).sum(axis=-1)
                + 1e-300
                for own in (ensemble[:, material], laws[material])
            )
            more = ensemble[:, material].shares * (drawn / solved)[:, None] - laws[material].shares
            changes += more @ state.branch_works[points].sum(axis=0)
    return changes
