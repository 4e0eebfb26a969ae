"""Tasks on the workers of a Dask scheduler.

Dask reruns the tasks of a worker that dies. It would also wait for ever for a worker or for a
silent scheduler, so every wait here has an end.
"""

import logging
import os
import re
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from darkfigure import version
from darkfigure.errors import RunError, import_extra
from darkfigure.parallel.pools import other_version

__all__ = ["DaskPool", "perform"]

_PATIENCE_VARIABLE, _PATIENCE = "DARKFIGURE_WORKER_WAIT", 60.0
_SECONDS_TO_CONNECT, _SECONDS_TO_ANSWER, _SECONDS_TO_CLOSE = 10.0, 60.0, 2.0
_SECONDS_BETWEEN_LOOKS = 1.0
_FETCHES = 3
# With no host or no port, Dask would fall back on an address that the user did not name.
_ADDRESS = re.compile(r"(\w+://)?([\w.-]+|\[[\w:.%]+\]):(?P<port>\d{1,5})")


class DaskPool:
    """The workers behind a scheduler's address, or behind a client, which is left open."""

    def __init__(self, scheduler: Any) -> None:
        self._dask = import_extra("distributed", extra="cluster", purpose="--scheduler")
        self._patience, self._is_ours = _patience(), isinstance(scheduler, str)
        self._client = _connect(self._dask, scheduler) if self._is_ours else scheduler
        if not self._is_ours and (self._client.asynchronous or not self._answers()):
            raise RunError(
                "The Dask client is closed or asynchronous, or has lost its scheduler. Pass an "
                "ordinary, open one."
            )
        self._address = scheduler if self._is_ours else self._client.scheduler_info()["address"]
        self._entry, self.size = _entry_point(), 1
        self._looked = self._had_workers = -float("inf")

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        import cloudpickle

        # As bytes, the work passes a scheduler without darkfigure, and Dask cannot mistake a
        # tuple in it for a task of its own.
        work = cloudpickle.dumps((function, task))
        self.watch()
        with self._talking():
            return self._client.submit(self._entry, version.__version__, work, pure=False)

    def outcome(self, future: Any) -> Any:
        import cloudpickle

        found, answer = self._fetch(future)
        future.release()
        if found != version.__version__:
            raise other_version(found)
        outcome, error = cloudpickle.loads(answer)
        if error is not None:
            raise error
        return outcome

    def abandon(self, future: Any) -> None:
        future.release()

    def watch(self) -> None:
        now = time.monotonic()
        if now - self._looked < _SECONDS_BETWEEN_LOOKS:
            return
        with self._talking():
            threads = sum(self._client.nthreads(callback_timeout=_SECONDS_TO_ANSWER).values())
        # Only time spent waiting counts, and not the pause between two maps.
        if threads or now - self._looked > 5 * _SECONDS_BETWEEN_LOOKS:
            self._had_workers = now
        self.size, self._looked = max(threads, 1), time.monotonic()
        if now - self._had_workers > self._patience:
            raise RunError(
                f"The scheduler at {self._address} has had no workers for {self._patience:g} "
                f"seconds. Start some with 'dask worker {self._address}', or set "
                f"{_PATIENCE_VARIABLE} to the seconds that they may take to arrive."
            )

    def close(self) -> None:
        if self._is_ours:
            _close(self._client)

    def _fetch(self, future: Any) -> tuple[str | None, bytes]:
        """If its worker dies before handing an answer over, the task is pending once more."""
        for _ in range(_FETCHES):
            while not future.done():
                time.sleep(_SECONDS_BETWEEN_LOOKS / 10)
                self.watch()
            with self._talking(), suppress(TimeoutError):
                return future.result(timeout=_SECONDS_TO_ANSWER)
            self.watch()
        raise self._lost()

    def _answers(self) -> bool:
        try:
            self._client.nthreads(callback_timeout=_SECONDS_TO_ANSWER)
        except Exception:  # A closed client fails in whatever way its missing parts make it.
            return False
        return True

    def _lost(self) -> RunError:
        return RunError(
            f"The scheduler at {self._address} was lost, or it or its workers stopped answering. "
            "Start them again, and rerun. With --checkpoint, finished work is not repeated."
        )

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Turn Dask's failures into ours. A task's own error never comes this way."""
        try:
            yield
        except self._dask.KilledWorker as error:
            raise RunError(
                "Several workers died on the same task. They may have run out of memory: give "
                "each more with --memory-limit. Their logs will say."
            ) from error
        except (OSError, CancelledError) as error:
            raise self._lost() from error
        except Exception as error:
            if not self._answers():
                raise self._lost() from error
            raise RunError(
                f"The cluster at {self._address} could not run a task ({type(error).__name__}: "
                f"{error}). Start it from the environment that you run darkfigure in."
            ) from error


def perform(work: bytes) -> bytes:
    """On a worker, run one task, and return its outcome and its error, one of which is None."""
    import cloudpickle

    try:
        try:
            function, task = cloudpickle.loads(work)
        except (ImportError, AttributeError) as error:
            raise RunError(
                f"A worker cannot load its task: {error}. Install the same packages, and any "
                "module of your own, wherever the workers run."
            ) from error
        return cloudpickle.dumps((function(task), None))
    except Exception as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        return cloudpickle.dumps((None, error))


def _connect(dask: Any, address: str) -> Any:
    if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match["port"]) < 2**16:
        raise RunError(
            f"--scheduler must be an address like tcp://HOST:8786, but is {address!r}. "
            "The command 'dask scheduler' prints it when it starts."
        )
    connected: Future[Any] = Future()

    class Client(dask.Client):
        def __del__(self) -> None:
            """`_close` closes it. Without a scheduler, a second try would wait and then fail."""

    def attempt() -> None:
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except Exception as error:
            connected.set_exception(error)
        else:
            connected.set_result(client)

    # Dask's own time limit does not cover a port that accepts the call and then says nothing.
    threading.Thread(target=attempt, daemon=True).start()
    try:
        return connected.result(timeout=1.5 * _SECONDS_TO_CONNECT)
    except OSError as error:
        connected.add_done_callback(
            lambda late: None if late.exception() else _close(late.result())
        )
        raise RunError(
            f"No Dask scheduler answered at {address}. Check that it is running, that this "
            "machine may reach it, and that the port is its own and not its dashboard's."
        ) from error
    except Exception as error:
        raise RunError(
            f"Cannot use the scheduler at {address}: {str(error) or type(error).__name__}. Check "
            "the address, and that both ends have the same Dask and security settings."
        ) from error


def _close(client: Any) -> None:
    # If the scheduler is gone, closing logs a traceback or fails, which would bury our own error.
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    with suppress(Exception):
        client.close(timeout=_SECONDS_TO_CLOSE)
    logger.disabled = was_disabled


def _entry_point() -> Callable[[str, bytes], tuple[str | None, bytes]]:
    """Return what a worker is asked to call.

    A local function travels whole instead of by name, so it runs even where darkfigure is absent.
    It must use no name of this module.
    """

    def darkfigure(wanted: str, work: bytes) -> tuple[str | None, bytes]:
        try:
            from darkfigure.version import __version__ as found

            if found != wanted:
                return found, b""
            # Imported here, or the scheduler would need this module to unpack the function.
            from darkfigure.parallel.cluster import perform as run
        except ImportError:
            return None, b""
        return found, run(work)

    return darkfigure


def _patience() -> float:
    """Return how many seconds to wait for a worker to arrive in an empty cluster."""
    text = os.environ.get(_PATIENCE_VARIABLE) or _PATIENCE
    with suppress(ValueError):
        if 0 < float(text) <= 10**6:
            return float(text)
    raise RunError(
        f"{_PATIENCE_VARIABLE} must be a number of seconds, up to 1,000,000, but is {text!r}."
    )
