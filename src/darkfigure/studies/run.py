"""What a study is given while it runs."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from darkfigure.inference.fingerprints import fingerprint
from darkfigure.inference.parallel import Scheduler, Workers, parallel_map
from darkfigure.inference.progress import Progress, silent
from darkfigure.version import __version__

__all__ = ["WORK", "Run"]

Size = TypeVar("Size")
Task = TypeVar("Task")
Finding = TypeVar("Finding")

WORK = "work"

_DIGITS = 16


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
    jobs, scheduler, workers
        What the user asked for, and the workers that all the run's maps then share. Those can be
        passed as the `scheduler` of any other call.
    """

    size: Size
    seed: int
    folder: Path
    data: Path | None = None
    jobs: int = 1
    scheduler: Scheduler = None
    workers: Workers | None = None
    progress: Progress = silent

    def seed_for(self, *labels: str | int | tuple[int, ...]) -> int:
        """Return a seed below 2^63 that depends on the run's seed and the labels alone."""
        plain = [each.item() if isinstance(each, np.generic) else each for each in labels]
        digest = hashlib.blake2b(digest_size=8)
        for word in ("[2", repr(self.seed), f"[{len(plain)}", *map(repr, plain)):
            digest.update(len(piece := word.encode()).to_bytes(8, "little") + piece)
        return int(digest.hexdigest(), 16) >> 1

    def kept(self, name: str, *depends_on: Any) -> Path:
        """Return where to keep a file, such as a trained network, for later runs to reuse.

        The path changes with the seed, the version and `depends_on`, so a file that exists there
        is the right one. Write it atomically.
        """
        path = self.folder / WORK / name
        path.parent.mkdir(exist_ok=True)
        digest = fingerprint((__version__, self.seed, depends_on))
        return path.with_stem(f"{path.stem}-{digest[:_DIGITS]}")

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
            Each carries its own seed, and is best a second to a minute of work.
        """
        tasks = list(tasks)
        saved = self.kept(stage.lower().replace(" ", "-"), function, tasks)
        findings: list[Finding] = []
        self.progress(stage, 0, len(tasks))
        where = self.workers or self.scheduler
        for finding in parallel_map(
            function, tasks, jobs=self.jobs, scheduler=where, checkpoint=saved
        ):
            findings.append(finding)
            self.progress(stage, len(findings), len(tasks))
        return findings
