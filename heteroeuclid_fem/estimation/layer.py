"""The layer at an interface in a sheet, where plane stress fails, as a jump of the displacement.

Plane stress lets each material thin as it likes, but at an interface both have one thickness. The difference
dies away over a length ℓ, and in that layer the softer side stretches less across the interface than its law
says. Continued up to the interface, side s is then ahead of the displacement there by

    j_s = −ℓ μ_o / (μ_s + μ_o) n (n · (F_s − F_o) N)

where o is the other side, N the normal into s, and n that normal when deformed. For a neo-Hookean sheet of
thickness t whose sections stay plane, ℓ = t / √(12 (3 + λₙ² / λ₃²)). The jumps enter the cells' gradients as
those of split nodes do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats, Ints

_PASSES = 6
_KINK_SHIFT = 0.05


@dataclass(frozen=True)
class Layer:
    thickness: float
    """The t that the jumps are expected to have, in mm. It is 0 for a model that has the layer itself."""
    sd: float
    """Of that t."""

    def shift_sd(self, window: float) -> float:
        """How far a subset that spans an interface may misplace its kink, for a window of that sd."""
        return _KINK_SHIFT * window


def _interface_pairs(mesh: Mesh, labels: Ints) -> Ints:
    sides = labels[mesh.neighbours]
    return np.unique(np.sort(sides[sides[:, 0] != sides[:, 1]], axis=1), axis=0)


def layer_gradients(body: Body, labels: Ints, grad_u: Floats, moduli: Floats) -> tuple[Floats, Floats]:
    """What the jumps add to the gradient, as points × components × the pairs of materials that touch.

    The first is for each mm of thickness. The second is for a kink that lies 1 mm into the softer side.
    """
    mesh, pairs = body.mesh, _interface_pairs(body.mesh, labels)
    changes = np.zeros((2, len(labels), body.width, len(pairs)))
    if not len(pairs):
        return changes[0, body.point_cells], changes[1, body.point_cells]
    F = np.eye(2) + smoothed_within(mesh, labels, body.cell_means(grad_u)[:, :4].reshape(-1, 2, 2), _PASSES)
    borders, sides = np.nonzero((mesh.across >= 0) & (labels[mesh.across] != labels[:, None]))
    for column, pair in enumerate(pairs):
        for own, other in (pair, pair[::-1]):
            chosen = (labels[borders] == own) & (labels[mesh.across[borders, sides]] == other)
            cells, corners = borders[chosen], sides[chosen]
            inside, beyond = F[cells], F[mesh.across[cells, corners]]
            N = mesh.slopes[cells, corners] / np.linalg.norm(mesh.slopes[cells, corners], axis=1)[:, None]
            n = np.linalg.solve((inside + beyond).mT, N[:, :, None])[:, :, 0]
            n /= np.linalg.norm(n, axis=1)[:, None]
            stretches = [np.einsum("fi,fij,fj->f", n, side, N) for side in (inside, beyond)]
            squared_ratio = np.abs(stretches[0] * stretches[1] * np.linalg.det(inside @ beyond))
            share = moduli[other] / (moduli[own] + moduli[other])
            jumps = -share * (stretches[0] - stretches[1])[:, None] * n
            nodes = mesh.cells[cells[:, None], (corners[:, None] + [1, 2]) % 3]
            facets = np.bincount(nodes.ravel(), minlength=len(mesh.points))
            mine = np.flatnonzero((labels == own) & (mesh.incidence @ facets > 0))
            for change, length in zip(
                changes, ((12 * (3 + squared_ratio[:, None])) ** -0.5, 1.0), strict=True
            ):
                on_nodes = np.zeros((len(facets), 2))
                np.add.at(on_nodes, nodes, (length * jumps)[:, None] / facets[nodes, None])
                change[mine, :4, column] = (on_nodes[mesh.cells[mine]].mT @ mesh.slopes[mine]).reshape(-1, 4)
    return changes[0, body.point_cells], changes[1, body.point_cells]


def smoothed_within(mesh: Mesh, labels: Ints, values: Floats, passes: int) -> Floats:
    """The cells' values, averaged with those of their neighbours in the same material."""
    same = (mesh.across >= 0) & (labels[mesh.across] == labels[:, None])
    beside = np.where(same, mesh.across, np.arange(len(labels))[:, None])
    around = np.column_stack([np.arange(len(labels)), beside])
    entries = np.full(around.size, 0.25), around.ravel(), around.shape[1] * np.arange(len(labels) + 1)
    mean, smooth = sparse.csr_array(entries), values.reshape(len(values), -1)
    for _ in range(passes):
        smooth = mean @ smooth
    return smooth.reshape(values.shape)
