"""``darkfigure app``."""

from typing import Annotated

import typer

from darkfigure.cli.output import emit_text, tell
from darkfigure.errors import import_extra

__all__ = ["open_page"]


def open_page(
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, show_default=False, help="By default, any free one."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Print the address, and do not open it.")
    ] = False,
) -> None:
    """Do the whole analysis in a browser. It runs on this machine, and needs no network."""
    import_extra("shiny", extra="app", purpose="The page")
    from darkfigure.app.serving import serve

    serve(port, open_browser=not no_browser, announce=_announce)


def _announce(address: str) -> None:
    tell("The page is at this address. Keep this window open while you work; Ctrl+C stops it.")
    emit_text(address)
