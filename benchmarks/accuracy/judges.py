"""From the records of a row's trials to its figures, and whether they meet its target."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.accuracy.trials import Record

type Finding = tuple[str, bool]
type Judge = Callable[[Sequence[Record]], Finding]

_LABELS = {
    "error": "coefficients within",
    "shear_error": "shear moduli within",
    "false_energy": "false terms' energy",
    "wrong_cells": "wrong cells",
    "wrong_volume": "wrong area",
    "map_error": "map within",
}


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def error_range(records: Sequence[Record], errors: Sequence[float], of: str) -> str:
    """So that wide intervals cannot pass for accuracy."""
    worst = max((e for e, r in zip(errors, records, strict=True) if r["verdict"] == "ok"), default=np.nan)
    return (
        f"error of the worst {of}: median {percent(np.median(errors))}, at most {percent(worst)} where `ok`"
    )


def within(**limits: float) -> Judge:
    """The right materials in every trial, and the worst of each named figure within its limit."""

    def judge(records: Sequence[Record]) -> Finding:
        worst = {key: max(record[key] for record in records) for key in limits}
        right = all(record["right"] for record in records)
        said = [
            f"{_LABELS[key]} {percent(value)}" if key in _LABELS else f"errors within {value:.1f} sd"
            for key, value in worst.items()
        ]
        met = right and all(worst[key] <= limit for key, limit in limits.items())
        return "; ".join(said if right else ["wrong materials", *said]), met

    return judge


def on_paths(records: Sequence[Record]) -> Finding:
    """Each path fits unless the library is doubted, and the volumetric terms are the true ones."""
    (record,) = records
    poor = [
        (k, path) for k, fits in enumerate(record["r_squared"]) for path, fit in fits.items() if fit < 0.99
    ]
    named = all(
        any(w.startswith(f"Material {k} follows a law that the chosen") for w in record["warnings"])
        for k, _ in poor
    )
    found, true = ([{n for n in law if n[0] == "V"} for law in record[key]] for key in ("laws", "errors"))
    least = min(min(fits.values()) for fits in record["r_squared"])
    warned = f" ({', '.join(path for _, path in poor)}: {'not ' * (not named)}doubted)" if poor else ""
    volumetric = ", ".join("+".join(sorted(terms)) for terms in found)
    return f"least R² {least:.4f}{warned}; volumetric terms {volumetric}", record[
        "right"
    ] and named and found == true


def within_strains_seen(records: Sequence[Record]) -> Finding:
    (record,) = records
    return f"R² {record['r_squared_seen']:.6f}", record["right"] and record["r_squared_seen"] >= 0.99


def one_material(records: Sequence[Record]) -> Finding:
    single = sum(record["count"] == 1 for record in records)
    return f"one material in {single} of {len(records)}", single == len(records)


def coverage(records: Sequence[Record]) -> Finding:
    held = [covered for record in records for covered in record["covered"]]
    right = sum(record["right"] for record in records)
    said = f"{100 * np.mean(held):.1f} % of {len(held)} intervals"
    said += f"; the right materials in {right} of {len(records)}"
    return said, right == len(records) and 0.9 <= np.mean(held) <= 0.99


def unchanged(factors: Sequence[float]) -> Judge:
    """Each record after the first gives the first's laws, times its factor."""

    def judge(records: Sequence[Record]) -> Finding:
        first, *others = records
        if any(list(map(set, other["laws"])) != list(map(set, first["laws"])) for other in others):
            return "other materials or terms", False
        change = max(
            abs(law[name] / factor / value - 1)
            for other, factor in zip(others, factors, strict=True)
            for law, original in zip(other["laws"], first["laws"], strict=True)
            for name, value in original.items()
        )
        same_labels = all(other["wrong_cells"] == first["wrong_cells"] for other in others)
        return f"the same terms; coefficients change by {percent(change)}", same_labels and change < 0.002

    return judge


def doubted(records: Sequence[Record]) -> Finding:
    met = sum(record["right"] and record["verdict"] == "doubtful" for record in records)
    return f"doubtful, with the right regions, in {met} of {len(records)}", met == len(records)


def mostly_right(least: int, wrong_cells: float, shear_error: float) -> Judge:
    def judge(records: Sequence[Record]) -> Finding:
        right = [
            r["right"] and r["wrong_cells"] <= wrong_cells and r["shear_error"] <= shear_error
            for r in records
        ]
        misleading, errors = sum(r["misleads"] for r in records), [r["shear_error"] for r in records]
        trusted = sum(record["verdict"] == "ok" for record in records)
        held = [covered for record in records for covered in record["shear_covered"]]
        said = (
            f"{sum(right)} right; {trusted} `ok`; {misleading} mislead; "
            f"{error_range(records, errors, 'modulus')}; intervals hold {sum(held)} of {len(held)} moduli"
        )
        return said, sum(right) >= least and not misleading

    return judge


def dic_cross(records: Sequence[Record]) -> Finding:
    (record,) = records
    c10, v2 = (max(abs(errors[name]) for errors in record["errors"]) for name in ("C10", "V2"))
    said = f"C10 within {percent(c10)}; V2 within {percent(v2)}; wrong area {percent(record['wrong_volume'])}"
    return said, record["right"] and c10 <= 0.02 and v2 <= 0.05 and record["wrong_volume"] <= 0.02


def graded(records: Sequence[Record]) -> Finding:
    said, met = within(map_error=0.1)(records)
    reported = all(any("graded" in warning for warning in record["warnings"]) for record in records)
    return f"{said}; {'reported' if reported else 'not reported'} as graded", met and reported


