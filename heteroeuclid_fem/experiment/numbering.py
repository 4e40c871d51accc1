"""Number a mesh's nodes and cells by their places, so that the order of a file's rows changes no result."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Ints

_ALIKE = 1e-3 / np.pi
"""Coordinates are rounded to this share of the spacing. No grid falls on the borders of an irrational one."""


@dataclass(frozen=True, eq=False)
class Numbering:
    nodes: Ints
    cells: Ints
    """The old number of each new one."""

    @staticmethod
    def by_place(mesh: Mesh) -> "Numbering":
        nodes = np.lexsort(np.round((mesh.points - mesh.points.min(axis=0)) / (_ALIKE * mesh.spacing)).T)
        return Numbering(nodes, np.lexsort(np.sort(np.argsort(nodes)[mesh.cells], axis=1).T))

    @property
    def back(self) -> "Numbering":
        return Numbering(np.argsort(self.nodes), np.argsort(self.cells))

    def applied(self, experiment: Experiment) -> Experiment:
        mesh, nodes = experiment.mesh, self.nodes
        frames = (
            replace(f, displacement=f.displacement[nodes], codes=f.codes[nodes]) for f in experiment.frames
        )
        return replace(
            experiment,
            mesh=Mesh(mesh.points[nodes], np.argsort(nodes)[mesh.cells[self.cells]]),
            frames=tuple(frames),
        )
