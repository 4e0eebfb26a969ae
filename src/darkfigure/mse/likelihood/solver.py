"""The maxima of many concave likelihoods at once, by damped Newton steps."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.poisson import Intervals, rate_of

__all__ = ["Likelihood", "Peak", "climb", "climb_poisson", "covariance_factor", "predict"]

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


def predict(columns: Array, coefficients: Array) -> Array:
    """Return the linear predictors (n, cells) of coefficients (n, p)."""
    return (coefficients[:, None] @ columns)[:, 0]


def climb_poisson(
    columns: Array, lower: Array, upper: Array, *, offset: float = 0.0, start: Array | None = None
) -> Peak:
    """Maximise the sum of log P(lower <= count <= upper), with `offset` added to the log rates."""

    def likelihood(rows: Array, predictor: Array) -> tuple[Array, Array, Array]:
        intervals = everything if len(rows) == len(lower) else intervals_of(rows)
        log_rate = predictor.reshape(-1, 1) + offset
        log_probability = intervals.log_probability(log_rate)
        mean, variance = intervals.moments(log_rate, log_probability)
        rate, shape = rate_of(log_rate), predictor.shape
        slope, precision = (mean - rate).reshape(shape), (rate - variance).reshape(shape)
        return log_probability.reshape(shape), slope, precision

    def intervals_of(rows: Array | slice) -> Intervals:
        return Intervals(lower[rows].ravel(), upper[rows].ravel())

    everything = intervals_of(slice(None))
    if start is None:
        start = _least_squares_start(columns, lower, upper, offset)
    peak = climb(columns, likelihood, start)
    # The climb stops at the rim of a wide interval's plateau, where a huge count is still curved.
    rate = rate_of(predict(columns, peak.coefficients) + offset)
    if (flat := (peak.precision > 0) & (peak.precision < _PLATEAU * rate)).any():
        peak.precision[flat] = 0
        peak.intercept_variance[:] = _solve(columns, peak.precision, 0 * peak.coefficients)[1]
    return peak


def climb(columns: Array, likelihood: Likelihood, start: Array) -> Peak:
    """Step until the next step is shorter than a millionth of a standard error.

    Each model stops on its own, so its answer does not depend on the others.
    """
    rows, coefficients = np.arange(len(start)), start.copy()
    terms, slope, precision = likelihood(rows, predict(columns, coefficients))
    height, variance, converged = terms.sum(axis=1), np.empty(len(rows)), np.zeros(len(rows), bool)
    for _ in range(_MAX_STEPS):
        part = columns if len(rows) == len(columns) else columns[rows]
        gradient = (part @ slope[rows, :, None])[..., 0]
        step, variance[rows] = _solve(part, precision[rows], gradient)
        # With huge, ill-fitted counts the height itself is known only to its last digits.
        size = np.abs(height[rows])
        converged[rows] = done = (gradient * step).sum(axis=1) < _SQUARED_TOLERANCE + 1e-16 * size
        step /= np.maximum(np.abs(predict(part, step)).max(axis=1, keepdims=True) / _MAX_MOVE, 1)
        rows, step, noise = rows[~done], step[~done], 1e-8 + 1e-13 * size[~done]

        trying = np.arange(len(rows))
        for _ in range(_MAX_HALVINGS):
            if not trying.size:
                break
            tried = rows[trying]
            proposal = coefficients[tried] + step[trying]
            terms, new_slope, new_precision = likelihood(tried, predict(columns[tried], proposal))
            gained = terms.sum(axis=1) >= height[tried] - noise[trying]
            kept = tried[gained]
            coefficients[kept], height[kept] = proposal[gained], terms[gained].sum(axis=1)
            slope[kept], precision[kept] = new_slope[gained], new_precision[gained]
            trying = trying[~gained]
            step[trying] /= 2
        rows = np.delete(rows, trying) if trying.size else rows
        if not rows.size:
            break
    return Peak(coefficients, height, slope, precision, variance, converged)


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
    stiff = weights.max(axis=1) > _STIFF_WEIGHT
    information = (columns * (weights * ~stiff[:, None])[:, None]) @ columns.transpose(0, 2, 1)
    diagonal = np.arange(p)
    information[:, diagonal, diagonal] += _RIDGE + 1e-15 * information[:, diagonal, diagonal]
    solution = np.linalg.solve(information, sides)
    if stiff.any():
        factor = covariance_factor(columns[stiff], weights[stiff])
        solution[stiff] = factor @ (factor.transpose(0, 2, 1) @ sides[stiff])
    return solution[:, :, 0], solution[:, 0, 1]


def _least_squares_start(columns: Array, lower: Array, upper: Array, offset: float) -> Array:
    """Fit the log counts, each weighted by what its interval says about its log rate."""
    low, high = np.log(lower + 0.25), np.log(upper + 0.25)
    target = np.where(np.isfinite(high), (low + high) / 2, low) - offset
    variance = 1 / (lower + 0.25) + (high - low) ** 2 / 12
    weights = np.where((lower > 0) & np.isinf(high), 0.1, 1 / variance)
    return _solve(columns, weights, (columns @ (weights * target)[:, :, None])[..., 0])[0]
