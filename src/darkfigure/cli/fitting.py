"""The options that the epidemic and selection commands share, and how they show a result."""

from pathlib import Path
from typing import Annotated

import typer

from darkfigure.cli.output import emit_json, emit_text
from darkfigure.inference.result import Result
from darkfigure.report.result_files import write_result

__all__ = ["Check", "Epochs", "Simulations", "StudyNetwork", "show"]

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
    from darkfigure.report.estimates_text import estimates_text

    if output:
        write_result(result, output)
    if as_json:
        emit_json(result.to_dict(), result.warnings)
    else:
        emit_text(estimates_text(result, heading=heading, computation=computation, assumes=assumes))
