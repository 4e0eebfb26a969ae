"""``darkfigure selection``: one command for each kind of study."""

import typer

from darkfigure.cli.selection.households import households
from darkfigure.cli.selection.illness_death import illness_death
from darkfigure.cli.selection.prevalence import prevalence

__all__ = ["selection"]

selection = typer.Typer(no_args_is_help=True, help="Correct a study for selection bias.")
selection.command()(prevalence)
selection.command()(illness_death)
selection.command()(households)
