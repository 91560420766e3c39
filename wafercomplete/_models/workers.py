"""Running independent pieces of a fit side by side."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

# Set by the caller. A new thread starts from the default, so work inside a worker is not spread again.
THREADS: ContextVar[int] = ContextVar("threads", default=1)


def in_parallel(work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
    """Results in the order of the jobs, whatever the number of threads."""
    threads = min(THREADS.get(), len(jobs))
    if threads <= 1:
        return [work(job) for job in jobs]
    pool = ThreadPoolExecutor(threads, initializer=THREADS.set, initargs=(1,))
    try:
        return list(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)
