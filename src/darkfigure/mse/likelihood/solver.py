"""The maxima of many concave likelihoods at once, by damped Newton steps."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import gammaln

from darkfigure.arrays import Array
from darkfigure.mse.poisson import Intervals, rate_of

__all__ = [
    "Likelihood",
    "Peak",
    "Steps",
    "ascend",
    "climb",
    "climb_poisson",
    "covariance_factor",
    "predict",
]

# Added to the information, this moves no digit that is reported and keeps a flat likelihood
# invertible. It stays out of the gradient, where it would drag a fit to the edge of a plateau.
_RIDGE = 1e-10
# Past this weight the normal equations lose the ridge to rounding, and QR is used instead.
_STIFF_WEIGHT = 1e4
_SQUARED_TOLERANCE = 1e-12
_MAX_STEPS = 200
_MAX_HALVINGS = 50
_MAX_MOVE = 20.0
# A cell with less than this share of an exact count's information has none.
_PLATEAU = 1e-8
# Below this count, the textbook formula for a Poisson probability keeps its digits.
_PLAIN_COUNT = 10_000

Likelihood: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From some models' indices and linear predictors (rows, cells) to each cell's log likelihood,
its slope, and minus its second derivative."""


class Peak(NamedTuple):
    """The maxima of n models.

    Attributes
    ----------
    coefficients : (n, p)
    log_likelihood : (n,)
    slope, precision : (n, cells)
        The first and minus the second derivative of each cell's log likelihood in its predictor.
    intercept_variance, converged : (n,)
    """

    coefficients: Array
    log_likelihood: Array
    slope: Array
    precision: Array
    intercept_variance: Array
    converged: Array


class Steps(NamedTuple):
    """The rows that go on, their Newton steps (rows, p), and the fall that rounding may cause."""

    rows: Array
    step: Array
    noise: Array


def predict(columns: Array, coefficients: Array) -> Array:
    """Return the linear predictors (n, cells) of coefficients (n, p)."""
    return (coefficients[:, None] @ columns)[:, 0]


def climb_poisson(
    columns: Array,
    lower: Array,
    upper: Array,
    *,
    offset: Array | float = 0.0,
    start: Array | None = None,
) -> Peak:
    """Maximise the sum of log P(lower <= count <= upper), with `offset` added to the log rates."""
    is_plain = (lower == upper) | ((lower == 0) & (upper == np.inf))
    of_cells = (
        _of_counts if is_plain.all() and lower.max(initial=0) < _PLAIN_COUNT else _of_intervals
    )
    likelihood = of_cells(lower, upper, offset)
    if start is None:
        start = _least_squares_start(columns, lower, upper, offset)
    peak = climb(columns, likelihood, start)
    # The climb stops at the rim of a wide interval's plateau, where a huge count is still curved.
    rate = rate_of(predict(columns, peak.coefficients) + offset)
    if (flat := (peak.precision > 0) & (peak.precision < _PLATEAU * rate)).any():
        peak.precision[flat] = 0
        peak.intercept_variance[:] = _solve(columns, peak.precision, 0 * peak.coefficients)[1]
    return peak


def _of_intervals(lower: Array, upper: Array, offset: Array | float) -> Likelihood:
    """Return the likelihood of any cells."""

    def likelihood(rows: Array, predictor: Array) -> tuple[Array, Array, Array]:
        intervals = everything if len(rows) == len(lower) else intervals_of(rows)
        log_rate = (predictor + offset).reshape(-1, 1)
        log_probability = intervals.log_probability(log_rate)
        mean, variance = intervals.moments(log_rate, log_probability)
        rate, shape = rate_of(log_rate), predictor.shape
        slope, precision = (mean - rate).reshape(shape), (rate - variance).reshape(shape)
        return log_probability.reshape(shape), slope, precision

    def intervals_of(rows: Array | slice) -> Intervals:
        return Intervals(lower[rows].ravel(), upper[rows].ravel())

    everything = intervals_of(slice(None))
    return likelihood


def _of_counts(lower: Array, upper: Array, offset: Array | float) -> Likelihood:
    """Return the same likelihood more quickly, if each cell is exact or missing."""
    is_known, log_factorial = upper < np.inf, gammaln(lower + 1)

    def likelihood(rows: Array, predictor: Array) -> tuple[Array, Array, Array]:
        counts, log_rate = lower[rows], predictor + offset
        rate = rate_of(log_rate) * is_known[rows]
        return counts * log_rate - rate - log_factorial[rows], counts - rate, rate

    return likelihood


