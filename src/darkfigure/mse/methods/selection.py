"""The Bayesian methods that average over sets of log-linear terms."""

from pathlib import Path

from darkfigure.mse.methods.entries import Method, Option

__all__ = ["METHODS", "OPTIONS"]

OPTIONS = {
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

_SEARCH = ("pairs", "inclusion_prior", "draws", "progress")

METHODS = {
    "ssvs": Method(
        "ssvs",
        (*_SEARCH, "spike_sd", "median_model", "membership", "comparator"),
        "a stochastic search over interactions, with the unit-information prior",
        "lists and covariates depend on each other at most in pairs",
    ),
    "average": Method(
        "average",
        (*_SEARCH, "prior", "interaction_sd"),
        "sampling the exact posterior, averaged over which pairs of lists are related",
        "lists depend on each other at most in pairs",
    ),
}
