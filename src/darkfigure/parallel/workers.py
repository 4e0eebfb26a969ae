"""One map over tasks: in this process, in several, or on a cluster, saved as it goes.

A task carries its own seed, and how work is cut into tasks never depends on the workers. So the
results are the same wherever they are computed, and a run can resume on other workers.
"""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union

from darkfigure.errors import RunError
from darkfigure.files.writing import PathLike
from darkfigure.inference.options import flag, whole_number

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

    from darkfigure.inference.result import Notice
    from darkfigure.parallel.pools import Pool
    from darkfigure.parallel.saved_tasks import SavedTasks

__all__ = ["Run", "Scheduler", "Workers", "parallel_map"]

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Scheduler: TypeAlias = Union[str, "Client", "Executor", "Workers", None]
"""A Dask scheduler's address, a Dask client, any executor, or None for this machine."""

Run: TypeAlias = tuple[str, Mapping[str, Any]]
"""A run's kind, and all that its results depend on, under the names that a message gives them."""

_MAX_JOBS = 1024
_TASKS_A_WORKER = 4
_SECONDS_BETWEEN_WATCHES = 0.25


def parallel_map(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
) -> Iterator[Outcome]:
    """Yield the outcomes in the order of the tasks, holding only a few at a time.

    Parameters
    ----------
    function
        A function at the top of a module, or a ``functools.partial`` of one.
    jobs, scheduler
        How many local processes share the tasks, unless a scheduler's workers do.
    checkpoint
        A folder in which each outcome is saved as it arrives, and looked for first. Maps of
        different functions can share it. The same function with other arguments or tasks is
        refused as a changed run, so such maps need a subfolder each, or one `Workers`.
    """
    run = None if checkpoint is None else _as_run(function, tasks)
    with Workers(jobs, scheduler, checkpoint, run, is_one_map=True) as workers:
        yield from workers.map(function, tasks)


