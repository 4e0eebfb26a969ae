"""Draws and densities from any head, for many data sets, in blocks that fit the cache."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.neural import heads
from darkfigure.neural.architecture import Inputs
from darkfigure.neural.heads import quantiles
from darkfigure.neural.network import Network

__all__ = ["Posteriors"]

_POINTS_A_BLOCK = 2048
_POINTS_FOR_MOMENTS = 32


class Posteriors:
    """A network's posteriors for n data sets, on the working scale."""

    def __init__(self, network: Network, inputs: Inputs) -> None:
        self.network, self.inputs = network, inputs
        self._head = network.architecture.heads[0]

    @cached_property
    def summary(self) -> Array:
        """The summary network's outputs (n, summary_size)."""
        return self.network.summarise(self.inputs)

    def take(self, rows: Array | slice) -> "Posteriors":
        """Return some of the posteriors, without summarising their data again."""
        some = Posteriors(self.network, self.inputs.take(rows))
        some.summary = self.summary[rows]
        return some

    def draws(self, rng: np.random.Generator, points: int, *, stratified: bool = False) -> Array:
        """Return draws (n, points, d).

        `stratified` noise is a Latin hypercube, which takes most of the Monte Carlo error out of
        the summaries of one or two targets.
        """
        if self._head == "npe" and not self.network.architecture.general:
            n = len(self.inputs.features)
            each = (self.inputs.take(slice(row, row + 1)) for row in range(n))
            return np.array([self.network.sample(one, rng, points)[0] for one in each])
        drawn = np.empty((len(self.summary), points, self.network.n_parameters))
        for rows, some in _blocks(len(drawn), points):
            shape = (*drawn[rows, some].shape[:2], drawn.shape[2] + 1)
            noise = _hypercube(rng, shape) if stratified else rng.standard_normal(shape, np.float32)
            drawn[rows, some] = self._scores(rows, noise)
        return self._working(drawn)

    def from_noise(self, noise: Array) -> Array:
        """Turn standard normal noise (n, points, d + 1) into draws (n, points, d)."""
        scores = np.empty((*noise.shape[:2], self.network.n_parameters))
        # A mixture has no layers for each point, so many more of them fit in the cache.
        size = _POINTS_A_BLOCK * (8 if self._head in ("mixture", "log-normal") else 1)
        for rows, some in _blocks(len(noise), noise.shape[1], size):
            scores[rows, some] = self._scores(rows, noise[rows, some])
        return self._working(scores)

    def moments(self) -> tuple[Array, Array]:
        """Return rough means and sds (n, d).

        Every data set gets the same noise, so these are functions of the data and nothing else.
        """
        size = (1, _POINTS_FOR_MOMENTS, self.network.n_parameters + 1)
        noise = _hypercube(np.random.default_rng(0), size)
        drawn = self.from_noise(np.broadcast_to(noise, (len(self.summary), *size[1:])))
        return drawn.mean(axis=1), drawn.std(axis=1)

    def marginal_quantiles(self, levels: Array) -> Array:
        """Return the quantile head's quantiles (n, levels, d)."""
        predicted = quantiles.predict(np, self.network.weights, self.summary)
        scores = self._unscaled(quantiles.interpolation(levels) @ predicted)
        return self.inputs.anchor.from_marginal_scores(scores)

    def log_density(self, working: Array) -> Array:
        """Return the log density (n, points) of points (n, points, d)."""
        if self._head not in heads.WITH_DENSITY:
            raise InputError(
                "This network's head gives no density. Train one with the head coupling, "
                "log-normal, mixture or flow-matching."
            )
        weights, architecture = self.network.weights, self.network.architecture
        anchor, sd = self.inputs.anchor, weights["target.sd"]
        scores = (anchor.whiten(working) - weights["target.mean"]) / sd
        density = np.empty(scores.shape[:2])
        for rows, points in _blocks(*density.shape):
            density[rows, points] = heads.log_density(
                self._head, weights, architecture, self.summary[rows], scores[rows, points]
            )
        return density - anchor.log_volume(sd)

    def _scores(self, rows: slice, noise: Array) -> Array:
        weights, architecture = self.network.weights, self.network.architecture
        return heads.draw(self._head, weights, architecture, self.summary[rows], noise)

    def _working(self, scores: Array) -> Array:
        anchor, scores = self.inputs.anchor, self._unscaled(scores)
        return anchor.from_marginal_scores(scores) if self._head == "nbe" else anchor.colour(scores)

    def _unscaled(self, scores: Array) -> Array:
        weights = self.network.weights
        return scores * weights.get("target.sd", 1) + weights.get("target.mean", 0)


def _hypercube(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    strata = rng.permuted(np.broadcast_to(np.arange(shape[1])[:, None], shape), axis=1)
    return ndtri((strata + rng.uniform(1e-9, 1 - 1e-9, shape)) / shape[1]).astype(np.float32)


def _blocks(
    n_sets: int, n_points: int, size: int = _POINTS_A_BLOCK
) -> Iterator[tuple[slice, slice]]:
    step = max(size // n_points, 1)
    for row in range(0, n_sets, step):
        for point in range(0, n_points, size):
            yield slice(row, row + step), slice(point, point + size)
