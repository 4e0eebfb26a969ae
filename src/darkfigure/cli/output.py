"""What commands print and write. Results go to standard output, and all else to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from darkfigure.errors import InputError
from darkfigure.files.quoting import printable
from darkfigure.files.writing import check_destination
from darkfigure.inference.result import Notice, Result, result_text
from darkfigure.progress import Progress
from darkfigure.report.result_files import result_format, write_result

__all__ = [
    "Json",
    "Output",
    "Plot",
    "Seed",
    "check_outputs",
    "draw",
    "emit_json",
    "emit_text",
    "inputs_of",
    "show",
    "showing_progress",
    "tell",
]


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Seed = Annotated[int, typer.Option(help="The seed of all randomness.")]

_QUIET_SECONDS = 0.5
_SECONDS_BETWEEN_LINES = 10.0

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .csv or .json file.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a .png, .pdf or .svg file.")]


def emit_json(content: Mapping[str, Any], warnings: Iterable[Notice] = ()) -> None:
    """Print strict JSON, and repeat its warnings where a person will see them."""
    for code, message in warnings:
        tell(f"Warning: {message} [{code}]")
    emit_text(json.dumps(content, allow_nan=False))


def emit_text(text: str) -> None:
    """Print text whose parts from the user have been made printable."""
    _write(sys.stdout, text)


def tell(line: str) -> None:
    """Print one line on standard error."""
    _write(sys.stderr, printable(line))


def _write(stream: TextIO, text: str) -> None:
    # An old console's code page may lack the letters of a list's name.
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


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


def inputs_of(tables: Iterable[Path], options: Mapping[str, Any]) -> list[Path]:
    """Return every file that a run reads."""
    return [*tables, *(value for value in options.values() if isinstance(value, Path))]


def check_outputs(output: Path | None, *plots: Path | None, inputs: Iterable[Path] = ()) -> None:
    """Refuse a bad file name."""
    drawn = [path for path in plots if path]
    if len({path.resolve() for path in drawn}) < len(drawn):
        raise InputError("Two plots have the same file name. Give each its own.")
    for path in filter(None, (output, *drawn)):
        check_destination(path, inputs=inputs)
    if output:
        result_format(output)
    for path in drawn:
        from darkfigure.inference.plots import figure_format

        figure_format(path)


def draw(path: Path | None, plot: Callable[[], Any]) -> None:
    """Make a plot and write it, if a file was asked for."""
    if path:
        from darkfigure.inference.plots import save_figure

        save_figure(plot(), path)


def show(result: Result, as_json: bool, output: Path | None) -> None:
    """Print a result as JSON or in words, and write it if a file was asked for."""
    if as_json:
        emit_json(result.to_dict(), result.warnings)
    else:
        emit_text(result_text(result))
    if output:
        write_result(result, output)
