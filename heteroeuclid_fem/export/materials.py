"""From a posterior to the laws that a solver is given."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.export.model import ExportedLaw, SolverPart, Target
from heteroeuclid_fem.export.relaxation import at_test_rate, branches_of
from heteroeuclid_fem.result.curves import seen_gradients
from heteroeuclid_fem.result.materials import Material
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_FEWEST_DRAWS = 20
_STAND_IN_BULK = 300
"""Over the shear modulus with any fibres, for an incompressible law in a solver that needs a finite one."""
_LARGEST_ERROR = 0.15
"""Of the stress of a law that stands in for another."""
_BAND = 0.01
"""The width of a band of a graded material, as a share of its stiffness."""
_MOST_BANDS = 200


def exported_laws(result: Record, target: Target) -> tuple[list[ExportedLaw], list[str]]:
    """Each material's law as the result gives it, and notes on where it is anything else."""
    laws = []
    notes: list[str] = []
    incompressible = result.experiment.model is Model.PLANE_STRESS
    for material in result.materials:
        law = replace(
            _expressible(result, material, target, notes), branches=branches_of(result, material, target)
        )
        if law.branches and not target.most_branches:
            law = at_test_rate(result, material, law, target, notes)
        # A law of higher terms alone has no stiffness at rest.
        shear = material.shear_modulus.mean or max(law.coefficients.values())
        bulk = material.bulk_modulus.mean if material.bulk_modulus else 0.0
        if incompressible and not target.flat_elements:
            fibres = sum(sum(law.of_family(first).values()) for first in ("A2", "HGO"))
            bulk = _STAND_IN_BULK * (shear + 2 * fibres)
            both = [
                replace(law, coefficients={**law.coefficients, name: bulk / 2}) for name in ("V2", "Vlog")
            ]
            law = next(filter(target.expresses, both))
        laws.append(replace(law, bulk_over_shear=bulk / shear))
    if incompressible and not target.flat_elements:
        notes.append(
            f"The materials were taken as incompressible. {target.name} needs a bulk modulus, so each has "
            f"{_STAND_IN_BULK} times its shear modulus, fibres included. That was not measured."
        )
    return laws, notes


def _expressible(result: Record, material: Material, target: Target, notes: list[str]) -> ExportedLaw:
    """The material's law, or else the nearest that the target has.

    A sampler tries every term now and then. One that the law probably lacks is not cut out of the mean:
    the draws without it are used, in which the other terms have made up for it.
    """
    draws, terms, evidence = result.draws[:, material.id], material.coefficients, result.evidence
    parameters = dict(
        zip(result.parameter_names, evidence.typical_parameters[material.id].tolist(), strict=True)
    )

    def law_of(coefficients: Floats) -> ExportedLaw:
        return ExportedLaw(
            {name: own for name, own in zip(terms, coefficients.tolist(), strict=True) if own},
            0.0,
            parameters,
            branches_of(result, material, target),
        )

    law = law_of(evidence.typical_coefficients[material.id])
    unlikely = [name for name in law.coefficients if not terms[name].matters]
    unwelcome = [name for name in unlikely if not target.prefers(name)]
    if not unwelcome and target.expresses(law):
        return law
    for absent in (unwelcome, unlikely):
        kept = ~draws[:, np.isin(list(terms), absent)].any(axis=1)
        # The mean of a part of a curved posterior may lie off it.
        safe = kept.sum() >= _FEWEST_DRAWS and (not material.parameters or kept.mean() > 0.9)
        if absent and safe and target.expresses(without := law_of(draws[kept].mean(axis=0))):
            notes.append(
                f"Material {material.id} is the mean of the {kept.mean():.0%} of its posterior that has no "
                f"{', '.join(absent)} (probability at most "
                f"{max(terms[name].inclusion for name in absent):.2g} each)."
            )
            return without
    return law if target.expresses(law) else _stand_in(result, material, law, target, notes)


def _stand_in(
    result: Record, material: Material, law: ExportedLaw, target: Target, notes: list[str]
) -> ExportedLaw:
    from heteroeuclid_fem.export.nearest import nearest_law  # other exports need no DOLFINx

    seen = seen_gradients(result.evidence.gradients, result.labels == material.id)
    nearest, error = nearest_law(law, target, seen, result.experiment.model is Model.PLANE_STRESS)
    terms = ", ".join(material.likely_terms)
    if material.fibres_carry_compression:
        terms += ", with fibres that carry compression"
    if error > _LARGEST_ERROR:
        raise InputError(
            f"{target.name} cannot express material {material.id} ({terms}), and nothing that it has comes "
            f"within {_LARGEST_ERROR:.0%} of its stress. It takes {target.vocabulary}. Choose another target"
        )
    notes.append(
        f"{target.name} has no card for material {material.id} ({terms}). The nearest that it has is written "
        f"({', '.join(nearest.coefficients)}), whose stress has an error of {error:.2%} (rms) at the "
        "strains seen, and may have more beyond them."
    )
    return nearest


def parts_of(labels: Ints, laws: list[ExportedLaw], grading: Floats | None) -> list[SolverPart]:
    """One part for each material, or for each narrow band of stiffness in a graded one."""
    parts = []
    for number, law in enumerate(laws):
        cells = np.flatnonzero(labels == number)
        if grading is None:
            parts.append(SolverPart(f"MATERIAL{number}", law, cells))
            continue
        levels = np.log(grading[cells] / grading[cells].min())
        bands = np.unique(levels // max(_BAND, levels.max() / _MOST_BANDS), return_inverse=True)[1]
        for band in range(bands.max() + 1):
            factor = float(grading[cells[bands == band]].mean())
            scaled = replace(law, coefficients={n: factor * value for n, value in law.coefficients.items()})
            parts.append(SolverPart(f"MATERIAL{number}_{band + 1}", scaled, cells[bands == band]))
    return parts
