"""What a study is given while it runs."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from darkfigure.inference.parallel import parallel_map
from darkfigure.inference.progress import Progress, silent
from darkfigure.version import __version__

__all__ = ["WORK", "Run"]

Size = TypeVar("Size")
Task = TypeVar("Task")
Finding = TypeVar("Finding")

WORK = "work"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Run(Generic[Size]):
    """One run of a study.

    Attributes
    ----------
    size
        The study's named tuple of numbers, with the user's changes.
    folder
        The output folder, which exists. Write in it only through `kept`.
    data
        The folder of the user's files, if one was given.
    """

    size: Size
    seed: int
    folder: Path
    data: Path | None = None
    jobs: int = 1
    scheduler: Any = None
    progress: Progress = silent

    def seed_for(self, *labels: str | int) -> int:
        """Return a seed below 2^63 that depends on the run's seed and the labels alone."""
        return int(_digest((self.seed, labels)), 16) >> 1

    def kept(self, name: str, *depends_on: Any) -> Path:
        """Return where to keep a file, such as a trained network, for later runs to reuse.

        The path changes with the seed, the version and `depends_on`, so a file that exists there
        is the right one. Write it atomically.
        """
        path = self.folder / WORK / name
        path.parent.mkdir(exist_ok=True)
        return path.with_stem(f"{path.stem}-{_digest((__version__, self.seed, depends_on))}")

    def map(
        self, stage: str, function: Callable[[Task], Finding], tasks: Iterable[Task]
    ) -> list[Finding]:
        """Apply a function to each task on the run's workers, saving what finishes.

        Parameters
        ----------
        stage
            Shown with the progress, and part of a file name: a few plain words.
        function
            A module's own function, or a `functools.partial` of one. It returns plain values,
            lists, dicts and arrays. It may run on another machine, so it opens no file of the run.
        tasks
            Each carries its own seed, and is best a second to a minute of work. Tasks and the
            partial's arguments are built of plain values, arrays, tuples, dicts and dataclasses.
        """
        tasks = list(tasks)
        saved = self.kept(stage.lower().replace(" ", "-"), function, tasks)
        findings: list[Finding] = []
        self.progress(stage, 0, len(tasks))
        for finding in parallel_map(
            function, tasks, jobs=self.jobs, scheduler=self.scheduler, checkpoint=saved
        ):
            findings.append(finding)
            self.progress(stage, len(findings), len(tasks))
        return findings


def _digest(value: Any) -> str:
    digest = hashlib.blake2b(digest_size=8)
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    """Spell out a value, in the same way in every process."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | range | Path):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, functools.partial):
        yield from _pieces((value.func, value.args, value.keywords))
    elif hasattr(value, "__qualname__"):
        yield value.__qualname__.encode()
    elif dataclasses.is_dataclass(value):
        yield from _pieces([getattr(value, each.name) for each in dataclasses.fields(value)])
    else:
        raise TypeError(f"A task cannot hold a {type(value).__name__}.")
