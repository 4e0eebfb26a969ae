"""What commands print. Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TextIO

import typer

from darkfigure.inference.result import Notice
from darkfigure.report.terminal import printable

__all__ = ["Json", "Seed", "emit_json", "emit_text", "tell"]

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Seed = Annotated[int, typer.Option(help="The seed of all randomness.")]


def emit_json(content: Mapping[str, Any], warnings: Iterable[Notice] = ()) -> None:
    """Print strict JSON, and repeat its warnings where a person will see them."""
    for code, message in warnings:
        tell(f"Warning: {message} [{code}]")
    emit_text(json.dumps(content, allow_nan=False))


def emit_text(text: str) -> None:
    """Print text whose parts from the user have been made printable."""
    _write(sys.stdout, text)


def tell(line: str) -> None:
    """Print one line on standard error."""
    _write(sys.stderr, printable(line))


def _write(stream: TextIO, text: str) -> None:
    # An old console's code page may lack the letters of a list's name.
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
