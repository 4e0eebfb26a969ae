"""Where tasks run: processes of our own, or an executor that the user made."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

from darkfigure import version
from darkfigure.errors import RunError
from darkfigure.parallel.threads import THREAD_VARIABLES

__all__ = ["ExecutorPool", "Pool", "ProcessPool", "other_version"]

# Windows can wait on 63 handles, of which the executor needs two for itself.
_MOST_JOBS_ON_WINDOWS = 61


class Pool(Protocol):
    """Runs tasks elsewhere. Its own failures are a `RunError`; a task's are raised as they are."""

    size: int
    """How many tasks can run at once."""

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        """Return a future, which has ``add_done_callback``."""

    def outcome(self, future: Any) -> Any:
        """Return the outcome of a future that is done."""

    def abandon(self, future: Any) -> None:
        """Give up a task, without waiting."""

    def watch(self) -> None:
        """Called often while tasks are out. Raise if they can no longer be expected back."""

    def close(self) -> None:
        """Release what the pool itself started."""


class ExecutorPool:
    """Any ``concurrent.futures`` executor. It is left open for its owner."""

    _BROKEN = "The executor stopped before the work was done. Make a new one, and run again."

    def __init__(self, executor: Executor, jobs: int) -> None:
        self._executor = executor
        # The interface does not tell an executor's size, but the standard ones keep it here.
        self.size = max(jobs, getattr(executor, "_max_workers", None) or os.cpu_count() or 1)

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        try:
            return self._executor.submit(_in_same_version, version.__version__, function, task)
        except BrokenExecutor as error:
            raise RunError(self._BROKEN) from error
        except (OSError, RuntimeError) as error:
            raise RunError(f"A task could not be started: {str(error).strip()}") from error

    def outcome(self, future: Any) -> Any:
        try:
            return future.result()
        except (BrokenExecutor, CancelledError) as error:
            raise RunError(self._BROKEN) from error

    def abandon(self, future: Any) -> None:
        future.cancel()

    def watch(self) -> None:
        """An executor reports its own failure through its futures."""

    def close(self) -> None:
        pass


class ProcessPool(ExecutorPool):
    """Processes on this machine, which start when there is work for them."""

    _BROKEN = (
        "A worker process died. It may have run out of memory: use fewer --jobs. In a script, "
        "put the call under if __name__ == '__main__'."
    )

    def __init__(self, jobs: int) -> None:
        # A forked copy of a process that runs BLAS or JAX threads can deadlock.
        context = multiprocessing.get_context("spawn")
        jobs = min(jobs, _MOST_JOBS_ON_WINDOWS) if sys.platform == "win32" else jobs
        super().__init__(ProcessPoolExecutor(jobs, context, _start_worker), jobs)

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        with _one_thread_each(), _interrupts_held():
            return super().submit(function, task)

    def abandon(self, future: Any) -> None:
        """Leave it to `close`. Python 3.11 prints a traceback if a worker dies after a cancel."""

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def other_version(found: str | None) -> RunError:
    """Return the error for a worker that has this version of darkfigure, or none."""
    has = f"has darkfigure {found}" if found else "cannot import darkfigure"
    return RunError(
        f"A worker {has}, and this run needs the same version on every worker. "
        "Start the workers from the environment that you run darkfigure in."
    )


def _in_same_version(wanted: str, function: Callable[[Any], Any], task: Any) -> Any:
    if version.__version__ != wanted:
        raise other_version(version.__version__)
    return function(task)


def _start_worker() -> None:
    """Let a worker end in silence at Ctrl-C, and not wait for ever if its run is killed."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Keep Ctrl-C from workers that start now, until `_start_worker`, and so from their imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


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
