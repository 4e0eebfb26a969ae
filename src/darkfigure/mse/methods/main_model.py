"""The methods that fit the log-linear model with pairwise interactions."""

from pathlib import Path

from darkfigure.mse.methods.entries import Method, Option

__all__ = ["METHODS", "OPTIONS"]

OPTIONS = {
    "prior": Option(str, "NAME", "default, or paper, which caps the expected hidden at 22,026."),
    "interaction_sd": Option(float, "SD", "How strongly pairs of lists may be related (4)."),
    "pairs": Option(str, "A:B,A:C", "The pairs of lists that are related, or none (all)."),
    "network": Option(Path, "FILE", "A network made by darkfigure train."),
    "draws": Option(int, "N", "How many draws to make; for auto and exact, effective ones."),
    "interval": Option(str, "KIND", "The likelihood interval: wald, profile or multinomial."),
}

_PRIOR = ("prior", "interaction_sd", "pairs")

METHODS = {
    "auto": Method(
        "auto",
        (*_PRIOR, "network", "draws", "progress"),
        "a neural network's draws, corrected by the exact likelihood",
    ),
    "npe": Method("npe", (*_PRIOR, "network", "draws"), "a neural network's draws, uncorrected"),
    "nbe": Method("nbe", (*_PRIOR, "network"), "a neural network's quantiles, uncorrected"),
    "exact": Method(
        "exact", (*_PRIOR, "draws", "progress"), "sampling the exact posterior, with no network"
    ),
    "nuts": Method(
        "nuts", (*_PRIOR, "draws", "progress"), "sampling the exact posterior with NumPyro's NUTS"
    ),
    "mle": Method("mle", ("pairs", "interval"), "maximum likelihood", is_posterior=False),
}
