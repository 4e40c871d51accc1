"""Write a benchmark's table into the page on accuracy."""

import re
from pathlib import Path

_PAGE = Path(__file__).resolve().parents[1] / "docs" / "accuracy.md"


def publish(name: str, table: str) -> None:
    """In place of the one under the comment with that name."""
    print(table)
    before, marker, after = _PAGE.read_text().partition(f"<!-- {name} -->\n")
    _PAGE.write_text(before + marker + table + "\n" + re.sub(r"\A(\|.*\n)*", "", after))
