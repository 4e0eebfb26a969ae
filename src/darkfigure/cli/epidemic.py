"""``darkfigure epidemic``: final sizes and households."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.cli.options import Check, Epochs, Jobs, Level, Scheduler, Simulations, show
from darkfigure.cli.output import (
    Json,
    Output,
    Plot,
    Seed,
    check_outputs,
    draw,
    emit_json,
    emit_text,
    showing_progress,
    tell,
)
from darkfigure.errors import InputError, OptionError
from darkfigure.inference.options import flag
from darkfigure.inference.result import SCHEMA, Result, to_plain
from darkfigure.report.terminal import printable
from darkfigure.version import __version__

__all__ = ["epidemic"]


_RANGES = {
    "population": int,
    "households": int,
    "sampled_fraction": float,
    "period_variance": float,
}

epidemic = typer.Typer(no_args_is_help=True, help="Fit an epidemic from its final outcome.")

_ABC, _FILE = "The method abc", "Reading the file"
_COMPUTATIONS = {
    "neural": "a neural network, trained on simulated outbreaks",
    "neural+importance": "a neural network, with its draws weighted by the exact likelihood",
    "exact": "the exact likelihood, integrated numerically",
    "abc": "simulations within a distance of {tolerance} of the data, out of {simulations:,}",
    "mle": "maximum likelihood, with profile intervals",
}

Variance = Annotated[
    float,
    typer.Option(
        metavar="V",
        help="Of the infectious period, whose mean is 1: 0 is constant, 1 exponential, any gamma.",
    ),
]
Network = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="One from darkfigure epidemic train, instead of the shipped one.",
        rich_help_panel="The network",
    ),
]
Tolerance = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The greatest L1 distance; 0 matches exactly. By default the least affordable.",
        rich_help_panel=_ABC,
    ),
]
AbcSimulations = Annotated[
    int | None, typer.Option(metavar="N", help="The most to run.", rich_help_panel=_ABC)
]
Draws = Annotated[
    int | None, typer.Option(metavar="N", help="Posterior draws: 10,000, or 1,000 for abc.")
]
PlotFit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the data beside the model's predictions.")
]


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
    from darkfigure.report.result_text import calibration_text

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


def _of_file(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_FILE)


@epidemic.command("final-size")
def final_size(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="abakaliki, instead of the counts.")
    ] = None,
    infected: Annotated[
        int | None, typer.Option(metavar="Y", help="People ever infected, the first included.")
    ] = None,
    population: Annotated[
        int | None, typer.Option(metavar="N", help="People at risk, the first case included.")
    ] = None,
    sampled: Annotated[
        int | None,
        typer.Option(metavar="N", help="People tested, if --infected is from a random sample."),
    ] = None,
    period_variance: Variance = 1.0,
    method: Annotated[str, typer.Option(metavar="M", help="auto, neural, exact or abc.")] = "auto",
    network: Network = None,
    check: Check = False,
    tolerance: Tolerance = None,
    simulations: AbcSimulations = None,
    draws: Draws = None,
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
    plot_fit: PlotFit = None,
) -> None:
    """Estimate R0 from how many were infected in a population that mixes evenly."""
    options = _keywords(locals(), "name", "infected")
    import darkfigure.epidemic as family

    if name is not None and infected is not None:
        raise InputError("Give a bundled outbreak's name or --infected, not both.")
    check_outputs(output, plot, plot_fit, inputs=filter(None, [network]))
    cases: Any = infected if name is None else name
    with showing_progress() as progress:
        result = family.final_size(cases, **options, progress=progress)
    data = result.data
    among = f"{data['sampled']:,} tested, out of " * (data["sampled"] < data["population"])
    heading = f"{data['infected']:,} infected of {among}{data['population']:,} people."
    assumes = "one first case in a closed population that mixes evenly and had no immunity"
    _finish(result, heading, assumes, as_json, output, plot, plot_fit)


@epidemic.command()
def households(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="The columns size, infected and households, or the first two with a row for each "
            "household. Or seattle-a or seattle-b.",
        ),
    ],
    outbreak: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Choose by the column outbreak. For mle, repeat it to pool."
        ),
    ] = None,
    period_variance: Variance = 0.0,
    method: Annotated[
        str, typer.Option(metavar="M", help="auto, neural, abc, or mle for independent households.")
    ] = "auto",
    network: Network = None,
    check: Check = False,
    tolerance: Tolerance = None,
    simulations: AbcSimulations = None,
    draws: Draws = None,
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
    plot_fit: PlotFit = None,
    plot_joint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw contours of q_global and q_local.")
    ] = None,
    sheet: Annotated[str | None, _of_file("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _of_file("NAME", "Of a text file, such as cp1252.")] = None,
    separator: Annotated[str | None, _of_file("CHARACTER", "What stands between columns.")] = None,
    decimal: Annotated[str | None, _of_file("CHARACTER", "The decimal mark, '.' or ','.")] = None,
) -> None:
    """Estimate the rates of spread between and within households."""
    options = _keywords(locals(), "file", "plot_joint")
    import darkfigure.epidemic as family

    check_outputs(output, plot, plot_fit, plot_joint, inputs=filter(None, [Path(file), network]))
    if plot_joint and method == "mle":
        raise InputError("--plot-joint needs draws, and the method mle gives none. Leave it out.")
    with showing_progress() as progress:
        result = family.households(file, **options, progress=progress)
    if plot_joint:
        from darkfigure.inference.plots import save_figure

        save_figure(family.plot_joint(result), plot_joint)
    data = result.data
    heading = (
        f"{' and '.join(data['outbreaks']) or Path(file).name}: {data['infected']:,} infected of "
        f"{data['population']:,} people in {data['households']:,} households."
    )
    assumes = "one first case, and that these households are the whole population"
    if method == "mle":
        assumes = "households meet the community's risk independently, and are a random sample"
    _finish(result, heading, f"{assumes}; no immunity", as_json, output, plot, plot_fit)


epidemic.command()(train)


def _keywords(given: dict[str, Any], *others: str) -> dict[str, Any]:
    own = ("as_json", "output", "plot", "plot_fit", *others)
    return {name: value for name, value in given.items() if name not in own}


def _finish(
    result: Result,
    heading: str,
    assumes: str,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    plot_fit: Path | None,
) -> None:
    from darkfigure.epidemic.periods import period_words
    from darkfigure.epidemic.predictive import predictive_check

    draw(result, plot)
    if plot_fit:
        draw(predictive_check(result), plot_fit)
    periods = period_words(result.settings["period_variance"])
    prior = " Prior: Exp(1) on each rate." if result.draws else ""
    show(
        result,
        heading=heading,
        computation=_COMPUTATIONS[result.computed_by].format_map(result.details),
        assumes=f"{assumes}; infectious periods that are {periods}.{prior}",
        as_json=as_json,
        output=output,
    )
