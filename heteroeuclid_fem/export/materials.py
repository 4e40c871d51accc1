"""From a result's laws to those that a solver is given."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.export import description
from heteroeuclid_fem.export.bulk import guessed_bulk
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.export.model import SolverPart, Target
from heteroeuclid_fem.laws.relaxation import step_factors
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.materials import Material
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_STAND_IN_BULK = 300
"""Over the shear modulus with any fibres, for an incompressible law in a solver that needs a finite one."""
_STIFFENED_BULK = 200
"""The least that it is over the tangent modulus at the strains seen, which may be far above that at rest."""
_STATES, _STIFFEST = 200, 0.95
"""How many of those strains are tried, and the quantile of their moduli that counts."""
_LARGEST_ERROR = 0.04
"""Of the stress of a law that stands in for another. A rig's usual errors give an interval as wide."""
_BAND = 0.01
"""The width of a band of a graded material, as a share of its stiffness."""
_MOST_BANDS = 200


def exported_law(result: Identified, material: Material, target: Target) -> tuple[ExportedLaw, list[str]]:
    """The law of the material's formula, with its card's comments; and notes on any departure from it.

    Raises `InputError` if the target has nothing that comes near to the law.
    """
    printed = _printed_law(result, material)
    seen = result.seen_by(material.id)
    law, notes = printed if target.relaxes else replace(printed, branches={}), []
    if not target.expresses(law):
        law, note = _stand_in(result, material, law, target, seen)
        notes.append(note)
    if printed.branches and not target.relaxes:
        notes.append(_at_rest_only(result, material, target))
    if result.is_incompressible(material.id) and not target.flat_elements:
        law = _with_stand_in_bulk(law, target, seen)
        notes.append(
            f"Material {material.label} was taken as incompressible. {target.name} needs a bulk modulus, so "
            f"it has {law.bulk_modulus:.4g} MPa, far above its stiffness in shear at the strains seen. "
            "That was not measured."
        )
    if caveat := target.caveat(law):
        notes.append(f"Material {material.label}: {caveat}")
    remarks = (
        *description.identified_law(material),
        *notes,
        *guessed_bulk(result, material),
        *description.known_strains(result, material, printed, seen),
        *description.doubts(result),
        *description.limits(result),
        *description.axes(result, material, law),
    )
    return replace(law, remarks=remarks), notes


def _printed_law(result: Identified, material: Material) -> ExportedLaw:
    """With its fibres in the mesh's axes."""
    law = result.laws[material.id]
    return ExportedLaw(
        material.law.coefficients,
        parameters=dict(zip(law.library.defaults, law.parameters.tolist(), strict=True)),
        branches={branch.time: branch.share for branch in material.relaxation},
    )


def _stand_in(
    result: Identified, material: Material, law: ExportedLaw, target: Target, seen: Floats
) -> tuple[ExportedLaw, str]:
    from heteroeuclid_fem.export.nearest import nearest_law  # other exports need no DOLFINx

    nearest = nearest_law(law, target, seen, result.is_incompressible(material.id))
    terms = ", ".join(law.coefficients)
    if material.fibres_carry_compression:
        terms += ", with fibres that carry compression"
    if nearest is None or nearest.worst_error > _LARGEST_ERROR:
        best = f"; the nearest is {nearest.worst_error:.1%} off" if nearest else ""
        raise InputError(
            f"{target.name} cannot express material {material.label} ({terms}), and nothing that it has "
            f"comes within {_LARGEST_ERROR:.0%} of its stress{best}. It takes {target.vocabulary}. Choose "
            "another target, or identify again with only such terms (--features)"
        )
    return nearest.law, (
        f"APPROXIMATION: {target.name} has no card for material {material.label} ({terms}). It takes "
        f"{target.vocabulary}. "
        f"The nearest is written ({', '.join(nearest.law.coefficients)}), whose stress has an error of "
        f"{nearest.law.error:.2%} (rms) at the strains seen. In uniaxial, planar and equibiaxial tension at "
        f"like strains it is up to {nearest.test_error:.1%} off, and beyond them it may be more."
    )


def _at_rest_only(result: Identified, material: Material, target: Target) -> str:
    duration = result.rise_time(material.id)
    times, shares = np.transpose([(branch.time, branch.share) for branch in material.relaxation])
    factor = 1 + step_factors(duration, times.tolist())[1] @ shares
    return (
        f"{target.name} has no relaxation, so material {material.label} is written at rest; at the rate of "
        f"the test, a steady loading in {duration:.3g} s, it is {factor:.3g} times as stiff: for that rate, "
        "multiply each modulus but the bulk's by this factor. A deck has the first loading only, and its "
        "forces are those at rest, below the measured ones."
    )


def _with_stand_in_bulk(law: ExportedLaw, target: Target, seen: Floats) -> ExportedLaw:
    strained = seen[np.ptp(np.linalg.svd(seen, compute_uv=False), axis=1) > 1e-3][:_STATES]
    stiffened = np.quantile([law.tangent_modulus(F) for F in strained] or [0.0], _STIFFEST)
    bulk = max(_STAND_IN_BULK * law.shear_with_fibres, _STIFFENED_BULK * float(stiffened))
    bulk *= 1 + sum(law.branches.values())
    both = (replace(law, coefficients={**law.coefficients, name: bulk / 2}) for name in ("V2", "Vlog"))
    return next(filter(target.expresses, both))


def parts_of(labels: Ints, laws: list[ExportedLaw], grading: Floats | None) -> list[SolverPart]:
    """One part for each material, or for each narrow band of stiffness in a graded one."""
    parts = []
    for number, law in enumerate(laws):
        name, cells = f"MATERIAL{number}", np.flatnonzero(labels == number)
        if grading is None:
            parts.append(SolverPart(name, law, cells))
            continue
        levels = np.log(grading[cells] / grading[cells].min())
        bands = np.unique(levels // max(_BAND, levels.max() / _MOST_BANDS), return_inverse=True)[1]
        for band in range(bands.max() + 1):
            factor = float(grading[cells[bands == band]].mean())
            remarks = (f"The comments on {name}_1 hold here too.",) if band else law.remarks
            scaled = replace(
                law,
                coefficients={term: factor * value for term, value in law.coefficients.items()},
                remarks=(f"This band has {factor:.5g} times the law of material {number}.", *remarks),
            )
            parts.append(SolverPart(f"{name}_{band + 1}", scaled, cells[bands == band]))
    return parts