class Workers:
    """The processes or the cluster, and the checkpoint, for all the maps of one run.

    Use it in a ``with`` block. Passed as the `scheduler` of an inner call, it lends that call its
    workers and its checkpoint. With no arguments it works in this process, and needs no closing.

    Attributes
    ----------
    notes
        What the result must say about the checkpoint. Of the inner calls, the first gets them.
    """

    def __init__(
        self,
        jobs: int = 1,
        scheduler: Scheduler = None,
        checkpoint: PathLike | None = None,
        run: Run | None = None,
        *,
        is_one_map: bool = False,
    ) -> None:
        self._jobs = whole_number(jobs, "jobs", 1, _MAX_JOBS)
        self._outer = scheduler if isinstance(scheduler, Workers) else None
        self._saved: SavedTasks | None = self._outer._saved if self._outer else None
        self._is_local: bool = self._outer._is_local if self._outer else scheduler is None
        self.notes: tuple[Notice, ...] = ()
        if checkpoint is not None:
            from darkfigure.parallel import saved_tasks

            if run is None:
                raise TypeError("A checkpoint needs the description of its run.")
            self._saved = saved_tasks.SavedTasks(checkpoint, *run, is_one_map=is_one_map)
            self.notes = self._saved.notes
        elif self._outer:
            self.notes, self._outer.notes = self._outer.notes, ()
        self._pool: Pool | None = self._outer._pool if self._outer else _pool(jobs, scheduler)

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool and not self._outer:
            self._pool.close()

    def map(self, function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
        """Yield the outcomes in the order of the tasks. A task's error is raised in its turn."""
        slots = self._slots(function, tasks)
        if self._pool:
            return self._elsewhere(self._pool, function, slots)
        return (self._here(function, slot) for slot in slots)

    @property
    def sends_or_saves(self) -> bool:
        """Whether `once` does more than call its function: it has a scheduler or a checkpoint."""
        return not self._is_local or self._saved is not None

    def once(self, function: Callable[..., Outcome], task: Any, **if_here: Any) -> Outcome:
        """Do work that cannot be shared: on a scheduler if there is one, and otherwise here.

        The keywords, such as a progress callback, are passed only to work that stays here.
        """
        if not self._is_local:
            (outcome,) = self.map(function, [task])
            return outcome
        return self._here(partial(function, **if_here), next(self._slots(function, [task])))

    def noted(self, result: Outcome) -> Outcome:
        """Return a result with the `notes` among its warnings. A failure stays as it is."""
        found: Any = result
        if not (self.notes and hasattr(found, "warnings")):
            return result
        return replace(found, warnings=(*found.warnings, *self.notes))

    def _slots(self, function: Callable[..., Any], tasks: Iterable[Any]) -> Iterator[_Slot]:
        if self._saved is None:
            yield from map(_Slot, tasks)
            return
        find = self._saved.finder(function)
        for index, task in enumerate(tasks):
            yield _Slot(task, *find(index, task))

    def _here(self, function: Callable[[Any], Outcome], slot: _Slot) -> Outcome:
        return slot.found[0] if slot.found else self._keep(slot, function(slot.task))

    def _keep(self, slot: _Slot, outcome: Outcome) -> Outcome:
        if self._saved and slot.place:
            self._saved.save(slot.place, outcome)
        slot.found = (outcome,)
        return outcome

    def _elsewhere(
        self, pool: Pool, function: Callable[[Any], Outcome], slots: Iterator[_Slot]
    ) -> Iterator[Outcome]:
        window: deque[_Slot] = deque()
        finished: SimpleQueue[_Slot] = SimpleQueue()
        try:
            while True:
                while len(window) < _TASKS_A_WORKER * pool.size and (slot := next(slots, None)):
                    window.append(slot)
                    if not slot.found:
                        slot.future, slot.task = pool.submit(function, slot.task), None
                        slot.future.add_done_callback(partial(_announce, finished, slot))
                if not window:
                    return
                # Tasks are saved as they finish, and not only when their turn comes.
                while window[0].future is not None or not finished.empty():
                    with suppress(Empty):
                        self._collect(pool, finished.get(timeout=_SECONDS_BETWEEN_WATCHES))
                    pool.watch()
                slot = window.popleft()
                if slot.error:
                    raise slot.error
                yield from slot.found or ()
        finally:
            for slot in window:
                if slot.future is not None:
                    pool.abandon(slot.future)

    def _collect(self, pool: Pool, slot: _Slot) -> None:
        future, slot.future = slot.future, None
        try:
            outcome = pool.outcome(future)
        except RunError:
            raise
        except Exception as error:
            slot.error = error
        else:
            self._keep(slot, outcome)


@dataclass(eq=False)
class _Slot:
    """A task on its way: its file in the checkpoint, and its outcome in a tuple once known."""

    task: Any
    place: Path | None = None
    found: tuple[Any] | None = None
    future: Any = None
    error: Exception | None = None


def _announce(finished: SimpleQueue[_Slot], slot: _Slot, future: Any) -> None:
    finished.put(slot)


def _pool(jobs: int, scheduler: Scheduler) -> Pool | None:
    if scheduler is None and jobs == 1:
        return None
    from concurrent.futures import Executor

    from darkfigure.parallel import cluster, pools

    if scheduler is None:
        return pools.ProcessPool(jobs)
    # Whoever holds a client has imported Dask, and nobody else should wait for that.
    if isinstance(scheduler, str | getattr(sys.modules.get("distributed"), "Client", str)):
        return cluster.DaskPool(scheduler)
    if isinstance(scheduler, Executor):
        return pools.ExecutorPool(scheduler, jobs)
    raise RunError(
        "The scheduler must be an address, a Dask Client or a concurrent.futures executor, but is "
        f"a {type(scheduler).__name__}. For a Dask cluster, pass cluster.get_client()."
    )


def _as_run(function: Callable[..., Any], tasks: Iterable[Any]) -> Run:
    """Describe a lone map. Tasks that are made on demand are compared as they come instead."""
    from darkfigure.parallel.fingerprints import name_of

    bound, known = partial(function), tasks if isinstance(tasks, Sequence) else None
    named = {flag(name): value for name, value in bound.keywords.items()}
    return name_of(function), {**named, "the data or options": [bound.func, bound.args, known]}
