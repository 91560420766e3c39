"""Running independent pieces of a fit side by side."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def worker_threads(count: int) -> Iterator[None]:
    """Within this, `in_parallel` uses that many threads. Work inside a worker is not spread again."""
    pool = ThreadPoolExecutor(count, initializer=_POOL.set, initargs=(None,))
    token = _POOL.set(pool if count > 1 else None)
    try:
        yield
    finally:
        _POOL.reset(token)
        pool.shutdown(cancel_futures=True)


def in_parallel(work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
    """Results in the order of the jobs, whatever the number of threads."""
    pool = _POOL.get()
    return list(pool.map(work, jobs) if pool and len(jobs) > 1 else map(work, jobs))
