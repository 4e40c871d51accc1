"""Many small runs, rather than one large one, under mpirun."""

from collections.abc import Callable, Sequence

from heteroeuclid_fem.support.cores import launched_by_mpirun


def deal_jobs[S, T](work: Callable[[S], T], jobs: Sequence[S]) -> list[T]:
    """`[work(job) for job in jobs]`. Under mpirun the ranks take turns, each solving its jobs by itself.

    Args:
        work: Does one job. Its value must be one that can be pickled.
        jobs: The same on every rank. Every rank gets all of the results.
    """
    if not launched_by_mpirun():
        return [work(job) for job in jobs]
    from heteroeuclid_fem.fem.parallel import spread

    return spread(work, jobs)
