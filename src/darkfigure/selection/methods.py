"""The methods of the three kinds of study, and their options.

A method is the function ``estimate`` of its module. It takes the data, the `Choice` of options and
the progress callback. A study's ``answers`` module says what those data are and what comes back,
but for households, whose methods take a `Study` and return a `Result`.
"""

import csv
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from darkfigure.errors import OptionError
from darkfigure.files.dates import DATE_ORDERS
from darkfigure.files.writing import PathLike
from darkfigure.inference.keywords import FILE, NETWORK, CheckKeywords, FileKeywords
from darkfigure.inference.options import Choice, Method, Methods, Option, flag
from darkfigure.neural.network import Network
from darkfigure.parallel.workers import Scheduler

__all__ = [
    "HOUSEHOLDS",
    "ILLNESS_DEATH",
    "PREVALENCE",
    "TRAINING",
    "HouseholdKeywords",
    "IllnessDeathKeywords",
    "PrevalenceKeywords",
    "preset_named",
    "prevalence_method",
]

TRAINING = ("epochs", "simulations", "jobs", "scheduler")
_NEURAL = ("network", "check", *TRAINING)


def preset_named(
    data: Any, presets: Iterable[str], choice: Choice, of_files: Iterable[str]
) -> str | None:
    """Return the synthetic study that `data` names, unless a file has that name.

    The options `of_files` are refused for one.
    """
    if not isinstance(data, str) or data.lower() not in presets or Path(data).is_file():
        return None
    if extra := [name for name in of_files if name in choice.given]:
        raise OptionError(f"{data} is a built-in, synthetic study. Leave out {flag(extra[0])}.")
    return data.lower()


def prevalence_method(method: str, options: Mapping[str, Any]) -> str:
    """Return what ``auto`` stands for: ``exact``, unless an option speaks of a network."""
    if method != "auto":
        return method
    unset = {name: PREVALENCE.options[name].default for name in _NEURAL}
    is_set = (options.get(name) not in (None, usual) for name, usual in unset.items())
    return "neural" if any(is_set) else "exact"


