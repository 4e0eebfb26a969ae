"""``darkfigure selection``: one command for each kind of study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import darkfigure.selection as family
from darkfigure.cli.options import Level, method_flag, option, with_options
from darkfigure.cli.output import (
    Json,
    Output,
    Plot,
    Seed,
    check_outputs,
    draw,
    inputs_of,
    show,
    showing_progress,
)
from darkfigure.inference.options import Methods
from darkfigure.selection.methods import HOUSEHOLDS, ILLNESS_DEATH, PREVALENCE, prevalence_method

__all__ = ["selection"]

selection = typer.Typer(no_args_is_help=True, help="Correct a study for selection bias.")


def _file(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


@selection.command()
@with_options(PREVALENCE)
def prevalence(
    sample: Annotated[
        str, _file("SAMPLE", "One row a person or cell, or munich for a synthetic cohort.")
    ],
    options: dict[str, Any],
    method: Annotated[str, method_flag(PREVALENCE)] = "auto",
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Estimate prevalence from a sample that does not represent its population.

    The method auto is exact, or neural if a network or an option of training is given.
    """
    check_outputs(output, plot, inputs=inputs_of([Path(sample)], options))
    options = _saving_here(PREVALENCE, prevalence_method(method, options), options)
    with showing_progress() as progress:
        result = family.prevalence(
            sample, method, level=level, seed=seed, progress=progress, **options
        )
    draw(plot, lambda: family.plot_prevalence(result))
    show(result, as_json, output)


@selection.command()
@with_options(ILLNESS_DEATH)
def illness_death(
    data: Annotated[
        str, _file("FILE", "One row a person or visit, or framingham for a synthetic cohort.")
    ],
    options: dict[str, Any],
    method: Annotated[str, method_flag(ILLNESS_DEATH)] = "neural",
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Estimate the hazards of illness and death when death can hide an illness.

    The methods cox and neural-uncensored are naive: they ignore such illness.
    """
    check_outputs(output, plot, inputs=inputs_of([Path(data)], options))
    options = _saving_here(ILLNESS_DEATH, method, options)
    with showing_progress() as progress:
        result = family.illness_death(
            data, method, level=level, seed=seed, progress=progress, **options
        )
    draw(plot, lambda: family.plot_illness_death(result))
    show(result, as_json, output)


@selection.command()
@with_options(HOUSEHOLDS)
def households(
    data: Annotated[
        str, _file("FILE", "One row a person, or alpha or omicron for a synthetic study.")
    ],
    selection: Annotated[
        str, option("SCHEME", "Whose infection brought a household in: random, child or adult.")
    ],
    options: dict[str, Any],
    method: Annotated[str, method_flag(HOUSEHOLDS)] = "neural",
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
    plot_fit: Annotated[
        Path | None, option("FILE", "Draw observed against predicted attack rates by age.")
    ] = None,
) -> None:
    """Estimate transmission in households that were included because of an infection.

    The method mcmc assumes that they were included at random.
    """
    check_outputs(output, plot, plot_fit, inputs=inputs_of([Path(data)], options))
    options = _saving_here(HOUSEHOLDS, method, options)
    with showing_progress() as progress:
        result = family.households(
            data, method, selection=selection, level=level, seed=seed, progress=progress, **options
        )
    draw(plot, result.plot)
    draw(plot_fit, lambda: family.plot_attack_rates(result))
    show(result, as_json, output)


def _saving_here(methods: Methods, method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Keep a network in the current folder unless told otherwise, so that it is trained once."""
    return {"network": Path(), **options} if methods.takes(method, "network") else dict(options)
