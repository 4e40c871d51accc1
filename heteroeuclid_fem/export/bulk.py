"""Whether a result's laws resist a change of volume, as every solver needs."""

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.laws.structure import LOCKING_RATIO
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.errors import InputError

_NOTABLE_SHARE = 0.05


def would_lock(result: Record) -> bool:
    """Whether a material's law is so nearly incompressible that linear cells would be too stiff."""
    unit_moduli = np.array([(feature.shear, feature.bulk) for feature in result.features])
    shear, bulk = (result.evidence.typical_coefficients @ unit_moduli).T
    return bool((bulk > LOCKING_RATIO * shear).any())


def check_bulk(result: Record) -> list[str]:
    """Refuse a law that would collapse, and give a note for each whose volumetric term is a guess."""
    if result.experiment.model is Model.PLANE_STRESS:
        return []
    resists = result.evidence.typical_coefficients[:, _volumetric(result)].any(axis=1)
    if not resists.all():
        raise InputError(
            f"material {resists.argmin()} has no volumetric term, so a model of it would collapse; "
            "identify again with V2 among the features, or from 2D DIC as incompressible"
        )
    return [note for material in range(len(resists)) for note in guessed_bulk(result, material)]


def guessed_bulk(result: Record, material: int) -> list[str]:
    """A note, if much of this material's posterior has no volumetric term."""
    share = 1 - result.draws[:, material, _volumetric(result)].any(axis=1).mean()
    if result.experiment.model is Model.PLANE_STRESS or share <= _NOTABLE_SHARE:
        return []
    return [
        f"Material {material} has no volumetric term in {share:.0%} of its posterior, so its bulk modulus "
        "is a guess. A rubber's is 100 times its shear modulus or more."
    ]


def _volumetric(result: Record) -> list[bool]:
    return [feature.kind == "volumetric" or feature.bulk > 0 for feature in result.features]
