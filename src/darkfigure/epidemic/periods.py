"""Infectious periods: gamma with mean 1, so constant at variance 0 and exponential at 1."""

from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.options import Option

__all__ = [
    "NEARLY_CONSTANT",
    "PERIOD_VARIANCE",
    "checked_variance",
    "draw_variances",
    "log_escape",
    "period_words",
    "rate_of_escape",
]

NEARLY_CONSTANT = 1e-9
"""Below this variance a period is taken as constant, since the gamma's shape would overflow."""

PERIOD_VARIANCE = Option(
    float,
    "V",
    "Of the gamma infectious period, whose mean is 1: 0 is constant, and 1 exponential.",
    within=(0, 100),
    closed=True,
    hint="It is the variance over the squared mean: 0 if constant, 1 if exponential.",
    group="The model",
)


def log_escape(rate: Any, variance: Any) -> Array:
    """Return the log chance to escape one infective: log E exp(-rate I) = -log(1 + v rate) / v."""
    variance = np.maximum(variance, 1e-100)
    return -np.log1p(variance * rate) / variance


def rate_of_escape(chance: Any, variance: float) -> Array:
    """Return the rate at which one infective is escaped with this chance."""
    variance = max(variance, 1e-100)
    return np.expm1(-variance * np.log(chance)) / variance


def checked_variance(variance: Any) -> float:
    """Return the variance of the period, in units of its squared mean."""
    return PERIOD_VARIANCE.checked("period_variance", variance)


def draw_variances(rng: np.random.Generator, n: int, low: float, high: float) -> Array:
    """Draw variances for training: half spread over the range, half at the values most used."""
    spread = np.clip(np.expm1(rng.uniform(np.log1p(low), np.log1p(high), n)), low, high)
    usual = rng.choice([low, min(max(1.0, low), high), high, low], n)
    return np.where(rng.random(n) < 0.5, usual, spread)


def period_words(variance: float) -> str:
    """Name the distribution."""
    return {0.0: "constant", 1.0: "exponential"}.get(variance, f"gamma with variance {variance:g}")
