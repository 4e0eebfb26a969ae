"""Processes that do a visit's work.

A thread cannot be stopped inside a compiled sampler, but a process can be killed at any moment.
Each belongs to one visit, so no two visitors' data are ever in the same worker.
"""

import asyncio
import multiprocessing
import os
import shutil
import signal
import threading
import time
import warnings
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from darkfigure import Choice, DarkfigureError

__all__ = ["Problem", "Stage", "Worker", "progress"]

_SECONDS_BETWEEN_STAGES = 0.2
_DIED = (
    "The work stopped before it was done, perhaps for lack of memory. Close other programs or use "
    "fewer data, and try again."
)


class Problem(NamedTuple):
    """Why a task has no result, with the question of an `InputError` that asks one."""

    message: str
    question: str | None = None
    choices: Sequence[Choice] = ()
    roles: Mapping[str, str] = {}

    @classmethod
    def of(cls, error: Exception) -> "Problem":
        if not isinstance(error, DarkfigureError):
            return cls(f"darkfigure failed ({type(error).__name__}: {error}). Please report this.")
        message, question = str(error), getattr(error, "question", None)
        if question:
            # The rest of the message is the choices, which the page shows as buttons.
            message = message.partition("\n")[0].removesuffix(question).strip()
        roles = dict(getattr(error, "roles", {}))
        return cls(message, question, getattr(error, "choices", ()), roles)


class Stage(NamedTuple):
    """How far a task has come. The `total` is 0 where it is not known."""

    name: str
    done: int = 0
    total: int = 0


class Worker:
    """Runs tasks one at a time, in a process that is started when it is first needed.

    Parameters
    ----------
    folder
        What the process deletes if the server dies, and so cannot.
    warm_up
        What a new process does before its first task, so that the task need not wait for imports.
    """

    def __init__(self, folder: Path, warm_up: Callable[[], None] | None = None) -> None:
        self._folder, self._warm_up = folder, warm_up
        self._turn = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1)
        self._process: Any = None
        self._pipe: Any = None

    @property
    def is_busy(self) -> bool:
        return self._turn.locked()

    def start(self) -> None:
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self._pipe, theirs = context.Pipe()
            arguments = (theirs, self._folder, self._warm_up)
            self._process = context.Process(target=_work, args=arguments, daemon=True)
            self._process.start()
            theirs.close()

    async def run(self, task: Callable[[], Any], tell: Callable[[Stage], Awaitable[None]]) -> Any:
        """Return what the task returns, or a `Problem`. If this is cancelled, the process dies."""
        loop = asyncio.get_running_loop()
        async with self._turn:
            try:
                self.start()
                await loop.run_in_executor(self._thread, self._pipe.send, task)
                while True:
                    reply = await loop.run_in_executor(self._thread, self._pipe.recv)
                    if not isinstance(reply, Stage):
                        return reply
                    await tell(reply)
            except (EOFError, OSError):
                self._stop()
                return Problem(_DIED)
            except asyncio.CancelledError:
                self._stop()
                raise

    def close(self) -> None:
        self._stop()
        self._thread.shutdown(wait=False)

    def _stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            # The thread may still be reading from the pipe.
            self._thread.submit(self._pipe.close)
            self._process = None


class _Reporter:
    """In a worker, the ``progress`` to pass to any long call."""

    def __init__(self) -> None:
        self.pipe: Any = None
        self._due = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self.pipe is not None and time.monotonic() >= self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_STAGES
            self.pipe.send(Stage(stage, int(done), int(total)))


progress = _Reporter()


def _work(pipe: Any, folder: Path, warm_up: Callable[[], None] | None) -> None:
    # Ctrl+C and a closed terminal reach every process, and the server ends its workers itself.
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    watcher = threading.Thread(target=_outlive_server, args=(folder,), daemon=True)
    watcher.start()
    # The page shows a result's warnings, and the terminal may be in other people's sight.
    warnings.simplefilter("ignore")
    if warm_up:
        # Whatever fails here fails again in a task, which can tell the user.
        with suppress(Exception):
            warm_up()
    progress.pipe = pipe
    with suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            try:
                pipe.send(task())
            except Exception as error:
                pipe.send(Problem.of(error))
    watcher.join()


def _outlive_server(folder: Path) -> None:
    if server := multiprocessing.parent_process():
        server.join()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)
