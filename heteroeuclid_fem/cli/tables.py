"""A result or a prediction on the terminal."""

from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from heteroeuclid_fem.cli.console import printable, say
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.materials import Interval, Material
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.result.study import StudyRecord

if TYPE_CHECKING:
    from heteroeuclid_fem.prediction import Prediction
    from heteroeuclid_fem.result.comparison import Comparison, Deviation, Match

_SEVERITIES = {"note": ("Note", "dim"), "limit": ("Limit", ""), "doubt": ("Warning", "yellow")}


def print_result(result: Record, comparison: "Comparison | None") -> None:
    matches = {match.found: match for match in comparison.matches} if comparison else {}
    for material in result.materials:
        traits = [
            material.name,
            "graded" if result.graded else None,
            f"{100 * material.volume_fraction:.1f} % of the volume",
        ]
        _line(f"\nMaterial {material.id}: {', '.join(filter(None, traits))}", "bold")
        _line(material.formula)
        _line(f"It holds {material.rate}.", "dim")
        _console().print(_law_table(material, matches.get(material.id)))
    _line(f"\nThe noise of a displacement is {result.noise.sigma:.2g} mm.")
    if comparison:
        _line(
            f"Beside the truth: {100 * comparison.wrong_cells:.2f} % of the cells are wrong; "
            f"materials missed: {len(comparison.missed)}, extra: {len(comparison.extra)}."
        )
    _findings(result)


def print_study(study: StudyRecord) -> None:
    for material in study.materials:
        traits = [material.law_name, f"from {material.specimens} test(s)"]
        _line(f"\n{material.name}: {', '.join(filter(None, traits))}", "bold")
        _line(material.formula)
        _line(f"It holds {material.rate}.", "dim")
        table = _law_table(material, None)
        if material.replicates:
            table.add_row("scatter (no unit)", *_interval(material.scatter))
        _console().print(table)
    _line("")
    for pair in study.comparisons:
        _line(
            f"{' over '.join(pair.names)}: {pair.ratio}; one material with a probability of "
            f"{pair.probability_same:.2f}"
        )
    for test in study.summary.candidates:
        _line(f"{test.case} would narrow {test.material} from ±{test.band_now:.1%} to ±{test.band:.1%}.")
    _findings(study)


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _line(text: str, style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def _findings(result: Identified) -> None:
    """The gravest come last, next to the verdict. What was read has been said already."""
    for severity, (label, style) in _SEVERITIES.items():
        for finding in result.findings:
            if finding.severity == severity and not (
                isinstance(result, StudyRecord) and finding.code == "input"
            ):
                _line(f"{label}: {finding.text}", style)
    _line(f"Verdict: {result.verdict}", "bold yellow" if result.warnings else "bold green")


def print_prediction(prediction: "Prediction") -> None:
    measured = ["measured"] if prediction.force_error is not None else []
    table = _table("step", "grip", "force (N)", "95 % band", *measured)
    for row in prediction.rows:
        cells = [row.step, row.grip, f"{row.mean:.6g}", f"{row.low:.6g} to {row.high:.6g}"]
        cells += [] if row.measured is None else [f"{row.measured:.6g}"]
        table.add_row(*(Text(printable(cell)) for cell in cells))
    Console().print(table)
    if prediction.force_error is not None:
        say(f"Largest error of a force: {100 * prediction.force_error:.2f} %")
    if prediction.displacement_error is not None:
        say(f"Error of the displacements (rms): {prediction.displacement_error:.2g} mm")
    say(*(f"Note: {note}" for note in prediction.notes), prediction.rate)
    say(*(f"Warning: {warning}" for warning in prediction.warnings))


def _table(*headings: str) -> Table:
    return Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, header_style="dim")


def _law_table(material: Material, match: "Match | None") -> Table:
    headings = ["MPa", "mean", "95 % interval", "probability", *(["true", "error"] if match else [])]
    table = _table(*headings)
    truths = match.coefficients if match else {}
    for name, value in material.coefficients.items():
        if name in material.law.coefficients or name in truths:
            table.add_row(name, *_interval(value), f"{value.inclusion:.2f}", *_deviation(truths.get(name)))
    table.add_row(
        "shear μ", *_interval(material.shear_modulus), "", *_deviation(match.shear_modulus if match else None)
    )
    if material.bulk_modulus:
        table.add_row("bulk K", *_interval(material.bulk_modulus))
    for branch in material.relaxation:
        table.add_row(f"more μ, relaxing in {branch.time:g} s", *_interval(branch.modulus))
    for name, parameter in material.parameters.items():
        table.add_row(f"{name} (no unit)", *_interval(parameter))
    for angle in material.fibre_angles:
        table.add_row("fibres (°)", *_interval(angle))
    return table


def _interval(value: Interval) -> tuple[str, str]:
    mean, low, high = value.figures()
    return mean, f"{low} to {high}"


def _deviation(deviation: "Deviation | None") -> tuple[str, ...]:
    return (f"{deviation.true:.5g}", f"{100 * deviation.error:+z.2f} %") if deviation else ()
