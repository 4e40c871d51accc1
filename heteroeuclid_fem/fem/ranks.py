"""Do a thing once, or share it out, under mpirun, without loading MPI where there is none."""

from collections.abc import Callable, Sequence

from heteroeuclid_fem.support.cores import launched_by_mpirun


def once[T](work: Callable[[], T]) -> T:
    """Every rank calls this; the first does the work, and all get its value or its exception."""
    if not launched_by_mpirun():
        return work()
    from heteroeuclid_fem.fem.parallel import on_root

    return on_root(work)


def each[S, T](work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """Every rank calls this, works on some of the items, and gets the values of all."""
    if not launched_by_mpirun():
        return [work(item) for item in items]
    from heteroeuclid_fem.fem.parallel import spread

    return spread(work, items)