def _names(value: Any) -> tuple[str, ...]:
    """Return names or values from a list, or from text with commas between them, as in a CSV."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    parts = value if is_list else next(csv.reader([" ".join(str(value).splitlines())]), [])
    return tuple(name for part in parts if (name := str(part).strip()))


def _roles(value: Mapping[str, str] | str) -> dict[str, str]:
    """Return the column of each role, from a mapping or from ``ROLE=NAME,ROLE=NAME``."""
    if isinstance(value, Mapping):
        return {str(role): str(name) for role, name in value.items()}
    pairs = [part.partition("=") for part in _names(value)]
    if not all(role and name for role, _, name in pairs):
        raise OptionError(f"--columns must be like household=home,age=years, but is {value!r}.")
    return {role.strip(): name.strip() for role, _, name in pairs}


def _numbers(name: str, value: Any) -> Any:
    """Split text with commas into numbers. The method checks their values."""
    try:
        return [float(part) for part in value.split(",")] if isinstance(value, str) else value
    except ValueError:
        raise OptionError(
            f"{flag(name)} must be numbers with commas between them, but is {value!r}."
        ) from None


_of_network = partial(Option, group=NETWORK)
_of_model = partial(Option, group="The model")
_of_visits = partial(Option, group="The simulated visits")
_column = partial(Option, str, "COLUMN", group=FILE)
_values = partial(Option, str, "VALUE,...", read=_names, group=FILE)
_rate = partial(Option, str, "RATE", group="The test")
_prior = partial(Option, float, group="Priors")
_draws = partial(Option, int, "N", "Posterior draws.", 4000)


class _StudyKeywords(FileKeywords, CheckKeywords, total=False):
    date_order: Annotated[
        str | None,
        Option(str, "ORDER", "That of a date such as 03/04/2020.", choices=DATE_ORDERS, group=FILE),
    ]
    network: Annotated[
        Network | PathLike | None,
        _of_network(
            Path,
            "FILE",
            "Read it from this file, or train and save it there. In a folder, it is named after "
            "the design. A command uses the current folder, and Python saves nothing unless told.",
        ),
    ]
    epochs: Annotated[int | None, _of_network(int, "N", "Epochs of training.")]
    simulations: Annotated[int | None, _of_network(int, "N", "Fresh simulations in each epoch.")]
    jobs: Annotated[int, _of_network(int, "N", "How many processes share the simulations.", 1)]
    scheduler: Annotated[
        Scheduler,
        _of_network(str, "ADDRESS", "Send the simulations to this Dask scheduler's workers."),
    ]


class PrevalenceKeywords(_StudyKeywords, total=False):
    """The options of `prevalence`."""

    outcome: Annotated[
        str | None, _column("Each person's result (1, 0 or blank), or a cell's positives.")
    ]
    positive: Annotated[
        Sequence[str] | str | None,
        _values("The results that count as positive. Any other that is not missing is negative."),
    ]
    margins: Annotated[
        Any,
        Option(
            Path,
            "FILE",
            "The population, in shares, percentages or counts: the columns variable, level and "
            "share, or a cross-table.",
            group=FILE,
        ),
    ]
    margins_sheet: Annotated[
        str | None, Option(str, "NAME", "The margins' sheet in a workbook.", group=FILE)
    ]
    by: Annotated[
        Sequence[str] | str | None,
        _of_model(
            str,
            "A,B",
            "Also estimate each level of these variables of the margins. age:sex crosses two.",
            read=_names,
        ),
    ]
    round: Annotated[
        str | None, _column("The round, if it is not called round or wave. none pools all rows.")
    ]
    id: Annotated[str | None, _column("What identifies a person, to warn of repeats.")]
    age_on: Annotated[
        str | None,
        Option(str, "DATE", "The day, or its column, on which births give ages.", group=FILE),
    ]
    tested: Annotated[str | None, _column("A cell's people with a result.")]
    negatives: Annotated[str | None, _column("A cell's negatives, in place of --tested.")]
    sampled: Annotated[str | None, _column("A cell's people, with a result or without.")]
    count: Annotated[str | None, _column("How many people share a row and its result.")]
    sensitivity: Annotated[
        float | str | Sequence[int] | None,
        _rate("A number such as 0.886, or validation counts such as 171/193. By default 1."),
    ]
    specificity: Annotated[
        float | str | Sequence[int] | None,
        _rate("A number such as 0.997, or validation counts such as 399/401. By default 1."),
    ]
    intercept_mean: Annotated[
        float | None, _prior("M", "The log odds at the reference levels.", -3.0, within=(-15, 15))
    ]
    intercept_sd: Annotated[
        float | None, _prior("S", "The sd of those log odds.", 1.0, within=(0.01, 10))
    ]
    effect_sd: Annotated[
        float | None, _prior("S", "The sd of each log odds ratio.", 0.5, within=(0.001, 10))
    ]
    missing_odds_ratio: Annotated[
        float | None,
        _prior(
            "R",
            "The odds of the outcome in people with no result, over those in like people with one.",
            1.0,
            within=(0.01, 100),
        ),
    ]
    missing_odds_sd: Annotated[
        float | None, _prior("S", "The sd of that ratio's log.", 0.0, within=(0, 5), closed=True)
    ]
    raking_order: Annotated[
        str | None,
        Option(
            str,
            "ORDER",
            "Whether to rake only the people with a result, or everyone first as the paper does.",
            "drop-first",
            choices=("drop-first", "rake-first"),
        ),
    ]
    bootstrap: Annotated[int | None, Option(int, "B", "Resamples.", 1000, within=(20, 10**6))]
    draws: Annotated[int | None, _draws(within=(100, 100_000))]


_PRIORS = ("intercept_mean", "intercept_sd", "effect_sd", "missing_odds_ratio", "missing_odds_sd")

PREVALENCE = Methods(
    "darkfigure.selection.survey",
    PrevalenceKeywords,
    {
        "exact": Method("exact", ("draws", *_PRIORS), "draws from the likelihood and the priors"),
        "neural": Method(
            "neural",
            ("draws", *_PRIORS, *_NEURAL),
            "a deep set with flow matching, checked against the likelihood",
        ),
        "raking": Method(
            "raking",
            ("bootstrap", "raking_order"),
            "raking and the Rogan-Gladen correction, with a bootstrap",
            is_posterior=False,
        ),
        "unadjusted": Method(
            "raking",
            ("bootstrap",),
            "the Rogan-Gladen correction alone, with a bootstrap",
            "people with a result are a simple random sample of the population",
            is_posterior=False,
        ),
    },
)


class IllnessDeathKeywords(_StudyKeywords, total=False):
    """The options of `illness_death`."""

    covariates: Annotated[
        Sequence[str] | str | None,
        _of_model(str, "A,B", "The columns that act on all three hazards.", read=_names),
    ]
    categorical: Annotated[
        Sequence[str] | str | None,
        Option(str, "A,B", "The covariates whose numbers are labels.", read=_names, group=FILE),
    ]
    drop_missing: Annotated[
        bool, Option(bool, "", "Leave out the people who lack a covariate.", False, group=FILE)
    ]
    entry: Annotated[str | None, _column("The time of entry.", "entry_age")]
    last_healthy: Annotated[
        str | None,
        _column("The last visit without illness. Without it, onset is exact.", "last_healthy_age"),
    ]
    diagnosis: Annotated[str | None, _column("The visit that found it.", "diagnosis_age")]
    exit: Annotated[str | None, _column("Death or the last news.", "exit_age")]
    illness: Annotated[str | None, _column("1 if diagnosed.", "dementia")]
    death: Annotated[str | None, _column("1 if dead.", "death")]
    ill: Annotated[Sequence[str] | str | None, _values("What in --illness means diagnosed.")]
    dead: Annotated[Sequence[str] | str | None, _values("What in --death means dead.")]
    born: Annotated[str | None, _column("The birth, which turns dates into ages.")]
    id: Annotated[str | None, _column("What identifies a person.")]
    time: Annotated[str | None, _column("With a row for each visit or spell: its time or end.")]
    state: Annotated[str | None, _column("With a row for each visit or spell: what it found.")]
    states: Annotated[
        Sequence[str] | str | None,
        _values("Those of healthy, ill, dead and any for alive but unknown, as in 1,2+3,4,99."),
    ]
    time_scale: Annotated[
        str | None,
        _of_model(
            str,
            "SCALE",
            "Whether times are taken as they are, or counted from entry.",
            "age",
            choices=("age", "study"),
        ),
    ]
    delayed_entry: Annotated[
        bool, _of_model(bool, "", "People are at risk only from entry, and not from time 0.", True)
    ]
    clock: Annotated[
        str | None,
        _of_model(
            str,
            "CLOCK",
            "Whether the clock of the hazard of death runs on after onset.",
            "forward",
            choices=("forward", "reset"),
        ),
    ]
    onset: Annotated[
        str | None,
        _of_model(
            str, "RULE", "When an illness began.", "diagnosis", choices=("diagnosis", "midpoint")
        ),
    ]
    knots: Annotated[int | None, _of_model(int, "N", "The knots of a hazard.", 7, within=(3, 25))]
    smoothing: Annotated[
        Sequence[float] | None,
        _of_model(
            str,
            "A,B,C",
            "The three penalty weights. By default from the data.",
            read=partial(_numbers, "smoothing"),
        ),
    ]
    visits: Annotated[
        Sequence[float] | None,
        _of_visits(
            str,
            "T,T",
            "The times of visits after entry. By default from the records.",
            read=partial(_numbers, "visits"),
        ),
    ]
    visit_sd: Annotated[
        Sequence[float] | float | None,
        _of_visits(
            str,
            "S",
            "Their sd between people: one, or one each.",
            read=partial(_numbers, "visit_sd"),
        ),
    ]
    dropout: Annotated[
        float | None, _of_visits(float, "P", "The chance at each visit of never coming again.")
    ]
    follow_up: Annotated[
        float | None, _of_visits(float, "T", "How long after entry deaths are recorded.")
    ]
    draws: Annotated[int | None, _draws(within=(100, 10**6))]


_SIMULATED = ("visits", "visit_sd", "dropout", "follow_up", "draws", *_NEURAL)

ILLNESS_DEATH = Methods(
    "darkfigure.selection.multistate",
    IllnessDeathKeywords,
    {
        "neural": Method(
            "neural",
            _SIMULATED,
            "a set transformer with a consistency model, trained on censored cohorts",
        ),
        "neural-uncensored": Method(
            "neural",
            _SIMULATED,
            "a set transformer with a consistency model, trained without censoring",
        ),
        "weibull": Method(
            "weibull",
            (),
            "the maximum of the exact interval-censored likelihood",
            is_posterior=False,
        ),
        "splines": Method(
            "splines",
            ("knots", "smoothing"),
            "the maximum of the penalised interval-censored likelihood",
            is_posterior=False,
        ),
        "cox": Method("cox", ("onset",), "a Cox model for each transition", is_posterior=False),
    },
)


class HouseholdKeywords(_StudyKeywords, total=False):
    """The options of `households`."""

    preset: Annotated[
        str | None,
        _of_model(
            str, "NAME", "alpha, omicron, or influenza (the default for a file of home visits)."
        ),
    ]
    columns: Annotated[
        Mapping[str, str] | str | None,
        Option(
            str,
            "ROLE=NAME,...",
            "The columns that have other names, as in household=home,day=onset.",
            read=_roles,
            group=FILE,
        ),
    ]
    statuses: Annotated[
        Sequence[str] | str | None, _values("Your words for none, symptomatic and asymptomatic.")
    ]
    settings: Annotated[
        Mapping[str, Any] | PathLike | None,
        _of_model(Path, "FILE", "JSON with your own kernel, delays, tests and follow-up."),
    ]
    draws: Annotated[int | None, _draws(within=(100, 10**6))]


HOUSEHOLDS = Methods(
    "darkfigure.selection.transmission",
    HouseholdKeywords,
    {
        "neural": Method(
            "neural",
            ("draws", *_NEURAL),
            "nested sets with flow matching, trained on studies with this inclusion",
        ),
        "mcmc": Method(
            "mcmc",
            ("draws",),
            "four Markov chains over the parameters and the days of infection",
            "households were included at random",
        ),
    },
)
