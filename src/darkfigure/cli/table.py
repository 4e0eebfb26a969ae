"""``darkfigure table``: show how a file was read, and write it in the plain layout."""

from pathlib import Path
from typing import Annotated

import typer

from darkfigure.cli.output import Json, Seed, emit_json, emit_text
from darkfigure.cli.table_options import TableSource, with_table_options
from darkfigure.errors import InputError
from darkfigure.files.writing import check_destination
from darkfigure.inference.result import SCHEMA
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.reading.plain import write_plain
from darkfigure.report.table_text import reading_summary, reading_text
from darkfigure.version import __version__

__all__ = ["table"]

_Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the table as CSV, in plain layout."),
]


@with_table_options
def table(source: TableSource, output: _Output = None, json: Json = False, seed: Seed = 0) -> None:
    """Show how a table was read: its lists, overlaps, interval cells, and what was left out."""
    if output is not None:
        if output.suffix.lower() != ".csv":
            raise InputError(f"--output writes CSV, but names {output}. End the name in .csv.")
        check_destination(output, inputs=source.paths)
    data = source.data()
    if output is not None:
        write_plain(output, data)
    if json:
        cautions = [note for note in data.notes if note.code in CAUTION_CODES]
        emit_json({"schema": SCHEMA, "version": __version__, **reading_summary(data)}, cautions)
    else:
        emit_text(reading_text(data))
