"""Whether a result's laws resist a change of volume, as every solver needs."""

from itertools import compress

import numpy as np

from heteroeuclid_fem.laws.structure import LOCKING_RATIO
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.materials import Material
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.errors import InputError

_NOTABLE_SHARE = 0.05


def would_lock(result: Record) -> bool:
    """Whether a material's law is so nearly incompressible that linear cells would be too stiff."""
    unit_moduli = np.array([(feature.shear, feature.bulk) for feature in result.features])
    shear, bulk = (result.evidence.typical_coefficients @ unit_moduli).T
    return bool((bulk > LOCKING_RATIO * shear).any())


def check_bulk(result: Identified) -> list[str]:
    """Refuse a law that would collapse, and give a note for each whose volumetric term is a guess."""
    for material in result.materials:
        resists = any(
            f.name in material.law.coefficients for f in compress(result.features, _volumetric(result))
        )
        if not (resists or result.is_incompressible(material.id)):
            raise InputError(
                f"material {material.label} has no volumetric term, so a model of it would collapse; "
                "identify again with V2 among the features, or from 2D DIC as incompressible"
            )
    return [note for material in result.materials for note in guessed_bulk(result, material)]


def guessed_bulk(result: Identified, material: Material) -> list[str]:
    """A note, if much of this material's posterior has no volumetric term."""
    share = 1 - result.ensemble.coefficients[:, material.id, _volumetric(result)].any(axis=1).mean()
    if result.is_incompressible(material.id) or share <= _NOTABLE_SHARE:
        return []
    return [
        f"Material {material.label} has no volumetric term in {share:.0%} of its posterior, so its bulk "
        "modulus is a guess. A rubber's is 100 times its shear modulus or more."
    ]


def _volumetric(result: Identified) -> list[bool]:
    return [feature.kind == "volumetric" or feature.bulk > 0 for feature in result.features]
