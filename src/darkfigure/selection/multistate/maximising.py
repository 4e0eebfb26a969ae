"""Find a maximum and its covariance, and turn them into estimates with Wald intervals."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Estimate

__all__ = ["Fit", "Local", "Maximum", "band", "maximise", "wald"]

_MAX_STEPS = 150
_FLAT = 1e-9
# An sd this large, on a log scale and for a typical difference, means a ridge and not a peak.
_UNDETERMINED = 20.0


class Local(NamedTuple):
    """A function's value, gradient and negative Hessian at a point."""

    value: float
    gradient: Array
    information: Array


class Maximum(NamedTuple):
    point: Array
    value: float
    covariance: Array
    converged: bool


class Fit(NamedTuple):
    """What a method found. `curves` has each transition's estimate and band, (3, times)."""

    estimates: dict[str, Estimate]
    curves: list[Array]
    checks: dict[str, Any]
    settings: dict[str, Any]
    details: dict[str, Any]


def maximise(function: Callable[[Array], Local], start: Array) -> Maximum:
    """Climb by Newton steps in a trust region."""

    @lru_cache(maxsize=2)
    def cached(key: bytes) -> Local:
        found = function(np.frombuffer(key))
        if all(np.isfinite(each).all() and np.abs(each).max() < 1e100 for each in found):
            return found
        return Local(-np.inf, np.zeros(len(start)), np.eye(len(start)))

    def at(point: Array) -> Local:
        return cached(point.tobytes())

    if not np.isfinite(at(start).value):
        raise NotEstimableError(
            "The likelihood is not finite for these data. Look for extreme times or covariates."
        )
    point = minimize(
        lambda x: -at(x).value,
        start,
        jac=lambda x: -at(x).gradient,
        hess=lambda x: at(x).information,
        method="trust-exact",
        options={"maxiter": _MAX_STEPS, "gtol": 1e-5, "max_trust_radius": 10.0},
    ).x
    value, gradient, information = at(point)
    curvatures, directions = np.linalg.eigh(information)
    covariance = directions / np.maximum(curvatures, _FLAT) @ directions.T
    near = np.sum((gradient @ directions) ** 2 / np.maximum(curvatures, 1e-4)) < 1e-4
    return Maximum(point, value, covariance, bool(near and curvatures[0] > -1e-4))


def band(logs: Array, slopes: Array, covariance: Array, level: float) -> Array:
    """Return exp of some values and of their Wald limits, given their derivatives (values, d)."""
    sd = np.sqrt(np.maximum(np.sum(slopes @ covariance * slopes, axis=1), 0))
    with np.errstate(over="ignore"):
        return np.exp(logs + ndtri((1 + level) / 2) * np.array([[0], [-1], [1]]) * sd)


def wald(
    values: Mapping[str, Any], sds: Array, units: Array, level: float, *, logs: bool = False
) -> dict[str, Estimate]:
    """Return estimates with their intervals, which are empty if the data do not determine them.

    With `logs`, the values and sds are those of the quantities' logs.
    """
    estimates = {}
    for (name, value), sd, unit in zip(values.items(), sds, units, strict=True):
        figures = value + ndtri((1 + level) / 2) * np.array([0, -sd, sd])
        if logs:
            figures = np.exp(np.minimum(figures, 300))
        spread = float(sd * figures[0] if logs else sd)
        estimate, lower, upper = figures.tolist()
        is_known = sd * unit < _UNDETERMINED
        estimates[name] = (
            Estimate(estimate, lower, upper, sd=spread) if is_known else Estimate(None)
        )
    return estimates
