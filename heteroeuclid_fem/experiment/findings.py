"""What a run has to say about its input and its result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A doubt means that the truth may lie outside the intervals. A limit is something that the test could
    not reach, and that the intervals show. A note says what was assumed.
    """

    code: str
    """Names the kind of finding, for programs."""
    severity: Literal["doubt", "limit", "note"]
    text: str


def doubt(code: str, text: str) -> Finding:
    return Finding(code, "doubt", text)


def limit(code: str, text: str) -> Finding:
    return Finding(code, "limit", text)


def note(code: str, text: str) -> Finding:
    return Finding(code, "note", text)


def in_words(names: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def from_reading(remarks: Iterable[str | Finding]) -> tuple[Finding, ...]:
    """Plain text is a note on what was read."""
    return tuple(note("input", remark) if isinstance(remark, str) else remark for remark in remarks)


type Remarks = list[str | Finding]
"""Collected while an input is read."""
