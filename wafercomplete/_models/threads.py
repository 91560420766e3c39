"""Sharing out the threads that the linear algebra library would have used."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from wafercomplete._models.workers import worker_threads

# More gain nothing: the Python between the matrix products runs one thread at a time.
MOST_THREADS = 4


@contextmanager
def shared_threads(method: str) -> Iterator[None]:
    """One product to a thread. BLAS's own threads spin on each other, and crawl when the machine is busy."""
    if method in ("auto", "spatial"):
        import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be limited)

    blas = ThreadpoolController().select(user_api="blas")
    allowed = min((library["num_threads"] for library in blas.info()), default=1)
    with blas.limit(limits=1), worker_threads(min(allowed, MOST_THREADS)):
        yield
