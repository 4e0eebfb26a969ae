"""Time one case under version 0.1.0 and under this checkout, in turns, in CPU time on one core.

The old source is the checkout that ``--released=FOLDER`` names, or else comes from git.

A case is a function that prepares its data and returns the work to time. The work returns
whatever figures it likes. Only the case's own source reaches the two processes, so it does its
own imports, and its arguments and figures are plain data::

    def one_table(name):
        from darkfigure import mse
        table = mse.read_table(name)
        return lambda: mse.estimate(table).checks["ess"]

    old, new = side_by_side(one_table, "uk", repeats=9)
"""

import inspect
import io
import os
import pickle
import statistics
import subprocess
import sys
import tarfile
import tempfile
import textwrap
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sizes import TINY

RELEASED = "ccc4f44"
ROOT = Path(__file__).resolve().parents[1]
CURRENT = ROOT / "src"
THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_SERVE = "import sys; sys.path.append(sys.argv[1]); import versions; versions._serve()"

Case = Callable[..., Callable[[], Any]]


class Timing(NamedTuple):
    """The median CPU seconds of the timed runs, each one's figures, and the peak memory."""

    seconds: float
    figures: list[Any]
    megabytes: float


def side_by_side(
    case: Case, *arguments: Any, repeats: int = 5, warm: bool = True, threads: bool = False
) -> tuple[Timing, Timing]:
    """Return the old timing and the new. The options are those of `in_turns`."""
    runs = [(source, case, arguments) for source in (released_source(), CURRENT)]
    old, new = in_turns(runs, repeats=repeats, warm=warm, threads=threads)
    return old, new


def in_turns(
    runs: list[tuple[Path, Case, tuple[Any, ...]]],
    *,
    repeats: int = 5,
    warm: bool = True,
    threads: bool = False,
) -> list[Timing]:
    """Time each (source, case, arguments) in a process of its own. Turns cancel a machine's drift.

    With `warm`, each runs once beforehand, to import and compile. `threads` leaves BLAS its own.
    """
    with ExitStack() as stack:
        processes = []
        for source, case, arguments in runs:
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _SERVE, ROOT / "benchmarks"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment(source, threads=threads),
                )
            )
            _ask(process, (textwrap.dedent(inspect.getsource(case)), case.__name__, arguments))
            processes.append(process)
        turns = 1 if TINY else warm + repeats
        rounds = [[_ask(process, "run") for process in processes] for _ in range(turns)]
    timings = []
    for answers in zip(*rounds[-repeats:], strict=True):
        seconds, figures, megabytes = zip(*answers, strict=True)
        timings.append(Timing(statistics.median(seconds), list(figures), max(megabytes)))
    return timings


def environment(source: Path, *, threads: bool = False) -> dict[str, str]:
    """Return the environment of a process that imports darkfigure from `source`."""
    kept = {name: value for name, value in os.environ.items() if name not in THREAD_SETTINGS}
    return (
        kept | dict.fromkeys(() if threads else THREAD_SETTINGS, "1") | {"PYTHONPATH": str(source)}
    )


def released_source() -> Path:
    """Return the old ``src`` folder. A tiny run measures nothing, and needs no history."""
    for word in sys.argv[1:]:
        if word.startswith("--released="):
            source = Path(word.partition("=")[2]).resolve() / "src"
            if not (source / "darkfigure").is_dir():
                sys.exit(f"{source.parent} is not a checkout of darkfigure.")
            return source
    return CURRENT if TINY else Path(_archived().name, "src")


@cache
def _archived() -> "tempfile.TemporaryDirectory[str]":
    try:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASED, "src"])
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"git cannot give commit {RELEASED}. Name a checkout of it: --released=FOLDER")
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def _ask(process: Any, message: Any) -> Any:
    pickle.dump(message, process.stdin)
    process.stdin.flush()
    try:
        return pickle.load(process.stdout)
    except EOFError:
        sys.exit("The case failed, with the error above.")


def _peak_megabytes() -> float:
    # The peak of `resource` starts from that of the parent, and this one does not.
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _serve() -> None:
    questions, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr

    def answer(message: Any) -> None:
        pickle.dump(message, answers)
        answers.flush()

    source, name, arguments = pickle.load(questions)
    names: dict[str, Any] = {}
    exec(f"from __future__ import annotations\n{source}", names)
    work = names[name](*arguments)
    answer("ready")
    while questions.peek(1):
        pickle.load(questions)
        start = time.process_time()
        figures = work()
        answer((time.process_time() - start, figures, _peak_megabytes()))
