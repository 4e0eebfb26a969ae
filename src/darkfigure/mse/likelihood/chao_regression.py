"""The regression behind Chao's lower bound, for many imputations of the counts at once.

Among the m people of a stratum who are on one or two of K lists, let o be the odds of being on
two. Its log is linear in the covariates, by logistic regression. Then

    hidden = (K - 1) / (2 K) * m / (o (1 + o)),

which for one stratum, with f1 people on one list and f2 on two, is (K - 1) / K * f1^2 / (2 f2).
The variance adds the hidden count's own, that of m, and that of the coefficients:

    variance = sum hidden + sum hidden^2 / m + gradient' covariance gradient.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.mse.likelihood.existence import find_support
from darkfigure.mse.likelihood.fit import models_at_once
from darkfigure.mse.likelihood.imputed import Hidden
from darkfigure.mse.likelihood.solver import climb, covariance_factor, predict

__all__ = ["Regression", "fit_bounds", "plan_regression"]


class Regression(NamedTuple):
    """The columns (p, strata) that are needed, and what the data allow in each stratum.

    Attributes
    ----------
    estimable : (strata,)
        Whether its odds are finite and determined.
    all_twice : (strata,)
        Whether they are infinite, which makes its bound zero.
    """

    columns: Array
    estimable: Array
    all_twice: Array


def plan_regression(columns: Array, once: Array, twice: Array) -> Regression:
    """Find the strata that are separated, given the people known to be on one list and on two."""
    # A stratum with nobody on two lists pulls its predictor down as an empty cell does, and one
    # with nobody on one list pulls it up as a cell with no upper bound does.
    upper = np.where(once > 0, twice, np.inf)
    support = find_support(columns[None], twice[None], upper[None]).take(0)
    estimable = support.determines(columns) & ~support.vanishing
    return Regression(columns[support.needed], estimable, ~estimable & (twice > 0))


def fit_bounds(columns: Array, once: Array, twice: Array, n_lists: int) -> Hidden:
    """Return the bounds of strata that are all estimable, from counts (imputations, strata)."""
    step = models_at_once(*columns.shape)
    parts = [
        _fit_some_bounds(columns, once[start : start + step], twice[start : start + step], n_lists)
        for start in range(0, len(once), step)
    ]
    return Hidden(*map(np.concatenate, zip(*parts, strict=True)))


def _fit_some_bounds(columns: Array, once: Array, twice: Array, n_lists: int) -> Hidden:
    def likelihood(rows: Array, log_odds: Array) -> tuple[Array, Array, Array]:
        f1, f2, two, one = once[rows], twice[rows], expit(log_odds), expit(-log_odds)
        height = -f1 * np.logaddexp(0, log_odds) - f2 * np.logaddexp(0, -log_odds)
        return height, f2 * one - f1 * two, (f1 + f2) * one * two

    columns = np.broadcast_to(columns, (len(once), *columns.shape))
    peak = climb(columns, likelihood, np.zeros(columns.shape[:2]))
    if not peak.converged.all():
        raise NotEstimableError("The regression of Chao's bound did not converge. Merge strata.")
    log_odds = predict(columns, peak.coefficients)
    each = (n_lists - 1) / (2 * n_lists) * np.exp(-log_odds) * expit(-log_odds)
    hidden = (once + twice) * each
    own = hidden * (1 + each)
    factor = covariance_factor(columns, peak.precision)
    gradient = factor.transpose(0, 2, 1) @ columns * (hidden * (1 + expit(log_odds)))[:, None]

    def with_sum(values: Array) -> Array:
        return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

    return Hidden(with_sum(hidden), with_sum(own) + (with_sum(gradient) ** 2).sum(axis=1))
