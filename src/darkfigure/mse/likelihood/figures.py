"""From one fit to the figures that are reported: populations, coefficients and their cautions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.inference.result import Estimate, Notice
from darkfigure.mse import cautions
from darkfigure.mse.likelihood.fit import Fit
from darkfigure.mse.likelihood.profiles import Limits
from darkfigure.mse.poisson import Intervals

__all__ = [
    "Goodness",
    "about_undetermined",
    "coefficient_estimates",
    "goodness_of_fit",
    "hidden_estimate",
    "normal_score",
    "population_sds",
    "total_estimate",
]

_NAMED = 6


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
    deviance = cautions.deviance(fit.lower[cells], fit.upper[cells], fit.log_rate[cells])
    df = cells.sum() - fit.support.needed.sum()
    return Goodness(float(deviance), int(df), float(cautions.chi_square_tail(deviance, df)))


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


def population_sds(fit: Fit) -> tuple[float, float | None]:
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
    log_rate = design @ coefficients[:, None]
    mean, variance = intervals.moments(log_rate, intervals.log_probability(log_rate))
    in_cells = float((mean[:, 0] - intervals.lower).sum())
    return hidden + in_cells, variance[:, 0] @ design, float(variance.sum())
