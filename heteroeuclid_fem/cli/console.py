"""Printing. Results go to standard output; progress and errors go to standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from heteroeuclid_fem.support.file_names import legible
from heteroeuclid_fem.support.progress import Milestone

_QUIET_SECONDS = 1.0


def printable(text: str) -> str:
    """Without the control characters by which a file's name or content could drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", legible(text))


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A bar on a terminal; in a log, at most a line a second."""
    start = shown = time.monotonic()
    last = ""

    def log(message: str) -> None:
        nonlocal shown, last
        if (now := time.monotonic()) - shown >= _QUIET_SECONDS and message != last:
            shown, last = now, message
            print(f"[{now - start:4.0f} s] {printable(message)}", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    # What is said meanwhile goes above the bar, unless it is meant for a file.
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=sys.stdout.isatty(),
    ) as display:
        task = display.add_task("Starting", total=None)

        def show(message: str) -> None:
            share = {"total": 1, "completed": message.share} if isinstance(message, Milestone) else {}
            display.update(task, description=printable(message), **share)  # type: ignore[arg-type]

        yield show
