"""The options that choose and tune a method, written once for every command."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from darkfigure.inference.options import flag
from darkfigure.mse.methods import METHODS, OPTIONS

__all__ = ["Level", "Method", "with_method_options"]

Method = Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")]
Level = Annotated[float, typer.Option(metavar="SHARE", help="The probability of the intervals.")]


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
