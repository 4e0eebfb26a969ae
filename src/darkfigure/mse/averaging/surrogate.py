"""A Gaussian stand-in for the likelihood, under which the coefficients integrate out.

It only shapes proposals. Every move is accepted or refused on the exact density, so its error
costs speed and nothing else.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference import truncated_normal
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.likelihood.solver import Steps, ascend
from darkfigure.mse.loglinear.algebra import invert_lower

__all__ = ["Gaussians", "Surrogate", "fit_surrogate", "largest_model_mode"]

_LEAST_GAIN = 1e-4
# Added to the diagonal in proportion, so that rounding cannot make huge counts indefinite.
_JITTER = 1e-14
_LEAST_INTERCEPT_PRECISION = 1e-2


class Gaussians(NamedTuple):
    """The posterior of the coefficients in each of n models.

    With the precision ``root @ root.T``, the covariance is ``inverse.T @ inverse``.
    """

    mean: Array
    root: Array
    inverse: Array

    @property
    def log_volume(self) -> Array:
        """Half the log determinant (n,) of the covariance."""
        return np.log(np.diagonal(self.inverse, axis1=1, axis2=2)).sum(axis=1)

    def covariance(self) -> Array:
        return self.inverse.transpose(0, 2, 1) @ self.inverse

    def offsets(self, scores: Array) -> Array:
        """Turn standard normal scores (n, d) into distances from the mean."""
        return (scores[:, None] @ self.inverse)[:, 0]

    def scores(self, coefficients: Array) -> Array:
        """Standardise one point (n, d) in each model."""
        return ((coefficients - self.mean)[:, None] @ self.root)[:, 0]

    def take(self, rows: Array) -> "Gaussians":
        return Gaussians(*(each[rows] for each in self))

    def shift(self, tilt: Array) -> Array:
        """Return how far the means (n, d) move on multiplying by ``exp(tilt @ theta)``."""
        return self.offsets((self.inverse @ tilt[:, :, None])[..., 0])


class Surrogate(NamedTuple):
    """The log likelihood as ``slope @ x - x @ precision @ x / 2``, with ``x = theta - centre``."""

    centre: Array
    slope: Array
    precision: Array

    def gradient(self, coefficients: Array) -> Array:
        return self.slope - (coefficients - self.centre) @ self.precision

    def log_likelihood(self, coefficients: Array) -> Array:
        return ((coefficients - self.centre) * (self.slope + self.gradient(coefficients))).sum(
            1
        ) / 2

    def posteriors(self, prior_sd: Array) -> Gaussians:
        """Multiply by each normal prior (n, d)."""
        n, d = prior_sd.shape
        precision = np.repeat(self.precision[None], n, axis=0)
        precision.reshape(n, -1)[:, :: d + 1] += 1 / prior_sd**2
        root = np.linalg.cholesky(precision)
        inverse = invert_lower(root)
        # Starting a spike's coefficient from 0 keeps its huge precision out of the sums.
        start = np.where(prior_sd**2 * self.precision.diagonal() < 1, 0, self.centre)
        pull = self.gradient(start) - start / prior_sd**2
        step = inverse.transpose(0, 2, 1) @ (inverse @ pull[:, :, None])
        return Gaussians(start + step[..., 0], root, inverse)


def fit_surrogate(model: Model, coefficients: Array, included: Array) -> Surrogate:
    """Average each cell's slope and curvature over draws, and allow for the intercept's bounds.

    Unlike the curvature at the mode, the average feels the walls of empty and interval cells.
    """
    free = _averaged(model, coefficients)
    if np.isinf(model.bounds).all():
        return free
    # The bounds stand in as the parabola that gives the intercept its truncated mean and variance.
    fits = free.posteriors(model.prior_sd(included[:: max(len(included) // 32, 1)]))
    mean, sd = fits.mean[:, 0], np.linalg.norm(fits.inverse[:, :, 0], axis=1)
    shift, shrink = truncated_normal.moments(*((end - mean) / sd for end in model.bounds))
    wall = np.maximum(shrink**-2 - 1, 0) / sd**2
    push = shift / sd + wall * (mean + shift * sd - free.centre[0])
    typical = np.argsort(wall)[len(wall) // 2]
    free.precision[0, 0] += wall[typical]
    free.slope[0] += push[typical]
    return free


def largest_model_mode(model: Model) -> Array:
    """Return the posterior mode (d,) with every term in, by damped Newton steps."""
    low, high = np.log(model.lower + 0.5), np.log(model.upper + 0.5)
    target = np.where(np.isfinite(high), (low + high) / 2, low)
    weight = 1 / (1 / (model.lower + 0.5) + np.minimum(high - low, 10) ** 2 / 12)
    origin = np.zeros(len(model.slab_sd))
    fitted = Surrogate(origin, (weight * target) @ model.design, _information(model, weight))
    start = _peak(model, fitted)[None]

    def evaluate(_: Array | None, points: Array) -> tuple[Array]:
        return (model.log_likelihood(points) - ((points / model.slab_sd) ** 2).sum(axis=1) / 2,)

    def newton(rows: Array, points: Array) -> Steps:
        return Steps(rows, _peak(model, _averaged(model, points)) - points, np.zeros(1))

    (mode,) = ascend(start, evaluate(None, start), evaluate, newton, _LEAST_GAIN)
    # Every step ends inside the bounds, but for rounding.
    mode[0] = np.clip(mode[0], *model.bounds)
    return mode


def _averaged(model: Model, coefficients: Array) -> Surrogate:
    slope, precision = model.derivatives(model.design @ coefficients.T)
    return Surrogate(
        coefficients.mean(axis=0),
        slope.mean(axis=1) @ model.design,
        _information(model, precision.mean(axis=1)),
    )


def _information(model: Model, weights: Array) -> Array:
    information = (model.design.T * weights) @ model.design
    information[np.diag_indices_from(information)] *= 1 + _JITTER * len(information)
    # If no cell says anything nearby, the flat intercept would have no precision at all.
    information[0, 0] += _LEAST_INTERCEPT_PRECISION
    return information


def _peak(model: Model, surrogate: Surrogate) -> Array:
    """Return the highest point of the largest model, within the intercept's bounds."""
    fit = surrogate.posteriors(model.slab_sd[None])
    peak, along = fit.mean[0], fit.covariance()[0, 0]
    inside = np.clip(peak[0], *model.bounds)
    peak = peak + along * (inside - peak[0]) / along[0]
    peak[0] = inside
    return peak