def contrast(least: float, most: float) -> Judge:
    """Of a specimen with an inclusion, whose matrix is also that of the homogeneous second one."""

    def judge(records: Sequence[Record]) -> Finding:
        record, plain = records
        if record["count"] != 2:
            return f"{record['count']} materials", False
        matrix, inclusion = record["shear"]
        gap = abs(matrix / plain["shear"][0] - 1)
        said = f"two materials; contrast {inclusion / matrix:.1f}; matrix within {percent(gap)}"
        met = least <= inclusion / matrix <= most and gap <= 0.25
        return f"{said}; `{record['verdict']}`", met and record["verdict"] == "ok"

    return judge


def elastic_constants(records: Sequence[Record]) -> Finding:
    (record,) = records
    if record["count"] != 1:
        return f"{record['count']} materials", False
    shear, law = record["shear"][0], record["laws"][0]
    bulk = 2 * (law.get("V2", 0.0) + law.get("Vlog", 0.0))
    young, poisson = 9 * bulk * shear / (3 * bulk + shear), (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    return f"one material; E {young:.1f} MPa; ν {poisson:.2f}; `{record['verdict']}`", 7.5 <= young <= 12.5


def plain(*ranges: tuple[float, float], trusted: bool = False) -> Judge:
    """Each specimen is one material, whose modulus lies in its range."""

    def judge(records: Sequence[Record]) -> Finding:
        said = [f"{'/'.join(f'{mu:.3g}' for mu in r['shear'])} MPa, `{r['verdict']}`" for r in records]
        met = all(
            r["count"] == 1 and low <= r["shear"][0] <= high and (r["verdict"] == "ok" or not trusted)
            for r, (low, high) in zip(records, ranges, strict=True)
        )
        return "; ".join(said), met

    return judge


def cropped_alike(records: Sequence[Record]) -> Finding:
    whole, cropped = records
    gap = abs(cropped["uniaxial"] / whole["uniaxial"] - 1)
    neo_hookean = (1.3 - 1.3**-5) / (1.3 - 1.3**-2)
    excess = max(record["equibiaxial"] / record["uniaxial"] / neo_hookean for record in records)
    said, met = plain((0, np.inf), (0, np.inf), trusted=True)(records)
    return f"{said}; {percent(gap)} apart; {excess:.2f} times", met and gap <= 0.08 and excess < 1.4


def short_log(records: Sequence[Record]) -> Finding:
    said, met = plain((14, 28))(records)
    named = "log-ends" in records[0]["codes"]
    return f"{said}; {'named' if named else 'not named'}", met and named


def stiff_disc(records: Sequence[Record]) -> Finding:
    """Virtual fields give a centre of (−4.8, 2.5), a radius of 7.2 mm, and 0.165 or 0.205 MPa."""
    (record,) = records
    if record["count"] != 2:
        return f"{record['count']} materials", False
    (matrix, disc), (x, y, radius) = record["shear"], record["places"][1]
    off, (low, high) = max(np.hypot(x + 4.8, y - 2.5), abs(radius - 7.2)), record["shear_intervals"][0]
    named = "forces" in record["codes"] or (low <= 0.165 and high >= 0.205)
    said = f"matrix {matrix:.3f} MPa; contrast {disc / matrix:.2f}; disc within {off:.1f} mm"
    met = 0.16 <= matrix <= 0.22 and 2.3 <= disc / matrix <= 3.3 and off <= 1 and named
    return (
        f"{said}; interval {low:.3f} to {high:.3f}; forces "
        f"{'' if 'forces' in record['codes'] else 'not '}doubted",
        met,
    )


def steady(group: int) -> Judge:
    """In each `group` of records, the others have the first one's count, and its moduli within 10 %."""

    def judge(records: Sequence[Record]) -> Finding:
        pairs = [(records[k - k % group], record) for k, record in enumerate(records) if k % group]
        changes = [
            np.abs(np.divide(other["shear"], first["shear"]) - 1).max()
            for first, other in pairs
            if first["count"] == other["count"]
        ]
        said = f"the same count in {len(changes)} of {len(pairs)}; moduli within {percent(max(changes))}"
        return said, len(changes) == len(pairs) and max(changes) <= 0.1

    return judge


def energies(*limits: float, trusted: bool = True) -> Judge:
    """Each material's energy within its limit and 3 sd, and 2 % of the area."""

    def judge(records: Sequence[Record]) -> Finding:
        if not all(record["right"] for record in records):
            return "wrong materials", False
        errors = np.abs([record["energy_errors"] for record in records]).max(axis=0)
        z, area = (max(np.max(record[key]) for record in records) for key in ("energy_z", "wrong_volume"))
        oks = sum(record["verdict"] == "ok" for record in records)
        said = f"energy within {' and '.join(map(percent, errors))}, {z:.1f} sd"
        said += f"; wrong area {percent(area)}" * (len(limits) > 1) + f"; {oks} of {len(records)} `ok`"
        return said, (errors <= limits).all() and z <= 3 and area <= 0.02 and (
            oks == len(records) or not trusted
        )

    return judge


def bulk_moduli(records: Sequence[Record]) -> Finding:
    worst = max(record["bulk_z"] for record in records)
    error = max(abs(errors["V2"]) for record in records for errors in record["errors"])
    return f"V2 within {percent(error)}, {worst:.1f} sd", all(r["right"] for r in records) and worst <= 3
