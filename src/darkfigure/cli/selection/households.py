"""``darkfigure selection households``."""

from pathlib import Path
from typing import Annotated

import typer

from darkfigure.cli.options import (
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
from darkfigure.cli.output import Json, Output, Plot, Seed, check_outputs, draw, showing_progress
from darkfigure.inference.result import Result

__all__ = ["households"]

_COMPUTATIONS = {
    "neural": "Nested sets with flow matching, trained on studies with this inclusion",
    "mcmc": "Four Markov chains over the parameters and the days of infection",
}
_THROUGH = {"random": "any member", "child": "someone under 18", "adult": "someone of 18 or over"}


def households(
    data: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="One row a person, or alpha or omicron for a synthetic study."
        ),
    ],
    selection: Annotated[
        str, option("SCHEME", "Whose infection brought a household in: random, child or adult.")
    ],
    method: Annotated[
        str, option("NAME", "neural, or mcmc, which assumes random inclusion.")
    ] = "neural",
    preset: Annotated[
        str | None,
        option("NAME", "alpha, omicron, or influenza (the default for a file of home visits)."),
    ] = None,
    settings: Annotated[
        Path | None, option("FILE", "JSON with your own kernel, delays, tests and follow-up.")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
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
    plot_fit: Annotated[
        Path | None, option("FILE", "Draw observed against predicted attack rates by age.")
    ] = None,
) -> None:
    """Estimate transmission in households that were included because of an infection."""
    given = keywords(locals())
    import darkfigure.selection as family

    check_outputs(output, plot, plot_fit, inputs=[Path(data), network, *filter(None, [settings])])
    with showing_progress() as progress:
        result = family.households(**given, progress=progress)
    draw(result, plot)
    if plot_fit:
        from darkfigure.inference.plots import save_figure

        save_figure(family.plot_attack_rates(result), plot_fit)
    heading = (
        "{households:,} households of {people:,} people, with {cases:,} cases. Each inf, sus and "
        "protect is a multiplier, relative to an unprotected person of 12 or over with symptoms."
    ).format_map(result.data)
    show(
        result,
        heading=heading,
        computation=_COMPUTATIONS[method],
        assumes=_assumptions(result),
        as_json=as_json,
        output=output,
    )


def _assumptions(result: Result) -> str:
    settings = result.settings
    inclusion = f"households entered after a positive test of {_THROUGH[settings['selection']]}"
    if result.method == "mcmc":
        inclusion = "households were included at random"
    elif result.data["layout"] == "visits":
        inclusion = "each index patient was the first in the household to fall ill"
    return (
        f"{inclusion}, a mean generation time of {settings['generation_mean']:.3g} days, a mean "
        f"incubation of {settings['incubation_mean']:.3g}, and {settings['asymptomatic']:.0%} of "
        "infections without symptoms. The intervals do not allow for the settings being wrong."
    )
