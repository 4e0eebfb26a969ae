"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.inference.options import Methods, flag
from darkfigure.mse.methods import METHODS

__all__ = [
    "Checkpoint",
    "Epochs",
    "Jobs",
    "Level",
    "Method",
    "MethodOrBoth",
    "Scheduler",
    "Simulations",
    "method_flag",
    "option",
    "with_options",
]


def option(metavar: str, text: str, panel: str | None = None) -> Any:
    """Return an option with its help."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def method_flag(methods: Methods) -> Any:
    """Return the option ``--method``."""
    return option("NAME", f"One of {', '.join(methods)}.")


Method = Annotated[str, method_flag(METHODS)]
MethodOrBoth = Annotated[
    str | None,
    option("NAME", f"One of {', '.join(METHODS)}. By default robust, with auto beside it."),
]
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

Epochs = Annotated[
    int | None, typer.Option(metavar="N", help="Epochs of training.", rich_help_panel=_NETWORK)
]
Simulations = Annotated[
    int | None,
    typer.Option(metavar="N", help="Fresh simulations in each epoch.", rich_help_panel=_NETWORK),
]


def with_options(methods: Methods) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's parameter ``options`` by a flag for each option of these methods.

    The command receives those that the user gave, as a dict.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(*arguments: Any, **given: Any) -> None:
            values = {name: given.pop(name) for name in methods.options}
            options = {name: value for name, value in values.items() if value is not None}
            command(*arguments, options=options, **given)

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [parameter for name, parameter in own.items() if name != "options"]
        parameters += [_parameter(methods, name) for name in methods.options]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return with_flags

    return decorate


def _parameter(methods: Methods, name: str) -> inspect.Parameter:
    record = methods.options[name]
    spelling = f"{flag(name)}/{flag(f'no_{name}')}" if record.default is True else flag(name)
    described = typer.Option(
        spelling,
        metavar=record.metavar or None,
        help=methods.help(name),
        rich_help_panel=record.group,
    )
    annotation: Any = Annotated[record.kind | None, described]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=annotation)
