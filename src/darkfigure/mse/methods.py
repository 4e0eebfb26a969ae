"""The methods for lists, and their options.

To add a method, write ``estimate(table, request, *, ...)`` in a file of its own, and give it a
record here. It is passed each option that the record lists, checked and with its default, and
``progress`` and ``workers`` if the record lists those. It then has its flags, keywords and help,
and works with strata, `compare` and the other analyses.

A method that batches takes ``(tables, requests, *, ...)`` instead: tables with as many lists, and
requests that differ only in their seeds. It returns a `Result` or a `Failure` for each.

A method's ``joint`` takes `Strata`, or `People` too if it says so, and its ``register`` takes a
`Register` and the request alone.

An option that no record lists applies to every method. It is not passed on, and `mse.estimation`
finds it in ``call.choice.common``.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypedDict

from darkfigure.files.writing import PathLike
from darkfigure.inference.options import Method, Methods, Option
from darkfigure.mse.linkage import read_rate
from darkfigure.mse.loglinear.priors import INTERCEPT_BOUNDS, Pairs, checked_scale
from darkfigure.mse.table import MAX_DENSE_LISTS
from darkfigure.neural.network import Network
from darkfigure.neural.store import open_network

__all__ = ["METHODS", "OPTIONS", "Keywords"]

_IMPERFECT = "Missing values and linkage error"


def _load_membership(source: Any) -> Any:
    from darkfigure.mse.averaging.membership import load_membership

    return load_membership(source)


class Keywords(TypedDict, total=False):
    """The options of `estimate`, and of every function that estimates."""

    # For every method
    missing: Annotated[
        str | None,
        Option(
            str,
            "RULE",
            "What to do with blank covariates. By default they are imputed if being blank depends "
            "on the lists.",
            choices=("impute", "stratum"),
            group=_IMPERFECT,
        ),
    ]
    missed_matches: Annotated[
        float | tuple[float, float] | str | None,
        Option(
            str,
            "RATE",
            "The share of true matches that linking missed: 0.05, or a range such as 0.02-0.08.",
            read=partial(read_rate, "missed_matches"),
            group=_IMPERFECT,
        ),
    ]
    false_matches: Annotated[
        float | tuple[float, float] | str | None,
        Option(
            str,
            "RATE",
            "The share of the matches made that are false, or a range.",
            read=partial(read_rate, "false_matches"),
            group=_IMPERFECT,
        ),
    ]
    n_imputations: Annotated[
        int | None,
        Option(
            int,
            "M",
            "How many times to impute blank covariates, or to correct the matches.",
            20,
            within=(2, 1000),
            group=_IMPERFECT,
        ),
    ]

    # The log-linear model. Its prior has no default here, since a network may bring its own.
    prior: Annotated[
        str | None,
        Option(
            str,
            "NAME",
            "The intercept's prior. The paper's caps the expected hidden count at 22,026.",
            choices=tuple(INTERCEPT_BOUNDS),
        ),
    ]
    interaction_sd: Annotated[
        float | None,
        Option(
            float,
            "SD",
            "How strongly pairs of lists may be related. By default 4.",
            read=checked_scale,
        ),
    ]
    pairs: Annotated[
        Pairs,
        Option(str, "A:B,A:C", "The pairs of lists that are related, or none. Usually all."),
    ]
    network: Annotated[
        Network | PathLike | None,
        Option(Path, "FILE", "A network made by darkfigure train.", read=open_network),
    ]
    draws: Annotated[
        int | None,
        Option(
            int,
            "N",
            "How many draws to make; for auto and exact, effective ones.",
            4000,
            within=(400, 1_000_000),
        ),
    ]

    pool: Annotated[
        bool | None,
        Option(
            bool, "", "Let the strata of --by borrow strength, in one hierarchical model.", False
        ),
    ]

    # Maximum likelihood
    interval: Annotated[
        str | None, Option(str, "KIND", "The likelihood interval: wald, profile or multinomial.")
    ]
    threshold: Annotated[
        float | None,
        Option(
            float, "P", "The p-value below which a pair enters.", 0.02, within=(0, 1), closed=True
        ),
    ]
    bootstrap: Annotated[
        int | None,
        Option(
            int,
            "B",
            "The bootstrap replicates, or 0 for none. There are 1,000 unless an interval is named.",
            within=(0, 1_000_000),
        ),
    ]
    criterion: Annotated[
        str | None, Option(str, "NAME", "What ranks the models.", "bic", choices=("aic", "bic"))
    ]
    max_order: Annotated[
        int | None,
        Option(int, "N", "The most lists in one interaction.", within=(1, MAX_DENSE_LISTS)),
    ]
    heterogeneity: Annotated[
        str | None,
        Option(
            str,
            "FORM",
            "How people differ.",
            "chao",
            choices=("chao", "poisson", "darroch", "gamma"),
        ),
    ]
    slopes: Annotated[
        str | None,
        Option(
            str,
            "KIND",
            "Whether a covariate acts alike on all lists.",
            "shared",
            choices=("shared", "by-list"),
        ),
    ]
    splines: Annotated[
        str | Sequence[str] | Mapping[str, int] | None,
        Option(
            str, "COLUMN,...", "The numeric covariates that curve: age, or age=4 for more bends."
        ),
    ]
    estimator: Annotated[
        str | None,
        Option(
            str,
            "NAME",
            "How to allow for dependence. By default, as the coverage permits.",
            choices=("independent", "dependent", "one-step"),
        ),
    ]

    # Graphical models and latent classes
    kappa: Annotated[
        float | None,
        Option(float, "P", "The prior chance of being on each list.", 0.5, within=(1e-6, 1 - 1e-6)),
    ]
    beta: Annotated[
        float | None, Option(float, "P", "The prior probability of each edge.", 0.5, within=(0, 1))
    ]
    complete_graph: Annotated[
        bool | None, Option(bool, "", "Keep the graph that joins all lists.", False)
    ]
    grid: Annotated[
        str | None,
        Option(
            str,
            "NAME",
            "Whether to cut the tail as published figures do.",
            "full",
            choices=("full", "paper"),
        ),
    ]
    classes: Annotated[
        int | None, Option(int, "K", "The most classes that there may be.", 10, within=(1, 30))
    ]

    # Averaging over interactions
    inclusion_prior: Annotated[
        float | None,
        Option(
            float,
            "P",
            "The prior probability of each interaction.",
            0.5,
            within=(0, 1),
            hint="To fix which pairs are in, use the method exact with --pairs.",
        ),
    ]
    spike_sd: Annotated[
        float | None,
        Option(
            float,
            "SD",
            "The prior sd of a term that is out, over that of one that is in.",
            0.001,
            within=(1e-9, 1),
        ),
    ]
    median_model: Annotated[
        bool | None, Option(bool, "", "Report the median model instead of the average.", False)
    ]
    membership: Annotated[
        Any,
        Option(
            Path,
            "P|FILE",
            "The probability that an unconfirmed person is in the population.",
            read=_load_membership,
        ),
    ]
    comparator: Annotated[
        str | None,
        Option(
            str,
            "NAME",
            "Discard part of each range, to compare.",
            choices=("ignore", "upper", "lower"),
        ),
    ]


_PRIOR = ("prior", "interaction_sd", "pairs")
_SEARCH = ("pairs", "inclusion_prior", "draws", "progress")
_frequentist = partial(Method, is_posterior=False)
_main_model = partial(
    Method,
    summary="A Bayesian log-linear model of how pairs of lists are related.",
    source="Marsh et al. 2026",
)

_METHODS = {
    "robust": Method(
        "robust.estimation",
        ("network", "draws"),
        "a neural network trained on populations with many kinds of dependence",
        "the dependence between lists is of a kind and a strength that its broad prior allows",
        defaults={"draws": 2000},
        batching="always",
        # Strata draw on the same lists, so what their data cannot show is much the same in each.
        strata_correlation=0.7,
        summary="Averages over many ways in which lists may be related and people may differ.",
        source="Marsh et al. 2026",
    ),
    "auto": _main_model(
        "loglinear.auto",
        (*_PRIOR, "network", "draws", "pool", "progress"),
        "a neural network's draws, corrected by the exact likelihood",
        batching="strata",
    ),
    "npe": _main_model(
        "loglinear.npe",
        (*_PRIOR, "network", "draws"),
        "a neural network's draws, uncorrected",
        defaults={"draws": 10_000},
    ),
    "nbe": _main_model(
        "loglinear.nbe",
        (*_PRIOR, "network"),
        "a neural network's quantiles, uncorrected",
        batching="always",
    ),
    "exact": _main_model(
        "loglinear.exact",
        (*_PRIOR, "draws", "pool", "progress"),
        "sampling the exact posterior, with no network",
    ),
    "nuts": _main_model(
        "loglinear.nuts",
        (*_PRIOR, "draws", "progress"),
        "sampling the exact posterior with NumPyro's NUTS",
        defaults={"draws": 8000},
    ),
    "mle": _frequentist(
        "likelihood.mle",
        ("pairs", "interval"),
        "maximum likelihood",
        defaults={"interval": "wald"},
        summary="A log-linear model of related pairs, with no prior.",
        source="Fienberg 1972",
    ),
    "petersen": _frequentist(
        "likelihood.petersen",
        (),
        "Petersen's formula with Chapman's correction",
        summary="The classical formula for two independent lists.",
        source="Seber 1982",
    ),
    "independence": _frequentist(
        "likelihood.closed_population:estimate_independence",
        ("interval",),
        "maximum likelihood",
        defaults={"interval": "profile"},
        summary="Takes the lists to be unrelated.",
        source="Fienberg 1972",
    ),
    "chao": _frequentist(
        "likelihood.chao",
        ("progress",),
        "Chao's lower bound, from the people on one list and on two",
        "the lists are independent for each person and about equally likely to find them",
        joint="estimate_jointly",
        register="likelihood.times_seen:chao",
        summary="A lower bound, if people differ in how easily they are found.",
        source="Chao et al. 2001",
    ),
    "zelterman": _frequentist(
        "likelihood.times_seen:zelterman_of_lists",
        ("progress",),
        "Zelterman's formula, from the people seen once and twice",
        "the lists are independent for each person and about equally likely to find them",
        register="zelterman",
        summary="Takes the hidden to be like those seen once or twice.",
        source="Zelterman 1988",
    ),
    "sample-coverage": _frequentist(
        "likelihood.sample_coverage",
        ("estimator", "progress"),
        "Chao's sample coverage",
        "the dependence between lists shows in their pairs, as far as the estimator allows for it",
        summary="Measures the lists' dependence by their overlap.",
        source="Chao et al. 2001",
    ),
    "huggins": _frequentist(
        "covariates.huggins",
        ("slopes", "splines", "pairs", "progress"),
        "maximum conditional likelihood, with Horvitz-Thompson weights",
        "the lists are independent for people with the same covariates, except in any named pairs",
        defaults={"pairs": "none"},
        joint="estimate_jointly",
        takes_people=True,
        summary="Lets each person's chances depend on covariates.",
        source="Huggins 1989",
    ),
    "m0": _frequentist(
        "likelihood.closed_population:estimate_m0",
        ("interval",),
        "maximum likelihood in the model M0",
        "everybody has the same chance of being on each list, independently",
        defaults={"interval": "multinomial"},
        register="likelihood.times_seen:m0",
        summary="Takes all people and all lists to be alike.",
        source="Otis et al. 1978",
    ),
    "mt": _frequentist(
        "likelihood.closed_population:estimate_mt",
        ("interval",),
        "maximum likelihood in the model Mt",
        defaults={"interval": "multinomial"},
        summary="Takes people to be alike, and the lists to be unrelated.",
        source="Otis et al. 1978",
    ),
    "mh": _frequentist(
        "likelihood.closed_population:estimate_mh",
        ("heterogeneity", "interval"),
        "maximum likelihood in the model Mh",
        "the lists are alike, and are related only because some people are easier to find",
        defaults={"interval": "multinomial"},
        summary="Lets people differ, but not the lists.",
        source="Baillargeon and Rivest 2007",
    ),
    "mth": _frequentist(
        "likelihood.closed_population:estimate_mth",
        ("heterogeneity", "interval"),
        "maximum likelihood in the model Mth",
        "the lists are related only because some people are easier to find",
        defaults={"interval": "multinomial"},
        summary="Lets both people and lists differ.",
        source="Baillargeon and Rivest 2007",
    ),
    "search": _frequentist(
        "likelihood.search",
        ("criterion", "max_order", "interval", "progress"),
        "maximum likelihood in the best of all hierarchical models",
        "the lists depend on each other only as the chosen model says",
        defaults={"interval": "multinomial"},
        summary="Picks the best of all hierarchical log-linear models.",
        source="Baillargeon and Rivest 2007",
    ),
    "stepwise": _frequentist(
        "likelihood.stepwise",
        ("threshold", "bootstrap", "interval", "progress", "workers"),
        "maximum likelihood, with pairs of lists selected stepwise",
        batching="always",
        replicates="replicates",
        summary="Adds related pairs of lists one at a time.",
        source="Chan et al. 2020",
    ),
    "graphical": Method(
        "graphical.method",
        ("kappa", "beta", "complete_graph", "grid", "draws", "progress"),
        "averaging over decomposable graphical models",
        "some two lists are independent once the others are known",
        summary="Averages over patterns of related lists.",
        source="Madigan and York 1997",
    ),
    "latent-class": Method(
        "latent_class.method",
        ("classes", "draws", "progress"),
        "sampling a mixture of latent classes",
        "the lists are independent within each of a few unobserved classes of people",
        defaults={"draws": 2000},
        summary="Splits people into unobserved classes.",
        source="Manrique-Vallier 2016",
    ),
    "ssvs": Method(
        "averaging.ssvs",
        (*_SEARCH, "spike_sd", "median_model", "membership", "comparator"),
        "a stochastic search over interactions, with the unit-information prior",
        "lists and covariates depend on each other at most in pairs",
        joint="estimate_jointly",
        summary="Averages over log-linear models by a stochastic search.",
        source="Farcomeni",
    ),
    "average": Method(
        "averaging.average",
        (*_SEARCH, "prior", "interaction_sd"),
        "sampling the exact posterior, averaged over which pairs of lists are related",
        "lists depend on each other at most in pairs",
        summary="Averages over which pairs of lists are related.",
        source="Overstall and King 2014",
    ),
}

METHODS = Methods("darkfigure.mse", Keywords, _METHODS)
OPTIONS = METHODS.options
