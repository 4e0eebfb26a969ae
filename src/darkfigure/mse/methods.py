"""The table of all methods for lists, and of their options."""

import difflib
import importlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from darkfigure.errors import InputError
from darkfigure.inference.result import Result

__all__ = ["METHODS", "OPTIONS", "Method", "find_method"]


class Option(NamedTuple):
    """A keyword of some methods: its type on the command line, its placeholder and its help."""

    kind: type
    metavar: str
    help: str


class Method(NamedTuple):
    """A module of `mse` with a function ``estimate(table, request, **options)``.

    The module may also have ``estimate_jointly``, for `Strata` whose columns are covariates of
    one model, and ``estimate_batch(tables, requests, **options)``, for tables with as many lists
    and requests that differ only in their seeds. A batch may hold a `Failure`.

    A method with the option ``bootstrap`` also has ``replicates(**options)``, their number, and
    its ``estimate`` takes the `Workers` that share them.

    Attributes
    ----------
    home
        The module, and after a colon the function if it is not called ``estimate``.
    options
        The keywords that it takes, ``progress`` included.
    computation
        Completes "Computed by", in plain words.
    assumes
        Completes "People are matched correctly across lists, and". Empty if the result's
        ``pairs`` setting says it.
    is_posterior
        Whether its figures are posterior quantiles, which decides how strata are summed.
    """

    home: str
    options: tuple[str, ...]
    computation: str
    assumes: str = ""
    is_posterior: bool = True

    def load(self) -> ModuleType:
        """Import the module, which is done only when the method is used."""
        return importlib.import_module(f"darkfigure.mse.{self.home.partition(':')[0]}")

    def estimator(self) -> Callable[..., Result]:
        """Return the function that estimates one table."""
        return getattr(self.load(), self.home.partition(":")[2] or "estimate")


OPTIONS = {
    "prior": Option(str, "NAME", "default, or paper, which caps the expected hidden at 22,026."),
    "interaction_sd": Option(float, "SD", "How strongly pairs of lists may be related (4)."),
    "pairs": Option(str, "A:B,A:C", "The pairs of lists that are related, or none (all)."),
    "network": Option(Path, "FILE", "A network made by darkfigure train."),
    "draws": Option(int, "N", "How many draws to make; for auto and exact, effective ones."),
    "interval": Option(str, "KIND", "The likelihood interval: wald, profile or multinomial."),
    "threshold": Option(float, "P", "For stepwise, the p-value below which a pair enters (0.02)."),
    "bootstrap": Option(int, "B", "For stepwise, the bootstrap replicates; 0 for none (1000)."),
    "criterion": Option(str, "NAME", "For search, what ranks the models: bic or aic (bic)."),
    "max_order": Option(int, "N", "For search, the most lists in one interaction."),
    "heterogeneity": Option(
        str, "FORM", "For mh and mth, how people differ: chao, poisson, darroch or gamma (chao)."
    ),
    "kappa": Option(float, "P", "For graphical, the prior chance of being on each list (0.5)."),
    "beta": Option(float, "P", "For graphical, the prior probability of each edge (0.5)."),
    "complete_graph": Option(bool, "", "For graphical, keep the graph that joins all lists."),
    "grid": Option(
        str, "NAME", "For graphical, paper cuts the tail as published figures do (full)."
    ),
    "classes": Option(int, "K", "For latent-class, the most classes that there may be (10)."),
    "inclusion_prior": Option(float, "P", "The prior probability of each interaction (0.5)."),
    "spike_sd": Option(float, "SD", "For ssvs, the prior sd of a term that is out (0.001)."),
    "median_model": Option(bool, "", "For ssvs, report the median model instead of the average."),
    "membership": Option(
        Path, "P|FILE", "For ssvs, the probability that an unconfirmed person is in the population."
    ),
    "comparator": Option(
        str, "NAME", "For ssvs, discard part of each range, to compare: ignore, upper or lower."
    ),
}

