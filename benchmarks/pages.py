"""Write a benchmark's table into the page on accuracy."""

import re
from collections.abc import Sequence
from pathlib import Path

type Row = tuple[str, str, str, bool]
"""A case, what is asked of it, what was found, and whether that is enough."""

_PAGE = Path(__file__).resolve().parents[1] / "docs" / "accuracy.md"


def report(name: str | None, rows: Sequence[Row]) -> int:
    """Print the rows that fall short, and give the exit status. With a `name`, the page gets the figures."""
    table = "\n".join(["| Case | Found |", "|---|---|", *(f"| {row[0]} | {row[2]} |" for row in rows)])
    if name:
        publish(name, table)
    else:
        print(table)
    for case, target, _, met in rows:
        if not met:
            print(f"Missed: {case}. Asked: {target}")
    return int(not all(met for *_, met in rows))


def publish(name: str, table: str) -> None:
    """In place of the one under the comment with that name."""
    print(table)
    before, marker, after = _PAGE.read_text().partition(f"<!-- {name} -->\n")
    _PAGE.write_text(before + marker + table + "\n" + re.sub(r"\A(\|.*\n)*", "", after))
