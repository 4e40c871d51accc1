"""The borders between materials as smooth lines, without the steps of the mesh."""

from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.curves import interface_chains, smoothed_line
from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.support.arrays import Floats, Ints

_PASSES = 8
_JAGGED = np.radians(25)


@dataclass(frozen=True, eq=False)
class Interface:
    materials: tuple[int, int]
    points: Floats
    """Along the line, in the input's axes. A closed line repeats its first point."""


def trace_interfaces(experiment: Experiment, labels: Ints) -> tuple[Interface, ...]:
    """Empty for a mesh of solid cells, whose interfaces are surfaces."""
    mesh = experiment.mesh
    if not mesh.is_flat or not labels.any():
        return ()
    interfaces = []
    for materials, nodes in interface_chains(mesh, labels):
        points = mesh.points[nodes]
        points = smoothed_line(points, _PASSES) if _is_jagged(points) else points
        interfaces.append(Interface(materials, experiment.placement.apply(points)))
    return tuple(interfaces)


def _is_jagged(points: Floats) -> bool:
    """A mesh that follows the interface draws it exactly, and its corners are real."""
    steps = np.diff(points, axis=0) @ [1, 1j]
    return len(steps) > 3 and bool(np.abs(np.angle(steps[1:] / steps[:-1])).mean() > _JAGGED)
