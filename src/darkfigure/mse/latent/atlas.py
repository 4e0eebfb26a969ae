"""Fit the map that `jumps` draws from. A poor fit costs speed, and cannot bias the posterior."""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.latent.jumps import Atlas

__all__ = ["fit_atlas"]

_MAX_GAUSSIANS = 10
_POINTS_A_COORDINATE = 8
_MAX_POINTS = 3000
_ROUNDS = 4
_WIDENING = 1.1


class _Gaussian(NamedTuple):
    size: int
    centre: Array
    factor: Array
    whitener: Array

    @property
    def log_height(self) -> float:
        return float(-np.log(np.sqrt(2 * np.pi) * self.factor.diagonal()).sum())


def fit_atlas(rng: np.random.Generator, active: Array, points: Array, n_lists: int) -> Atlas:
    """Fit Gaussians to the points (n, coordinates) that have each number of active classes."""
    classes, gaussians, weights = [], [], []
    for number in np.unique(active[active > 0]).tolist():
        own = points[active == number, : number * (n_lists + 1)]
        chosen = own[rng.permutation(len(own))[:_MAX_POINTS]]
        for gaussian in _cluster(rng, chosen[np.isfinite(chosen).all(axis=1)]):
            classes.append(number)
            gaussians.append(gaussian)
            # The root favours places seldom visited, whose weight is the least certain.
            weights.append(np.sqrt(gaussian.size * len(own) / len(chosen)))

    width, shares = max(classes, default=0) * (n_lists + 1), np.array(weights) / sum(weights)
    centres = np.zeros((len(classes), width))
    factors, whiteners = np.zeros((2, len(classes), width, width))
    for part, (_, centre, factor, whitener) in enumerate(gaussians):
        d = len(centre)
        centres[part, :d], factors[part, :d, :d], whiteners[part, :d, :d] = centre, factor, whitener
    log_heights = np.log(shares) + np.array([gaussian.log_height for gaussian in gaussians])
    return Atlas(
        np.array(classes, dtype=np.int64), shares.cumsum(), log_heights, centres, factors, whiteners
    )


def _cluster(rng: np.random.Generator, points: Array) -> list[_Gaussian]:
    """Give each point to its likeliest Gaussian and refit, a few times over."""
    n, d = points.shape
    if n < 2 * d:
        return []
    labels = _far_apart(rng, points, min(max(n // (_POINTS_A_COORDINATE * d), 1), _MAX_GAUSSIANS))
    for _ in range(_ROUNDS):
        groups = [points[labels == label] for label in np.unique(labels)]
        gaussians = [_fit(group) for group in groups if len(group) >= 2 * d]
        if len(gaussians) <= 1:
            return [_fit(points)]
        scores = [
            each.log_height - (((points - each.centre) @ each.whitener.T) ** 2).sum(axis=1) / 2
            for each in gaussians
        ]
        labels = np.argmax(scores, axis=0)
    return gaussians


def _far_apart(rng: np.random.Generator, points: Array, groups: int) -> Array:
    """Label points by the nearest of seeds that are chosen as in k-means++."""
    scaled = points / (points.std(axis=0) + 1e-12)
    labels, nearest = np.zeros(len(points), dtype=int), ((scaled - scaled[0]) ** 2).sum(axis=1)
    for label in range(1, groups):
        running = nearest.cumsum()
        seed = scaled[np.searchsorted(running, rng.random() * running[-1])]
        distance = ((scaled - seed) ** 2).sum(axis=1)
        labels[distance < nearest] = label
        nearest = np.minimum(nearest, distance)
    return labels


def _fit(points: Array) -> _Gaussian:
    covariance = _WIDENING * np.cov(points.T)
    covariance += np.diag(1e-6 * covariance.diagonal() + 1e-16)
    factor = np.linalg.cholesky(covariance)
    return _Gaussian(len(points), points.mean(axis=0), factor, np.tril(np.linalg.inv(factor)))
