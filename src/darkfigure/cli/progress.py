"""Progress on standard error: a bar in a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from darkfigure.cli.output import tell
from darkfigure.inference.progress import Progress

__all__ = ["showing_progress"]

_QUIET_SECONDS = 0.5
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Give a progress callback. Work that ends quickly shows nothing, and never imports Rich."""
    display = _Display()
    try:
        yield display.update
    finally:
        display.close()


class _Display:
    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS
        self._bar: Any = None
        self._task: Any = None
        self._stage = ""

    def update(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() < self._due:
            return
        if not sys.stderr.isatty():
            tell(f"{stage}: {done:,} of {total:,}" if total else f"{stage}: {done:,}")
            self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
            return
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(console=console.Console(stderr=True), transient=True)
            self._task = self._bar.add_task(stage)
            self._bar.start()
        if stage != self._stage or done <= 1:
            self._bar.reset(self._task, description=stage)
            self._stage = stage
        self._bar.update(self._task, completed=done, total=total or None)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
