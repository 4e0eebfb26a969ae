"""The methods that maximise a likelihood over other families of models."""

from functools import partial

from darkfigure.mse.methods.entries import Method, Option

__all__ = ["METHODS", "OPTIONS"]

OPTIONS = {
    "threshold": Option(float, "P", "For stepwise, the p-value below which a pair enters (0.02)."),
    "bootstrap": Option(int, "B", "For stepwise, the bootstrap replicates; 0 for none (1000)."),
    "criterion": Option(str, "NAME", "For search, what ranks the models: bic or aic (bic)."),
    "max_order": Option(int, "N", "For search, the most lists in one interaction."),
    "heterogeneity": Option(
        str, "FORM", "For mh and mth, how people differ: chao, poisson, darroch or gamma (chao)."
    ),
}

_frequentist = partial(Method, is_posterior=False)

METHODS = {
    "petersen": _frequentist("petersen", (), "Petersen's formula with Chapman's correction"),
    "independence": _frequentist("independence", ("interval",), "maximum likelihood"),
    "chao": _frequentist(
        "chao",
        ("progress",),
        "Chao's lower bound, from the people on one list and on two",
        "the lists are independent for each person and about equally likely to find them",
    ),
    "m0": _frequentist(
        "m0",
        ("interval",),
        "maximum likelihood in the model M0",
        "everybody has the same chance of being on each list, independently",
    ),
    "mt": _frequentist("mt", ("interval",), "maximum likelihood in the model Mt"),
    "mh": _frequentist(
        "mh",
        ("heterogeneity", "interval"),
        "maximum likelihood in the model Mh",
        "the lists are alike, and are related only because some people are easier to find",
    ),
    "mth": _frequentist(
        "mth",
        ("heterogeneity", "interval"),
        "maximum likelihood in the model Mth",
        "the lists are related only because some people are easier to find",
    ),
    "search": _frequentist(
        "search",
        ("criterion", "max_order", "interval", "progress"),
        "maximum likelihood in the best of all hierarchical models",
        "the lists depend on each other only as the chosen model says",
    ),
    "stepwise": _frequentist(
        "stepwise",
        ("threshold", "bootstrap", "interval", "progress"),
        "maximum likelihood, with pairs of lists selected stepwise",
    ),
}
