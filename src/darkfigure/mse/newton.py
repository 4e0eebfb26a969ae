"""The posterior mode of many tables at once, by damped Newton steps.

The log posterior is concave, so the mode is unique and a step that is halved often enough gains.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear import Problems, design_matrix
from darkfigure.mse.poisson import rate_of
from darkfigure.neural.anchor import Anchor

__all__ = ["Mode", "Sites", "combine", "find_mode", "invert_lower"]

_MAX_STEPS = 200
_MAX_HALVINGS = 60
_BOLD_STEPS = 5
# Past this ratio of largest weight to smallest prior precision, the normal equations lose the
# prior to rounding, and QR is used instead.
_MAX_CONDITION = 1e10
_MAX_LISTS_FOR_OUTER_PRODUCTS = 8


class Sites(NamedTuple):
    """Each cell's log likelihood as a parabola in its log rate, around given coefficients.

    The coefficients have the shape (n, d); the slope and precision have (n, cells).
    """

    coefficients: Array
    slope: Array
    precision: Array

    def take(self, rows: Array | slice) -> "Sites":
        return Sites(*(array[rows] for array in self))


class Mode(NamedTuple):
    """The parabolas at the mode, their Gaussian, and whether each table's search converged."""

    sites: Sites
    gaussian: Anchor
    converged: Array


def combine(problems: Problems, sites: Sites) -> Anchor:
    """Multiply the prior by the parabolas, which gives a Gaussian."""
    factor = _covariance_factor(problems, sites.precision)
    gradient = sites.slope @ problems.design * problems.in_model
    gradient -= problems.prior_precision * (sites.coefficients - problems.prior_mean)
    step = factor @ (gradient[:, None] @ factor).transpose(0, 2, 1)
    return Anchor(sites.coefficients + step[..., 0], factor, problems.bounds)


def find_mode(problems: Problems, *, tolerance: float, start: Array | None = None) -> Mode:
    """Climb until the next step is shorter than `tolerance` standard deviations.

    Each table stops on its own, so its answer does not depend on the others.
    """
    coefficients = _least_squares_start(problems) if start is None else start.copy()
    coefficients[:, 0] = np.clip(coefficients[:, 0], *problems.bounds.T)
    height, slope, precision, mean = _evaluate(problems, coefficients)
    converged = np.zeros(len(height), dtype=bool)
    rows, (n, d) = np.arange(len(height)), coefficients.shape
    gaussian = Anchor(np.empty((n, d)), np.empty((n, d, d)), problems.bounds)
    for iteration in range(_MAX_STEPS):
        part = problems.take(rows)
        sites = Sites(coefficients[rows], slope[rows], precision[rows])
        if iteration < _BOLD_STEPS and start is None:
            sites = _emboldened(sites, mean[rows])
        local = combine(part, sites)
        gaussian.centre[rows], gaussian.factor[rows] = local.centre, local.factor
        step = _peak(local) - sites.coefficients
        moved = part.log_rates(step[:, None])[..., 0]
        length = (sites.precision * moved**2).sum(1) + (part.prior_precision * step**2).sum(1)
        # With huge, ill-fitted counts the height itself is known only to its last digits.
        noise = 1e-13 * np.abs(height[rows])
        done = length < tolerance**2
        precision[rows[done]] = sites.precision[done]
        converged[rows[done]] = True
        rows, step, noise = rows[~done], step[~done], noise[~done]

        trying = np.arange(len(rows))
        for _ in range(_MAX_HALVINGS):
            if not trying.size:
                break
            tried = rows[trying]
            proposal = coefficients[tried] + step[trying]
            proposal[:, 0] = np.clip(proposal[:, 0], *problems.bounds[tried].T)
            found = _evaluate(problems.take(tried), proposal)
            gained = found[0] >= height[tried] - noise[trying] - 1e-8
            for stored, new in zip(
                (coefficients, height, slope, precision, mean), (proposal, *found), strict=True
            ):
                stored[tried[gained]] = new[gained]
            trying = trying[~gained]
            step[trying] /= 2
        rows = np.delete(rows, trying)
        if not rows.size:
            break
    return Mode(Sites(coefficients, slope, precision), gaussian, converged)


