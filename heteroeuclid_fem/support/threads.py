"""Work that is shared out among the cores of one process. No result depends on their number."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache, cached_property
from typing import Any

from heteroeuclid_fem.support.cores import cores, launched_by_mpirun

_MOST = 8
"""Python runs in one thread at a time, so more would only hold more frames in memory."""
_NAME = "heteroeuclid"


def in_threads[S, T](work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """`[work(item) for item in items]`. Calls may nest, and an inner one then gets the idle cores."""
    if len(items) < 2 or cores() == 1:
        return [work(item) for item in items]
    is_inner = threading.current_thread().name.startswith(_NAME)
    # A cancelled task stays in the pool's queue, and must not keep the work's arrays alive.
    held = [lambda number: work(items[number])]

    def run(number: int) -> T:
        return held[0](number)

    tasks = {k: _pool().submit(copy_context().run, run, k) for k in range(is_inner, len(items))}
    try:
        # A thread of the pool does what no other has begun, or all could wait for each other.
        mine = {k: run(k) for k in range(len(items)) if is_inner and (k == 0 or tasks[k].cancel())}
        return [mine[k] if k in mine else tasks[k].result() for k in range(len(items))]
    finally:
        wait([task for task in tasks.values() if not task.cancel()])
        held.clear()


def side_by_side[S, T](first: Callable[[], S], second: Callable[[], T]) -> tuple[S, T]:
    return tuple(in_threads(lambda work: work(), (first, second)))  # type: ignore[return-value]


def one_blas_thread() -> AbstractContextManager[object]:
    """The matrices are too small for more, and its threads would compete with ours."""
    from threadpoolctl import threadpool_limits

    return nullcontext() if launched_by_mpirun() else threadpool_limits(1)


class shared_property[T](cached_property[T]):
    """Is worked out by the first thread that asks for it, while the others wait."""

    def __init__(self, work: Callable[[Any], T]) -> None:
        super().__init__(work)
        self._lock = threading.RLock()

    def __get__(self, instance: Any, owner: type | None = None) -> T:  # type: ignore[override]
        with self._lock:
            return super().__get__(instance, owner)


@cache
def _pool() -> ThreadPoolExecutor:
    from threadpoolctl import threadpool_limits

    # OpenMP keeps a limit for each thread.
    return ThreadPoolExecutor(min(cores(), _MOST), _NAME, threadpool_limits, (1, "openmp"))


# A forked process has none of its parent's threads.
os.register_at_fork(after_in_child=_pool.cache_clear)
