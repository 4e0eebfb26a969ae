"""The files that a command writes: checked before the work, and written after it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.errors import InputError
from darkfigure.files.writing import check_destination
from darkfigure.report.result_files import result_format

__all__ = ["Output", "Plot", "check_outputs", "draw", "inputs_of"]

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .csv or .json file.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a .png, .pdf or .svg file.")]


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


def draw(subject: Any, path: Path | None) -> None:
    """Write ``subject.plot()``, if a file was asked for."""
    if path:
        from darkfigure.inference.plots import save_figure

        save_figure(subject.plot(), path)
