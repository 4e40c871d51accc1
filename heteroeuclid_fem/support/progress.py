"""What a long computation tells of itself."""

from collections.abc import Callable
from typing import Self

Progress = Callable[[str], None]
"""Told, in a few words, what a long computation is doing now."""


def silent(message: str) -> None:
    """The `Progress` that shows nothing."""


class Milestone(str):
    """A message that also says what share of the work is usually done by then."""

    share: float

    def __new__(cls, text: str, share: float = 0.0) -> Self:
        message = super().__new__(cls, text)
        message.share = share
        return message

    @classmethod
    def counting(cls, text: str, number: int, count: int) -> Self:
        """`number` is counted from 1, and has just begun."""
        return cls(f"{text} {number} of {count}", (number - 1) / count)
