"""The commands, and the one place where an error becomes a message and an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated

import typer

from darkfigure.cli.analyses import bias, compare, consistency, plan, sensitivity, trajectory
from darkfigure.cli.check import check
from darkfigure.cli.epidemic import epidemic
from darkfigure.cli.estimate import estimate
from darkfigure.cli.output import emit_text, tell
from darkfigure.cli.page import open_page
from darkfigure.cli.report import report
from darkfigure.cli.reproduce import reproduce
from darkfigure.cli.selection import selection
from darkfigure.cli.table import table
from darkfigure.cli.train import train
from darkfigure.errors import CheckFailedWarning, DarkfigureError, InputError
from darkfigure.files.writing import DISK_FULL, cause_and_remedy
from darkfigure.version import __version__

__all__ = ["run"]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_ANALYSES = (compare, sensitivity, consistency, trajectory, bias, plan)
app.command("app")(open_page)
for command in (estimate, table, report, *_ANALYSES, train, check, reproduce):
    app.command()(command)
app.add_typer(epidemic, name="epidemic")
app.add_typer(selection, name="selection")


def _show_version(wanted: bool) -> None:
    if wanted:
        emit_text(f"darkfigure {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Estimate how many people are on none of several lists. Try: darkfigure estimate uk"""


def run(arguments: Sequence[str] | None) -> None:
    """Run a command, and exit with its status."""
    try:
        with warnings.catch_warnings():
            # The commands print every warning of a result themselves.
            warnings.simplefilter("ignore", CheckFailedWarning)
            warnings.showwarning = partial(_show_once, set())
            app(arguments, prog_name="darkfigure")
    except DarkfigureError as error:
        message = f"Error: {error}"
        # A question has a line for each choice. Any other line end would be the user's own text.
        for line in message.split("\n") if getattr(error, "choices", ()) else [message]:
            tell(line)
        sys.exit(error.exit_status)
    except OSError as error:
        # Files report their own errors, so this one is of the text or the help that was printed.
        if error.errno not in DISK_FULL:
            raise
        tell(f"Error: Cannot write the output: {cause_and_remedy(error)}")
        # Python would try to flush the rest on leaving, and complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(InputError.exit_status)


def _show_once(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        tell(f"Warning: {message}")
