"""The methods for outbreaks, and their options.

A method is a function of the data and a `Request`. It returns the fields of a `Result`, with
``draws`` or ``estimates``. The data are an `Outbreak`, or the households by size and cases.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from darkfigure.epidemic.periods import PERIOD_VARIANCE
from darkfigure.files.writing import PathLike
from darkfigure.inference.keywords import FILE, NETWORK, CheckKeywords, FileKeywords
from darkfigure.inference.options import Method, Methods, Option
from darkfigure.neural.network import Network

__all__ = ["FINAL_SIZE", "HOUSEHOLDS", "FinalSizeKeywords", "HouseholdKeywords"]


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


class HouseholdKeywords(_SharedKeywords, FileKeywords, total=False):
    """The options of `households`."""

    period_variance: Annotated[float, replace(PERIOD_VARIANCE, default=0.0)]
    outbreak: Annotated[
        str | Sequence[str] | None,
        Option(
            list[str],
            "NAME",
            "The value to choose in a column outbreak. Only mle can pool several.",
            group=FILE,
        ),
    ]


_NEURAL, _ABC = ("draws", "network", "check"), ("draws", "tolerance", "simulations")
_WEIGHTED = "a neural network, with its draws weighted by the exact likelihood"
_UNWEIGHTED = "a neural network, trained on simulated outbreaks"
_REJECTION = "keeping the simulations that lie near the data"

FINAL_SIZE = Methods(
    "darkfigure.epidemic.homogeneous",
    FinalSizeKeywords,
    {
        "auto": Method("estimation:by_network", _NEURAL, _WEIGHTED),
        "neural": Method("estimation:by_network", _NEURAL, _UNWEIGHTED),
        "exact": Method(
            "estimation:by_likelihood", ("draws",), "the exact likelihood, integrated numerically"
        ),
        "abc": Method("estimation:by_rejection", _ABC, _REJECTION, defaults={"draws": 1000}),
    },
)

HOUSEHOLDS = Methods(
    "darkfigure.epidemic.two_level",
    HouseholdKeywords,
    {
        "auto": Method("estimation:by_network", _NEURAL, _WEIGHTED),
        "neural": Method("estimation:by_network", _NEURAL, _UNWEIGHTED),
        "abc": Method("estimation:by_rejection", _ABC, _REJECTION, defaults={"draws": 1000}),
        "mle": Method(
            "estimation:by_likelihood",
            (),
            "maximum likelihood, with profile intervals",
            "households meet the community's risk independently, and are a random sample",
            is_posterior=False,
        ),
    },
)
