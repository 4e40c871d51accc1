"""From the survey's records to its tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks.accuracy.judges import percent
from benchmarks.accuracy.trials import Record
from benchmarks.survey.specimens import KINDS
from benchmarks.survey.upsets import UPSETS

_WRONG_AREA = 0.03


def has_regions(record: Record) -> bool:
    return bool(record["right"] and record["wrong_volume"] <= _WRONG_AREA)


def worst_error(record: Record) -> float:
    return float(np.abs(record.get("energy_errors", [np.inf])).max())


def hardness(record: Record) -> tuple[bool, bool, float]:
    """Wrong regions come before doubts, and those before large errors."""
    solved = record["verdict"] != "unsolved"
    return (
        solved and not has_regions(record),
        solved and record["verdict"] != "ok",
        solved and worst_error(record),
    )


def line(record: Record) -> str:
    said = [
        record["name"],
        f"{record.get('seconds', 0):.0f} s",
        record["verdict"],
        f"{record['count']} found",
    ]
    if "energy_z" in record:
        off = np.abs(np.hstack([0, *record["path_z"]])).max()
        said += ["right" * record["right"] or "WRONG", f"area {percent(record['wrong_volume'])}"]
        said += [
            f"energy {percent(worst_error(record))}",
            f"{max(record['energy_z']):.1f} sd",
            f"paths {off:.1f} sd",
        ]
    return ", ".join([*said, *["MISLEADS"] * record.get("misleads", False), *record["codes"]])


def survey(records: Sequence[Record]) -> tuple[str, bool]:
    groups = {title: [r for r in records if r["name"].startswith(kind)] for kind, (_, title) in KINDS.items()}
    return outcomes(groups | {"**All**": records})


def outcomes(groups: Mapping[str, Sequence[Record]]) -> tuple[str, bool]:
    """A row for each group, and whether the last meets the targets."""
    header = "Specimens | Number | Errors | Mislead | Right regions | Doubted, of those | False fibres"
    lines = [
        f"| {header} | Energy error: median; worst `ok` | Intervals hold | Bands hold |",
        "|---" * 10 + "|",
    ]
    for title, records in groups.items():
        if not (group := [record for record in records if record["verdict"] != "unsolved"]):
            continue
        right = [record for record in group if has_regions(record)]
        failed = sum(record["verdict"] == "failed" for record in group)
        misleading = sum(record.get("misleads", False) for record in group)
        doubted = sum(record["verdict"] != "ok" for record in right)
        false = sum(record["false_fibres"] for record in right)
        held = np.hstack([[], *(r[key] for r in right for key in ("energy_covered", "shear_covered"))])
        bands = np.hstack([[], *(paths for record in right for paths in record["path_covered"])])
        errors = (
            np.median([worst_error(r) for r in group]),
            max([0, *(worst_error(r) for r in group if r["verdict"] == "ok")]),
        )
        cells = (
            title,
            len(group),
            failed,
            misleading,
            len(right),
            doubted,
            false,
            "; ".join(map(percent, errors)),
        )
        lines.append(f"| {' | '.join(map(str, cells))} | {percent(held.mean())} | {percent(bands.mean())} |")
    met = not failed and misleading <= 1 and len(right) >= 0.95 * len(group) and doubted <= 0.1 * len(right)
    return "\n".join(lines), met and all(0.92 <= share.mean() <= 0.98 for share in (held, bands))


def steadiness(hardest: Sequence[Sequence[Record]], real: Sequence[Sequence[Record]]) -> tuple[str, bool]:
    """Each group has a test as it is, and then under each upset."""
    lines = [
        "| Tests | Upset | The same count and verdict | A tie is reported | Energies within 1 sd | Median; "
        "worst, in sd |"
    ]
    lines, met = [*lines, "|---" * 6 + "|"], True
    for title, groups in (("The hardest specimens", hardest), ("Real tests", real)):
        for number, upset in enumerate(UPSETS, start=1):
            pairs = [(group[0], group[number]) for group in groups]
            alike = [all(first[key] == other[key] for key in ("count", "verdict")) for first, other in pairs]
            ties = sum(
                not same and (first.get("tie") or other.get("tie", False))
                for same, (first, other) in zip(alike, pairs, strict=True)
            )
            shifts = np.array(
                [
                    _shift(first, other)
                    for first, other in pairs
                    if "energies" in first and "energies" in other
                ]
            )
            met &= sum(alike) + ties == len(pairs) and shifts.max() <= 1
            cells = f"{sum(alike)} of {len(pairs)}", ties, f"{np.sum(shifts <= 1)} of {len(shifts)}"
            lines.append(
                f"| {title} | {upset} | {' | '.join(map(str, cells))} | {np.median(shifts):.2f}; "
                f"{shifts.max():.1f} |"
            )
    return "\n".join(lines), met


def _shift(first: Record, other: Record) -> float:
    (means, sds), (others, other_sds) = np.transpose(first["energies"]), np.transpose(other["energies"])
    return float(np.max(np.abs(others - means) / np.maximum(sds, other_sds)))
