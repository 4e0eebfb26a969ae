"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.cli.output import emit_json, emit_text
from darkfigure.inference.options import flag
from darkfigure.inference.result import Result
from darkfigure.mse.methods import METHODS, OPTIONS
from darkfigure.report.result_files import write_result

__all__ = [
    "FILE",
    "Check",
    "Checkpoint",
    "Decimal",
    "Draws",
    "Encoding",
    "Epochs",
    "Jobs",
    "Level",
    "Method",
    "Scheduler",
    "Separator",
    "Sheet",
    "Simulations",
    "StudyNetwork",
    "keywords",
    "option",
    "show",
    "with_method_options",
]


Method = Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")]
Level = Annotated[float, typer.Option(metavar="SHARE", help="The probability of the intervals.")]

Jobs = Annotated[
    int, typer.Option("--jobs", metavar="N", help="How many processes share the work.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Send the work, and its data, to the workers of this Dask scheduler.",
    ),
]
Checkpoint = Annotated[
    Path | None,
    typer.Option(
        "--checkpoint",
        metavar="FOLDER",
        help="Save finished work here, so that the same command resumes a killed run.",
    ),
]

_NETWORK = "The network"

Check = Annotated[
    bool,
    typer.Option(
        "--check",
        help="Also test calibration on fresh simulations, and run the classifier test on the data.",
        rich_help_panel=_NETWORK,
    ),
]
StudyNetwork = Annotated[
    Path,
    typer.Option(
        "--network",
        metavar="FILE",
        help="Read it from this file, or train and save it there. In a folder, it is named after "
        "the design.",
        rich_help_panel=_NETWORK,
    ),
]
Epochs = Annotated[
    int | None, typer.Option(metavar="N", help="Epochs of training.", rich_help_panel=_NETWORK)
]
Simulations = Annotated[
    int | None,
    typer.Option(metavar="N", help="Fresh simulations in each epoch.", rich_help_panel=_NETWORK),
]

FILE = "Reading the file"

_SHOWING = ("as_json", "output", "plot", "plot_fit")


def with_method_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter ``options`` by every method's options.

    The command receives those that the user gave, as a dict.
    """

    @functools.wraps(command)
    def tuned_command(*arguments: Any, **given: Any) -> None:
        options = {name: value for name in OPTIONS if (value := given.pop(name)) is not None}
        command(*arguments, options=options, **given)

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "options"]
    for name, (kind, metavar, text) in OPTIONS.items():
        option = typer.Option(
            flag(name), metavar=metavar or None, help=text, rich_help_panel="Tuning the method"
        )
        annotation: Any = Annotated[kind | None, option]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    tuned_command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return tuned_command


def show(
    result: Result,
    *,
    heading: str,
    computation: str,
    assumes: str,
    as_json: bool,
    output: Path | None,
) -> None:
    """Print a result as JSON or in words, and write it if a file was asked for."""
    from darkfigure.report.result_text import estimates_text

    if output:
        write_result(result, output)
    if as_json:
        emit_json(result.to_dict(), result.warnings)
    else:
        emit_text(estimates_text(result, heading=heading, computation=computation, assumes=assumes))


def option(metavar: str, text: str, panel: str | None = None) -> Any:
    """Return an option with its help."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


Sheet = Annotated[str | None, option("NAME", "The sheet of a workbook.", FILE)]
Encoding = Annotated[str | None, option("NAME", "Of a text file, such as cp1252.", FILE)]
Separator = Annotated[str | None, option("CHARACTER", "What stands between columns.", FILE)]
Decimal = Annotated[str | None, option("CHARACTER", "The decimal mark, '.' or ','.", FILE)]
Draws = Annotated[int | None, option("N", "Posterior draws. By default 4,000.")]


def keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a command's arguments into those of its Python function."""
    chosen = {name: value for name, value in given.items() if name not in _SHOWING}
    # The current folder is the default only for a method that has a network.
    if given["network"] == Path() and not given["method"].startswith("neural"):
        chosen["network"] = None
    return chosen
