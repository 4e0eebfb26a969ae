"""The methods for outbreaks, and their options.

A method is a function of the data and a `Request`. It returns the fields of a `Result`, with
``draws`` or ``estimates``. The data are an `Outbreak`, or the `Groups` of households.
"""

import csv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from darkfigure.epidemic.periods import PERIOD_VARIANCE
from darkfigure.epidemic.priors import Prior
from darkfigure.files.cells import to_text
from darkfigure.files.writing import PathLike
from darkfigure.inference.keywords import FILE, NETWORK, CheckKeywords, FileKeywords
from darkfigure.inference.options import Method, Methods, Option, number_between
from darkfigure.neural.network import Network

__all__ = ["FINAL_SIZE", "HOUSEHOLDS", "FinalSizeKeywords", "HouseholdKeywords"]


_MODEL = PERIOD_VARIANCE.group
_GammaPrior = float | tuple[float, float] | str | None


def _prior(name: str, rate: str) -> Option:
    text = f"The gamma prior of {rate}. A mean alone gives an exponential one. By default Exp(1)."
    return Option(str, "MEAN[,SD]", text, read=lambda x: Prior.checked(x, name), group=_MODEL)


def _community_risk(value: Any) -> Any:
    if value == "fit":
        return value
    with suppress(TypeError, ValueError):
        value = float(value)
    hint = "Write 2% as 0.02, or write fit."
    return number_between(value, "community_risk", 0, 0.99, closed=True, hint=hint)


def _values(given: Any) -> tuple[str, ...]:
    if isinstance(given, str):
        given = next(csv.reader([given]), [])
    return tuple(map(to_text, given if isinstance(given, list | tuple) else [given]))


class _SharedKeywords(CheckKeywords, total=False):
    draws: Annotated[int | None, Option(int, "N", "Posterior draws.", 10_000, within=(100, 10**7))]
    network: Annotated[
        Network | PathLike | None,
        Option(
            Path,
            "FILE",
            "One from darkfigure epidemic train, instead of the shipped one.",
            group=NETWORK,
        ),
    ]
    tolerance: Annotated[
        int | None,
        Option(
            int,
            "N",
            "The greatest L1 distance from the data; 0 matches exactly. By default the least "
            "that gives the draws.",
            within=(0, 10**9),
        ),
    ]
    simulations: Annotated[int | None, Option(int, "N", "The most simulations to run.")]


class FinalSizeKeywords(_SharedKeywords, total=False):
    """The options of `final_size`."""

    period_variance: Annotated[float, replace(PERIOD_VARIANCE, default=1.0)]
    prior_r0: Annotated[_GammaPrior, _prior("prior_r0", "r0")]


class HouseholdKeywords(_SharedKeywords, FileKeywords, total=False):
    """The options of `households`."""

    period_variance: Annotated[float, replace(PERIOD_VARIANCE, default=0.0)]
    enrolled: Annotated[
        str | None,
        Option(
            str,
            "HOW",
            "How the households came into the study: through an index case, because any member "
            "was infected, or all alike, with or without a case.",
            choices=("index", "any", "all"),
            group=_MODEL,
        ),
    ]
    community_risk: Annotated[
        float | str | None,
        Option(
            str,
            "P|fit",
            "With --enrolled index: a contact's chance of infection from outside the household, "
            "or fit to estimate it. By default 0.",
            read=_community_risk,
            group=_MODEL,
        ),
    ]
    prior_global: Annotated[
        _GammaPrior,
        _prior("prior_global", "lambda_global, or of -log(q_global) in a study of cases"),
    ]
    prior_local: Annotated[_GammaPrior, _prior("prior_local", "lambda_local")]
    roles: Annotated[
        Mapping[str, str] | Sequence[str] | None,
        Option(
            list[str],
            "COLUMN=ROLE",
            "What a column is, if its cells do not show it: size, infected, count, household, "
            "index, uninfected, contacts, secondary, outbreak or ignored.",
            group=FILE,
        ),
    ]
    positive: Annotated[
        str | Sequence[str] | None,
        Option(
            str, "VALUE,...", "The results that mean a person is a case.", read=_values, group=FILE
        ),
    ]
    untested: Annotated[
        str | None,
        Option(
            str,
            "WHAT",
            "For people with no result: drop their households, or count them as negative.",
            choices=("drop", "negative"),
            group=FILE,
        ),
    ]
    outbreak: Annotated[
        str | Sequence[str] | None,
        Option(
            list[str],
            "NAME",
            "The outbreak to choose, if the file has several. Repeat it to pool them, with mle or "
            "in a study of cases.",
            group=FILE,
        ),
    ]


_NEURAL, _ABC = ("draws", "network", "check"), ("draws", "tolerance", "simulations")
_PRIOR, _PRIORS = ("prior_r0",), ("prior_global", "prior_local")
_WEIGHTED = "a neural network, with its draws weighted by the exact likelihood"
_UNWEIGHTED = "a neural network, trained on simulated outbreaks"
_REJECTION = "keeping the simulations that lie near the data"
_EXACT = "the exact likelihood, integrated numerically"

FINAL_SIZE = Methods(
    "darkfigure.epidemic.homogeneous",
    FinalSizeKeywords,
    {
        "auto": Method("estimation:by_best", _NEURAL + _PRIOR, _WEIGHTED),
        "neural": Method("estimation:by_network", _NEURAL + _PRIOR, _UNWEIGHTED),
        "exact": Method("estimation:by_likelihood", ("draws", *_PRIOR), _EXACT),
        "abc": Method(
            "estimation:by_rejection", _ABC + _PRIOR, _REJECTION, defaults={"draws": 1000}
        ),
        "limit": Method(
            "estimation:by_limit",
            ("draws", *_PRIOR),
            "the likelihood in the limit of a large population, integrated numerically",
        ),
    },
)

HOUSEHOLDS = Methods(
    "darkfigure.epidemic.two_level",
    HouseholdKeywords,
    {
        "auto": Method("fitting:by_best", _NEURAL + _PRIORS, _WEIGHTED),
        "neural": Method("fitting:by_network", _NEURAL + _PRIORS, _UNWEIGHTED),
        "abc": Method("fitting:by_rejection", _ABC + _PRIORS, _REJECTION, defaults={"draws": 1000}),
        "mle": Method(
            "mle:maximum_likelihood",
            (),
            "maximum likelihood, with profile intervals",
            "households meet the community's risk independently, and are a random sample",
            is_posterior=False,
        ),
        "exact": Method("fitting:by_likelihood", ("draws", *_PRIORS), _EXACT),
        "independent": Method(
            "fitting:by_independence",
            ("draws", *_PRIORS),
            "the likelihood of independent households, integrated numerically",
            "one outbreak, in households that meet the community's risk independently",
        ),
    },
)