def climb(columns: Array, likelihood: Likelihood, start: Array) -> Peak:
    """Step until the next step is shorter than a millionth of a standard error.

    Each model stops on its own, so its answer does not depend on the others.
    """
    variance, converged = np.empty(len(start)), np.zeros(len(start), bool)

    def columns_of(rows: Array) -> Array:
        return columns if len(rows) == len(columns) else columns[rows]

    def evaluate(rows: Array, coefficients: Array) -> tuple[Array, ...]:
        terms, slope, precision = likelihood(rows, predict(columns_of(rows), coefficients))
        return terms.sum(axis=1), slope, precision

    def newton(rows: Array, _: Array) -> Steps:
        part = columns_of(rows)
        gradient = (part @ slope[rows, :, None])[..., 0]
        step, variance[rows] = _solve(part, precision[rows], gradient)
        # With huge, ill-fitted counts the height itself is known only to its last digits.
        size = np.abs(height[rows])
        converged[rows] = done = (gradient * step).sum(axis=1) < _SQUARED_TOLERANCE + 1e-16 * size
        step /= np.maximum(np.abs(predict(part, step)).max(axis=1, keepdims=True) / _MAX_MOVE, 1)
        # Rounding a log rate also moves the height by that cell's slope times its last digit.
        noise = 1e-8 + 1e-13 * (size + np.abs(slope[rows]).sum(axis=1))
        return Steps(rows[~done], step[~done], noise[~done])

    height, slope, precision = found = evaluate(np.arange(len(start)), start)
    coefficients = ascend(start, found, evaluate, newton)
    return Peak(coefficients, height, slope, precision, variance, converged)


def ascend(
    start: Array,
    found: tuple[Array, ...],
    evaluate: Callable[[Array, Array], tuple[Array, ...]],
    newton: Callable[[Array, Array], Steps],
    least_gain: float = 0.0,
) -> Array:
    """Take Newton steps from points (n, p), halving each until it gains, and return the ends.

    ``evaluate(rows, points)`` gives the heights, and then whatever ``newton(rows, points)`` needs.
    `found` holds those at the start, and is kept up to date in place. A row stops when `newton`
    leaves it out, or when it gains no more than a `least_gain` that is given.
    """
    rows, points, height = np.arange(len(start)), start.copy(), found[0]
    for _ in range(_MAX_STEPS):
        rows, step, noise = newton(rows, points[rows])
        if not rows.size:
            break
        trying, before = np.arange(len(rows)), height[rows]
        for _ in range(_MAX_HALVINGS):
            if not trying.size:
                break
            tried = rows[trying]
            proposal = points[tried] + step[trying]
            there = evaluate(tried, proposal)
            gained = there[0] >= height[tried] - noise[trying]
            kept = slice(None) if gained.all() else gained
            for stored, new in zip((points, *found), (proposal, *there), strict=True):
                stored[tried[kept]] = new[kept]
            trying = trying[~gained]
            step[trying] /= 2
        goes_on = height[rows] > before + least_gain if least_gain else np.ones(len(rows), bool)
        goes_on[trying] = False
        if not (rows := rows[goes_on]).size:
            break
    return points


def covariance_factor(columns: Array, weights: Array) -> Array:
    """Return the lower Cholesky factors (n, p, p) of the inverses of the information matrices."""
    n, p, _ = columns.shape
    # Factoring with the order of coefficients reversed makes the inverse lower triangular.
    weighted = (columns[:, ::-1] * np.sqrt(weights)[:, None]).transpose(0, 2, 1)
    ridge = np.broadcast_to(np.sqrt(_RIDGE) * np.eye(p), (n, p, p))
    root = np.linalg.qr(np.concatenate([weighted, ridge], axis=1), mode="r")
    root *= np.sign(np.diagonal(root, axis1=1, axis2=2))[:, :, None]
    return np.linalg.inv(root)[:, ::-1, ::-1]


def _solve(columns: Array, weights: Array, gradient: Array) -> tuple[Array, Array]:
    """Return the Newton steps (n, p) and the intercepts' variances (n,)."""
    n, p, _ = columns.shape
    sides = np.zeros((n, p, 2))
    sides[:, :, 0], sides[:, 0, 1] = gradient, 1
    if weights.max(initial=0) <= _STIFF_WEIGHT:
        solution = _by_normal_equations(columns, weights, sides)
    else:
        stiff = weights.max(axis=1) > _STIFF_WEIGHT
        solution = _by_normal_equations(columns, weights * ~stiff[:, None], sides)
        factor = covariance_factor(columns[stiff], weights[stiff])
        solution[stiff] = factor @ (factor.transpose(0, 2, 1) @ sides[stiff])
    return solution[:, :, 0], solution[:, 0, 1]


def _by_normal_equations(columns: Array, weights: Array, sides: Array) -> Array:
    information = (columns * weights[:, None]) @ columns.transpose(0, 2, 1)
    diagonal = np.einsum("npp->np", information)
    diagonal += _RIDGE + 1e-15 * diagonal
    return np.linalg.solve(information, sides)


def _least_squares_start(
    columns: Array, lower: Array, upper: Array, offset: Array | float
) -> Array:
    """Fit the log counts, each weighted by what its interval says about its log rate."""
    low, high = np.log(lower + 0.25), np.log(upper + 0.25)
    target = np.where(np.isfinite(high), (low + high) / 2, low) - offset
    variance = 1 / (lower + 0.25) + (high - low) ** 2 / 12
    weights = np.where((lower > 0) & np.isinf(high), 0.1, 1 / variance)
    return _solve(columns, weights, (columns @ (weights * target)[:, :, None])[..., 0])[0]
