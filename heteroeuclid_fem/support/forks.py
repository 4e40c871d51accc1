"""Pure Python work on several cores, where threads would only take turns."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from heteroeuclid_fem.support.cores import cores

_work: Callable[[Any], Any]


def in_forks[S, T](work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """`[work(item) for item in items]`. The items and the values are pickled, and `work` is not.

    It is for the command alone: the threads and windows of a user's program might not survive a fork.
    """
    if (count := min(cores(), len(items))) < 2:
        return [work(item) for item in items]
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin, (work,)) as pool:
        return list(pool.map(_run, items))


def _begin(work: Callable[[Any], Any]) -> None:
    """The parent answers Ctrl-C, and no fork outlives it."""
    global _work
    _work, parent = work, multiprocessing.parent_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _run(item: Any) -> Any:
    return _work(item)
