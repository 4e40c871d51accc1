"""The layer at an interface in a sheet, where plane stress fails, as a jump of the displacement.

Plane stress lets each material thin as it likes, but at an interface both have one thickness. The difference
dies away over a length ℓ, and in that layer the softer side stretches less across the interface than its law
says. Continued up to the interface, side s is then ahead of the displacement there by

    j_s = −ℓ μ_o / (μ_s + μ_o) n (n · (F_s − F_o) N)

where o is the other side, N the normal into s, and n that normal when deformed. For a neo-Hookean sheet of
thickness t whose sections stay plane, ℓ = t / √(12 (3 + λₙ² / λ₃²)). The jumps enter the cells' gradients as
those of split nodes do.
"""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats, Ints

_PASSES = 6
_THICKNESS_SD = 0.3
"""Of the t that the jumps have, as a share of the sheet's."""
_KINK_SHIFT = 0.05
"""How far a subset that spans an interface may misplace its kink, in sds of the window."""


class Layer(Block):
    """The error of t, and for each pair of materials that touch a shift of the kink."""

    name, is_linear = "layer", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        pairs = len(_interface_pairs(self.state.body.mesh, self.state.materials.labels))
        self.sd = np.append(
            _THICKNESS_SD * self.problem.experiment.thickness,
            np.full(pairs, _KINK_SHIFT * self.state.view.sd),
        )
        self._last: tuple[FrameContext, Floats] | None = None

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if context.problem.is_morphed and context.state.materials.count > 1 else []

    def present(self, frame: FrameContext) -> Effect | None:
        """A plate has the layer itself."""
        experiment = self.problem.experiment
        flat = experiment.model is Model.PLANE_STRESS
        return Effect(gradient=experiment.thickness * self._modes(frame)[:, :, :1]) if flat else None

    def effect(self, frame: FrameContext) -> Effect:
        return Effect(gradient=self._modes(frame))

    def _modes(self, frame: FrameContext) -> Floats:
        if self._last is None or self._last[0] is not frame:
            body, labels, moduli = self.state.body, self.state.materials.labels, self.context.response.moduli
            by_thickness, by_shift = _layer_gradients(body, labels, frame.state.grad_u, moduli)
            self._last = frame, np.concatenate([by_thickness.sum(axis=2, keepdims=True), by_shift], axis=2)
        return self._last[1]


def _interface_pairs(mesh: Mesh, labels: Ints) -> Ints:
    sides = labels[mesh.neighbours]
    return np.unique(np.sort(sides[sides[:, 0] != sides[:, 1]], axis=1), axis=0)


def _layer_gradients(body: Body, labels: Ints, grad_u: Floats, moduli: Floats) -> tuple[Floats, Floats]:
    """What the jumps add to the gradient, as points × components × the pairs of materials that touch.

    The first is for each mm of thickness. The second is for a kink that lies 1 mm into the softer side.
    """
    mesh, pairs = body.mesh, _interface_pairs(body.mesh, labels)
    changes = np.zeros((2, len(labels), body.width, len(pairs)))
    if not len(pairs):
        return changes[0, body.point_cells], changes[1, body.point_cells]
    F = np.eye(2) + mesh.smoothed_within(labels, body.cell_means(grad_u)[:, :4].reshape(-1, 2, 2), _PASSES)
    borders, sides = np.nonzero((mesh.across >= 0) & (labels[mesh.across] != labels[:, None]))
    for column, pair in enumerate(pairs):
        for side, other in (pair, pair[::-1]):
            chosen = (labels[borders] == side) & (labels[mesh.across[borders, sides]] == other)
            cells, corners = borders[chosen], sides[chosen]
            inside, beyond = F[cells], F[mesh.across[cells, corners]]
            N = mesh.slopes[cells, corners] / np.linalg.norm(mesh.slopes[cells, corners], axis=1)[:, None]
            n = np.linalg.solve((inside + beyond).mT, N[:, :, None])[:, :, 0]
            n /= np.linalg.norm(n, axis=1)[:, None]
            stretches = [np.einsum("fi,fij,fj->f", n, gradient, N) for gradient in (inside, beyond)]
            squared_ratio = np.abs(stretches[0] * stretches[1] * np.linalg.det(inside @ beyond))
            share = moduli[other] / (moduli[side] + moduli[other])
            jumps = -share * (stretches[0] - stretches[1])[:, None] * n
            nodes = mesh.cells[cells[:, None], (corners[:, None] + [1, 2]) % 3]
            facets = np.bincount(nodes.ravel(), minlength=len(mesh.points))
            mine = np.flatnonzero((labels == side) & (mesh.incidence @ facets > 0))
            for change, length in zip(
                changes, ((12 * (3 + squared_ratio[:, None])) ** -0.5, 1.0), strict=True
            ):
                on_nodes = np.zeros((len(facets), 2))
                np.add.at(on_nodes, nodes, (length * jumps)[:, None] / facets[nodes, None])
                change[mine, :4, column] = (on_nodes[mesh.cells[mine]].mT @ mesh.slopes[mine]).reshape(-1, 4)
    return changes[0, body.point_cells], changes[1, body.point_cells]
