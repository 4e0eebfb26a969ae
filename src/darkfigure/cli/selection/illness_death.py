"""``darkfigure selection illness-death``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.cli.options import (
    FILE,
    Check,
    Decimal,
    Draws,
    Encoding,
    Epochs,
    Jobs,
    Level,
    Scheduler,
    Separator,
    Sheet,
    Simulations,
    StudyNetwork,
    keywords,
    option,
    show,
)
from darkfigure.cli.output import Json, Output, Plot, Seed, check_outputs, showing_progress
from darkfigure.errors import OptionError
from darkfigure.inference.options import flag
from darkfigure.inference.result import Result

__all__ = ["illness_death"]

_COMPUTATIONS = {
    "neural": "A set transformer with a consistency model, trained on censored cohorts",
    "neural-uncensored": "A set transformer with a consistency model, trained without censoring",
    "weibull": "The maximum of the exact interval-censored likelihood",
    "splines": "The maximum of the penalised interval-censored likelihood",
    "cox": "A Cox model for each transition",
}
_MODEL, _VISITS = "The model", "The simulated visits (neural)"


def _column(text: str, usual: str) -> Any:
    return option("COLUMN", f"{text} By default {usual}.", FILE)


def illness_death(
    data: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="One row a person, or framingham for a synthetic cohort."
        ),
    ],
    covariates: Annotated[str | None, option("A,B", "Columns that act on each hazard.")] = None,
    method: Annotated[
        str, option("NAME", "neural, weibull, splines, or the naive cox and neural-uncensored.")
    ] = "neural",
    entry: Annotated[str | None, _column("The time of entry.", "entry_age")] = None,
    last_healthy: Annotated[
        str | None, _column("The last visit without illness.", "last_healthy_age")
    ] = None,
    diagnosis: Annotated[str | None, _column("The visit that found it.", "diagnosis_age")] = None,
    exit: Annotated[str | None, _column("Death or the last news.", "exit_age")] = None,
    illness: Annotated[str | None, _column("1 if diagnosed.", "dementia")] = None,
    death: Annotated[str | None, _column("1 if dead.", "death")] = None,
    categorical: Annotated[
        str | None, option("A,B", "Covariates whose numbers are labels.", FILE)
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    time_scale: Annotated[
        str | None,
        option("SCALE", "age (the default) keeps the times; study counts from entry.", _MODEL),
    ] = None,
    delayed_entry: Annotated[
        bool, typer.Option(help="People are at risk only from entry.", rich_help_panel=_MODEL)
    ] = True,
    clock: Annotated[
        str | None, option("CLOCK", "After onset: forward (the default) or reset.", _MODEL)
    ] = None,
    onset: Annotated[
        str | None, option("RULE", "For cox: diagnosis (the default) or midpoint.", _MODEL)
    ] = None,
    knots: Annotated[int | None, option("N", "For splines. By default 7.", _MODEL)] = None,
    smoothing: Annotated[
        str | None, option("A,B,C", "For splines. By default from the data.", _MODEL)
    ] = None,
    visits: Annotated[
        str | None, option("T,T", "Times after entry. By default from the records.", _VISITS)
    ] = None,
    visit_sd: Annotated[
        str | None, option("S", "Their sd between people: one, or one each.", _VISITS)
    ] = None,
    dropout: Annotated[
        float | None, option("P", "The chance at each of never coming again.", _VISITS)
    ] = None,
    follow_up: Annotated[
        float | None, option("T", "How long after entry deaths are recorded.", _VISITS)
    ] = None,
    draws: Draws = None,
    network: StudyNetwork = Path(),
    epochs: Epochs = None,
    simulations: Simulations = None,
    check: Check = False,
    level: Level = 0.95,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Estimate the hazards of illness and death when death can hide an illness."""
    given = keywords(locals())
    from darkfigure import selection

    given |= {name: _numbers(given[name], name) for name in ("smoothing", "visits", "visit_sd")}
    check_outputs(output, plot, inputs=(Path(data), network))
    with showing_progress() as progress:
        result = selection.illness_death(**given, progress=progress)
    if plot:
        from darkfigure.inference.plots import save_figure

        save_figure(selection.plot_illness_death(result), plot)
    show(
        result,
        heading=_heading(result),
        computation=_COMPUTATIONS[method],
        assumes=_assumptions(result),
        as_json=as_json,
        output=output,
    )


def _numbers(text: str | None, name: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(
            f"{flag(name)} must be numbers with commas between them, but is {text!r}."
        ) from None


def _heading(result: Result) -> str:
    counts = (
        "{people:,} people: {diagnosed:,} diagnosed, of whom {died_diagnosed:,} died, and "
        "{died_undiagnosed:,} dead without a diagnosis."
    ).format_map(result.data)
    return f"{counts} 0 is healthy, 1 ill and 2 dead; each beta is a log hazard ratio."


def _assumptions(result: Result) -> str:
    settings = result.settings
    shape = {"splines": "smooth ", "cox": ""}.get(result.method, "Weibull ")
    scale = "age, with delayed entry" if settings["delayed_entry"] else "time from 0"
    scale = "time since entry" if settings["time_scale"] == "study" else scale
    clock = "starts again at" if settings["clock"] == "reset" else "runs on after"
    seen = "Visits and dropout do not depend on unseen illness, and no diagnosis is wrong."
    if result.method in ("cox", "neural-uncensored"):
        at = "midway to" if settings.get("onset") == "midpoint" else "at"
        seen = f"Onset is {at} the diagnosis, and no one dies with an unseen illness."
    return f"proportional {shape}hazards in {scale}. The clock {clock} onset. {seen}"
