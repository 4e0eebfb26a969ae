"""``darkfigure epidemic train``."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.cli.fitting import Epochs, Simulations
from darkfigure.cli.output import Json, Seed, emit_json, emit_text, tell
from darkfigure.cli.progress import showing_progress
from darkfigure.cli.workers import Jobs, Scheduler
from darkfigure.errors import OptionError
from darkfigure.inference.options import flag
from darkfigure.inference.result import SCHEMA, to_plain
from darkfigure.report.terminal import printable
from darkfigure.version import __version__

__all__ = ["train"]

_RANGES = {
    "population": int,
    "households": int,
    "sampled_fraction": float,
    "period_variance": float,
}


def _covers(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="What it covers")


def _shape(text: str) -> Any:
    return typer.Option(metavar="NAME", help=text, rich_help_panel="The network")


def train(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="final-size or households.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The network file to write.")
    ],
    population: Annotated[str | None, _covers("RANGE", "People, like 120 or 10-100000.")] = None,
    sampled_fraction: Annotated[
        str | None, _covers("RANGE", "The share of them that is tested, like 0.1 or 0.05-1.")
    ] = None,
    households: Annotated[str | None, _covers("RANGE", "Households, like 10-5000.")] = None,
    largest_size: Annotated[int | None, _covers("N", "Of a household, up to 16.")] = None,
    structure: Annotated[
        str | None, _covers("N,N,...", "One population: its households of size 1, 2 and so on.")
    ] = None,
    period_variance: Annotated[str | None, _covers("RANGE", "Like 1 or 0-10.")] = None,
    recipe: Annotated[str, _shape("anchored, or the paper's plain.")] = "anchored",
    head: Annotated[str | None, _shape("mixture, log-normal, coupling or another.")] = None,
    epochs: Epochs = None,
    simulations: Simulations = None,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Train a network of your own. What is not given is as in the shipped one.

    If it is stopped, the same command resumes it.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    from darkfigure.epidemic import train_network
    from darkfigure.report.estimates_text import calibration_text

    del given["as_json"]
    for name in given.keys() & _RANGES:
        ends = _numbers(given[name], name, _RANGES[name], r"(?<![eE])[-\N{EN DASH}]")
        given[name] = ends[0] if len(ends) == 1 else ends
    if structure is not None:
        given["structure"] = _numbers(structure, "structure", int, ",")
    with showing_progress() as progress:
        network = train_network(**given, progress=progress)
    accuracy = network.record["accuracy"]
    if not accuracy["passed"]:
        tell("Warning: the network failed its calibration. Train it for more epochs.")
    if as_json:
        head_fields = {"schema": SCHEMA, "version": __version__, "model": network.model}
        emit_json(to_plain({**head_fields, **network.record}))
    else:
        written = printable(f"Wrote {output}. Use it with --network.")
        emit_text(f"{written}\n{calibration_text(accuracy)}")


def _numbers(text: str, name: str, kind: type, separator: str) -> tuple[Any, ...]:
    try:
        return tuple(map(kind, re.split(separator, text)))
    except ValueError:
        form = "26,50,17" if name == "structure" else "120 or 10-500" if kind is int else "0.5-1"
        raise OptionError(f"{flag(name)} {text!r} cannot be read. Write it like {form}.") from None
