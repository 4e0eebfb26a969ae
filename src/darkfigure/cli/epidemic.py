"""``darkfigure epidemic``: final sizes and households."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import darkfigure.epidemic as family
from darkfigure.cli.options import (
    Epochs,
    Jobs,
    Level,
    Scheduler,
    Simulations,
    method_flag,
    option,
    with_options,
)
from darkfigure.cli.output import (
    Json,
    Output,
    Plot,
    Seed,
    check_outputs,
    draw,
    emit_json,
    emit_text,
    inputs_of,
    show,
    showing_progress,
    tell,
)
from darkfigure.epidemic.methods import FINAL_SIZE, HOUSEHOLDS
from darkfigure.errors import InputError, OptionError
from darkfigure.files.quoting import printable
from darkfigure.inference.display import as_text
from darkfigure.inference.options import flag
from darkfigure.inference.result import SCHEMA, to_plain
from darkfigure.inference.result_text import calibration_section
from darkfigure.version import __version__

__all__ = ["epidemic"]


epidemic = typer.Typer(no_args_is_help=True, help="Fit an epidemic from its final outcome.")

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
    with showing_progress() as progress:
        network = family.train_network(
            model,
            output,
            population=_range(population, "population", int),
            sampled_fraction=_range(sampled_fraction, "sampled_fraction", float),
            households=_range(households, "households", int),
            largest_size=largest_size,
            structure=None if structure is None else _numbers(structure, "structure", int, ","),
            period_variance=_range(period_variance, "period_variance", float),
            recipe=recipe,
            head=head,
            epochs=epochs,
            simulations=simulations,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    accuracy = network.record["accuracy"]
    if not accuracy["passed"]:
        tell("Warning: the network failed its calibration. Train it for more epochs.")
    if as_json:
        head_fields = {"schema": SCHEMA, "version": __version__, "model": network.model}
        emit_json(to_plain({**head_fields, **network.record}))
    else:
        written = printable(f"Wrote {output}. Use it with --network.")
        emit_text(f"{written}\n{as_text([calibration_section(accuracy)])}")


def _numbers(text: str, name: str, kind: type, separator: str) -> tuple[Any, ...]:
    try:
        return tuple(map(kind, re.split(separator, text)))
    except ValueError:
        form = "26,50,17" if name == "structure" else "120 or 10-500" if kind is int else "0.5-1"
        raise OptionError(f"{flag(name)} {text!r} cannot be read. Write it like {form}.") from None


def _range(text: str | None, name: str, kind: type) -> Any:
    if text is None:
        return None
    ends = _numbers(text, name, kind, r"(?<![eE])[-\N{EN DASH}]")
    return ends[0] if len(ends) == 1 else ends


@epidemic.command()
@with_options(FINAL_SIZE)
def final_size(
    options: dict[str, Any],
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="abakaliki, instead of the counts.")
    ] = None,
    infected: Annotated[
        int | None, option("Y", "People ever infected, the first included.")
    ] = None,
    population: Annotated[
        int | None, option("N", "People at risk, the first case included.")
    ] = None,
    sampled: Annotated[
        int | None, option("N", "People tested, if --infected is from a random sample.")
    ] = None,
    method: Annotated[str, method_flag(FINAL_SIZE)] = "auto",
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
    plot_fit: PlotFit = None,
) -> None:
    """Estimate R0 from how many were infected in a population that mixes evenly."""
    if name is not None and infected is not None:
        raise InputError("Give a bundled outbreak's name or --infected, not both.")
    check_outputs(output, plot, plot_fit, inputs=inputs_of([], options))
    cases: Any = infected if name is None else name
    options |= {"population": population, "sampled": sampled}
    with showing_progress() as progress:
        result = family.final_size(
            cases, method, level=level, seed=seed, progress=progress, **options
        )
    draw(plot, result.plot)
    draw(plot_fit, lambda: family.predictive_check(result).plot())
    show(result, as_json, output)


@epidemic.command()
@with_options(HOUSEHOLDS)
def households(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="Households by size and cases, as a long or a wide table; or a row for each "
            "household, or for each person. Or seattle-a or seattle-b.",
        ),
    ],
    options: dict[str, Any],
    method: Annotated[str, method_flag(HOUSEHOLDS)] = "auto",
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
    plot_fit: PlotFit = None,
    plot_joint: Annotated[
        Path | None, option("FILE", "Draw contours of q_global and q_local.")
    ] = None,
) -> None:
    """Estimate the secondary attack risk in households, and the risk from the community.

    If the households were enrolled because of a case, give --enrolled.
    """
    check_outputs(output, plot, plot_fit, plot_joint, inputs=inputs_of([Path(file)], options))
    if plot_joint and not HOUSEHOLDS.find(method).is_posterior:
        raise InputError(
            f"--plot-joint needs draws, and the method {method} gives none. Leave it out."
        )
    with showing_progress() as progress:
        result = family.households(
            file, method, level=level, seed=seed, progress=progress, **options
        )
    draw(plot, result.plot)
    draw(plot_fit, lambda: family.predictive_check(result).plot())
    draw(plot_joint, lambda: family.plot_joint(result))
    show(result, as_json, output)


epidemic.command()(train)
