"""What each command does. Each refuses what it can before it loads DOLFINx or computes."""

import tempfile
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from heteroeuclid_fem.cli.console import progress, say
from heteroeuclid_fem.experiment.findings import from_reading
from heteroeuclid_fem.fem.ranks import once
from heteroeuclid_fem.identification.publishing import RESULT_FILES, check_destination, publish
from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.io.storage import atomic_file, atomic_folder, check_folder
from heteroeuclid_fem.paper.settings import PaperSettings
from heteroeuclid_fem.support.errors import ComputationError, InputError
from heteroeuclid_fem.support.progress import Milestone

if TYPE_CHECKING:
    from heteroeuclid_fem.result.identified import Identified

_DEMO_NOISE = 0.005
_FAILURES_SHOWN = 5


def demo(out: Path, images: bool, force: bool) -> None:
    check_destination(out, Protection(force))
    if images:
        say("Filming a rubber strip with a hole and a stiff star, as it is stretched.")
    else:
        say(
            f"Simulating a soft plate with a stiff star, with noise of {_DEMO_NOISE} mm on its displacements."
        )
    with resources.as_file(resources.files("heteroeuclid_fem") / f"demo{'_images' * images}.toml") as case:
        forward(case, out / "data", force, 0, {}, noise=_DEMO_NOISE * (not images), images=images)
    say(f"Identifying its materials from the {'images' if images else 'displacements'} and the forces alone.")
    identify([out / "data"], out, force, truth_file=out / "data" / "truth.json")


def init(folder: Path, out: Path | None, force: bool) -> None:
    from heteroeuclid_fem.studies.draft import draft_folder

    with progress() as tell:
        lines = once(lambda: draft_folder(folder, out, force, tell))
    say(*lines)


def correlate(source: Path, out: Path, force: bool) -> None:
    from heteroeuclid_fem.preparation.filmed.tables import FILES, KIND, filmed_test, write_tables

    _refuse_input_folder(source, out)
    protection = Protection(force, _files_of([source]))
    once(lambda: check_folder(out, KIND, FILES, protection))

    def work() -> list[str]:
        with progress() as tell:
            series = filmed_test(source, tell)
        with atomic_folder(out, KIND, protection) as folder:
            write_tables(series, folder, out)
        return [finding.text for finding in from_reading(series.notes)]

    say(*once(work), f"Written: {out / FILES[0]}")


def identify(
    inputs: Sequence[Path],
    out: Path,
    force: bool,
    truth_file: Path | None = None,
    figure_format: str = "svg",
    **options: Any,
) -> None:
    for path in inputs:
        _refuse_input_folder(path, out)
    protection = Protection(force, _files_of(inputs, truth_file, options.get("regions")))
    check_destination(out, protection, figure_format)
    from heteroeuclid_fem.identification import identify as identification
    from heteroeuclid_fem.preparation.describe import describe

    truth = comparison = None
    if truth_file is not None:
        from heteroeuclid_fem.simulation.truth import read_truth

        truth = read_truth(truth_file)
    with progress() as tell:
        result = identification.identify(
            inputs, progress=tell, before_fit=lambda experiment: say(*describe(experiment)), **options
        )
        tell(Milestone("Writing the report", 0.92))
        if truth is not None:
            from heteroeuclid_fem.result.comparison import compare

            try:
                comparison = compare(result, truth)
            except InputError as error:
                # The fit is done, and is worth keeping.
                say(f"{truth_file} is left out: {error}")
        publish(result, out, comparison, figure_format, protection, may_fork=True)
    from heteroeuclid_fem.cli.tables import print_result

    print_result(result, comparison)
    say(f"Report: {out / 'report.html'}")


def study(file: Path, out: Path, seed: int, figure_format: Literal["svg", "pdf", "png"], force: bool) -> None:
    from heteroeuclid_fem.cli.tables import print_study
    from heteroeuclid_fem.studies import study as studies
    from heteroeuclid_fem.studies.plan import read_plan

    plan = read_plan(file)
    studies.check_destination(out, Protection(force, plan.files))
    say(*(finding.text for finding in plan.findings))
    with progress() as tell:
        found = studies.carry_out(plan, out / "fits", seed, tell)
        tell("Writing the report")
        found.save(out, figure_format=figure_format, force=force)
    print_study(found)
    say(f"Report: {out / 'report.html'}")


def paper_settings(pairs: Sequence[str]) -> PaperSettings:
    from pydantic import TypeAdapter, ValidationError

    given = {
        key.strip().replace("-", "_"): value.strip()
        for key, _, value in (pair.partition("=") for pair in pairs)
    }
    known = list(PaperSettings.__dataclass_fields__)
    for key in given.keys() - known:
        raise InputError(f"--paper-setting: unknown key {key!r}; choose from {', '.join(known)}")
    try:
        return TypeAdapter(PaperSettings).validate_python(given)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(": ".join(["--paper-setting", *map(str, first["loc"]), cause])) from None