def _evaluate(problems: Problems, coefficients: Array) -> tuple[Array, Array, Array, Array]:
    """Return the log posterior, and each cell's slope, precision and expected count."""
    shape, intervals = problems.lower.shape, problems.intervals()
    log_rate = problems.log_rates(coefficients[:, None]).reshape(-1, 1)
    log_probability = intervals.log_probability(log_rate)
    mean, variance = intervals.moments(log_rate, log_probability)
    rate = rate_of(log_rate)
    height = log_probability.reshape(shape).sum(1) + problems.log_prior(coefficients[:, None])[:, 0]
    return (
        height,
        (mean - rate).reshape(shape),
        (rate - variance).reshape(shape),
        mean.reshape(shape),
    )


def _emboldened(sites: Sites, mean: Array) -> Sites:
    """Aim a badly fitted cell straight at its log count.

    A Newton step lowers a log rate that is far too high by only 1, and overshoots one that is
    far too low.
    """
    gap = np.abs(np.log((np.maximum(mean - sites.slope, 0) + 1) / (mean + 1)))
    secant = np.abs(sites.slope) / np.maximum(gap, 1)
    return sites._replace(precision=np.where(gap > 1, secant, sites.precision))


def _peak(gaussian: Anchor) -> Array:
    """Return the Gaussian's highest point within the intercept's bounds."""
    shift = np.clip(0.0, *gaussian.standard_bounds())
    return gaussian.centre + gaussian.factor[:, :, 0] * shift


def _least_squares_start(problems: Problems) -> Array:
    """Fit the log counts, each weighted by what its interval says about its log rate."""
    low, high = np.log(problems.lower + 0.25), np.log(problems.upper + 0.25)
    target = np.where(np.isfinite(high), (low + high) / 2, low)
    variance = 1 / (problems.lower + 0.05) + (high - low) ** 2 / 12
    precision = np.where((problems.lower > 0) & np.isinf(high), 0.1, 1 / variance)
    origin = np.zeros_like(problems.prior_mean)
    return _peak(combine(problems, Sites(origin, precision * target, precision)))


@cache
def _outer_products(n_lists: int) -> Array:
    design = design_matrix(n_lists)
    return (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)


def _covariance_factor(problems: Problems, weights: Array) -> Array:
    """Return the lower Cholesky factor of the inverse of ``X' W X + prior precision``."""
    design, in_model = problems.design, problems.in_model
    n, d = in_model.shape
    prior_precision = problems.prior_precision
    # If no cell says anything, the intercept would have no precision at all.
    prior_precision[:, 0] = np.minimum(prior_precision[:, 1:].min(axis=1), 1e-4)
    stiff = weights.max(axis=1) > _MAX_CONDITION * prior_precision[:, 1:].min(axis=1)

    # Factoring with the order of coefficients reversed makes the inverse lower triangular.
    mild = np.where(stiff[:, None], 0.0, weights)
    if problems.n_lists <= _MAX_LISTS_FOR_OUTER_PRODUCTS:
        information = (mild @ _outer_products(problems.n_lists)).reshape(n, d, d)
    else:
        information = np.array([(design.T * row) @ design for row in mild])
    if not in_model.all():
        information *= in_model[:, :, None] & in_model[:, None, :]
    information.reshape(n, -1)[:, :: d + 1] += prior_precision
    root = np.linalg.cholesky(information[:, ::-1, ::-1]).transpose(0, 2, 1)
    for table in np.flatnonzero(stiff):
        rows = np.sqrt(weights[table])[:, None] * design * in_model[table]
        rows = np.vstack(
            [rows[np.argsort(-weights[table])], np.diag(prior_precision[table] ** 0.5)]
        )
        triangle = np.linalg.qr(rows[:, ::-1], mode="r")
        root[table] = triangle * np.sign(np.diag(triangle))[:, None]
    return invert_lower(np.ascontiguousarray(root[:, ::-1, ::-1]))


def invert_lower(triangles: Array) -> Array:
    """Invert lower triangular matrices. For many, substitution beats a LAPACK call for each."""
    n, d, _ = triangles.shape
    if n < d:
        return np.tril(np.linalg.inv(triangles.transpose(0, 2, 1)).transpose(0, 2, 1))
    inverse, diagonal = np.zeros_like(triangles), np.arange(d)
    inverse[:, diagonal, diagonal] = scale = 1 / triangles[:, diagonal, diagonal]
    scaled = triangles * -scale[:, :, None]
    for row in range(1, d):
        inverse[:, row : row + 1, :row] = scaled[:, row : row + 1, :row] @ inverse[:, :row, :row]
    return inverse
