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
from darkfigure.epidemic.requests import Request
from darkfigure.epidemic.two_level.likelihood import Likelihood, Study
from darkfigure.epidemic.two_level.model import Totals
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Estimate, Notice

__all__ = ["maximum_likelihood"]

_LEAST_CHANCE = 1e-9
_HIGHEST_RATE = 1e12


@dataclass(frozen=True)
class _Likelihood:
    """The log likelihood of (q_global, q_local). `known` is q_global, if that is not estimated."""

    of_rates: Likelihood
    known: float | None

    @property
    def variance(self) -> float:
        return self.of_rates.variance

    def __call__(self, chances: Any) -> float:
        rate = float(rate_of_escape(chances[1], self.variance))
        return self.of_rates(-math.log(chances[0]), rate)

    def bounds(self, index: int) -> tuple[float, float]:
        """Return the least and the most of a chance."""
        if index == 0:
            return _LEAST_CHANCE, 1 - 1e-12
        return max(_LEAST_CHANCE, float(np.exp(log_escape(_HIGHEST_RATE, self.variance)))), 1.0

    def profile(self, index: int, value: float) -> tuple[float, float]:
        """Return the best other chance with this one fixed, and the log likelihood there."""
        if self.known is not None:
            return self.known, self((self.known, value))
        order = 1 if index == 0 else -1
        return _maximum(lambda other: self((value, other)[::order]), self.bounds(1 - index))


def maximum_likelihood(study: Study, request: Request) -> dict[str, Any]:
    """Maximise the product of the households' chances, and profile it for the intervals.

    The chances are P(j | size), P(j | size, index cases) or P(j | size) / (1 - P(0 | size)), as
    the households were enrolled (Longini and Koopman 1982; Addy, Longini and Haber 1991). Sizes go
    up to 100. Standard errors come from the observed information.
    """
    variance, z = request.variance, float(ndtri((1 + request.level) / 2))
    _, people, cases, reached, exposed = map(float, Totals.of(study.groups.table()))
    known = None if study.community_risk is None else 1 - study.community_risk
    if cases == people and known is None:
        raise NotEstimableError(
            "Everyone was infected, so the likelihood rises for ever with the rates and has no "
            "maximum. Use the default method, whose prior bounds them."
        )
    if study.confounds_the_risks:
        raise NotEstimableError(
            "No household is large enough to tell infection at home from infection outside. Use "
            "--enrolled index, and give --community-risk as a number."
        )
    likelihood = _Likelihood(study.likelihood(variance), known)
    local, peak = _maximum(lambda value: likelihood.profile(1, value)[1], likelihood.bounds(1))
    best = np.array([likelihood.profile(1, local)[0], local])
    fitted = [i for i, is_fitted in enumerate([known is None, exposed > reached]) if is_fitted]
    free = [i for i in fitted if best[i] not in likelihood.bounds(i)]
    sds = _standard_errors(likelihood, best, free)
    escapes = {
        i: Estimate(
            float(best[i]), *_interval(likelihood, i, best[i], peak - z * z / 2), None, sds[i]
        )
        for i in fitted
    }
    estimates = {"lambda_local": Estimate(None)}
    if 1 in escapes:
        estimates["lambda_local"] = _local_rate(escapes[1], variance, likelihood.bounds(1)[0])
    if not study.is_of_cases:
        rate = _global_rate(escapes[0], cases / people, variance / cases, z)
        estimates = {"lambda_global": rate, **estimates}
    if known is None:
        estimates["q_global"] = escapes[0]
    estimates["q_local"] = escapes.get(1, Estimate(None))
    warnings = [
        Notice(
            "on_boundary",
            f"The likelihood is greatest with no spread {where}, or with certain spread. So "
            f"{name} has no standard error, and its interval is only a guide.",
        )
        for i, (name, where) in enumerate(
            [("q_global", "from outside"), ("q_local", "in households")]
        )
        if i in fitted and i not in free
    ]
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


def _standard_errors(likelihood: _Likelihood, best: Array, free: list[int]) -> list[float | None]:
    """Invert the observed information of the `free` chances."""
    sds: list[float | None] = [None, None]
    steps = np.diag(np.minimum(best, 1 - best) * 2e-3)[free]
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    information = np.array(
        [
            [-sum(a * b * likelihood(best + a * one + b * two) for a, b in signs) for two in steps]
            for one in steps
        ]
    )
    if free and np.linalg.eigvalsh(information)[0] > 0:
        for index, step, variance in zip(
            free, steps, np.diag(np.linalg.inv(information)), strict=True
        ):
            sds[index] = float(2 * step[index] * np.sqrt(variance))
    return sds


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
