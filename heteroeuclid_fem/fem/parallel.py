"""Work that is shared out among the MPI ranks, or among the threads of a single one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from copy import copy

import numpy as np

from heteroeuclid_fem.fem.stack import MPI
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.threads import in_threads

_communicators: list[MPI.Intracomm] = [MPI.COMM_WORLD]
_teams: dict[tuple[int, int], MPI.Intracomm] = {}


def communicator() -> MPI.Intracomm:
    """The ranks that take part in the present computation."""
    return _communicators[-1]


@contextmanager
def _within(comm: MPI.Intracomm) -> Iterator[None]:
    _communicators.append(comm)
    try:
        yield
    finally:
        _communicators.pop()


def alone() -> AbstractContextManager[None]:
    """Let each rank compute by itself, as if there were no others."""
    return _within(MPI.COMM_SELF)


def on_root[T](work: Callable[[], T]) -> T:
    """Run once, and give every rank the value or the exception."""
    return spread(lambda _: work(), [None])[0]


def spread[S, T](work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """Deal the items out to the ranks, each working `alone`; give every rank all results, or an exception."""
    return _dealt(work, items, MPI.COMM_SELF, communicator().size)


class Dealt[T]:
    """Values that stay where they were made. Where ranks outnumber them, a team of ranks makes each one."""

    def __init__(self, make: Callable[[int], T], count: int) -> None:
        self._values: dict[int, T] = {}
        self._numbers, self._teams = range(0), min(count, communicator().size)
        self._team = _team(self._teams)
        self._make(make, count)

    def extended(self, make: Callable[[int], T], count: int) -> "Dealt[T]":
        """With so many more values."""
        wider = copy(self)
        wider._values = dict(self._values)
        wider._make(make, count)
        return wider

    def changed(self, change: Callable[[T], T]) -> "Dealt[T]":
        other = copy(self)
        other._values = {number: change(value) for number, value in self._values.items()}
        return other

    def map[R](self, work: Callable[[int, T], R]) -> list[R]:
        """What `work` gives for each number and its value, on every rank."""
        return self._each(lambda number: work(number, self._values[number]))

    def _make(self, make: Callable[[int], T], count: int) -> None:
        def add(number: int) -> None:
            if number not in self._values:
                self._values[number] = make(number)

        self._numbers = range(len(self._numbers) + count)
        self._each(add)

    def _each[R](self, work: Callable[[int], R]) -> list[R]:
        if communicator().size == 1:
            return in_threads(work, self._numbers)
        return _dealt(work, self._numbers, self._team, self._teams)


def _team(count: int) -> MPI.Intracomm:
    """This rank's, among so many."""
    comm = communicator()
    if count in (1, comm.size):
        return comm if count == 1 else MPI.COMM_SELF
    if (key := (comm.py2f(), count)) not in _teams:
        _teams[key] = MPI.Intracomm(comm.Split(comm.rank % count))
    return _teams[key]


def _dealt[S, T](work: Callable[[S], T], items: Sequence[S], team: MPI.Intracomm, teams: int) -> list[T]:
    comm = communicator()
    if teams == 1:
        return [work(item) for item in items]
    with _within(team):
        return by_owners(comm, work, items, [number % teams for number in range(len(items))], teams)


def by_owners[S, T](
    comm: MPI.Intracomm, work: Callable[[S], T], items: Sequence[S], owners: Sequence[int], teams: int = 0
) -> list[T]:
    """Each item is done by the rank that owns it, or by that one among so many `teams`.

    Every rank gets all results, or an exception.
    """
    team = comm.rank % (teams or comm.size)
    mine: list[T] | Exception
    try:
        mine = [work(item) for item, owner in zip(items, owners, strict=True) if owner == team]
    except Exception as error:
        mine = error
    shares = comm.allgather(mine if comm.rank == team else [])
    for share in shares:
        if isinstance(share, Exception):
            raise share
    return [shares[owner].pop(0) for owner in owners]


def concatenate(comm: MPI.Intracomm, rows: Floats) -> Floats:
    """Every rank's rows, in rank order."""
    if comm.size == 1:
        return rows
    width = int(np.prod(rows.shape[1:]))
    counts = np.array(comm.allgather(len(rows)))
    whole = np.empty((counts.sum(), *rows.shape[1:]))
    comm.Allgatherv(np.ascontiguousarray(rows, dtype=float), (whole, counts * width))
    return whole
