"""One map over tasks, in this process or in several.

A task carries its own seed, so the results do not depend on the number of workers.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias, TypeVar, Union

from darkfigure.errors import InputError
from darkfigure.inference.options import whole_number

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

__all__ = ["THREAD_VARIABLES", "Scheduler", "parallel_map"]

Scheduler: TypeAlias = Union[str, "Client", "Executor", None]
"""A Dask scheduler's address, a Dask client, any executor, or None for this machine."""

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_MAX_JOBS = 1024
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def parallel_map(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Iterator[Outcome]:
    """Yield the outcomes in the order of the tasks, holding only a few at a time."""
    if scheduler is not None or checkpoint is not None:
        raise InputError("This version takes neither --scheduler nor --checkpoint. Use --jobs.")
    if whole_number(jobs, "jobs", 1, _MAX_JOBS) == 1:
        yield from map(function, tasks)
        return

    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    remaining = iter(tasks)
    # A forked copy of a process that runs BLAS or JAX threads can deadlock.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        with _one_thread_each():
            pending = deque(pool.submit(function, task) for task in islice(remaining, 4 * jobs))
        while pending:
            outcome = pending.popleft().result()
            pending.extend(pool.submit(function, task) for task in islice(remaining, 1))
            yield outcome
    except BrokenProcessPool as error:
        raise InputError(
            "A worker process died. It may have run out of memory: use fewer --jobs. In a script, "
            "put the call under if __name__ == '__main__'."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Keep workers that start now from each taking every core for their linear algebra."""
    unset = [name for name in THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]
