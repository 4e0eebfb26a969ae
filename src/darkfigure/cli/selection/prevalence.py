"""``darkfigure selection prevalence``."""

from pathlib import Path
from typing import Annotated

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
from darkfigure.inference.result import Result

__all__ = ["prevalence"]

_COMPUTATIONS = {
    "neural": "A deep set with flow matching, checked against the likelihood",
    "exact": "Draws from the likelihood and the priors",
    "raking": "Raking and the Rogan-Gladen correction, with a bootstrap",
    "unadjusted": "The Rogan-Gladen correction alone, with a bootstrap",
}
_TEST, _PRIORS = "The test", "Priors (neural and exact)"


def prevalence(
    sample: Annotated[
        str,
        typer.Argument(
            metavar="SAMPLE",
            help="A file with a row for each person or cell, or munich for a synthetic cohort.",
        ),
    ],
    outcome: Annotated[
        str | None, option("COLUMN", "Each person's result (1, 0, blank), or a cell's positives.")
    ] = None,
    margins: Annotated[
        Path | None, option("FILE", "The population's shares: variable, level, share.")
    ] = None,
    method: Annotated[str, option("NAME", "neural, exact, raking or unadjusted.")] = "neural",
    round: Annotated[
        str | None, option("COLUMN", "The round, if not called round or wave.", FILE)
    ] = None,
    tested: Annotated[str | None, option("COLUMN", "A cell's people with a result.", FILE)] = None,
    sampled: Annotated[
        str | None, option("COLUMN", "A cell's people, with a result or without.", FILE)
    ] = None,
    count: Annotated[
        str | None, option("COLUMN", "How many people share a row and its result.", FILE)
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sensitivity: Annotated[
        str | None, option("RATE", "0.886, or validation counts as 171/193. By default 1.", _TEST)
    ] = None,
    specificity: Annotated[
        str | None, option("RATE", "0.997, or validation counts as 399/401. By default 1.", _TEST)
    ] = None,
    intercept_mean: Annotated[
        float | None, option("M", "Log odds at the reference levels. By default -3.", _PRIORS)
    ] = None,
    intercept_sd: Annotated[float | None, option("S", "Its sd. By default 1.", _PRIORS)] = None,
    effect_sd: Annotated[
        float | None, option("S", "The sd of each log odds ratio. By default 0.5.", _PRIORS)
    ] = None,
    missing_odds_ratio: Annotated[
        float | None,
        option("R", "Odds of the outcome with no result, against with one. By default 1.", _PRIORS),
    ] = None,
    missing_odds_sd: Annotated[
        float | None, option("S", "The sd of that ratio's log. By default 0.", _PRIORS)
    ] = None,
    raking_order: Annotated[
        str | None,
        option(
            "ORDER", "drop-first (the default) rakes those with a result; rake-first, everyone."
        ),
    ] = None,
    bootstrap: Annotated[int | None, option("B", "Resamples. By default 1,000.")] = None,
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
    """Estimate prevalence from a sample that does not represent its population."""
    options = keywords(locals())
    from darkfigure import selection

    check_outputs(output, plot, inputs=filter(None, (Path(sample), margins, network)))
    with showing_progress() as progress:
        result = selection.prevalence(**options, progress=progress)
    if plot:
        from darkfigure.inference.plots import save_figure

        save_figure(selection.plot_prevalence(result), plot)
    show(
        result,
        heading=_heading(result),
        computation=_COMPUTATIONS[method],
        assumes=_assumptions(result),
        as_json=as_json,
        output=output,
    )


def _heading(result: Result) -> str:
    rounds = result.data["rounds"]
    sampled, tested, positive = (
        sum(each[name] for each in rounds) for name in ("sampled", "tested", "positive")
    )
    over = f" over {len(rounds)} rounds" if rounds[1:] else ""
    return (
        f"{sampled:,} people sampled{over}, {tested:,} with a result, {positive:,} positive. "
        f"Margins: {', '.join(result.settings['margins'])}."
    )


def _assumptions(result: Result) -> str:
    settings = result.settings
    rates = (settings[name] for name in ("sensitivity", "specificity"))
    shown = (f"{x:g}" if isinstance(x, float) else "about {}/{}".format(*x) for x in rates)
    test = "Sensitivity {}, specificity {}.".format(*shown)
    if result.method == "unadjusted":
        return f"people with a result are a simple random sample of the population. {test}"
    ratio, sd = settings.get("missing_odds_ratio", 1), settings.get("missing_odds_sd", 0)
    text = "people are sampled independently, and only the margins' variables tie the outcome to "
    if (ratio, sd) != (1, 0):
        text += f"being sampled. No result multiplies the odds by {ratio:g} (log sd {sd:g})."
    elif settings.get("raking_order") == "rake-first":
        text += "being sampled. Results are missing completely at random."
    else:
        text += "being sampled or having a result."
    if result.method == "raking":
        return f"{text} {test}"
    references = ", ".join(f"{name} {level}" for name, level in settings["reference"].items())
    return (
        f"{text} {test} Effects add on the log odds, with sd {settings['effect_sd']:g}, to an "
        f"intercept of {settings['intercept_mean']:g} (sd {settings['intercept_sd']:g}) at "
        f"{references}."
    )
