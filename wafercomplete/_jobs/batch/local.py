"""Run calls in worker processes on this machine."""

import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from wafercomplete._data.errors import MachineError
from wafercomplete._jobs.batch.worker import Worker

_Result = TypeVar("_Result")


def run_locally(
    calls: Sequence[Callable[[], _Result]], jobs: int
) -> Generator[tuple[int, _Result | MachineError]]:
    """Yield each call's index and result as it ends. Closing the generator stops the workers."""
    jobs = min(jobs, len(calls))
    threads = max(1, usable_cores() // jobs)
    # Each thread drives one worker and keeps it between calls, which saves importing for every lot.
    workers: dict[int, Worker] = {}
    starting = threading.Lock()
    stopping = False

    def run(call: Callable[[], _Result]) -> _Result | MachineError:
        try:
            with starting:
                if stopping:
                    return MachineError("The batch was stopped.")
                worker = workers.get(threading.get_ident())
                if worker is None or not worker.alive:
                    worker = workers[threading.get_ident()] = Worker(threads)
            return worker.call(call)
        except MachineError as error:
            return error

    with ThreadPoolExecutor(jobs) as pool:
        try:
            indices = {pool.submit(run, call): index for index, call in enumerate(calls)}
            for future in as_completed(indices):
                yield indices[future], future.result()
        finally:
            with starting:
                stopping = True
            for worker in workers.values():
                worker.interrupt()
            for worker in workers.values():
                worker.close()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
