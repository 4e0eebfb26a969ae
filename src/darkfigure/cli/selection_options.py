"""The options that the three selection commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

__all__ = ["FILE", "Decimal", "Draws", "Encoding", "Separator", "Sheet", "keywords", "option"]

FILE = "Reading the file"

_SHOWING = ("as_json", "output", "plot", "plot_fit")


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
