"""Maximum likelihood for independent households: the model of Longini and Koopman, and of Addy.

Each person escapes infection from outside with the chance q_global, and each infective housemate
with the chance q_local. The likelihood is the product of the households' chances.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.epidemic.periods import log_escape, rate_of_escape
from darkfigure.epidemic.recursion import household_chances
from darkfigure.epidemic.two_level.model import Totals
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Estimate, Notice

__all__ = ["maximum_likelihood"]

_LEAST_CHANCE = 1e-9
_HIGHEST_RATE = 1e12


@dataclass(frozen=True)
class _Likelihood:
    """The log likelihood of (q_global, q_local), without the multinomial coefficient."""

    table: Array
    variance: float

    def __call__(self, chances: Any) -> float:
        pressure = -np.log([chances[0]])
        rate = rate_of_escape(np.array([chances[1]]), self.variance)
        cells = household_chances(pressure, rate, self.variance, self.table.sum(axis=1))[0]
        return float((self.table * np.log(cells + 1e-300)).sum())

    def bounds(self, index: int) -> tuple[float, float]:
        """Return the least and the most of a chance."""
        if index == 0:
            return _LEAST_CHANCE, 1 - 1e-12
        return max(_LEAST_CHANCE, float(np.exp(log_escape(_HIGHEST_RATE, self.variance)))), 1.0

    def profile(self, index: int, value: float) -> tuple[float, float]:
        """Return the best other chance with this one fixed, and the log likelihood there."""
        order = 1 if index == 0 else -1
        return _maximum(lambda other: self((value, other)[::order]), self.bounds(1 - index))


def maximum_likelihood(table: Array, variance: float, level: float) -> dict[str, Any]:
    """Return the fields of a result: estimates, profile intervals and standard errors."""
    _, people, cases, reached, exposed = map(float, Totals.of(table))
    if cases == people:
        raise NotEstimableError(
            "Everyone was infected, so the likelihood rises for ever with the rates and has no "
            "maximum. Use the default method, whose prior bounds them."
        )
    likelihood, z = _Likelihood(table, variance), float(ndtri((1 + level) / 2))
    local, peak = _maximum(lambda value: likelihood.profile(1, value)[1], likelihood.bounds(1))
    best = np.array([likelihood.profile(1, local)[0], local])
    is_known, is_edge = exposed > reached, local in likelihood.bounds(1)
    sds = _standard_errors(likelihood, best, 2 if is_known and not is_edge else 1)
    q_global, q_local = (
        Estimate(float(best[i]), *_interval(likelihood, i, best[i], peak - z * z / 2), None, sds[i])
        for i in (0, 1)
    )
    estimates = {
        "lambda_global": _global_rate(q_global, cases / people, variance / cases, z),
        "lambda_local": _local_rate(q_local, variance, likelihood.bounds(1)[0]),
        "q_global": q_global,
        "q_local": q_local,
    }
    warnings = []
    if not is_known:
        estimates |= dict.fromkeys(("lambda_local", "q_local"), Estimate(None))
    elif is_edge:
        message = (
            "The likelihood is greatest with no spread in households, or with certain spread. So "
            "q_local has no standard error, and its interval is only a guide."
        )
        warnings.append(Notice("on_boundary", message))
    return {
        "computed_by": "mle",
        "estimates": estimates,
        "checks": {"passed": None, "log_likelihood": peak},
        "warnings": tuple(warnings),
    }


def _maximum(
    function: Callable[[float], float], bounds: tuple[float, float]
) -> tuple[float, float]:
    found = minimize_scalar(
        lambda value: -function(value), bounds=bounds, method="bounded", options={"xatol": 1e-9}
    )
    # The search never tries the ends themselves.
    for end in bounds[::-1]:
        if (value := function(end)) >= -found.fun - 1e-9:
            return end, value
    return float(found.x), -float(found.fun)


def _interval(likelihood: _Likelihood, index: int, best: float, cut: float) -> tuple[float, float]:
    def excess(value: float) -> float:
        return likelihood.profile(index, value)[1] - cut

    lower, upper = (
        end if excess(end) >= 0 else float(brentq(excess, best, end, xtol=1e-10))
        for end in likelihood.bounds(index)
    )
    return lower, upper


def _standard_errors(likelihood: _Likelihood, best: Array, free: int) -> list[float | None]:
    """Invert the observed information of the first `free` chances."""
    steps = np.diag(np.minimum(best, 1 - best) * 2e-3)[:free]
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    information = np.array(
        [
            [-sum(a * b * likelihood(best + a * one + b * two) for a, b in signs) for two in steps]
            for one in steps
        ]
    )
    if np.linalg.eigvalsh(information)[0] <= 0:
        return [None, None]
    sds = 2 * np.diag(steps) * np.sqrt(np.diag(np.linalg.inv(information)))
    return [*sds.tolist(), None][:2]


def _global_rate(escape: Any, attack: float, noise: float, z: float) -> Estimate:
    """Return -log(q) / attack, widened on the log scale by the unseen sum of the periods."""
    rate, *ends = (-math.log(q) / attack for q in (escape.estimate, escape.upper, escape.lower))
    lower, upper = (math.hypot(math.log(end / rate), z * math.sqrt(noise)) for end in ends)
    sd = escape.sd and math.hypot(escape.sd / escape.estimate / attack, rate * math.sqrt(noise))
    return Estimate(rate, rate * math.exp(-lower), rate * math.exp(upper), None, sd)


def _local_rate(escape: Any, variance: float, least: float) -> Estimate:
    rate, lower, upper = (
        None if q <= least else abs(float(rate_of_escape(q, variance)))
        for q in (escape.estimate, escape.upper, escape.lower)
    )
    return Estimate(
        rate, lower, upper, None, escape.sd and escape.sd / escape.estimate ** (1 + variance)
    )
