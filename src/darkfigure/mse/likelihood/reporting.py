"""From one log-linear fit to its figures and its result."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.inference.result import Estimate, Notice, Result
from darkfigure.mse.likelihood import profiles
from darkfigure.mse.likelihood.fit import Fit, used_lists
from darkfigure.mse.likelihood.profiles import Limits
from darkfigure.mse.poisson import Intervals, chi_square_tail, deviance
from darkfigure.mse.results import Request, about_fit, about_overlaps, make_result
from darkfigure.mse.table import Table

__all__ = [
    "INTERVALS",
    "LOWER_BOUND",
    "Populations",
    "about_limits",
    "about_undetermined",
    "coefficient_estimates",
    "criteria",
    "fit_result",
    "goodness_of_fit",
    "handling",
    "hidden_estimate",
    "likelihood_populations",
    "normal_score",
    "total_estimate",
]


_NAMED = 6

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


class Goodness(NamedTuple):
    """The deviance of the cells on the support, its degrees of freedom, and its p-value."""

    deviance: float
    df: int
    p_value: float


def normal_score(level: float) -> float:
    """Return the z of a central interval with this probability."""
    return float(ndtri((1 + level) / 2))


def goodness_of_fit(fit: Fit) -> Goodness:
    """Measure each fitted rate against the nearest count that its interval allows."""
    cells = fit.support.cells
    statistic = deviance(fit.lower[cells], fit.upper[cells], fit.log_rate[cells])
    df = cells.sum() - fit.support.needed.sum()
    return Goodness(float(statistic), int(df), float(chi_square_tail(statistic, df)))


def coefficient_estimates(fit: Fit, places: Mapping[str, int], z: float) -> dict[str, Estimate]:
    """Return each named coefficient with its Wald limits, or None if the fit leaves it open."""
    centre, sd = fit.coefficients.tolist(), np.linalg.norm(fit.factor, axis=1).tolist()
    determined = fit.support.determined
    return {
        name: Estimate(centre[at], centre[at] - z * sd[at], centre[at] + z * sd[at], sd=sd[at])
        if determined[at]
        else Estimate(None)
        for name, at in places.items()
    }


def hidden_estimate(fit: Fit, limits: Limits) -> Estimate:
    """Return the hidden count, with limits that are given as logs."""
    return Estimate(fit.hidden, *(None if end is None else float(np.exp(end)) for end in limits))


def total_estimate(fit: Fit, limits: Limits, z: float) -> Estimate:
    """Return the total: the people known to be seen, the hidden, and the excess in interval cells.

    The excess follows the intercept to its limits, and the uncertainty that does not follow the
    intercept is added in squares on the log scale.
    """
    if np.isnan(fit.expected).any():
        return Estimate(None)
    known, centre, factor = float(fit.lower.sum()), fit.coefficients, fit.factor
    excess, gradient, _ = _excess(fit, centre)
    apart = z * float(np.linalg.norm(gradient @ factor[:, 1:])) / excess
    ends: list[float | None] = []
    for sign, end in zip((-1, 1), limits, strict=True):
        if end is None:
            ends.append(known if sign < 0 else None)
            continue
        moved, _, _ = _excess(fit, centre + factor[:, 0] * (end - centre[0]) / factor[0, 0])
        reach = min(float(np.hypot(np.log(moved / excess), apart)), 200)
        people = known + excess * float(np.exp(sign * reach))
        # However flat the likelihood of an interval cell, its count stays within its bounds.
        ends.append(float(np.clip(people, known + np.exp(end), fit.upper.sum() + np.exp(end))))
    return Estimate(known + excess, *ends)


def _population_sds(fit: Fit) -> tuple[float, float | None]:
    """Return the standard errors of the hidden count and the total.

    The first is ``sqrt(h + h**2 var(intercept))``. The second adds the interval cells by the
    delta method, unless the likelihood is so flat that it would exceed what their bounds allow.
    """
    own = fit.hidden * fit.factor[0]
    hidden = float(np.sqrt(fit.hidden + own @ own))
    if np.isnan(fit.expected).any():
        return hidden, None
    _, gradient, variance = _excess(fit, fit.coefficients)
    both = own + gradient @ fit.factor
    most = hidden + (fit.upper - fit.lower).sum() / 2
    return hidden, float(min(np.sqrt(fit.hidden + variance + both @ both), most))


def about_undetermined(estimates: Mapping[str, Estimate]) -> list[Notice]:
    """Warn of coefficients, and of a total, that the likelihood leaves open."""
    notices = []
    names = [
        name for name, value in estimates.items() if value.estimate is None and name != "total"
    ]
    if names:
        more = f" and {len(names) - _NAMED} more" if names[_NAMED:] else ""
        message = (
            f"The likelihood has no finite best value for {', '.join(names[:_NAMED])}{more}. The "
            "cells that this empties are fitted as zero (the extended MLE), and the hidden count "
            "comes from the others."
        )
        notices.append(Notice("extended_mle", message))
    if estimates["total"].estimate is None:
        message = (
            "The likelihood does not determine a cell that has no upper bound, so it gives no "
            "total. Give that cell an upper bound, or use --method auto."
        )
        notices.append(Notice("total_undetermined", message))
    return notices


def _excess(fit: Fit, coefficients: Array) -> tuple[float, Array, float]:
    """Return the mean of the people beyond the lower bounds, hidden ones included.

    With it come the gradient of the interval cells' part, and that part's variance.
    """
    hidden = float(np.exp(coefficients[0]))
    cells = (fit.lower < fit.upper) & ~fit.support.vanishing
    if not cells.any():
        return hidden, np.zeros_like(coefficients), 0.0
    design, intervals = fit.columns[:, cells].T, Intervals(fit.lower[cells], fit.upper[cells])
    log_rate = (
        design @ coefficients[:, None] + np.broadcast_to(fit.offset, cells.shape)[cells, None]
    )
    mean, variance = intervals.moments(log_rate)
    in_cells = float((mean[:, 0] - intervals.lower).sum())
    return hidden + in_cells, variance[:, 0] @ design, float(variance.sum())


class Populations(NamedTuple):
    """The hidden count and the total, with what a result says about their intervals."""

    hidden: Estimate
    total: Estimate
    remark: str
    details: Mapping[str, Any] = {}


def likelihood_populations(fit: Fit, interval: str, level: float) -> Populations:
    """Return the maximum likelihood estimates with one of the `INTERVALS`."""
    z, details = normal_score(level), {}
    if interval == "multinomial":
        best, limits = profiles.multinomial_profile(
            fit.columns,
            fit.lower,
            fit.upper,
            z,
            guess=fit.hidden,
            log_sd=fit.factor[0, 0],
            offset=fit.offset,
        )
        details["multinomial_hidden"] = best
    else:
        limits = (profiles.wald_limits if interval == "wald" else profiles.poisson_profile)(fit, z)
    hidden = hidden_estimate(fit, limits)
    hidden_sd, total_sd = _population_sds(fit)
    return Populations(
        hidden._replace(lower=hidden.lower or 0.0, sd=hidden_sd),
        total_estimate(fit, limits, z)._replace(sd=total_sd),
        INTERVALS[interval],
        details,
    )


def criteria(log_likelihood: Any, n_coefficients: Any, people: float) -> dict[str, Any]:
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
        **coefficient_estimates(fit, places, normal_score(request.level)),
    }
    goodness = goodness_of_fit(fit)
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
            *about_overlaps(table),
            *about_undetermined(estimates),
            *about_fit(goodness.p_value),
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