def check(inputs: Sequence[Path], steps: str | None, out: Path | None, force: bool) -> None:
    from heteroeuclid_fem.preparation.reading import read_tests

    if out is not None and out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: the picture's name must end in .png, .pdf or .svg")
    with progress() as tell:
        experiment = read_tests(inputs, steps, tell)
    from heteroeuclid_fem.preparation.describe import describe
    from heteroeuclid_fem.preparation.preview import draw_preview

    def draw() -> Path:
        picture = out or Path(tempfile.mkdtemp(prefix="heteroeuclid-")) / "check.png"
        with atomic_file(picture, "picture", Protection(force, experiment.inputs)) as path:
            draw_preview(experiment, path)
        return picture

    say(*describe(experiment))
    say(f"Picture: {once(draw)}")


def forward(
    case_file: Path, out: Path, force: bool, seed: int, changes: Mapping[str, Any], **options: Any
) -> None:
    """`changes` replace keys of the case, and `options` are those of an `Output`."""
    from heteroeuclid_fem.simulation.case import read_case
    from heteroeuclid_fem.simulation.writing import Output

    case, output, protection = (
        read_case(case_file, **changes),
        Output(**options),
        Protection(force, [case_file]),
    )
    output.check(case)
    output.check_folder(out, protection)
    from heteroeuclid_fem.simulation.solve import simulate

    with progress() as tell:
        simulation = simulate(case, tell)
        tell("Writing")
        output.write(case, simulation, out, protection, seed, {})
    experiment = simulation.experiment
    forces = ", ".join(f"{value:z.6g}" for value in experiment.frames[-1].forces)
    say(f"Solved {len(experiment.frames)} steps on {len(experiment.mesh.cells)} cells.")
    say(f"Forces in the last step: {forces} N")
    say(f"Data: {out if output.is_data_set else out / 'experiment.toml'}")
    say(*[f"For ParaView: {out / 'solution.xdmf'}"] * output.xdmf)


def forward_samples(
    count: int, case_file: Path, out: Path, force: bool, seed: int, changes: Mapping[str, Any], **options: Any
) -> None:
    from heteroeuclid_fem.simulation.samples import INDEX, Samples
    from heteroeuclid_fem.simulation.writing import Output

    samples = Samples(case_file, changes, seed, Output(**options), out, Protection(force, [case_file]))
    with progress() as tell:
        failed = [entry for entry in samples.write(count, tell) if entry["status"] == "failed"]
    if len(failed) == count:
        raise ComputationError(f"{case_file}: no sample could be solved. In the first, {failed[0]['cause']}")
    say(f"Solved {count - len(failed)} of {count} samples.")
    say(*(f"{entry['name']} failed: {entry['cause']}" for entry in failed[:_FAILURES_SHOWN]))
    say(f"Index: {out / INDEX}")


def export(
    folder: Path, target: str, out: Path, cards_only: bool, materials: Sequence[str], force: bool
) -> None:
    from heteroeuclid_fem.export import export_model
    from heteroeuclid_fem.result.study_folder import STUDY_FILES

    result = _loaded(folder)
    if out.resolve() in [(folder / name).resolve() for name in (*RESULT_FILES, *STUDY_FILES)]:
        raise InputError(f"{out}: is part of the result; choose another name")
    notes = export_model(result, target, out, cards_only=cards_only, materials=materials, force=force)
    say(*(f"Note: {note}" for note in notes), f"Written: {out}")


def predict(
    folder: Path, test: Path | None, steps: str | None, load: Path | None, out: Path | None, force: bool
) -> None:
    from heteroeuclid_fem.preparation.reading import listed

    result = _loaded(folder)
    if out is not None:
        if test is not None:
            _refuse_input_folder(test, out)
        protection = result.protection(force, _files_of([test] if test else [], load))
        once(lambda: check_folder(out, "prediction", ["prediction.json", "forces.svg"], protection))
    from heteroeuclid_fem import prediction
    from heteroeuclid_fem.cli.tables import print_prediction

    with progress() as tell:
        names = None if steps is None else listed(steps)
        predicted = prediction.predict(result, test, load=load, steps=names, progress=tell)
        if out is not None:
            predicted.save(out, force=force)
    print_prediction(predicted)
    if out is not None:
        say(f"Written: {out}")


def _loaded(folder: Path) -> "Identified":
    from heteroeuclid_fem.identification.result import load_result
    from heteroeuclid_fem.result.study_folder import is_study

    if is_study(folder):
        from heteroeuclid_fem.studies.study import load_study

        return load_study(folder)
    return load_result(folder)


def _files_of(tests: Sequence[Path], *others: Path | None) -> list[Path]:
    from heteroeuclid_fem.preparation.input_files import input_files

    return [*(file for test in tests for file in input_files(test)), *filter(None, others)]


def _refuse_input_folder(source: Path, out: Path) -> None:
    """A result there would be read as input the next time."""
    folder, target = (source if source.is_dir() else source.parent).resolve(), out.resolve()
    inside = target.relative_to(folder).parts if target.is_relative_to(folder) else None
    if source.exists() and (inside == () or (inside and source.is_dir() and inside[0].isdecimal())):
        raise InputError(f"{out}: holds the input; choose another folder for the result")
