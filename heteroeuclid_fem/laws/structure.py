"""A specimen whose materials are known: what a forward solve starts from."""

from dataclasses import dataclass

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.laws.table import LawTable

LOCKING_RATIO = 20.0
"""The bulk modulus over the shear modulus at which locking adds about 1 % to the force of linear cells, in
every model that has a bulk modulus. `benchmarks/locking.py` measures it."""


@dataclass(frozen=True, eq=False)
class Structure:
    mesh: Mesh
    model: Model
    laws: LawTable
    """One for each cell."""
    thickness: float = 1.0
    quadrature: str = "c3d6"
    mixed: bool = False
    """The change of volume is a field of its own, so that nearly incompressible cells do not lock."""
