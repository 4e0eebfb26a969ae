"""The result of a method that ends in one log-linear fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from darkfigure.inference.result import Estimate, Notice, Result
from darkfigure.mse import cautions
from darkfigure.mse.analysis import Request, make_result
from darkfigure.mse.likelihood import figures, profiles
from darkfigure.mse.likelihood.fit import Fit
from darkfigure.mse.likelihood.terms import used_lists
from darkfigure.mse.table import Table

__all__ = [
    "INTERVALS",
    "LOWER_BOUND",
    "Populations",
    "about_limits",
    "criteria",
    "fit_result",
    "handling",
    "likelihood_populations",
]

INTERVALS = {
    "wald": "Those are Wald intervals on the log scale, for the expected hidden count.",
    "profile": "Those are Poisson profile intervals, for the expected hidden count.",
    "multinomial": "Those are multinomial profile intervals, for the hidden count itself.",
}
LOWER_BOUND = (
    "This is Chao's lower bound: if people differ in how easily they are found, the population "
    "may be larger than the interval says."
)

_HANDLING = {
    "censored_likelihood": (
        "Counts known only as a range enter the likelihood as the probability of that range."
    ),
    "multiple_imputation": (
        "Counts known only as a range are filled in by multiple imputation, from the posterior "
        "of the main model with an interaction sd of 1."
    ),
}


class Populations(NamedTuple):
    """The hidden count and the total, with what a result says about their intervals."""

    hidden: Estimate
    total: Estimate
    remark: str
    details: Mapping[str, Any] = {}


def likelihood_populations(fit: Fit, interval: str, level: float) -> Populations:
    """Return the maximum likelihood estimates with one of the `INTERVALS`."""
    z, details = figures.normal_score(level), {}
    if interval == "multinomial":
        best, limits = profiles.multinomial_profile(
            fit.columns, fit.lower, fit.upper, z, guess=fit.hidden, log_sd=fit.factor[0, 0]
        )
        details["multinomial_hidden"] = best
    else:
        limits = (profiles.wald_limits if interval == "wald" else profiles.poisson_profile)(fit, z)
    hidden = figures.hidden_estimate(fit, limits)
    hidden_sd, total_sd = figures.population_sds(fit)
    return Populations(
        hidden._replace(lower=hidden.lower or 0.0, sd=hidden_sd),
        figures.total_estimate(fit, limits, z)._replace(sd=total_sd),
        INTERVALS[interval],
        details,
    )


def criteria(log_likelihood: Any, n_coefficients: int, people: float) -> dict[str, Any]:
    """Return AIC and BIC. A coefficient at minus infinity is charged for like any other."""
    return {
        "aic": 2 * n_coefficients - 2 * log_likelihood,
        "bic": float(np.log(people)) * n_coefficients - 2 * log_likelihood,
    }


def handling(
    table: Table, how: str, remarks: Sequence[str], *, is_stratum: bool = False
) -> dict[str, Any]:
    """Return the ``details`` that say what was done with empty lists and interval cells.

    A stratum of a joint model keeps the lists that are empty only there.
    """
    details: dict[str, Any] = {"remarks": list(remarks)}
    used = range(len(table.lists)) if is_stratum else used_lists(table)
    if empty := [name for place, name in enumerate(table.lists) if place not in used]:
        details["remarks"].append(f"Left out because nobody is on it: {', '.join(empty)}.")
    if (table.lower < table.upper).any():
        details["remarks"].append(_HANDLING[how])
        details["interval_cells"] = how
    return details


def about_limits(hidden: Estimate) -> list[Notice]:
    """Warn of an interval that has no upper end."""
    if hidden.upper is not None:
        return []
    message = (
        "At this level the data set no upper limit on the hidden population. Report the lower "
        "limit, and treat the estimate as very uncertain."
    )
    return [Notice("no_upper_limit", message)]


def fit_result(
    table: Table,
    request: Request,
    fit: Fit,
    places: Mapping[str, int],
    populations: Populations,
    *,
    settings: Mapping[str, Any],
    remarks: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
    warnings: Sequence[Notice] = (),
) -> Result:
    """Report a fit whose coefficients have these `places`. It passes unless a warning says no."""
    estimates = {
        "hidden": populations.hidden,
        "total": populations.total,
        **figures.coefficient_estimates(fit, places, figures.normal_score(request.level)),
    }
    goodness = figures.goodness_of_fit(fit)
    return make_result(
        table,
        request,
        computed_by=request.method,
        estimates=estimates,
        checks={
            "passed": all(notice.code != "check_failed" for notice in warnings),
            "log_likelihood": fit.log_likelihood,
            "fit_p_value": goodness.p_value,
        },
        warnings=[
            *warnings,
            *about_limits(populations.hidden),
            *cautions.about_overlaps(table),
            *figures.about_undetermined(estimates),
            *cautions.about_fit(goodness.p_value),
        ],
        settings=settings,
        details={
            **handling(table, "censored_likelihood", [*remarks, populations.remark]),
            "deviance": goodness.deviance,
            "df": goodness.df,
            **criteria(fit.log_likelihood, len(fit.columns), fit.lower.sum()),
            **populations.details,
            **(details or {}),
        },
    )
