"""A specimen whose materials are known: what a forward solve starts from."""

from dataclasses import dataclass

from heteroeuclid_fem.experiment.experiment import Model, Quadrature
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.laws.table import LawTable

LOCKING_RATIO = 50.0
"""The bulk modulus over the shear modulus from which linear cells count as locked. Up to it, they add about
2 % to the force of a clamped sheet, and share their equations with a fit. See `benchmarks/locking.py`."""


@dataclass(frozen=True, eq=False)
class Structure:
    mesh: Mesh
    model: Model
    laws: LawTable
    """One for each cell."""
    thickness: float = 1.0
    quadrature: Quadrature = "c3d6"
    mixed: bool = False
    """The change of volume is a field of its own, so that nearly incompressible cells do not lock."""