_PRIOR = ("prior", "interaction_sd", "pairs")
_SEARCH = ("pairs", "inclusion_prior", "draws", "progress")
_frequentist = partial(Method, is_posterior=False)

METHODS = {
    "auto": Method(
        "loglinear.auto",
        (*_PRIOR, "network", "draws", "progress"),
        "a neural network's draws, corrected by the exact likelihood",
    ),
    "npe": Method(
        "loglinear.npe", (*_PRIOR, "network", "draws"), "a neural network's draws, uncorrected"
    ),
    "nbe": Method(
        "loglinear.nbe", (*_PRIOR, "network"), "a neural network's quantiles, uncorrected"
    ),
    "exact": Method(
        "loglinear.exact",
        (*_PRIOR, "draws", "progress"),
        "sampling the exact posterior, with no network",
    ),
    "nuts": Method(
        "loglinear.nuts",
        (*_PRIOR, "draws", "progress"),
        "sampling the exact posterior with NumPyro's NUTS",
    ),
    "mle": Method(
        "likelihood.mle", ("pairs", "interval"), "maximum likelihood", is_posterior=False
    ),
    "petersen": _frequentist(
        "likelihood.petersen", (), "Petersen's formula with Chapman's correction"
    ),
    "independence": _frequentist(
        "likelihood.closed_population:estimate_independence", ("interval",), "maximum likelihood"
    ),
    "chao": _frequentist(
        "likelihood.chao",
        ("progress",),
        "Chao's lower bound, from the people on one list and on two",
        "the lists are independent for each person and about equally likely to find them",
    ),
    "m0": _frequentist(
        "likelihood.closed_population:estimate_m0",
        ("interval",),
        "maximum likelihood in the model M0",
        "everybody has the same chance of being on each list, independently",
    ),
    "mt": _frequentist(
        "likelihood.closed_population:estimate_mt",
        ("interval",),
        "maximum likelihood in the model Mt",
    ),
    "mh": _frequentist(
        "likelihood.closed_population:estimate_mh",
        ("heterogeneity", "interval"),
        "maximum likelihood in the model Mh",
        "the lists are alike, and are related only because some people are easier to find",
    ),
    "mth": _frequentist(
        "likelihood.closed_population:estimate_mth",
        ("heterogeneity", "interval"),
        "maximum likelihood in the model Mth",
        "the lists are related only because some people are easier to find",
    ),
    "search": _frequentist(
        "likelihood.search",
        ("criterion", "max_order", "interval", "progress"),
        "maximum likelihood in the best of all hierarchical models",
        "the lists depend on each other only as the chosen model says",
    ),
    "stepwise": _frequentist(
        "likelihood.stepwise",
        ("threshold", "bootstrap", "interval", "progress"),
        "maximum likelihood, with pairs of lists selected stepwise",
    ),
    "graphical": Method(
        "graphical.method",
        ("kappa", "beta", "complete_graph", "grid", "draws", "progress"),
        "averaging over decomposable graphical models",
        assumes="some two lists are independent once the others are known",
    ),
    "latent-class": Method(
        "latent_class.method",
        ("classes", "draws", "progress"),
        "sampling a mixture of latent classes",
        assumes="the lists are independent within each of a few unobserved classes of people",
    ),
    "ssvs": Method(
        "averaging.ssvs",
        (*_SEARCH, "spike_sd", "median_model", "membership", "comparator"),
        "a stochastic search over interactions, with the unit-information prior",
        "lists and covariates depend on each other at most in pairs",
    ),
    "average": Method(
        "averaging.average",
        (*_SEARCH, "prior", "interaction_sd"),
        "sampling the exact posterior, averaged over which pairs of lists are related",
        "lists depend on each other at most in pairs",
    ),
}


def find_method(name: str) -> Method:
    """Return the method of this name, or list those that exist."""
    if isinstance(name, str) and name in METHODS:
        return METHODS[name]
    close = difflib.get_close_matches(str(name).lower(), METHODS, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise InputError(f"There is no method {name!r}.{hint} The methods are {', '.join(METHODS)}.")
