"""A result is passed on, so it must not tell where its user keeps files."""

from dataclasses import replace
from pathlib import Path

from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.support.file_names import legible, without_folders


def portable(result: Record) -> Record:
    """With no absolute path, and only the names of its input files."""
    experiment, options = result.experiment, dict(result.options)
    given = [*options.get("source", ()), *filter(None, [options.get("regions")])]
    paths = {*experiment.inputs, *map(Path, [*given, *experiment.source.split(" + ")])}

    def told(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        return tuple(replace(finding, text=without_folders(finding.text, paths)) for finding in findings)

    if "source" in options:
        options["source"] = [without_folders(source, paths) for source in options["source"]]
    if options.get("regions"):
        options["regions"] = without_folders(options["regions"], paths)
    experiment = replace(
        experiment,
        source=without_folders(experiment.source, paths),
        findings=told(experiment.findings),
        inputs=tuple(Path(name) for name in sorted({legible(path.name) for path in paths} - {""})),
    )
    return replace(result, experiment=experiment, findings=told(result.findings), options=options)
