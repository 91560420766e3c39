"""Sharing out the threads that the linear algebra library would have used."""

from collections.abc import Iterator
from contextlib import contextmanager

from wafercomplete._models.workers import THREADS

# More gain nothing: the Python between the matrix products runs one thread at a time.
MOST_THREADS = 4


@contextmanager
def shared_threads(method: str) -> Iterator[None]:
    """The spatial model has many small matrices, which go faster one to a thread than each on all threads."""
    if method not in ("auto", "spatial"):
        yield
        return
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    allowed = min((library["num_threads"] for library in blas.info()), default=1)
    token = THREADS.set(min(allowed, MOST_THREADS))
    try:
        with blas.limit(limits=1):
            yield
    finally:
        THREADS.reset(token)
