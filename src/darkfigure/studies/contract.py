"""What a study gives to the framework, and gets from it.

A study is a module or package named in `running`, with one attribute, ``STUDY``::

    class Size(NamedTuple):
        datasets: int
        shares: tuple[float, ...]

    def _conduct(run: Run[Size]) -> Outcome:
        tasks = [(run.seed_for("datasets", i), run.size.shares) for i in range(run.size.datasets)]
        errors = np.array(run.map("datasets", _analyse, tasks))
        bias, error = mean_and_error(errors)
        return Outcome(
            tables={"table-1": pd.DataFrame(...)},
            figures={"figure-2": figure},
            comparisons=[Comparison("Table 1", "bias, NPE", bias, 0.02, error)],
        )

    STUDY = Study(
        title="What it is, and the paper that it comes from",
        sizes={"tiny": Size(2, (0.1,)), "quick": Size(100, ...), "full": Size(1000, ...)},
        conduct=_conduct,
        limits={"datasets": (2, 10**6), "shares": (0, 1)},
    )

- ``tiny`` takes seconds and is run by the tests, ``quick`` takes minutes, and ``full`` is the
  paper's. Every number that sets the cost belongs in the size, because ``--set datasets=300``
  and ``--set shares=0.1,0.2`` change them. A field is an int, a float, a str, or a tuple of one
  of these, and is annotated so.
- Long work goes through `Run.map`, or ends in a file named by `Run.kept`. Both are keyed by what
  they depend on, so a killed run resumes, and ``--replace`` with another size repeats only the
  stages that the change touches. Neither notices a change to the code: delete the folder's
  ``work`` then. They know a function by its name, or by the one that `saved_as` gives it.
- `conduct` writes nothing else and prints nothing. The framework writes the `Outcome`.
- Results, times aside, depend on the seed and size alone. Never let them depend on the workers.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    NamedTuple,
    TypeVar,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from darkfigure.errors import OptionError
from darkfigure.inference.options import one_of
from darkfigure.parallel import first_format
from darkfigure.parallel.fingerprints import fingerprint
from darkfigure.parallel.workers import Scheduler, Workers, parallel_map
from darkfigure.progress import Progress, silent

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["WORK", "Comparison", "Outcome", "Run", "Study", "Target", "resized", "spelled"]


Size = TypeVar("Size")
Task = TypeVar("Task")
Finding = TypeVar("Finding")

WORK = "work"

_DIGITS = 16

_SIZES = ("tiny", "quick", "full")
_USUAL_LIMITS = {int: (1, 10**9), float: (0, 10**9)}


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

        The path changes with the seed and `depends_on`, so a file that exists there is the right
        one. Write it atomically.
        """
        path = self.folder / WORK / name
        path.parent.mkdir(exist_ok=True)
        if old_digest := first_format.old_digest((first_format.VERSION, self.seed, depends_on)):
            old = path.with_stem(f"{path.stem}-{old_digest[:_DIGITS]}")
            # A network that was still in training has only its checkpoint.
            if old.exists() or Path(f"{old}.checkpoint").exists():
                return old
        return path.with_stem(f"{path.stem}-{fingerprint((self.seed, depends_on))[:_DIGITS]}")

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


class Comparison(NamedTuple):
    """One of our figures beside the published one.

    Attributes
    ----------
    source, quantity
        The paper's table or figure, like ``"Table 1"``, and the entry in it.
    ours, published
        Either is None or NaN where there is no such figure.
    error
        The Monte Carlo standard error of ours.
    """

    source: str
    quantity: str
    ours: float | None
    published: float | None
    error: float | None = None


class Target(NamedTuple):
    """What the project aims at, what was measured, in words, and whether that meets it."""

    aim: str
    measured: str
    met: bool


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """All that a study found.

    Attributes
    ----------
    tables
        Each is written to ``NAME.csv``, without its index. Names are lower case with hyphens.
        Put ``seconds`` in the name of a column of times, and keep times out of the comparisons.
    figures
        Each is written to ``NAME.png``. Start from `darkfigure.inference.plots.new_figure`.
    comparisons, targets, notes
        Printed and put in the manifest. The comparisons also go to ``comparison.csv``. A note is
        a sentence or two that a reader needs: what was left out, or done otherwise, and why.
    """

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    comparisons: Sequence[Comparison] = ()
    targets: Sequence[Target] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study and its sizes.

    Attributes
    ----------
    sizes
        A named tuple for each of ``tiny``, ``quick`` and ``full``.
    limits
        What ``--set`` may give a field, or each item of it: the least and the most for a number,
        which are otherwise 1 (0 for a float) and 10^9, or the choices for a str.
    takes_data
        Whether the study reads ``--data``. If it cannot run without, it raises `InputError`.
    """

    title: str
    sizes: Mapping[str, Any]
    conduct: Callable[[Run[Any]], Outcome]
    limits: Mapping[str, Collection[Any]] = field(default_factory=dict)
    takes_data: bool = False


def resized(study: Study, size: str, changes: Mapping[str, Any]) -> Any:
    """Return the named size with the changes, which are values or the text of ``--set``."""
    numbers = study.sizes[one_of(size, "size", _SIZES)]
    kinds, checked = get_type_hints(type(numbers)), {}
    for name, value in changes.items():
        if name not in kinds:
            has = ", ".join(f"{key}={spelled(item)}" for key, item in numbers._asdict().items())
            raise OptionError(f"--set {name}: this study has no such number. It has {has}.")
        limits = study.limits.get(name)
        if get_origin(kinds[name]) is not tuple:
            checked[name] = _item(name, value, kinds[name], limits)
            continue
        if isinstance(value, str):
            value = value.split(",")
        items = value if isinstance(value, Iterable) else [value]
        checked[name] = tuple(_item(name, item, get_args(kinds[name])[0], limits) for item in items)
        if not checked[name] or len(set(checked[name])) < len(checked[name]):
            raise OptionError(f"--set {name} needs one or more values, each given once.")
    return numbers._replace(**checked)


def spelled(value: Any) -> str:
    """Return a size's number as ``--set`` takes it."""
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _item(name: str, value: Any, kind: type, limits: Collection[Any] | None) -> Any:
    if kind is str:
        value = str(value).strip()
        if limits is not None and value not in limits:
            raise OptionError(f"--set {name} takes {', '.join(limits)}, but has {value!r}.")
        return value
    least, most = limits or _USUAL_LIMITS[kind]
    try:
        number = kind(value) if isinstance(value, str) else value
    except ValueError:
        number = None
    is_number = isinstance(number, Integral if kind is int else Real)
    if not is_number or not least <= number <= most:
        what = "whole numbers" if kind is int else "numbers"
        raise OptionError(f"--set {name} takes {what} from {least:,} to {most:,}, not {value!r}.")
    return kind(number)
