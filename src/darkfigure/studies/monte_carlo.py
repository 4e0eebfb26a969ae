"""Averages over simulated data sets, each with its Monte Carlo standard error."""

import math

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["mean_and_error", "ratio_and_error", "rmse_and_error"]


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """Return the mean of independent values, and sd / sqrt(n). What too few leave open is NaN."""
    values = np.asarray(values, dtype=float)
    if values.size < 2:
        return (float(values.sum()) if values.size else math.nan), math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))


def rmse_and_error(errors: ArrayLike) -> tuple[float, float]:
    """Return the root mean square r, and the error of the mean square over 2r."""
    square, error = mean_and_error(np.square(np.asarray(errors, dtype=float)))
    root = math.sqrt(square)
    return root, error / (2 * root) if root else error


def ratio_and_error(above: ArrayLike, below: ArrayLike) -> tuple[float, float]:
    """Return r = mean(a) / mean(b) for paired values, and the error of mean(a - r b) / mean(b)."""
    above, below = np.asarray(above, dtype=float), np.asarray(below, dtype=float)
    scale = mean_and_error(below)[0]
    if not scale:
        return math.nan, math.nan
    ratio = mean_and_error(above)[0] / scale
    return ratio, mean_and_error(above - ratio * below)[1] / abs(scale)
