"""When linear cells need the mixed form."""

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.responses import moduli
from heteroeuclid_fem.laws.structure import LOCKING_RATIO
from heteroeuclid_fem.laws.table import LawTable


def is_mixed(formulation: str, model: Model, laws: LawTable) -> bool:
    """For "auto": whether any law is so nearly incompressible that the displacement form would lock."""
    if formulation != "auto" or model is Model.PLANE_STRESS:
        return formulation == "mixed"
    shear, bulk = moduli(laws, incompressible=False).T
    # A law right at the limit must not fall to one side or the other by round-off.
    return bool((bulk > 1.001 * LOCKING_RATIO * shear).any())
