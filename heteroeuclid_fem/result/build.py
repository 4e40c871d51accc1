"""Turn what a method estimated into a result that stands alone."""

import math
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from heteroeuclid_fem import __version__
from heteroeuclid_fem.estimator.estimate import Estimate, largest_first
from heteroeuclid_fem.estimator.posterior.at_rest import with_other_shapes, with_slower_branches
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.responses import energies, moduli, solid_grad_u
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.stability import stability_limits
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.advice import DRAWS, Spread, advice
from heteroeuclid_fem.result.materials import Feature, Material, NextTest
from heteroeuclid_fem.result.one_law import one_law
from heteroeuclid_fem.result.portable import portable
from heteroeuclid_fem.result.record import Evidence, Record, branch_moduli, seen_gradients
from heteroeuclid_fem.result.rig_errors import rig_factors, rig_findings
from heteroeuclid_fem.result.standard_tests import standard_tests
from heteroeuclid_fem.sampling.diagnostics import Mixing, mixing
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_R_HAT_LIMIT = 1.1
_NEAR = 2.0
"""The stretch within which a loss of stability is worth a finding."""
_PACKAGES = ("fenics-dolfinx", "dolfinx-solver-real", "fenics-ufl", "numpy", "scipy")


def build_record(estimate: Estimate, options: Mapping[str, Any] | None = None) -> Record:
    """`options` are the arguments of `identify` that gave the estimate."""
    options = {"quadrature": "c3d6", "seed": 0, "load_cell_accuracy": None, **(options or {})}
    if not np.isfinite(estimate.samples).all():
        raise ComputationError("the fit gave coefficients that are not finite")
    experiment, library = estimate.experiment, estimate.library
    if (load_cell := options["load_cell_accuracy"]) is not None:
        experiment = replace(experiment, accuracy=replace(experiment.accuracy, force=load_cell))
    incompressible = experiment.model is Model.PLANE_STRESS
    order = largest_first(estimate.labels, experiment.volumes)
    new_label = np.zeros(estimate.samples.shape[2], dtype=int)
    new_label[order] = np.arange(len(order))
    shown, ensemble = estimate.laws[:, :, order], (estimate.ensemble or estimate.laws)[:, :, order]
    # Before the rig's errors, whose independent draws would hide chains that disagree.
    chains = mixing(shown.coefficients)
    ends = [history.moments[-1] for history in experiment.histories]
    duration = max(*ends, *(frame.time or 0.0 for frame in experiment.frames), 0.0)
    shown, ensemble = (with_slower_branches(laws, duration, options["seed"]) for laws in (shown, ensemble))
    seen = [seen_gradients(estimate.gradients, estimate.labels == label) for label in order]
    ensemble = with_other_shapes(ensemble, seen, experiment.imaged, options["seed"])
    fitted_moduli = moduli(ensemble, incompressible).reshape(-1, len(order), 2)
    branches = branch_moduli(tuple(library.defaults), ensemble.parameters, fitted_moduli)
    rise_time = experiment.frames[experiment.peak].time or np.inf
    typical, energy_shares = zip(
        *(one_law(shown[:, :, k], seen[k], branches[:, k], rise_time) for k in range(len(order))), strict=True
    )
    rig = rig_factors(experiment, estimate.noise.window, len(fitted_moduli), options["seed"])
    common = math.prod(rig.values(), start=np.ones(len(fitted_moduli)))
    shown, ensemble = (laws.times(common.reshape(len(estimate.samples), -1, 1)) for laws in (shown, ensemble))
    unstable_at = np.array([stability_of(typical[k]) for k in range(len(order))])
    record = Record(
        experiment=experiment,
        features=features_of(library, incompressible),
        fibre_angles=library.fibre_angles,
        labels=new_label[estimate.labels],
        samples=shown.coefficients,
        parameter_names=tuple(library.defaults),
        parameters=shown.parameters,
        other_forms=(ensemble.coefficients, ensemble.parameters)
        if (ensemble.coefficients != shown.coefficients).any()
        else None,
        mixing=chains,
        noise=estimate.noise,
        grading=estimate.grading,
        findings=(
            *_findings(estimate, chains),
            *rig_findings(experiment, rig),
        ),
        resolution=estimate.resolution,
        history=estimate.history,
        options=options,
        versions=versions(),
        evidence=Evidence(
            gradients=estimate.gradients.astype(np.float32),
            predicted_forces=estimate.predicted_forces,
            predicted_histories=estimate.predicted_histories,
            residual_before=estimate.residual_before,
            residual_after=estimate.residual_after,
            moduli=fitted_moduli * common[:, None, None],
            rig_factors=rig,
            typical_coefficients=common.mean() * np.array([law.coefficients for law in typical]),
            typical_parameters=np.array([law.parameters for law in typical]),
            unstable_at=unstable_at,
            energy_shares=np.array(energy_shares),
            whitened_residual=estimate.whitened_residual,
            relative_stiffness=estimate.relative_stiffness,
            camera=estimate.camera,
            solved=estimate.solved,
            likelihoods=tuple(estimate.likelihoods[k] for k in order) if estimate.likelihoods else (),
        ),
    )
    evidence = replace(record.evidence, standard_tests=standard_tests(record), next_tests=_next_tests(record))
    record = replace(record, evidence=evidence)
    # Where no law fits, the bands do not hold, and a further test would not narrow them as foreseen.
    has_law = all(finding.code != "no-law" for finding in record.findings)
    further = *instabilities(record.materials), *(advice(record.materials) if has_law else ())
    return portable(replace(record, findings=(*record.findings, *further)))


