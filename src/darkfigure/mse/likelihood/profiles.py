"""The three kinds of likelihood interval for the hidden count.

Limits are logs of the hidden count. None is a limit that the likelihood does not set.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.mse.likelihood.existence import find_support
from darkfigure.mse.likelihood.fit import Fit, on_support
from darkfigure.mse.likelihood.solver import Peak, climb_poisson, predict
from darkfigure.mse.poisson import log_pmf, rate_of

__all__ = ["Limits", "MultinomialProfile", "multinomial_profile", "poisson_profile", "wald_limits"]

Limits: TypeAlias = tuple[float | None, float | None]

_INTERCEPT_RANGE = (-60.0, 80.0)
# Beyond e^40 people, the multinomial likelihood's changes are lost to rounding.
_LOG_COUNT_RANGE = (0.0, 40.0)
# Up to this change of a log rate, the normal approximation is the better start for a refit.
_NEAR = 3.0


class MultinomialProfile(NamedTuple):
    """The hidden count with the highest multinomial likelihood, and the limits around it."""

    hidden: float
    limits: Limits


def wald_limits(fit: Fit, z: float) -> Limits:
    """Return the intercept, less and plus `z` standard errors."""
    centre, reach = float(fit.coefficients[0]), z * float(fit.factor[0, 0])
    return centre - reach, centre + reach


def poisson_profile(fit: Fit, z: float) -> Limits:
    """Return the intercepts at which the refitted deviance has risen by ``z**2``."""
    columns, lower, upper = on_support(fit.columns, fit.lower, fit.upper, fit.support)
    centre, spread = float(fit.coefficients[0]), float(fit.factor[0, 0])
    trend = fit.factor[:, 0] / spread
    steepest = np.abs(trend @ columns).max()

    def height(intercept: float) -> float:
        shift = intercept - centre
        start = (
            (fit.coefficients + shift * trend)[None, 1:] if abs(shift) * steepest < _NEAR else None
        )
        return _height(
            climb_poisson(
                columns[None, 1:],
                lower[None],
                upper[None],
                offset=intercept + fit.offset,
                start=start,
            )
        )

    return _limits(height, centre, spread, z, _INTERCEPT_RANGE)


def multinomial_profile(
    columns: Array,
    lower: Array,
    upper: Array,
    z: float,
    *,
    guess: float,
    log_sd: float,
    offset: Array | float = 0.0,
) -> MultinomialProfile:
    """Profile the likelihood of the hidden count itself, which includes its own randomness.

    With a real number h in the unseen cell, the model is refitted to all 2^K cells, and

        l(h) = log Poisson likelihood - log Poisson(N; mean N),     N = h + the people seen,

    is the multinomial log likelihood. Interval cells enter N by their means. The limits are
    where l has fallen by ``z**2 / 2``. `guess` is the Poisson fit's hidden count, which lies just
    above the maximum, and `log_sd` is the standard error of its log.
    """
    columns = np.hstack([np.eye(len(columns), 1), columns])[None]
    lower, upper = np.append(1.0, lower)[None], np.append(1.0, upper)[None]
    offset = np.append(0.0, np.broadcast_to(offset, lower.size - 1))
    support = find_support(columns, lower, upper)
    outside = lower[~support.cells].sum()
    columns, lower, upper = on_support(columns, lower, upper, support)
    fitted: dict[float, Array] = {}

    # The search runs over log(1 + h), which reaches h = 0.
    def height(place: float) -> float:
        lower[0, 0] = upper[0, 0] = np.expm1(place)
        nearest = min(fitted, key=lambda other: abs(other - place), default=np.inf)
        start = fitted[nearest] if abs(nearest - place) < 0.5 else None
        peak = climb_poisson(columns, lower, upper, offset=offset, start=start)
        fitted[place] = peak.coefficients
        people = (
            outside + rate_of(predict(columns, peak.coefficients) + offset)[support.cells].sum()
        )
        return _height(peak) - float(log_pmf(people, np.log(people)))

    spread, near = float(np.hypot(log_sd, (1 + guess) ** -0.5)), float(np.log1p(guess))
    bounds = max(near - spread * max(spread, 2), 0), near + spread
    best = minimize_scalar(
        lambda place: -height(place), bounds=bounds, options={"xatol": 1e-5 * spread}
    )
    centre = 0.0 if bounds[0] == 0 and height(0) >= -best.fun else float(best.x)
    low, high = (
        float(np.log(np.expm1(end))) if end else None
        for end in _limits(height, centre, spread, z, _LOG_COUNT_RANGE)
    )
    return MultinomialProfile(float(np.expm1(centre)), (low, high))


def _height(peak: Peak) -> float:
    if not peak.converged[0]:
        raise NotEstimableError(
            "A refit for the profile interval did not converge. Use --method auto."
        )
    return float(peak.log_likelihood[0])


def _limits(
    height: Callable[[float], float],
    centre: float,
    spread: float,
    z: float,
    within: tuple[float, float],
) -> Limits:
    """Find where `height` has fallen by ``z**2 / 2`` on each side of its peak at `centre`."""
    top = height(centre)

    # The root of twice the fall is nearly linear, so few refits are needed.
    @cache
    def excess(place: float) -> float:
        return -z if place == centre else float(np.sqrt(2 * max(top - height(place), 0))) - z

    def limit(sign: int) -> float | None:
        inner = centre
        for doubling in range(60):
            outer = float(np.clip(centre + sign * 1.2 * 2**doubling * z * spread, *within))
            if excess(outer) > 0:
                return float(brentq(excess, inner, outer, xtol=1e-7 * spread))
            if outer in within:
                break
            inner = outer
        return None

    return limit(-1), limit(1)
