"""The work of a study: fit or reuse each specimen, join each material's sources, and compare."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.findings import Finding, doubt, limit
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.advice import advice
from heteroeuclid_fem.result.build import features_of, instabilities, versions
from heteroeuclid_fem.result.study import CandidateTest, Draws, StudyRecord, Summary
from heteroeuclid_fem.studies import checks, loadings
from heteroeuclid_fem.studies.comparisons import compare_all
from heteroeuclid_fem.studies.curve import Curve
from heteroeuclid_fem.studies.joint_fit import fit_jointly
from heteroeuclid_fem.studies.material import MaterialPosterior
from heteroeuclid_fem.studies.naming import Groups, add_specimens
from heteroeuclid_fem.studies.plan import Plan
from heteroeuclid_fem.studies.sources import CurveSource, Source
from heteroeuclid_fem.studies.specimens import Specimen, fitted
from heteroeuclid_fem.studies.traces import traces_of
from heteroeuclid_fem.support.errors import ComputationError, InputError
from heteroeuclid_fem.support.file_names import legible, without_folders
from heteroeuclid_fem.support.progress import Progress


def join(plan: Plan, fits: Path | None, seed: int, progress: Progress) -> StudyRecord:
    findings = list(plan.findings)
    groups: Groups = {name: [] for name in plan.names}
    specimens = _specimens(plan, fits, seed, progress, findings)
    curves = {curve.label: _rows_to_fit(curve, findings) for curve in plan.curves}
    for keys, curve in zip(plan.keys.curve, curves.values(), strict=True):
        groups[keys.material].append(CurveSource.of(loadings.thinned(curve)))
    findings += add_specimens(groups, specimens)
    if not any(groups.values()):
        raise InputError(f"{plan.source}: no specimen could be used. {findings[0].text}")
    materials = []
    for name, sources in groups.items():
        progress(f"Joining the {len(sources)} test(s) of {name}")
        if sources:
            materials.append(_material(name, sources, curves, seed, findings))
        else:
            findings.append(
                doubt("no-data", f"No specimen of '{name}' could be used, so the table lacks it.")
            )
    progress("Comparing")
    study = _record(plan, materials, findings, seed)
    candidates = _candidates(plan, study, materials, progress, findings)
    findings += [
        *checks.unmeasured_scatter(materials),
        *instabilities(study.materials),
        *advice(study.materials),
    ]
    told = tuple(replace(finding, text=without_folders(finding.text, plan.paths)) for finding in findings)
    return StudyRecord(
        replace(study.summary, findings=told, candidates=candidates), study.draws, study.traces
    )


def _specimens(
    plan: Plan, fits: Path | None, seed: int, progress: Progress, findings: list[Finding]
) -> list[Specimen]:
    specimens = []
    for keys, label in zip(plan.keys.specimen, plan.specimen_labels, strict=True):
        try:
            specimen = fitted(keys, label, fits, seed, progress)
        except (InputError, ComputationError) as error:
            if len(plan.keys.specimen) + len(plan.curves) == 1:
                raise
            findings.append(doubt("specimen-failed", f"Specimen {label} is left out: {error}"))
            continue
        if warnings := specimen.result.warnings:
            findings.append(doubt("specimen", f"Specimen {label} is doubtful: {' '.join(warnings)}"))
        specimens.append(specimen)
    return specimens


def _rows_to_fit(whole: Curve, findings: list[Finding]) -> Curve:
    curve = loadings.until_rupture(whole)
    if curve is not whole:
        findings.append(checks.rupture(curve))
    curve = loadings.with_history(curve)
    if not loadings.shows_time(curve):
        findings += [checks.softening(curve.label)] * loadings.loops(curve)
        curve = loadings.first_loading(curve)
    return curve


def _material(
    name: str, sources: Sequence[Source], curves: Mapping[str, Curve], seed: int, findings: list[Finding]
) -> MaterialPosterior:
    fit, kept = fit_jointly(sources), list(sources)
    for number, source in enumerate(sources):
        if isinstance(source, CurveSource) and checks.softens(fit, number):
            findings.append(checks.softening(source.label))
            kept[number] = CurveSource.of(loadings.thinned(loadings.first_loading(curves[source.label])))
    if kept != list(sources):
        fit = fit_jointly(kept)
    while (stray := checks.stray(fit)) is not None:
        findings.append(checks.misnamed(name, fit, stray))
        del kept[stray]
        fit = fit_jointly(kept)
    material = MaterialPosterior.of(name, fit, seed)
    findings += checks.material_findings(material)
    return material


def _record(
    plan: Plan, materials: Sequence[MaterialPosterior], findings: Iterable[Finding], seed: int
) -> StudyRecord:
    libraries = [material.draws.library for material in materials]
    library = Library(
        tuple(dict.fromkeys(name for each in libraries for name in each.names)),
        (0.0,) * max(len(each.fibre_angles) for each in libraries),
        tuple(sorted({time for each in libraries for time in each.times})),
    )

    def stacked(tables: Iterable[LawTable]) -> list[np.ndarray]:
        alike = [table.in_library(library) for table in tables]
        return [
            np.stack(parts, axis=-2)
            for parts in zip(*((t.coefficients, t.parameters) for t in alike), strict=True)
        ]

    summary = Summary(
        source=without_folders(plan.source, plan.paths),
        findings=tuple(findings),
        materials=tuple(material.summary(number) for number, material in enumerate(materials)),
        comparisons=compare_all(materials),
        members=tuple(member for material in materials for member in material.members()),
        candidates=(),
        features=features_of(library, all(material.fit.is_incompressible for material in materials)),
        fibre_families=len(library.fibre_angles),
        relaxation_times=library.times,
        inputs=tuple(sorted({legible(path.name) for path in plan.files})),
        seed=seed,
        versions=versions(),
    )
    arrays = *stacked(m.draws for m in materials), *stacked(m.printed[0] for m in materials)
    draws = Draws(*arrays, np.array([material.seen for material in materials]))  # type: ignore[call-arg]
    return StudyRecord(
        summary, draws, tuple(trace for material in materials for trace in traces_of(material))
    )


def _candidates(
    plan: Plan,
    study: StudyRecord,
    materials: Sequence[MaterialPosterior],
    progress: Progress,
    findings: list[Finding],
) -> tuple[CandidateTest, ...]:
    found: list[CandidateTest] = []
    for keys, label in zip(plan.keys.candidate, plan.candidate_labels, strict=True):
        from heteroeuclid_fem.studies.candidates import tried

        try:
            found += tried(keys, label, study, materials, progress)
        except (InputError, ComputationError) as error:
            findings.append(limit("candidate-failed", f"Candidate {label} is not ranked: {error}"))
    names = [material.name for material in materials]
    return tuple(sorted(found, key=lambda test: (names.index(test.material), test.band)))