def _next_tests(record: Record) -> tuple[tuple[NextTest, ...], ...]:
    draws = record.in_input_axes(record.ensemble[:: max(len(record.draws) // DRAWS, 1)])
    return tuple(
        Spread.of(
            draws[:, material.id],
            record.seen_by(material.id),
            [angle.mean for angle in material.fibre_angles],
            record.incompressible,
        ).next_tests()
        for material in record.materials
    )


def features_of(library: Library, incompressible: bool) -> tuple[Feature, ...]:
    unit = moduli(LawTable.of(library, np.eye(len(library.names))), incompressible).round(6) + 0.0
    return tuple(
        Feature(
            term.name,
            term.formula,
            term.kind,
            shear,
            bulk,
            tuple(own.name for own in term.parameters),
            term.fibre,
        )
        for term, (shear, bulk) in zip(library.terms, unit.tolist(), strict=True)
    )


def stability_of(law: LawTable) -> Floats:
    law = law.isochoric()

    def energy(F: Floats) -> Floats:
        shares = Constitutive(law.library, Model.SOLID).limits(solid_grad_u(F), law.parameters)
        return np.where((shares[:, law.coefficients != 0] < 0.95).all(axis=1), energies(law, F), np.nan)

    return stability_limits(energy)


def instabilities(materials: Sequence[Material]) -> Iterator[Finding]:
    for material in materials:
        pairs = material.unstable_at.items()
        if lost := [f"{test} at {at:.2f}" for test, at in pairs if at and 1 / _NEAR < at < _NEAR]:
            yield limit(
                "unstable",
                f"Material {material.label}'s law loses Drucker's stability at these stretches: "
                f"{', '.join(lost)}. A solver may fail, or find another solution, beyond them.",
            )


def _findings(estimate: Estimate, chains: Mixing) -> Iterator[Finding]:
    yield from (finding for finding in estimate.experiment.findings if finding.severity != "note")
    yield from estimate.findings
    if chains.r_hat > _R_HAT_LIMIT:
        yield doubt(
            "chains",
            "Several laws fit about equally well, and independent draws from them disagree (R-hat "
            f"{chains.r_hat:.3g}, above {_R_HAT_LIMIT}). So the terms and their intervals are uncertain. "
            "More load steps, or fewer terms with --features, would help.",
        )
    if estimate.experiment.model is Model.PLANE_STRESS:
        yield limit(
            "incompressible",
            "The change of thickness was not measured, so the materials are taken as incompressible: "
            "the bulk modulus is not identified, and E rests on an assumed ν of 0.5.",
        )


def versions() -> dict[str, str]:
    found = {"heteroeuclid-fem": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
