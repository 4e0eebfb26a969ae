"""A Gaussian stand-in for the likelihood, under which the coefficients integrate out.

It only shapes proposals. Every move is accepted or refused on the exact density, so its error
costs speed and nothing else.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from darkfigure.arrays import Array
from darkfigure.inference import truncated_normal
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.likelihood.solver import Steps, ascend
from darkfigure.mse.loglinear.anchor import invert_lower

__all__ = ["Catalogue", "Surrogate", "fit_surrogate", "largest_model_mode", "make_catalogue"]


_LEAST_GAIN = 1e-4
# Added to the diagonal in proportion, so that rounding cannot make huge counts indefinite.
_JITTER = 1e-14
_LEAST_INTERCEPT_PRECISION = 1e-2

_MAX_TERMS_ENUMERATED = 10
_VALUES_AT_ONCE = 2**19
# Flattened, the chances also reach a model that the surrogate underrates.
_POWER = 0.8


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

    def posteriors(self, prior_sd: Array, tilt: Array | float = 0.0) -> Gaussians:
        """Multiply by each normal prior (n, d), and by ``exp(tilt @ theta)``."""
        n, d = prior_sd.shape
        precision = np.repeat(self.precision[None], n, axis=0)
        precision.reshape(n, -1)[:, :: d + 1] += prior_sd**-2
        root = np.linalg.cholesky(precision)
        inverse = invert_lower(root)
        # Starting a spike's coefficient from 0 keeps its huge precision out of the sums.
        start = np.where(prior_sd**2 * self.precision.diagonal() < 1, 0, self.centre)
        pull = self.gradient(start) + tilt - start / prior_sd**2
        step = inverse.transpose(0, 2, 1) @ (inverse @ pull[:, :, None])
        return Gaussians(start + step[..., 0], root, inverse)

    def log_evidence(self, prior_sd: Array) -> Array:
        """Return the log marginal likelihood (n,) of each prior, up to one constant."""
        fits = self.posteriors(prior_sd)
        log_prior = -((fits.mean / prior_sd) ** 2 / 2 + np.log(prior_sd))[:, 1:].sum(axis=1)
        return self.log_likelihood(fits.mean) + log_prior + fits.log_volume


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


class Catalogue(NamedTuple):
    """Indicators (models, terms), sorted by their `keys`, and the log chance of proposing each."""

    included: Array
    keys: Array
    log_chance: Array

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Return the indicators of n models."""
        return self.included[rng.choice(len(self.keys), n, p=np.exp(self.log_chance))]

    def log_chance_of(self, included: Array) -> Array:
        """Return the log chance (n,) of drawing each model: minus infinity if it is not listed."""
        keys = _keys(included)
        rows = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[rows] == keys, self.log_chance[rows], -np.inf)


def make_catalogue(model: Model, surrogate: Surrogate, visited: Array) -> Catalogue:
    """Weigh all models if they are few, and otherwise those `visited` (n, terms)."""
    if (n_terms := len(model.terms)) <= _MAX_TERMS_ENUMERATED:
        visited = (np.arange(2**n_terms)[:, None] >> np.arange(n_terms)) & 1 > 0
    keys, rows = np.unique(_keys(visited), return_index=True)
    included = visited[rows]
    parts = np.array_split(included, len(rows) * len(model.slab_sd) ** 2 // _VALUES_AT_ONCE + 1)
    evidence = np.concatenate([surrogate.log_evidence(model.prior_sd(part)) for part in parts])
    weight = evidence + model.log_odds * included.sum(axis=1)
    weight = _POWER * (weight - weight.max())
    return Catalogue(included, keys, weight - logsumexp(weight))


def _keys(included: Array) -> Array:
    packed = np.ascontiguousarray(np.packbits(included, axis=1))
    return packed.view(f"S{packed.shape[1]}")[:, 0]
