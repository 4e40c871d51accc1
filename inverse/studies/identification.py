"""Types 1 to 6, the non-native mesh, low contrast, correlated noise and no KRR, by both methods."""

from dataclasses import dataclass
from typing import Any

import heteroeuclid_fem as he
from studies.bench import Bench, Job, Record
from studies.page import NOT_RUN, percent, table
from studies.scores import fitted, law_error, worst_error, worst_r_squared
from studies.specimens import FIBRE_ANGLES, PUBLISHED, measured, true_laws, truth

_OUTSIDE_LIBRARY = ("type5_ogden", "type6_hgo")
_NAMED = ["Case", "Noise (mm)"]
_OURS = ["`paper`, its settings", "`paper`, defaults", "`auto`"]
_PATHS = ["UT", "UC", "BT", "BC", "SS", "PS"]


@dataclass(frozen=True)
class _Row:
    """One of the paper's fits, and our three."""

    published: Record
    printed: Record
    """The scores of its printed laws."""
    ours: list[Record]

    @property
    def case(self) -> str:
        return self.published["case"]

    @property
    def title(self) -> str:
        no_krr, correlated = not self.published.get("denoise", True), "length" in self.published
        return PUBLISHED["titles"][self.case] + ", no KRR" * no_krr + ", correlated noise" * correlated

    @property
    def noise(self) -> str:
        return f"{self.published['noise']:g}"

    @property
    def beaten(self) -> bool | None:
        """By `auto`, where the paper prints coefficients."""
        rival, auto = self.published.get("laws"), self.ours[2]
        if not (self.published["noise"] and rival and auto):
            return None
        right = auto["materials"] == len(true_laws(self.case))
        return right and worst_error(auto["laws"], self.case) < worst_error(rival, self.case)


def identification(
    job: Job, noise: float, length: float, method: str, without: str = "", **settings: Any
) -> Record:
    options: Record = {"paper_settings": he.PaperSettings(**settings)} if method == "paper" else {}
    if job.case in _OUTSIDE_LIBRARY:
        features = [name for name in PUBLISHED["features"] if name not in without.split("+")]
        options |= {"fibre_angles": FIBRE_ANGLES} | (
            {"features": features} if without else {"library": "full"}
        )
    result, record = fitted(job, measured(job, noise, length), method=method, **options)
    if job.report:
        result.save(job.report, truth=truth(job))
    return record | {"r_squared": worst_r_squared(record["laws"], job.case)}


def printed_laws(job: Job, row: int) -> Record:
    return {"r_squared": worst_r_squared(PUBLISHED["identification"][row]["laws"], job.case)}


def tables(bench: Bench) -> dict[str, str]:
    rows = [
        _row(bench, number, published)
        for number, published in enumerate(PUBLISHED["identification"])
        if published.get("quick") or not bench.quick
    ]
    titles = dict.fromkeys(row.title for row in rows)
    return {
        "errors": table([*_NAMED, "The paper", *_OURS], map(_errors, rows)),
        "auto_tally": _tally(rows),
        "labels": table([*_NAMED, "Cells", "The paper's time", *_OURS], map(_labels, rows)),
        "paths": table([*_NAMED, "Fit", *_PATHS], [line for row in rows for line in _paths(row)]),
        "coefficients": "\n\n".join(_coefficients([r for r in rows if r.title == title]) for title in titles),
    }


def _row(bench: Bench, number: int, published: Record) -> _Row:
    """`auto` has no KRR to leave out, so those rows share its jobs."""
    data = {"case": published["case"], "noise": published["noise"], "length": published.get("length", 0.0)}
    paper = {"method": "paper", "denoise": published.get("denoise", True)}
    theirs = {key: published[key] for key in ("threshold", "free_share")} | {"merge": False}
    if "suppressed" in published:
        theirs["without"] = "+".join(published["suppressed"])
    ours = [bench.ask(identification, **data, **more) for more in (paper | theirs, paper, {"method": "auto"})]
    printed = bench.ask(printed_laws, published["case"], row=number) if "laws" in published else {}
    return _Row(published, printed, ours)


def _errors(row: _Row) -> list[str]:
    laws = row.published.get("laws")
    ours = [
        percent(worst_error(run["laws"], row.case)) + " †" * bool(run["warnings"]) if run else NOT_RUN
        for run in row.ours
    ]
    ours[2] += " **not better**" * (row.beaten is False)
    return [row.title, row.noise, percent(worst_error(laws, row.case)) if laws else "plots only", *ours]


def _tally(rows: list[_Row]) -> str:
    outcomes = [row.beaten for row in rows if row.published["noise"] and "laws" in row.published]
    waiting = f" It has not been run on {outcomes.count(None)} of them." if None in outcomes else ""
    score = f"{outcomes.count(True)} of the {len(outcomes)}"
    return f"`auto` has the smaller error in {score} noisy rows with a published figure.{waiting}"


def _labels(row: _Row) -> list[str]:
    cells = next((f"{run['cells']:,}" for run in row.ours if run), "")
    minutes = f"{row.published['minutes']:g} min" if "minutes" in row.published else ""
    ours = [
        f"{run['materials']}; {run['wrong']:,} wrong; {run['seconds']:.1f} s" if run else NOT_RUN
        for run in row.ours
    ]
    return [row.title, row.noise, cells, minutes, *ours]


def _paths(row: _Row) -> list[list[str]]:
    fits = {"The paper": row.printed, "`paper`": row.ours[1], "`auto`": row.ours[2]}
    return [
        [row.title, row.noise, fit, *(_r_squared(run["r_squared"][path]) for path in _PATHS)]
        for fit, run in fits.items()
        if run
    ]


def _r_squared(value: float) -> str:
    return f"{value:.4f}" if value > -1 else "< −1"


def _coefficients(rows: list[_Row]) -> str:
    lines = []
    for row in rows:
        for name, true in true_laws(row.case).items():
            theirs = _worst_law(row.published["laws"][name], true, 2) if "laws" in row.published else ""
            ours = [_worst_law(run["laws"][name], true, 3) if run else NOT_RUN for run in row.ours]
            lines.append([row.noise, _true_law(true), theirs, *ours])
    return f"### {rows[0].title}\n\n" + table(["Noise (mm)", "Truth", "The paper", *_OURS], lines)


def _worst_law(segments: list[Record], true: Record, digits: int) -> str:
    law = max(segments, key=lambda law: law_error(law, true))
    return (
        ", ".join(f"{term} {value:.{digits}f}" for term, value in law.items() if round(value, digits)) or "0"
    )


def _true_law(law: Record) -> str:
    terms = [f"{term} {value:g}" for term, value in law.items() if not isinstance(value, list)]
    terms += [f"Ogden μ {term['mu']:g}, α {term['alpha']:g}" for term in law.get("ogden", ())]
    return ", ".join(terms + [f"HGO k1 {term['k1']:g}, k2 {term['k2']:g}" for term in law.get("hgo", ())])
