"""Work that is shared out among the MPI ranks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from heteroeuclid_fem.fem.stack import MPI
from heteroeuclid_fem.support.arrays import Floats

_communicators: list[MPI.Intracomm] = [MPI.COMM_WORLD]


def communicator() -> MPI.Intracomm:
    """The ranks that take part in the present computation."""
    return _communicators[-1]


@contextmanager
def alone() -> Iterator[None]:
    """Let each rank compute by itself, as if there were no others."""
    _communicators.append(MPI.COMM_SELF)
    try:
        yield
    finally:
        _communicators.pop()


def on_root[T](work: Callable[[], T]) -> T:
    """Run once, and give every rank the value or the exception."""
    return spread(lambda _: work(), [None])[0]


def spread[S, T](work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """Deal the items out to the ranks, each working `alone`; give every rank all results, or an exception."""
    comm = communicator()
    if comm.size == 1:
        return [work(item) for item in items]
    mine: list[T] | Exception
    try:
        with alone():
            mine = [work(item) for item in items[comm.rank :: comm.size]]
    except Exception as error:
        mine = error
    shares = comm.allgather(mine)
    for share in shares:
        if isinstance(share, Exception):
            raise share
    return [shares[index % comm.size][index // comm.size] for index in range(len(items))]


class Dealt[T]:
    """Values that stay with the ranks that made them. All ranks call its methods together."""

    def __init__(self, make: Callable[[int], T], count: int) -> None:
        self._values: dict[int, T] = {}
        self._numbers = range(count)
        spread(lambda number: self._values.update({number: make(number)}), self._numbers)

    def map[R](self, work: Callable[[int, T], R]) -> list[R]:
        """What `work` gives for each number and its value, on every rank."""
        return spread(lambda number: work(number, self._values[number]), self._numbers)


def concatenate(comm: MPI.Intracomm, rows: Floats) -> Floats:
    """Every rank's rows, in rank order."""
    if comm.size == 1:
        return rows
    width = int(np.prod(rows.shape[1:]))
    counts = np.array(comm.allgather(len(rows)))
    whole = np.empty((counts.sum(), *rows.shape[1:]))
    comm.Allgatherv(np.ascontiguousarray(rows, dtype=float), (whole, counts * width))
    return whole
