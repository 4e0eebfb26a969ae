"""The three kinds of likelihood interval for the hidden count.

Limits are logs of the hidden count. None is a limit that the likelihood does not set.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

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
# Slopes are differences over this many standard errors to each side.
_NUDGE = 1e-3
_MAX_REFITS = 100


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
    @cache
    def height(place: float) -> float:
        lower[0, 0] = upper[0, 0] = np.expm1(place)
        peak = climb_poisson(columns, lower, upper, offset=offset, start=_start_at(place, fitted))
        fitted[place] = peak.coefficients
        means = rate_of(predict(columns, peak.coefficients) + offset) + peak.slope
        people = outside + means[support.cells].sum()
        return _height(peak) - float(log_pmf(people, np.log(people)))

    spread, near = float(np.hypot(log_sd, (1 + guess) ** -0.5)), float(np.log1p(guess))
    centre = _summit(height, max(near - spread * max(spread, 2), 0), near + spread, spread)
    low, high = (
        float(np.log(np.expm1(end))) if end else None
        for end in _limits(height, centre, spread, z, _LOG_COUNT_RANGE)
    )
    return MultinomialProfile(float(np.expm1(centre)), (low, high))


def _start_at(place: float, fitted: dict[float, Array]) -> Array | None:
    """Return coefficients from the nearest refits: on the line through two, if that is short."""
    near = sorted(fitted, key=lambda other: abs(other - place))
    if not near or (gap := abs(near[0] - place)) >= 0.5:
        return None
    first = near[0]
    second = next((other for other in near[1:] if abs(other - first) >= gap), None)
    if second is None:
        return fitted[first]
    return fitted[first] + (fitted[second] - fitted[first]) * (place - first) / (second - first)


def _height(peak: Peak) -> float:
    if not peak.converged[0]:
        raise NotEstimableError(
            "A refit for the profile interval did not converge. Use --method auto."
        )
    return float(peak.log_likelihood[0])


def _summit(height: Callable[[float], float], low: float, high: float, spread: float) -> float:
    """Return where `height` is greatest between `low` and `high`."""
    nudge = _NUDGE * spread

    def rise(place: float) -> float:
        return height(place + nudge) - height(place - nudge)

    if rise(low + nudge) <= 0:
        return low
    return high if rise(high) >= 0 else _root(rise, low + nudge, high, 1e-6 * spread)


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
                return _root(excess, inner, outer, 1e-7 * spread)
            if outer in within:
                break
            inner = outer
        return None

    return limit(-1), limit(1)


def _root(function: Callable[[float], float], far: float, last: float, tolerance: float) -> float:
    """Find a zero between two places of opposite sign, by false position.

    SciPy has such searches, but importing them takes longer than all the refits.
    """
    at_far, at_last = function(far), function(last)
    tolerance = max(tolerance, 4 * math.ulp(last))
    for _ in range(_MAX_REFITS):
        place = last - at_last * (last - far) / (at_last - at_far)
        if abs(last - far) < 2 * tolerance:
            return place
        # A step of at least the tolerance lands beyond the zero, and so closes the bracket.
        if abs(place - last) < tolerance:
            place = last + math.copysign(tolerance, far - last)
        if (value := function(place)) == 0:
            return place
        if (value > 0) != (at_last > 0):
            far, at_far = last, at_last
        else:
            # Shrinking the end that stays keeps it from staying for ever.
            at_far *= max(1 - value / at_last, 0.5)
        last, at_last = place, value
    raise NotEstimableError("The search for a profile interval did not end. Use --method auto.")
