"""The options that spread long work over processes or a cluster, and save it as it goes."""

from pathlib import Path
from typing import Annotated

import typer

__all__ = ["Checkpoint", "Jobs", "Scheduler"]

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
